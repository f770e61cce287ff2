//! What is wrong with the site just now. `/readyz`, `status`, `doctor`, the metrics and the console
//! all tell of this one list, so that none can be green while another is not.

mod doctor;
mod drops;
mod flow;
mod outbox;

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use flow::StallDetector;
use parking_lot::Mutex;
use techlog_domain::{Guard, Id, Span, Time, limits};
use techlog_store::{Abandoned, Snapshot};
use techlog_wire::answers::{Finding, Role, SiteStatus, Verdict};

use crate::broker::StreamName;
use crate::clock::Present;
use crate::service::CLOCK_TOLERANCE;
use crate::shared::{ServiceState, off_thread};
use crate::{Engine, EngineError, backup, inbox, lease};

/// The names of the checks that can report a trouble. The metrics have a gauge for each.
pub const CHECKS: [&str; 13] = [
    "service", "writer", "log", "views", "clock", "inbox", "outbox", "dropped", "backup", "access", "inputs",
    "topics", "photos",
];

const LOOK_EVERY: Duration = Duration::from_millis(500);
/// How long a scrape of a ready service waits for a new count of blind spots.
const COUNT_PATIENCE: Duration = Duration::from_millis(50);
/// A process that is further behind than this is not ready.
const FAR_BEHIND_COMMITS: u64 = 1_000;

#[derive(Default)]
pub struct Health {
    /// What other parts of the service have found, by who found it.
    reported: Mutex<BTreeMap<&'static str, Finding>>,
    /// The troubles as last worked out.
    latest: Mutex<Vec<Finding>>,
    flow: Mutex<StallDetector>,
    heartbeats: AtomicU64,
    /// When the whole log was last read again and found sound.
    scrubbed_at: Mutex<Option<Time>>,
    /// Why messages were dropped, until the log has it.
    unrecorded_drops: Mutex<Vec<String>>,
}

impl Health {
    /// Replaces the trouble that `source` reported before. None clears it.
    pub fn report(&self, source: &'static str, trouble: Option<Finding>) {
        let mut reported = self.reported.lock();
        reported.remove(source);
        reported.extend(trouble.map(|trouble| (source, trouble)));
    }

    /// Notes that the writer is alive, so that it is not taken for stalled.
    pub fn note_heartbeat(&self) {
        self.heartbeats.fetch_add(1, Ordering::Relaxed);
    }

    pub fn note_scrubbed(&self, at: Time) {
        *self.scrubbed_at.lock() = Some(at);
    }
}

impl Engine {
    /// Adds what the gateway has found to the site's troubles. None clears what `source` reported before.
    pub fn report_trouble(&self, source: &'static str, trouble: Option<Finding>) {
        self.shared.health.report(source, trouble);
    }

    /// The troubles that the last look found. This makes no call to the broker, so every page can show them.
    pub fn troubles(&self) -> Vec<Finding> {
        self.shared.health.latest.lock().clone()
    }

    pub async fn status(&self) -> SiteStatus {
        let shared = &self.shared;
        let unreached = || EngineError::Broker("the broker cannot be reached".into());
        let (last, inbox) = match shared.broker.is_connected() {
            true => tokio::join!(shared.broker.last_sequence(), shared.broker.state(StreamName::Inbox)),
            false => (Err(unreached()), Err(unreached())),
        };
        let mut signs_of_life = Some(shared.health.heartbeats.load(Ordering::Relaxed));
        if self.role() == Role::Follower && last.is_ok() {
            let (_, written_at) =
                tokio::join!(crate::outbox::recall_published(shared), lease::last_written_at(shared));
            signs_of_life = written_at.ok().map(|at| at.map_or(0, |at| at.micros() as u64));
        }
        let (state, settings) = (shared.state.get(), shared.settings());
        let (views, published) = (state.views.clone(), shared.published.load(Ordering::Relaxed));
        let for_reading = shared.clone();
        let reading = move || {
            views?
                .read(&Abandoned::default(), |view| {
                    let is_open = Guard::new(view, &view.settings(), Some(&Id::default())).sees_everything();
                    (
                        outbox::OutboxSnapshot::of(view, &for_reading.options, published),
                        (view.unconfirmed_drops(), is_open),
                    )
                })
                .ok()
        };
        let (outbox, found) = off_thread(reading).await.ok().flatten().unzip();
        // Every viewer sees the troubles, so they quote devices only while no record is classified.
        let (recorded_drops, may_quote) = found.unwrap_or_default();
        let commits_behind = last.as_ref().map_or(0, |last| last.saturating_sub(state.tip.sequence));
        let (present, reachable) = (shared.clock.read(), last.is_ok());

        let mut troubles = Vec::from_iter(self.service_fault(
            &state,
            last.err().map(|error| error.to_string()),
            commits_behind,
        ));
        troubles.extend(log_fault(&state));
        troubles.extend(state.views.as_ref().and_then(rebuilding));
        troubles.extend(clock_fault(present, state.reached.recorded_at));
        troubles.extend(drops::fault(recorded_drops, shared.health.unrecorded_drops.lock().last()));
        // A fault of the whole service also stalls the writer, the inbox and the outbox, so only that fault
        // is reported.
        let working = reachable && matches!(state.role, Role::Writer | Role::Follower);
        let mut flow = shared.health.flow.lock();
        match outbox.as_ref().filter(|_| working) {
            Some(outbox) => {
                troubles.extend(flow.writer(state.role, signs_of_life));
                troubles.extend(flow.inbox(&inbox, &state.tip));
                troubles.extend(flow.outbox.troubles(outbox, &settings, present.time));
            }
            None => *flow = StallDetector::default(),
        }
        if let Some(address) = shared.options.store.as_ref().and_then(|store| store.take_cut_off_client()) {
            shared.inputs.note_cut_off(&address, present.time);
        }
        troubles.extend(shared.inputs.troubles(present.time, may_quote));
        troubles.extend(shared.photos.trouble());
        troubles.extend(shared.health.reported.lock().values().cloned());
        troubles.sort_by_key(|trouble| std::cmp::Reverse(trouble.verdict));
        self.note_troubles(&troubles);

        let fault = troubles.first().filter(|worst| worst.verdict == Verdict::Fault).map(Finding::to_string);
        SiteStatus {
            site: shared.broker.site().into(),
            version: env!("CARGO_PKG_VERSION").into(),
            role: state.role,
            ready: fault.is_none(),
            fault,
            position: state.tip.position,
            commits: state.tip.number,
            observations: state.reached.observations,
            timezone: settings.timezone.name().into(),
            security_levels: settings.security_levels,
            commits_behind,
            inbox_waiting: inbox.map_or(0, |info| inbox::waiting(&info, state.tip.inbox.as_ref())),
            outbox_waiting: outbox.map_or(0, |outbox| outbox.depth),
            head: state.tip.head,
            troubles,
        }
    }

    /// Why this process cannot take commands.
    fn service_fault(
        &self,
        state: &ServiceState,
        broker: Option<String>,
        commits_behind: u64,
    ) -> Option<Finding> {
        let cause = self.shared.disk_fault().or(state.fault.clone()).or(broker);
        let cause = cause.or(state.lease_fault.clone()).or(behind(state.role, commits_behind))?;
        Some(Finding { advice: None, ..Finding::fault("service", cause, "") })
    }

    /// Logs each trouble once, when it begins. Faults of the service and of the log are logged where they are
    /// found.
    fn note_troubles(&self, troubles: &[Finding]) {
        let before = std::mem::replace(&mut *self.shared.health.latest.lock(), troubles.to_vec());
        let is_new =
            |now: &&Finding| !before.iter().any(|old| (&old.check, old.verdict) == (&now.check, now.verdict));
        for trouble in
            troubles.iter().filter(|trouble| !["service", "log"].contains(&&*trouble.check)).filter(is_new)
        {
            match trouble.verdict {
                Verdict::Fault => tracing::error!("{trouble}"),
                _ => tracing::warn!("{trouble}"),
            }
        }
    }

    pub async fn metrics(&self) -> String {
        let status = self.status().await;
        let patience = if status.ready { COUNT_PATIENCE } else { Duration::ZERO };
        let blind_spots = self.count_blind_spots(None, patience).await;
        let backup_age = backup::newest(&self.shared).map(|(_, age)| age);
        let inputs = self.shared.inputs.status(self.now(), false);
        self.shared.metrics.render(&status, self.shared.head.known(), backup_age, blind_spots, &inputs)
    }

    /// Looks at the site's health regularly, so that a stall is timed from its start even if nobody asks.
    pub(crate) async fn watch_health(self) {
        loop {
            tokio::join!(self.watch_broker_clock(), self.record_drops(), self.status());
            tokio::time::sleep(LOOK_EVERY).await;
        }
    }

    /// Either clock may be the wrong one, so this is only a warning.
    async fn watch_broker_clock(&self) {
        let ahead = if self.link().connected() { self.shared.broker.clock_ahead().await.ok() } else { None };
        let apart = ahead.map(Span::abs);
        self.report_trouble(
            "broker's clock",
            apart.filter(|apart| *apart > limits::CLOCK_AHEAD).map(doctor::clocks_apart),
        );
    }
}

fn behind(role: Role, commits: u64) -> Option<String> {
    (commits > FAR_BEHIND_COMMITS || role == Role::Starting)
        .then(|| "the views are catching up with the log".to_owned())
}

/// While the site is halted, its own fault says what is wrong with the log.
fn log_fault(state: &ServiceState) -> Option<Finding> {
    match (state.role, &state.damage) {
        (Role::Halted, _) => {
            Some(Finding::fault("log", "nothing can be added to the log", "do what is said of the service"))
        }
        (_, damage) => {
            damage.as_ref().map(|damage| Finding { advice: None, ..Finding::fault("log", damage, "") })
        }
    }
}

fn rebuilding(views: &Snapshot) -> Option<Finding> {
    let (view, reached) = views.rebuilding().next()?;
    let found =
        format!("the view of {view} is being rebuilt, and has {reached} of {} events", views.position());
    Some(Finding::warning(
        "views",
        found,
        "wait; readings are still taken, and only questions that need it are refused",
    ))
}

fn clock_fault(Present { time, doubt }: Present, recorded_at: Time) -> Option<Finding> {
    let found = match doubt {
        Some(doubt) => {
            let (distance, way) =
                (doubt.ahead.abs().roughly(), if doubt.ahead > Span::ZERO { "ahead" } else { "back" });
            format!("the clock has jumped {distance} {way}, so timers are paused; readings are still taken")
        }
        None if recorded_at - time > CLOCK_TOLERANCE => {
            format!("the clock is {} behind the newest event in the log", (recorded_at - time).roughly())
        }
        None => return None,
    };
    Some(Finding::fault("clock", found, "set it right or, if it is right, run `techlog confirm clock`"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_process_is_not_ready_while_it_starts_or_is_far_behind() {
        assert_eq!(behind(Role::Follower, FAR_BEHIND_COMMITS), None);
        assert!(behind(Role::Follower, FAR_BEHIND_COMMITS + 1).is_some());
        assert!(behind(Role::Starting, 0).is_some());
    }
}
