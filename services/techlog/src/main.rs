//! The `techlog` command.

mod asset;
mod audit;
mod backtest;
mod cli;
mod client;
mod command;
mod confirm;
mod decode;
mod demo;
mod destination;
mod doctor;
mod export;
mod failure;
mod filters;
mod import;
mod input;
mod manual;
mod message;
mod order;
mod photo;
mod print;
mod records;
mod reliability;
mod report;
mod request;
mod rules;
mod send;
mod serve;
mod shelf;
mod sign_in_code;
mod step;
mod token;

use std::process::ExitCode;

use clap::Parser;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> ExitCode {
    cli::Cli::parse().run().map_or_else(failure::report, |()| ExitCode::SUCCESS)
}
