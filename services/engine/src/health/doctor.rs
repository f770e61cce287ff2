//! The checks behind `techlog doctor`. Each says what it found and, unless all is well, what to do.

use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use async_nats::jetstream::stream::{Info, Stream};
use techlog_broker::Link;
use techlog_domain::text::counted;
use techlog_domain::{Id, Span};
use techlog_wire::answers::{Checkup, Finding, Role, SiteStatus, Verdict};
use tokio::time::timeout;

use crate::broker::{PATIENCE, StreamState, jetstream};
use crate::shared::Shared;
use crate::{Engine, EngineError, backup, now};

/// The embedded broker stops writing when less than this is free.
const FULL_DISK_BYTES: u64 = 16 << 20;
const LOW_DISK_BYTES: u64 = 1 << 30;
const CLOCKS_APART: Span = Span::seconds(5);
const CLOCK_ADVICE: &str =
    "keep every machine on NTP; readings are timed, and silences judged, by these clocks";
/// A backlog of commits, messages or notices up to this size is usual on a busy site.
const USUAL_BACKLOG: u64 = 1_000;

impl Engine {
    /// `access` is what the gateway says of access, which is shown unless that check has a trouble.
    pub async fn checkup(&self, access: Finding, clearance: Option<Id>) -> Checkup {
        let (link, status) = (self.link(), self.status().await);
        let free_bytes = rustix::fs::statvfs(&self.shared.options.data)
            .map(|disk| disk.f_bavail.saturating_mul(disk.f_frsize))
            .map_err(std::io::Error::from);
        let log_ahead = self.shared.state.get().reached.recorded_at - self.now();
        let scrubbed_for = self.shared.health.scrubbed_at.lock().map(|at| self.now() - at);
        let role = if status.role == Role::Writer { "the writer" } else { "a follower" };
        let usual = [
            Finding::ok("service", format!("techlog {}, {role} of the site {}", status.version, status.site)),
            broker(link.connected(), link.server_version()),
            syncing(link.synced),
            streams(stream_infos(link).await),
            disk(free_bytes),
            clock(self.shared.broker.clock_ahead().await.ok(), log_ahead),
            lag(&status),
            Finding::ok("writer", "the site has one that works"),
            log_check(scrubbed_for),
            Finding::ok("views", "each is up with the log"),
            Finding::ok("inbox", "nothing is stuck"),
            Finding::ok("outbox", "nothing is stuck, and no destination is failing"),
            Finding::ok("dropped", "no message is known to be lost"),
            Finding::ok("photos", "none is known to be lost"),
            backups(&self.shared),
            access,
        ];
        let findings = usual.into_iter().flat_map(|usual| with_troubles(usual, &status.troubles));
        // The doctor must answer even while the views cannot be read, so this question has a time limit.
        let may_quote =
            clearance.is_none() || timeout(PATIENCE, self.may_quote_devices(clearance)).await == Ok(Ok(true));
        let of_inputs = self.shared.inputs.checkup(self.now(), may_quote, link.hears_every_subject());
        let findings = findings.chain(open_folder(&self.shared.options.data));
        Checkup { at: now(), findings: findings.chain(of_inputs).collect() }
    }
}

/// A check's troubles stand in place of what it would say otherwise.
fn with_troubles(usual: Finding, troubles: &[Finding]) -> Vec<Finding> {
    let found =
        |check: &str| troubles.iter().filter(|trouble| trouble.check == check).cloned().collect::<Vec<_>>();
    let needs_service = ["writer", "log", "views", "inbox", "outbox"].contains(&usual.check.as_str());
    match (found(&usual.check), usual.check.as_str()) {
        (own, _) if own.is_empty() && needs_service && !found("service").is_empty() => {
            vec![Finding::warning(
                &usual.check,
                "cannot be checked while the service is not ready",
                "mend that first",
            )]
        }
        (own, _) if own.is_empty() => vec![usual],
        (own, "service") => {
            let advice = "mend that; the service's log says more";
            own.iter().map(|fault| Finding::fault("service", format!("not ready: {fault}"), advice)).collect()
        }
        // The age of the last good backup matters most when the next has failed.
        (own, "backup") => own
            .into_iter()
            .map(|own| Finding { found: format!("{}; {}", own.found, usual.found), ..own })
            .collect(),
        (own, _) => own,
    }
}

fn log_check(scrubbed_for: Option<Span>) -> Finding {
    let read = scrubbed_for.map(|span| format!(", and was read again {} ago", span.roughly()));
    Finding::ok("log", format!("reaches the last known head{}", read.unwrap_or_default()))
}

fn backups(shared: &Shared) -> Finding {
    let Some(schedule) = &shared.options.backups else {
        return Finding::warning("backup", "none is scheduled", "give --backup-dir a folder on another disk");
    };
    match backup::newest(shared) {
        Some((last, age)) => {
            let found = format!("the last was made {} ago: {}", age.roughly(), last.archive.display());
            match age - schedule.every > schedule.every.max(Span::minutes(1)) {
                true => Finding::warning("backup", found, "the next is overdue; the service's log says why"),
                false => Finding::ok("backup", found),
            }
        }
        None => Finding::warning(
            "backup",
            "none has been made yet",
            "the first is made once the site has history",
        ),
    }
}

async fn stream_infos(link: &Link) -> Result<Vec<Info>, EngineError> {
    let streams: [&Stream; 5] = [&link.log, &link.inbox, &link.out, &link.rejected, &link.kv.stream];
    let mut infos = futures::future::try_join_all(streams.map(jetstream::info)).await?;
    let name = link.photos.stream_name();
    let unreached = |cause| EngineError::Broker(format!("the stream {name} cannot be reached: {cause}"));
    let photos = jetstream::patiently(link.jetstream.get_stream(name)).await.map_err(unreached)?;
    infos.push(jetstream::info(&photos).await?);
    Ok(infos)
}

fn broker(connected: bool, (version, advised): (String, Option<String>)) -> Finding {
    let found = format!("nats-server {version}");
    match advised {
        _ if !connected => Finding::fault(
            "broker",
            "not reached",
            "start it, or mend the network to it; the service reconnects by itself",
        ),
        Some(advised) => Finding::warning(
            "broker",
            found,
            format!("upgrade to {advised} or later, which fixes losses of data"),
        ),
        None => Finding::ok("broker", found),
    }
}

fn syncing(synced: bool) -> Finding {
    if synced {
        return Finding::ok("syncing", "every commit is on disk before its receipt");
    }
    Finding::warning(
        "syncing",
        "an outside broker does not tell its clients",
        "see that its jetstream block has `sync_interval: always`, or a power cut can lose two minutes",
    )
}

fn streams(infos: Result<Vec<Info>, EngineError>) -> Finding {
    let infos = match infos {
        Ok(infos) => infos,
        Err(cause) => {
            let advice =
                "bring up the broker, or most of its nodes; if a stream was deleted, restart the service";
            return Finding::fault("streams", cause.to_string(), advice);
        }
    };
    let troubles = infos.iter().filter_map(stream_trouble);
    troubles.max_by_key(|finding| finding.verdict == Verdict::Fault).unwrap_or_else(|| {
        let copies = infos.iter().map(|info| info.config.num_replicas).min().unwrap_or(1);
        let kept = size(infos.iter().map(|info| info.state.bytes).sum());
        Finding::ok(
            "streams",
            format!("{} streams, {} of each, {kept}", infos.len(), counted(copies as u64, "replica")),
        )
    })
}

pub fn nearly_full(check: &str, inbox: &StreamState) -> Option<Finding> {
    let cap = inbox.max_bytes.filter(|cap| inbox.bytes > cap / 5 * 4)?;
    let found = format!("{} holds {} of its {}", inbox.name, size(inbox.bytes), size(cap));
    Some(Finding::fault(
        check,
        found,
        "a full inbox drops readings; see that a writer runs, or raise --inbox-max-bytes",
    ))
}

fn stream_trouble(info: &Info) -> Option<Finding> {
    let (name, cluster) = (&info.config.name, info.cluster.as_ref());
    let behind =
        cluster.and_then(|cluster| cluster.replicas.iter().find(|peer| peer.offline || !peer.current));
    if let Some(full) = nearly_full("streams", &info.into()).filter(|_| name.ends_with("_INBOX")) {
        Some(full)
    } else if let Some(peer) = behind {
        let found = format!("the replica of {name} on {} is down or behind", peer.name);
        Some(Finding::warning("streams", found, "start that node, or wait for it to catch up"))
    } else if cluster.is_some_and(|cluster| cluster.name.is_some()) && info.config.num_replicas < 3 {
        let found =
            format!("{name} has {} on a cluster", counted(info.config.num_replicas as u64, "replica"));
        Some(Finding::warning("streams", found, "give --replicas 3, so that the site outlives a node"))
    } else {
        None
    }
}

fn disk(free_bytes: std::io::Result<u64>) -> Finding {
    let advice = "free some room there, or move --data to a larger disk; the log only grows";
    let found = |free| format!("{} free in the data folder", size(free));
    match free_bytes {
        Err(cause) => Finding::fault(
            "disk",
            format!("the data folder cannot be reached: {cause}"),
            "put it back, or mount its disk, and restart the service",
        ),
        Ok(free @ ..FULL_DISK_BYTES) => Finding::fault("disk", found(free), advice),
        Ok(free @ ..LOW_DISK_BYTES) => Finding::warning("disk", found(free), advice),
        Ok(free) => Finding::ok("disk", found(free)),
    }
}

fn open_folder(data: &Path) -> Option<Finding> {
    let mode = std::fs::metadata(data).ok()?.permissions().mode() & 0o777;
    (mode & 0o077 != 0).then(|| {
        let found = format!("the data folder is open to other users of the machine (mode {mode:o})");
        Finding::warning("access", found, format!("run `chmod 700 {}`", data.display()))
    })
}

/// Both arguments say how far another time is ahead of this machine's clock.
fn clock(broker_ahead: Option<Span>, log_ahead: Span) -> Finding {
    if log_ahead > CLOCKS_APART {
        let found = format!("{} behind the newest event in the log", log_ahead.roughly());
        return Finding::warning("clock", found, CLOCK_ADVICE);
    }
    match broker_ahead.map(Span::abs) {
        None => {
            Finding::warning("clock", "the broker did not tell its time", "run this again once it answers")
        }
        Some(apart) if apart > CLOCKS_APART => clocks_apart(apart),
        Some(_) => Finding::ok("clock", "agrees with the broker's and with the log"),
    }
}

pub fn clocks_apart(apart: Span) -> Finding {
    Finding::warning(
        "clock",
        format!("the clock is {} apart from the broker's", apart.roughly()),
        CLOCK_ADVICE,
    )
}

fn lag(status: &SiteStatus) -> Finding {
    let SiteStatus { commits_behind, inbox_waiting, outbox_waiting, .. } = *status;
    let found = format!(
        "waiting: {commits_behind} for the views, {inbox_waiting} in the inbox, {outbox_waiting} to go out"
    );
    let advice = if commits_behind > USUAL_BACKLOG {
        "the views are catching up; if the number does not fall, give them a faster disk"
    } else if inbox_waiting > USUAL_BACKLOG {
        "if the inbox does not shrink, see that a writer runs, or have producers send in batches"
    } else if outbox_waiting > USUAL_BACKLOG {
        "a destination is slow or down; `techlog list messages` shows each try"
    } else {
        return Finding::ok("lag", found);
    };
    Finding::warning("lag", found, advice)
}

fn size(bytes: u64) -> String {
    match bytes {
        ..0x10_0000 => format!("{} KiB", bytes >> 10),
        0x10_0000..0x2_8000_0000 => format!("{} MiB", bytes >> 20),
        _ => format!("{} GiB", bytes >> 30),
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[track_caller]
    fn check(finding: Finding, verdict: Verdict, saying: &str) {
        let said = format!("{}; {}", finding.found, finding.advice.as_deref().unwrap_or_default());
        assert!(finding.verdict == verdict && said.contains(saying), "{finding:?}");
    }

    fn inbox(bytes: u64, replicas: usize, cluster: serde_json::Value) -> Result<Vec<Info>, EngineError> {
        let config = async_nats::jetstream::stream::Config {
            name: "TECHLOG_main_INBOX".into(),
            max_bytes: 10 << 20,
            num_replicas: replicas,
            ..Default::default()
        };
        let at = "2026-01-05T10:00:00Z";
        let state = json!({
            "messages": 1, "bytes": bytes, "consumer_count": 0,
            "first_seq": 1, "first_ts": at, "last_seq": 1, "last_ts": at,
        });
        let info = json!({"config": config, "created": at, "state": state, "cluster": cluster});
        Ok(vec![serde_json::from_str(&info.to_string()).unwrap()])
    }

    #[test]
    fn a_filling_disk_is_a_warning_before_it_is_a_fault() {
        check(disk(Ok(50 << 30)), Verdict::Ok, "50 GiB free");
        check(disk(Ok(300 << 20)), Verdict::Warning, "300 MiB free");
        check(disk(Ok(4096)), Verdict::Fault, "free some room");
    }

    #[test]
    fn clocks_are_compared_both_ways() {
        check(clock(Some(Span::seconds(1)), Span::minutes(-60)), Verdict::Ok, "agrees");
        check(clock(Some(Span::minutes(-3)), Span::ZERO), Verdict::Warning, "apart from the broker's");
        check(clock(Some(Span::ZERO), Span::seconds(30)), Verdict::Warning, "behind the newest event");
    }

    #[test]
    fn a_dated_broker_is_named_with_the_version_to_get() {
        check(broker(true, ("2.10.4".into(), Some("2.14.5".into()))), Verdict::Warning, "upgrade to 2.14.5");
    }

    #[test]
    fn a_full_inbox_and_missing_replicas_are_found() {
        let cluster = |current| json!({"name": "techlog", "leader": "node1", "replicas": [{"name": "node2", "current": current, "active": 1}]});
        check(streams(inbox(1 << 20, 3, cluster(true))), Verdict::Ok, "3 replicas of each");
        check(streams(inbox(9 << 20, 1, json!(null))), Verdict::Fault, "9 MiB of its 10 MiB");
        check(streams(inbox(0, 3, cluster(false))), Verdict::Warning, "on node2 is down");
        check(streams(inbox(0, 1, cluster(true))), Verdict::Warning, "--replicas 3");
    }

    #[test]
    fn each_backlog_has_its_own_advice() {
        let idle = SiteStatus::default;
        check(lag(&SiteStatus { inbox_waiting: 7, ..idle() }), Verdict::Ok, "7 in the inbox");
        check(lag(&SiteStatus { inbox_waiting: 5_000, ..idle() }), Verdict::Warning, "a writer runs");
        check(lag(&SiteStatus { outbox_waiting: 5_000, ..idle() }), Verdict::Warning, "destination");
    }
}
