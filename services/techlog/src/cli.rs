//! The command line's shape.

use std::path::PathBuf;

use anyhow::Result;
use clap::{Args, Parser, Subcommand};

use crate::client::Client;
use crate::{
    asset, audit, backtest, confirm, decode, demo, destination, doctor, export, import, manual, message,
    order, photo, records, reliability, report, request, rules, send, serve, shelf, step, token,
};

/// Turns sensor readings and reports into work requests, with the evidence, on a log that an auditor can replay.
#[derive(Parser)]
#[command(name = "techlog", version, after_help = "Example:\n  techlog demo")]
pub struct Cli {
    #[command(flatten)]
    global: Global,
    #[command(subcommand)]
    command: CliCommand,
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
enum CliCommand {
    Demo(demo::DemoArgs),
    Serve(Box<serve::ServeArgs>),
    Send(send::SendArgs),
    Decode(decode::DecodeArgs),
    Import(Box<import::ImportArgs>),
    #[command(subcommand)]
    Export(Box<export::ExportCommand>),
    List(Box<records::ListArgs>),
    Show(records::ShowArgs),
    History(records::HistoryArgs),
    Why(records::WhyArgs),
    WhyNot(records::WhyNotArgs),
    Reliability(Box<reliability::ReliabilityArgs>),
    Report(report::ReportArgs),
    Dismiss(report::DismissArgs),
    #[command(subcommand)]
    Request(request::RequestCommand),
    #[command(subcommand)]
    Order(order::OrderCommand),
    #[command(subcommand)]
    Asset(asset::AssetCommand),
    #[command(subcommand)]
    Message(message::MessageCommand),
    #[command(subcommand)]
    Destination(destination::DestinationCommand),
    #[command(subcommand)]
    Photo(photo::PhotoCommand),
    #[command(subcommand)]
    Rules(rules::RulesCommand),
    Shelve(shelf::ShelveArgs),
    Unshelve(shelf::UnshelveArgs),
    Backtest(Box<backtest::BacktestArgs>),
    #[command(subcommand)]
    Audit(audit::AuditCommand),
    #[command(subcommand)]
    Step(step::StepCommand),
    #[command(subcommand)]
    Token(token::TokenCommand),
    /// Show the site's position, head and health
    ///
    /// The role is `writer` or `follower`. It is `starting` while the process reads the log or waits for the
    /// broker, and `halted` while it refuses commands until an operator acts.
    #[command(after_help = "Example:\n  techlog status --json")]
    Status,
    /// Throw the service's views away and make them again from the log. Nothing is sent again
    ///
    /// It runs no rule, so it keeps what the rules remember, such as windows and waits. To work that out anew
    /// too, stop the service and delete `views` in its data folder.
    #[command(after_help = "Example:\n  techlog rebuild")]
    Rebuild,
    Doctor(doctor::DoctorArgs),
    Confirm(confirm::ConfirmArgs),
    Completions(manual::CompletionsArgs),
    Manual(manual::ManualArgs),
}

impl Cli {
    pub fn run(self) -> Result<()> {
        let global = &self.global;
        match self.command {
            CliCommand::Demo(command) => command.run(global),
            CliCommand::Serve(command) => command.run(),
            CliCommand::Send(command) => command.run(global),
            CliCommand::Decode(command) => command.run(),
            CliCommand::Import(command) => command.run(global),
            CliCommand::Export(command) => command.run(global),
            CliCommand::List(command) => command.run(global),
            CliCommand::Show(command) => command.run(global),
            CliCommand::History(command) => command.run(global),
            CliCommand::Why(command) => command.run(global),
            CliCommand::WhyNot(command) => command.run(global),
            CliCommand::Reliability(command) => command.run(global),
            CliCommand::Report(command) => command.run(global),
            CliCommand::Request(command) => command.run(global),
            CliCommand::Order(command) => command.run(global),
            CliCommand::Asset(command) => command.run(global),
            CliCommand::Message(command) => command.run(global),
            CliCommand::Destination(command) => command.run(global),
            CliCommand::Dismiss(command) => command.run(global),
            CliCommand::Photo(command) => command.run(global),
            CliCommand::Rules(command) => command.run(global),
            CliCommand::Shelve(command) => command.run(global),
            CliCommand::Unshelve(command) => command.run(global),
            CliCommand::Backtest(command) => command.run(global),
            CliCommand::Audit(command) => command.run(global),
            CliCommand::Step(command) => command.run(global),
            CliCommand::Token(command) => command.run(global),
            CliCommand::Doctor(command) => command.run(global),
            CliCommand::Confirm(command) => command.run(global),
            CliCommand::Completions(command) => command.run(),
            CliCommand::Manual(command) => command.run(),
            CliCommand::Status => crate::print::status(global, global.client()?.get(&["v1", "status"], &())?),
            CliCommand::Rebuild => {
                crate::print::status(global, global.client()?.post(&["v1", "rebuild"], Vec::new())?)
            }
        }
    }
}
