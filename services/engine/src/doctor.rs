//! The checks behind `techlog doctor`. Each says what it found and, unless all is well, what to do.

use async_nats::jetstream::stream::{Info, Stream};
use techlog_broker::Link;
use techlog_domain::text::counted;
use techlog_domain::{Span, Tally, Time};
use techlog_wire::answers::{Checkup, Finding, Role, SiteStatus, Verdict};

use crate::{Engine, log, now};

/// The embedded broker does not write on with less.
const FULL_DISK_BYTES: u64 = 16 << 20;
const LOW_DISK_BYTES: u64 = 1 << 30;
const CLOCKS_APART: Span = Span::seconds(5);
/// Fewer commits, messages or notices than this are waiting whenever the site is busy.
const USUAL_BACKLOG: u64 = 1_000;

impl Engine {
    pub async fn checkup(&self) -> Checkup {
        let (link, status) = (self.link(), self.status().await);
        let free_bytes = rustix::fs::statvfs(&self.shared.options.data)
            .map(|disk| disk.f_bavail.saturating_mul(disk.f_frsize))
            .map_err(|error| error.to_string());
        let views = self.shared.progress.borrow().views.clone();
        let last_recorded = views.map(|views| Tally::of(&*views).recorded_at);
        let findings = vec![
            service(&status),
            broker(link.connected(), link.server_version()),
            syncing(link.synced),
            streams(stream_infos(link).await),
            disk(free_bytes),
            clock(broker_ahead(link).await, last_recorded.map(|last| last - now())),
            lag(&status),
        ];
        Checkup { at: now(), findings }
    }
}

async fn stream_infos(link: &Link) -> Result<Vec<Info>, String> {
    let streams: [&Stream; 5] = [&link.log, &link.inbox, &link.out, &link.rejected, &link.kv.stream];
    futures::future::try_join_all(streams.map(log::info)).await
}

/// A stream's description bears the server's time, which async-nats leaves out.
async fn broker_ahead(link: &Link) -> Option<Span> {
    let (subject, asked) = (format!("STREAM.INFO.{}", link.log.cached_info().config.name), now());
    let info: serde_json::Value = log::patiently(link.private.request(subject, &None::<()>)).await.ok()?;
    let theirs: Time = info["ts"].as_str()?.parse().ok()?;
    // Any time between the question and the answer is right.
    Some(theirs - theirs.clamp(asked, now().max(asked)))
}

fn well(check: &str, found: impl Into<String>) -> Finding {
    Finding { check: check.into(), verdict: Verdict::Ok, found: found.into(), advice: None }
}

fn warning(check: &str, found: impl Into<String>, advice: &str) -> Finding {
    Finding { verdict: Verdict::Warning, advice: Some(advice.into()), ..well(check, found) }
}

fn fault(check: &str, found: impl Into<String>, advice: &str) -> Finding {
    Finding { verdict: Verdict::Fault, ..warning(check, found, advice) }
}

fn service(status: &SiteStatus) -> Finding {
    let role = if status.role == Role::Writer { "the writer" } else { "a follower" };
    match &status.fault {
        None => well("service", format!("techlog {}, {role} of the site {}", status.version, status.site)),
        Some(cause) => {
            fault("service", format!("not ready: {cause}"), "mend that; the service's log says more")
        }
    }
}

fn broker(connected: bool, (version, advised): (String, Option<String>)) -> Finding {
    let found = format!("nats-server {version}");
    match advised {
        _ if !connected => fault(
            "broker",
            "not reached",
            "start it, or mend the network to it; the service reconnects by itself",
        ),
        Some(advised) => {
            warning("broker", found, &format!("upgrade to {advised} or later, which fixes losses of data"))
        }
        None => well("broker", found),
    }
}

fn syncing(synced: bool) -> Finding {
    if synced {
        return well("syncing", "every commit is on disk before its receipt");
    }
    warning(
        "syncing",
        "an outside broker does not tell its clients",
        "see that its jetstream block has `sync_interval: always`, or a power cut can lose two minutes",
    )
}

fn streams(infos: Result<Vec<Info>, String>) -> Finding {
    let infos = match infos {
        Ok(infos) => infos,
        Err(cause) => {
            let advice =
                "bring up the broker, or most of its nodes; if a stream was deleted, restart the service";
            return fault("streams", cause, advice);
        }
    };
    let troubles = infos.iter().filter_map(stream_trouble);
    troubles.max_by_key(|finding| finding.verdict == Verdict::Fault).unwrap_or_else(|| {
        let copies = infos.iter().map(|info| info.config.num_replicas).min().unwrap_or(1);
        let kept = size(infos.iter().map(|info| info.state.bytes).sum());
        well(
            "streams",
            format!("{} streams, {} of each, {kept}", infos.len(), counted(copies as u64, "replica")),
        )
    })
}

fn stream_trouble(info: &Info) -> Option<Finding> {
    let (name, cluster) = (&info.config.name, info.cluster.as_ref());
    let behind =
        cluster.and_then(|cluster| cluster.replicas.iter().find(|peer| peer.offline || !peer.current));
    let cap = u64::try_from(info.config.max_bytes).ok().filter(|cap| *cap > 0 && name.ends_with("_INBOX"));
    if let Some(cap) = cap.filter(|cap| info.state.bytes > cap / 5 * 4) {
        let found = format!("{name} holds {} of its {}", size(info.state.bytes), size(cap));
        let advice = "a full inbox refuses readings; see that a writer runs, or raise --inbox-max-bytes";
        Some(fault("streams", found, advice))
    } else if let Some(peer) = behind {
        let found = format!("the replica of {name} on {} is down or behind", peer.name);
        Some(warning("streams", found, "start that node, or wait for it to catch up"))
    } else if cluster.is_some_and(|cluster| cluster.name.is_some()) && info.config.num_replicas < 3 {
        let found =
            format!("{name} has {} on a cluster", counted(info.config.num_replicas as u64, "replica"));
        Some(warning("streams", found, "give --replicas 3, so that the site outlives a node"))
    } else {
        None
    }
}

fn disk(free_bytes: Result<u64, String>) -> Finding {
    let advice = "free some room there, or move --data to a larger disk; the log only grows";
    let found = |free| format!("{} free in the data folder", size(free));
    match free_bytes {
        Err(cause) => fault(
            "disk",
            format!("the data folder cannot be reached: {cause}"),
            "put it back, or mount its disk, and restart the service",
        ),
        Ok(free @ ..FULL_DISK_BYTES) => fault("disk", found(free), advice),
        Ok(free @ ..LOW_DISK_BYTES) => warning("disk", found(free), advice),
        Ok(free) => well("disk", found(free)),
    }
}

/// Both are measured from this machine's clock.
fn clock(broker_ahead: Option<Span>, log_ahead: Option<Span>) -> Finding {
    let advice = "keep every machine on NTP; readings are timed, and silences judged, by these clocks";
    if let Some(ahead) = log_ahead.filter(|ahead| *ahead > CLOCKS_APART) {
        return fault("clock", format!("{} behind the newest event in the log", ahead.roughly()), advice);
    }
    match broker_ahead.map(|ahead| Span::from_micros(ahead.micros().saturating_abs())) {
        None => warning("clock", "the broker did not tell its time", "run this again once it answers"),
        Some(apart) if apart > CLOCKS_APART => {
            warning("clock", format!("{} apart from the broker's", apart.roughly()), advice)
        }
        Some(_) => well("clock", "agrees with the broker's and with the log"),
    }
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
        return well("lag", found);
    };
    warning("lag", found, advice)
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

    fn inbox(bytes: u64, replicas: usize, cluster: serde_json::Value) -> Result<Vec<Info>, String> {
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
        check(clock(Some(Span::seconds(1)), Some(Span::minutes(-60))), Verdict::Ok, "agrees");
        check(clock(Some(Span::minutes(-3)), None), Verdict::Warning, "apart from the broker's");
        check(clock(Some(Span::ZERO), Some(Span::minutes(60))), Verdict::Fault, "behind the newest event");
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
