//! `techlog doctor`.

use anyhow::{Result, ensure};
use techlog_domain::text::{counted, printable};
use techlog_domain::{Span, Time};
use techlog_engine::now;
use techlog_wire::answers::{Checkup, Finding, Verdict};

use crate::cli::Global;
use crate::print::say;

const CLOCKS_APART: Span = Span::minutes(1);

/// Check a running service, from its broker and disk to its log and backups, and say what to do
#[derive(clap::Args)]
#[command(after_help = "Example:\n  techlog doctor --url https://techlog.example:7239")]
pub struct DoctorArgs {}

impl DoctorArgs {
    pub fn run(self, global: &Global) -> Result<()> {
        let asked = now();
        let Checkup { at, mut findings } = global.client()?.get(&["v1", "doctor"], &())?;
        findings.extend(own_clock(at, asked, now()));
        for finding in &findings {
            say(if global.json { serde_json::to_string(finding)? } else { in_words(finding) })?;
        }
        let faults = findings.iter().filter(|finding| finding.verdict == Verdict::Fault).count();
        ensure!(faults == 0, "{} found; do what is said above", counted(faults as u64, "fault"));
        Ok(())
    }
}

/// A service and its embedded broker share a clock, so only another machine can show that it is wrong.
fn own_clock(theirs: Time, asked: Time, answered: Time) -> Option<Finding> {
    let apart = (theirs - answered).max(asked - theirs);
    let found = || format!("{} apart from this machine's", apart.roughly());
    (apart > CLOCKS_APART).then(|| Finding::warning("clock", found(), "keep both machines on NTP"))
}

fn in_words(Finding { check, verdict, found, advice }: &Finding) -> String {
    let verdict = match verdict {
        Verdict::Ok => "ok",
        Verdict::Warning => "warning",
        Verdict::Fault => "FAULT",
    };
    let advice = advice.as_deref().map(|advice| format!("\n{:18}{}", "", printable(advice)));
    format!("{verdict:9}{:9}{}{}", printable(check), printable(found), advice.unwrap_or_default())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_slow_answer_is_not_a_wrong_clock() {
        let at = |minute| Time::default() + Span::minutes(minute);
        assert!(own_clock(at(12), at(10), at(14)).is_none());
        assert!(own_clock(at(20), at(10), at(14)).is_some());
        assert!(own_clock(at(5), at(10), at(14)).is_some());
    }
}
