//! `techlog rules test`: users' own tests of their rules, on the real evaluator.

mod error;
mod expectation;
mod file;
mod times;

use std::path::PathBuf;

use anyhow::{Result, bail};
use file::{Test, TestFile};
use serde_json::{Value, json};
use techlog_domain::records::settings::Settings;
use techlog_domain::text::{counted, printable};
use techlog_engine::backtest::Backtest;

use crate::cli::Global;
use crate::print::say;

pub fn run(global: &Global, paths: &[PathBuf]) -> Result<()> {
    let mut paths: Vec<PathBuf> = paths.iter().map(|path| file::tests_of(path)).collect();
    // `*.toml` names both a rule file and its tests.
    paths.sort();
    paths.dedup();
    let files = paths.iter().map(|path| TestFile::read(path)).collect::<Result<Vec<_>>>()?;
    let (mut passed, mut failed) = (0, 0);
    for file in &files {
        for test in &file.tests {
            let faults = faults(file, test)?;
            *(if faults.is_empty() { &mut passed } else { &mut failed }) += 1;
            tell(global, file, test, &faults)?;
        }
    }
    if failed > 0 {
        bail!("{failed} of {} failed", counted(passed + failed, "test"));
    }
    if global.json { Ok(()) } else { say(format!("{} passed", counted(passed, "test"))) }
}

fn tell(global: &Global, file: &TestFile, test: &Test, faults: &[String]) -> Result<()> {
    let (name, line) = (test.name.get_ref(), file.line(&test.name));
    if global.json {
        let passed = faults.is_empty();
        return say(
            json!({"file": file.name, "line": line, "name": name, "passed": passed, "faults": faults}),
        );
    }
    if faults.is_empty() {
        return say(printable(&format!("ok      {name}")));
    }
    say(printable(&format!("FAILED  {name} ({}:{line})", file.name)))?;
    faults.iter().try_for_each(|fault| say(format!("        {}", printable(fault))))
}

/// How the outcome differs from what the test expects.
fn faults(file: &TestFile, test: &Test) -> Result<Vec<String>> {
    let mut backtest = Backtest::start(Settings::default(), file.rules.clone())?;
    for step in &test.steps {
        let command =
            test.command(step.get_ref(), backtest.rules()).map_err(|cause| file.error(step, cause))?;
        if let Err(refusal) = backtest.submit(command) {
            return Ok(vec![format!(
                "the step on line {} was refused: {}",
                file.line(step),
                refusal.message
            )]);
        }
    }
    if let Some(until) = &test.until {
        backtest.advance(times::read(until.get_ref()).map_err(|cause| file.error(until, cause))?);
    }
    backtest.finish()?;
    let concerned = |record: &Value| test.rule.as_ref().is_none_or(|rule| record["rule"] == **rule.get_ref());
    let episodes = backtest.episodes().map(|episode| json!(episode)).filter(concerned);
    let requests = backtest.requests().map(|request| json!(request)).filter(concerned);
    let mut faults = Vec::new();
    for (kind, wanted, found) in [
        (expectation::EPISODE, &test.episodes, episodes.collect::<Vec<_>>()),
        (expectation::REQUEST, &test.requests, requests.collect()),
    ] {
        faults.extend(wanted.iter().flat_map(|wanted| kind.differences(wanted, &found)));
    }
    Ok(faults)
}
