//! A site: decides each command, and has the rules worker derive what follows from it.

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use techlog_decide as decide;
use techlog_decide::ReadingDecision;
use techlog_model::readings::Readings;
use techlog_model::records::episode::HistoryRevised;
use techlog_model::records::settings::Settings;
use techlog_model::{
    Cause, CommandTimes, Event, Id, LogPosition, NamedMetrics, Origin, ReadingRun, Receipt, Stamp,
    Submission, Time,
};
use techlog_views::Projectors;
use techlog_worker::{READINGS_AHEAD, Worker};

use crate::derivation::Derivation;
use crate::facts::ViewFacts;
use crate::numbers::IdNumbers;
use crate::pieces::Pieces;
use crate::take_input::{DerivationMode, Derived};

/// A command's cause, or the receipt of one that changes nothing.
pub type Handled = Result<Cause, Receipt>;

/// What became of the first of some plain readings.
pub enum ReadingsHandled {
    /// It was recorded, with the readings that follow it in the run.
    Recorded(ReadingRun),
    Duplicate,
    /// Give it to [`Site::handle`], which says why.
    Refused,
}

/// A run ends once it has derived this many events, so that a commit can be cut there.
const RUN_DERIVED_EVENTS: usize = 1_000;

/// The receipt of an input that leaves more assets than this owed a revision does not wait, since it would time out.
const ASSETS_AWAITED: usize = 2_000;

/// A site's state in memory, which every input touches. Every method must be given the same projectors.
#[derive(Default, Serialize, Deserialize)]
pub struct Site {
    #[serde(skip)]
    pub(crate) settings: Settings,
    pub(crate) position: LogPosition,
    pub(crate) numbers: IdNumbers,
    pub(crate) worker: Worker,
    /// The assets that the inputs since [`Site::take_owed`] have left owed a revision.
    #[serde(skip)]
    owed: BTreeSet<Id>,
}

impl Site {
    pub(crate) fn for_backtest() -> Site {
        Site { worker: Worker::for_backtest(), ..Site::default() }
    }

    /// Takes up where [`Site::write_snapshot`] left off. None if that cannot be read.
    pub fn resume(snapshot: &[u8]) -> Option<Site> {
        let (settings, site): (&str, Site) = postcard::from_bytes(snapshot).ok()?;
        let mut site = Site { settings: serde_json::from_str(settings).ok()?, ..site };
        site.worker.resume();
        Some(site)
    }

    /// Writes the state to `sink`, a piece at a time.
    ///
    /// The windows are saved, and not read back from the history, because a running sum depends on where it
    /// began. Other sums would make a replay see forgery.
    pub fn write_snapshot(&self, sink: &mut dyn FnMut(&[u8])) {
        // The settings are JSON, since postcard cannot read back what leaves fields out.
        let (settings, pieces) =
            (serde_json::to_string(&self.settings).unwrap_or_default(), Pieces { piece: Vec::new(), sink });
        postcard::serialize_with_flavor(&(settings, self), pieces)
            .expect("a site holds only what postcard can write");
    }

    pub fn position(&self) -> LogPosition {
        self.position
    }

    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    /// The metrics that the rules in force declare or name.
    pub fn named_metrics(&self) -> &Arc<NamedMetrics> {
        self.worker.named_metrics()
    }

    /// The receipt for the cause that was made last.
    pub fn receipt(&self, cause: &Cause) -> Receipt {
        Receipt::accepted(
            cause.input.subject().map(|item| item.id),
            self.position.position - cause.derived.len() as u64,
        )
    }

    #[inline]
    pub(crate) fn facts<'a>(
        &'a self,
        projectors: &'a mut Projectors,
        clearance: Option<&'a Id>,
    ) -> ViewFacts<'a> {
        projectors.seek(self.position.position);
        ViewFacts::new(projectors, &self.numbers, (&self.settings, self.worker.rules()), clearance)
    }

    pub fn handle(
        &mut self,
        projectors: &mut Projectors,
        submission: Submission,
        origin: &Origin,
        moment: CommandTimes,
    ) -> Handled {
        let mut cause = decide::decide(
            &self.facts(projectors, origin.clearance.as_ref()).context(moment, origin.unjudged),
            submission,
        )?;
        (cause.actor, cause.quiet, cause.unjudged) = (origin.actor.clone(), origin.quiet, origin.unjudged);
        match &mut cause.input {
            Event::RequestRaised(request) => request.notify = !origin.quiet,
            Event::MessageApproved(approved) => {
                approved.default_approver(cause.by.as_ref().or(cause.actor.as_ref()))
            }
            _ => {}
        }
        Ok(self.enter(projectors, cause))
    }

    /// Records these rows from the first on, until one is declined.
    pub fn handle_readings(
        &mut self,
        projectors: &mut Projectors,
        (readings, rows): (&Arc<Readings>, Range<usize>),
        origin: &Origin,
        moment: CommandTimes,
    ) -> ReadingsHandled {
        let (recorded_at, actor) = (moment.now.max(self.position.recorded_at), origin.actor.clone());
        let mut stamp = Stamp { position: 0, recorded_at, by: None, actor: actor.clone() };
        let (mut end, mut derived, mut derived_events) = (rows.start, Vec::new(), 0);
        while end < rows.end && derived_events < RUN_DERIVED_EVENTS {
            self.look_ahead(readings, end);
            let reading = readings.get(end);
            match decide::decide_reading(
                &self.facts(projectors, None).context(moment, origin.unjudged),
                &reading,
            ) {
                ReadingDecision::Record => {}
                _ if end > rows.start => break,
                ReadingDecision::Duplicate => return ReadingsHandled::Duplicate,
                ReadingDecision::Refuse => return ReadingsHandled::Refused,
            }
            let Derived { events, owed, .. } = self.take_reading(
                projectors,
                &mut stamp,
                (reading, origin.unjudged),
                DerivationMode::new(origin.quiet),
            );
            self.position.pass_reading(recorded_at, &events);
            if !owed.is_empty() {
                self.owed.extend(owed);
            }
            if !events.is_empty() {
                derived_events += events.len();
                derived.push((end, events));
            }
            end += 1;
        }
        let (quiet, unjudged, readings) = (origin.quiet, origin.unjudged, readings.clone());
        ReadingsHandled::Recorded(ReadingRun {
            recorded_at,
            actor,
            quiet,
            unjudged,
            readings,
            rows: rows.start..end,
            derived,
        })
    }

    #[inline]
    pub(crate) fn look_ahead(&mut self, readings: &Readings, row: usize) {
        readings
            .assets()
            .get(row + READINGS_AHEAD)
            .into_iter()
            .for_each(|asset| self.worker.prefetch_for(asset));
    }

    /// Fires the next timer that is due by `horizon` and causes something.
    pub fn tick(&mut self, projectors: &mut Projectors, now: Time, horizon: Time) -> Option<Cause> {
        while self.next_timer() <= horizon {
            // A timer that causes nothing takes no position, so its removal is written at the next event's.
            let (before, mut stamp) = (self.position, Stamp::default());
            projectors.seek(before.position + 1);
            let timer = self
                .worker
                .next_due(&Derivation::new(projectors, &mut self.numbers, &mut stamp, None), horizon)?;
            let cause = self.enter(projectors, Cause::new(now, Event::TimerFired(timer)));
            if !cause.derived.is_empty() {
                return Some(cause);
            }
            self.position = before;
        }
        None
    }

    /// No timer is due before this.
    #[inline]
    pub fn next_timer(&self) -> Time {
        self.worker.next_timer()
    }

    /// Takes the next step of the revisions that are owed, if any is.
    pub fn revise(&mut self, projectors: &mut Projectors, now: Time) -> Option<Cause> {
        let asset = Some(self.worker.next_owed()?.clone()).filter(|id| !id.is_empty());
        Some(self.enter(projectors, Cause::new(now, Event::HistoryRevised(HistoryRevised { asset }))))
    }

    pub fn owes_revision(&self) -> bool {
        self.worker.next_owed().is_some()
    }

    /// The assets that the inputs since the last call have left owed a revision.
    pub fn take_owed(&mut self) -> BTreeSet<Id> {
        std::mem::take(&mut self.owed)
    }

    /// Whether the asset is still owed a revision for anything up to this position.
    pub fn is_owed(&self, asset: &Id, position: u64) -> bool {
        self.worker.is_owed(asset, position)
    }

    pub(crate) fn enter(&mut self, projectors: &mut Projectors, mut cause: Cause) -> Cause {
        if !matches!(cause.input, Event::ClockCorrected(_)) {
            cause.recorded_at = cause.recorded_at.max(self.position.recorded_at);
        }
        let Derived { events, owed, .. } =
            self.take_cause(projectors, &cause, DerivationMode::new(cause.quiet));
        if !matches!(cause.input, Event::HistoryRevised(_) | Event::TimerFired(_))
            && owed.len() <= ASSETS_AWAITED
        {
            self.owed.extend(owed);
        }
        cause.derived = events;
        self.position.pass_cause(&cause);
        cause
    }

    /// Writes the counts that are kept in memory between commits, for queries to read.
    pub fn publish(&mut self, projectors: &mut Projectors) {
        let mut stamp = Stamp { position: self.position.position, ..Stamp::default() };
        self.worker.publish(&mut Derivation::new(projectors, &mut self.numbers, &mut stamp, None));
        projectors.seek(self.position.position);
    }
}
