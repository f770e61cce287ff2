//! The command line's shape.

use std::path::PathBuf;

use anyhow::Result;
use clap::{Args, Parser, Subcommand};

use crate::client::Client;
use crate::{
    audit, backtest, confirm, decode, demo, destination, doctor, export, import, manual, photo, records,
    reliability, request, rules, send, serve, step, token, work,
};

/// Turns sensor readings and reports into work requests, with the evidence, on a log that an auditor can replay.
#[derive(Parser)]
#[command(name = "techlog", version, after_help = "Example:\n  techlog demo")]
pub struct Cli {
    #[command(flatten)]
    global: Global,
    #[command(subcommand)]
    command: Command,
}

#[derive(Args, Clone)]
#[command(next_help_heading = "Everywhere")]
pub struct Global {
    /// Print JSON Lines instead of a table
    #[arg(long, global = true)]
    pub json: bool,
    /// Where the service is
    #[arg(long, global = true, env = "TECHLOG_URL", default_value = "http://127.0.0.1:7239")]
    pub url: String,
    /// The token to give, once the site has any
    #[arg(long, global = true, env = "TECHLOG_TOKEN", hide_env_values = true)]
    pub token: Option<String>,
    /// A further certificate authority to trust for an https URL, in PEM
    #[arg(long, global = true, env = "TECHLOG_CA", value_name = "FILE")]
    pub ca: Option<PathBuf>,
}

impl Global {
    pub fn client(&self) -> Result<Client> {
        Client::new(self)
    }
}

#[derive(Subcommand)]
enum Command {
    Demo(demo::Demo),
    Serve(Box<serve::Serve>),
    Send(send::Send),
    Decode(decode::Decode),
    Import(Box<import::Import>),
    #[command(subcommand)]
    Export(Box<export::Export>),
    List(Box<records::List>),
    Show(records::Show),
    History(records::History),
    Why(records::Why),
    WhyNot(records::WhyNot),
    Reliability(Box<reliability::Reliability>),
    Report(work::Report),
    Dismiss(work::Dismiss),
    #[command(subcommand)]
    Request(request::Request),
    #[command(subcommand)]
    Asset(work::Asset),
    #[command(subcommand)]
    Message(work::Message),
    #[command(subcommand)]
    Destination(destination::Destination),
    #[command(subcommand)]
    Photo(photo::Photo),
    #[command(subcommand)]
    Rules(rules::Rules),
    Shelve(work::Shelve),
    Unshelve(work::Unshelve),
    Backtest(Box<backtest::Backtest>),
    #[command(subcommand)]
    Audit(audit::Audit),
    #[command(subcommand)]
    Step(step::Step),
    #[command(subcommand)]
    Token(token::Token),
    /// Show the site's position, head and health
    #[command(after_help = "Example:\n  techlog status --json")]
    Status,
    /// Throw the service's views away and make them again from the log. Nothing is sent again
    #[command(after_help = "Example:\n  techlog rebuild")]
    Rebuild,
    Doctor(doctor::Doctor),
    Confirm(confirm::Confirm),
    Completions(manual::Completions),
    Manual(manual::Manual),
}

impl Cli {
    pub fn run(self) -> Result<()> {
        let global = &self.global;
        match self.command {
            Command::Demo(command) => command.run(global),
            Command::Serve(command) => command.run(),
            Command::Send(command) => command.run(global),
            Command::Decode(command) => command.run(),
            Command::Import(command) => command.run(global),
            Command::Export(command) => command.run(global),
            Command::List(command) => command.run(global),
            Command::Show(command) => command.run(global),
            Command::History(command) => command.run(global),
            Command::Why(command) => command.run(global),
            Command::WhyNot(command) => command.run(global),
            Command::Reliability(command) => command.run(global),
            Command::Report(command) => command.run(global),
            Command::Request(command) => command.run(global),
            Command::Asset(command) => command.run(global),
            Command::Message(command) => command.run(global),
            Command::Destination(command) => command.run(global),
            Command::Dismiss(command) => command.run(global),
            Command::Photo(command) => command.run(global),
            Command::Rules(command) => command.run(global),
            Command::Shelve(command) => command.run(global),
            Command::Unshelve(command) => command.run(global),
            Command::Backtest(command) => command.run(global),
            Command::Audit(command) => command.run(global),
            Command::Step(command) => command.run(global),
            Command::Token(command) => command.run(global),
            Command::Doctor(command) => command.run(global),
            Command::Confirm(command) => command.run(global),
            Command::Completions(command) => command.run(),
            Command::Manual(command) => command.run(),
            Command::Status => crate::print::status(global, global.client()?.get(&["v1", "status"], &())?),
            Command::Rebuild => {
                crate::print::status(global, global.client()?.post(&["v1", "rebuild"], Vec::new())?)
            }
        }
    }
}
