//! `techlog demo`: the real service, fed by a simulated fleet.

mod fleet;
mod people;

use std::net::TcpListener;
use std::sync::mpsc;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use fleet::{DAY, FIRST_HOUR, SimulatedFleet};
use serde_json::Value;
use techlog_domain::query::{Explanation, Page};
use techlog_domain::records::request::Request;
use techlog_domain::records::rule::ApplyRules;
use techlog_domain::{Span, Time};
use techlog_engine::backtest::{Backtest, WarningPeriod};
use techlog_engine::now;

use crate::backtest::feed::{BacktestInput, FinishedBacktests};
use crate::cli::Global;
use crate::client::Client;
use crate::failure::Unreached;
use crate::print::{say, story};
use crate::serve::{self, ServeSettings};

const RULES: &str = include_str!("rules.toml");
const ON_TRIAL: &str = "vibration-rising";
const HORIZON: Span = Span::days(7);
/// Without a notice, each rule would catch its own requests, with no lead.
const NOTICE: Span = Span::days(1);
const BETWEEN_READINGS: Duration = Duration::from_secs(2);

/// Run the service on a simulated fleet, in a folder that is deleted when it stops
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  techlog demo\n  techlog demo --http 8080")]
pub struct DemoArgs {
    /// Where HTTP listens [default: 127.0.0.1:7239, or a free port if that is taken]
    #[arg(long, value_name = "ADDR")]
    http: Option<String>,
    /// Where the embedded broker listens [default: 127.0.0.1:4222, or a free port if that is taken]
    #[arg(long, value_name = "ADDR")]
    broker: Option<String>,
    /// The nats-server to run as the embedded broker
    #[arg(long, env = "TECHLOG_NATS_SERVER", value_name = "FILE")]
    nats_server: Option<std::path::PathBuf>,
    /// Never fetch nats-server
    #[arg(long, env = "TECHLOG_NO_DOWNLOAD", value_parser = clap::builder::BoolishValueParser::new())]
    no_download: bool,
}

fn usual_or_free(port: u16) -> String {
    if TcpListener::bind(("127.0.0.1", port)).is_ok() { port } else { 0 }.to_string()
}

impl DemoArgs {
    pub fn run(self, global: &Global) -> Result<()> {
        let folder = tempfile::Builder::new().prefix("techlog-demo-").tempdir();
        let folder =
            folder.context("cannot make a temporary folder; set TMPDIR to one that can be written")?;
        let rules = folder.path().join("rules.toml");
        std::fs::write(&rules, RULES)?;
        let settings = ServeSettings {
            data: Some(folder.path().join("data")),
            rules: Some(rules),
            http: Some(self.http.unwrap_or_else(|| usual_or_free(7239))),
            broker: Some(self.broker.unwrap_or_else(|| usual_or_free(4222))),
            nats_server: self.nats_server,
            no_download: Some(self.no_download),
            ..ServeSettings::default()
        };
        let (running, stopped) = mpsc::channel::<()>();
        let outcome = serve::run(&settings, "error", |url| {
            let global = Global { url, token: None, ..global.clone() };
            std::thread::spawn(move || match simulate(&global, &stopped) {
                // The service is unreachable while it stops, which is not worth reporting.
                Err(error) if !error.is::<Unreached>() => eprintln!("the simulation has ended: {error:#}"),
                _ => {}
            });
        });
        drop(running);
        outcome
    }
}

fn simulate(global: &Global, stopped: &mpsc::Receiver<()>) -> Result<()> {
    say("\nThis data is simulated: six weeks in the life of twelve pumps, compressors and trucks.")?;
    let (client, mut fleet, start) = (global.client()?, SimulatedFleet::new(), now());
    send_history(&client, &mut fleet, start)?;
    introduce(&client, global)?;
    while stopped.recv_timeout(BETWEEN_READINGS) == Err(mpsc::RecvTimeoutError::Timeout) {
        let at = whole(now(), Span::seconds(1));
        send(&client, fleet.readings((at - start).as_seconds() / 3600.0, at))?;
    }
    Ok(())
}

fn whole(time: Time, step: Span) -> Time {
    time - Span::from_micros(time.micros().rem_euclid(step.micros()))
}

fn send(client: &Client, commands: Vec<Value>) -> Result<()> {
    let receipts = client.commands(Value::from(commands).to_string().into(), &[])?;
    match receipts.into_iter().find_map(|receipt| receipt.error) {
        Some(refusal) => bail!(refusal),
        None => Ok(()),
    }
}

/// Hourly readings, with what people did in its place among them.
fn send_history(client: &Client, fleet: &mut SimulatedFleet, start: Time) -> Result<()> {
    let (mut deeds, mut readings) = (people::DEEDS.iter().peekable(), Vec::new());
    for hour in FIRST_HOUR as i64..=0 {
        let at = whole(start, Span::minutes(60)) + Span::minutes(60 * hour);
        while let Some((_, asset, action)) = deeds.next_if(|(day, ..)| day * DAY <= hour as f64) {
            send(client, std::mem::take(&mut readings))?;
            send(client, vec![action.command(client, asset, at - Span::minutes(20))?])?;
        }
        readings.extend(fleet.readings(hour as f64, at));
    }
    send(client, readings)
}

fn forecast(client: &Client, request: &str) -> Result<String> {
    let why: Explanation = client.get(&["v1", "requests", request, "why"], &())?;
    let mut parameters = why.episodes.iter().flat_map(|it| &it.evaluation).flat_map(|it| &it.parameters);
    let told = parameters.find_map(|it| it.forecast_in_words(|at| at.utc().format("%-d %B").to_string()));
    Ok(format!("{request}: {}\n{}", why.request.title, told.context("no forecast")?))
}

/// What `techlog backtest --horizon` says of the rule that is on trial.
fn score(global: &Global) -> Result<String> {
    let file = ApplyRules { file_name: "rules.toml".into(), source: RULES.into(), by_flag: false };
    let backtest = Backtest::start(Default::default(), file)?;
    let FinishedBacktests { backtests, failures, .. } =
        BacktestInput::ServiceHistory.feed(global, vec![backtest])?;
    let failures = backtests[0].place(failures, WarningPeriod::new(HORIZON, NOTICE)?);
    let on_trial = backtests[0].scores(&failures).rules.into_iter().find(|it| it.rule.as_str() == ON_TRIAL);
    Ok(on_trial.context("no such rule")?.score.told())
}

fn introduce(client: &Client, global: &Global) -> Result<()> {
    let requests = client.get::<Page<Request>>(&["v1", "requests"], &[("limit", 100)])?.items;
    let first = |wanted: fn(&Request) -> bool| {
        requests
            .iter()
            .find(|request| wanted(request))
            .map(|request| request.id.as_str())
            .context("no such request")
    };
    let (fleet_fault, failed_fix) = (first(|r| r.asset.is_none())?, first(|r| r.repeat_of.is_some())?);
    let evidence = story::why(&client.get(&["v1", "requests", "WR-1", "why"], &())?);
    let foreseen = first(|r| r.rule.as_deref() == Some("filter-clogging"))?;
    let (forecast, score, url) = (forecast(client, foreseen)?, score(global)?, &global.url);
    say(format!(
        "The rules raised {count} work requests. This is the first, with its evidence:

{evidence}

A forecast raised {forecast}
Its line is drawn at {url}/requests/{foreseen}

The rule {ON_TRIAL} is on trial. Scored against the pumps' repaired faults of every cause,
it {score}.

In another terminal:
    export TECHLOG_URL={url}
    techlog list requests
    techlog why {fleet_fault:<18} # a fleet fault: one bearing fails on three pumps
    techlog why {failed_fix:<18} # a failed fix: the fault came back
    techlog why-not low-oil P-103  # this pump loses its oil in the next minute
    techlog reliability
    techlog rules show | techlog backtest --rules /dev/stdin --horizon {HORIZON} --notice {NOTICE}  # scores, against faults of every cause

The console is at {url}
Readings keep coming. Ctrl-C stops the demo and deletes its data.",
        count = requests.len(),
    ))
}
