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
///
/// A fault makes the exit status 1. The checks below run all the time, and also show in `techlog status`,
/// /readyz, the metrics, the service's log and the console.
///
/// `service`: A fault if there is no broker, the disk is full, the site is halted, or the views are over
/// 1,000 commits behind.
///
/// `writer`: A fault if no process has worked as the site's writer for 15 s.
///
/// `log`: A fault if it is damaged, has lost its end, or is from a later release.
///
/// `views`: A warning while one is rebuilt. Readings are taken, and questions that need it are refused.
///
/// `clock`: A warning if it is 15 minutes from the broker's. A fault if it has jumped, or is a minute behind
/// the log.
///
/// `inbox`: A warning if it does not answer. A fault if it has not answered or moved for 15 s, or is four
/// fifths full.
///
/// `outbox`: A warning if a try failed, a message was given up, or an answer had no order number or a second
/// one. Also if a destination asks for a property that no asset has, or has an `order_number` but is sent no
/// request. A fault if nothing has moved for 15 s (30 s for a destination). Also if a destination has failed
/// three times in a row or been given up, until its next success.
///
/// `dropped`: A fault if incoming messages were lost, a file of the output was damaged, or a notice was too
/// large to send. It lasts until `techlog confirm dropped`.
///
/// `photos`: A fault if a photo is missing or changed, or the object store has failed for a minute.
///
/// `backup`: A warning if the last try failed or lacks a photo. A failed try is a fault if there is no backup
/// yet, or a whole one has been missed.
///
/// `access`: A warning if the site has tokens but NATS takes anonymous planners or technicians. A fault if
/// the site has had tokens and none can get in.
///
/// `inputs`: A warning for an hour after a refusal or a doubt. A fault if an MQTT broker refuses the login or
/// the subscription, or if for 15 s it cannot be reached or its messages cannot be stored. A broker that
/// hangs is noticed within 30 s.
///
/// `topics`: A warning for an hour after a message on a topic that no input covers. Only the embedded broker
/// lets Techlog hear every topic.
///
/// The doctor alone also checks the broker's version and syncing, the streams' replicas, and the free disk (a
/// warning under 1 GiB, a fault under 16 MiB). It warns of clocks that are over 5 s apart (a minute for this
/// machine's), backlogs over 1,000, an input that has had no message in its first hour, a backup that is
/// overdue or not scheduled, tokens that expire within 14 days, and a data folder that other users can open.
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
