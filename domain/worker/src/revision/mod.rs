//! Revisions: a rule's episodes become those that it would have given had everything come in time order.
//!
//! Observations of equal time count in the order of their arrival. The promise holds from the rule's latest
//! completion on the asset, and within the rule's present version. Nothing is erased: `history` and `--as-of`
//! show what was believed before.
//!
//! What comes out of order leaves a [`Mark`] on its asset. Each `history.revised` input then serves the
//! asset's marks for a bounded number of observations, so a replay takes the very same steps. A rule's
//! windows are read back once for all the late readings that its asset has waiting.
//!
//! A revision uses the same step function that judges the present. A new rule, a property's first value, a
//! change to a baseline, and a completion that is entered late or reopened leave marks too, so there is one
//! way to judge the past.

mod every_use;
mod matching;
mod members;
mod outcomes;
mod recurs;
mod report;
mod silent;
mod when;

use std::collections::BTreeSet;
use std::ops::{Range, RangeInclusive};

use every_use::MeterPass;
pub use matching::{FoundEpisode, Matcher};
use recurs::RecursPass;
use report::ReportPass;
use serde::{Deserialize, Serialize};
use silent::SilentPass;
use techlog_model::readings::StoredReadings;
use techlog_model::records::episode::EpisodeSeries;
use techlog_model::records::observation::{ALL_ROWS, RowKey};
use techlog_model::{Id, Kind, SortOrder, Span, Time};
use techlog_rules::Trigger;
use when::WhenPass;

use crate::asset_run::AssetRun;
use crate::asset_state::AssetState;

/// How many observations one input judges again. It is part of the rule semantics.
const STEP: usize = 8_192;
/// A chain of revisions ends at this length, since state types that contain one another can close a circle
/// that the rule file does not show.
const MOST_GENERATIONS: u32 = 64;

/// A stretch of time that one rule must judge again.
#[derive(Clone, Serialize, Deserialize)]
pub struct Mark {
    pub rule: usize,
    /// Only for a `recurs` rule, which has one for each subject and class. Boxed, since every late reading
    /// goes through its asset's marks.
    pub series: Option<Box<EpisodeSeries>>,
    /// The times of the first and the last thing that came out of order.
    pub from: Time,
    pub through: Time,
    /// The position of the first of them to arrive.
    pub position: u64,
    /// Whether any was a late value of a metric that the rule names.
    pub late: bool,
    /// Whether it only warms a rule that has just started on the asset.
    pub warms: bool,
    /// Whether all were old history, about which nothing is sent out.
    quiet: bool,
    /// How many revisions of other rules led to this one.
    generation: u32,
}

/// How far the revision of one rule has come.
#[derive(Serialize, Deserialize)]
enum Pass {
    When(Box<WhenPass>),
    Silent(SilentPass),
    Report(ReportPass),
    Recurs(RecursPass),
    Meter(MeterPass),
}

/// The revision that an asset needs. Its marks are served in rounds, so that a stream of late data cannot
/// hold back the receipts for the earliest.
#[derive(Default, Serialize, Deserialize)]
pub struct PendingRevision {
    /// The position since which the asset has waited for a step.
    waiting_since: u64,
    running: Option<(Mark, Pass)>,
    /// The marks of this round and of the next, each list in the order of the rules.
    round: Vec<Mark>,
    next_round: Vec<Mark>,
    /// The requests that have lost an episode in this round.
    requests_to_review: BTreeSet<Id>,
}

impl PendingRevision {
    /// The position of the earliest input that is still owed.
    pub fn since(&self) -> u64 {
        self.marks().map(|mark| mark.position).min().unwrap_or(self.waiting_since)
    }

    pub fn concerns(&self, rule: usize) -> bool {
        self.marks_of(rule).next().is_some()
    }

    fn marks_of(&self, rule: usize) -> impl Iterator<Item = &Mark> {
        let running = self.running.iter().map(|(mark, _)| mark).filter(move |mark| mark.rule == rule);
        running
            .chain([&self.round, &self.next_round].into_iter().flat_map(move |it| &it[places_of(it, rule)]))
    }

    fn marks(&self) -> impl Iterator<Item = &Mark> {
        self.running.iter().map(|(mark, _)| mark).chain(&self.round).chain(&self.next_round)
    }

    /// `kept` gives each rule's index in a new program, if it is there unchanged.
    pub fn renumber(&mut self, kept: &[Option<usize>]) {
        for marks in [&mut self.round, &mut self.next_round] {
            marks.retain_mut(|mark| kept[mark.rule].map(|new| mark.rule = new).is_some());
            marks.sort_by_key(|mark| mark.rule);
        }
    }
}

#[inline]
fn places_of(marks: &[Mark], rule: usize) -> Range<usize> {
    let start = marks.partition_point(|mark| mark.rule < rule);
    start..start + marks[start..].iter().take_while(|mark| mark.rule == rule).count()
}

fn add_mark(marks: &mut Vec<Mark>, new: Mark) {
    let places = places_of(marks, new.rule);
    match marks[places.clone()].iter_mut().find(|mark| mark.series == new.series) {
        Some(mark) => {
            (mark.from, mark.through) = (mark.from.min(new.from), mark.through.max(new.through));
            (mark.position, mark.late) = (mark.position.min(new.position), mark.late || new.late);
            (mark.quiet, mark.warms) = (mark.quiet && new.quiet, mark.warms && new.warms);
        }
        None => marks.insert(places.end, new),
    }
}

impl AssetState {
    /// Restarts a revision that is part of the way through, because the state that it rests on has changed.
    pub fn restart_revision(&mut self) {
        if let Some(owed) = &mut self.owed
            && let Some((mark, _)) = owed.running.take()
        {
            add_mark(&mut owed.round, Mark { through: Time::MAX, ..mark });
        }
    }
}

impl AssetRun<'_, '_> {
    pub fn owe(&mut self, rule: usize, times: RangeInclusive<Time>) {
        // A suspended rule skips new observations, so the mark must reach the present.
        let suspended = self.asset.rule(rule).is_some_and(|state| state.suspended);
        let through = if suspended { Time::MAX } else { *times.end() };
        self.mark(rule, None, *times.start()..=through, false);
    }

    /// Suspends the rule and has it judge everything from this time on again, including what arrives
    /// meanwhile.
    pub fn judge_again(&mut self, rule: usize, from: Time) {
        self.asset.restart_revision();
        self.asset.rule_mut(rule).into_iter().for_each(|state| state.suspended = true);
        self.mark(rule, None, from..=Time::MAX, false);
    }

    /// Asks for a revision that warms a new rule, on an asset whose history ends at `at`.
    pub fn owe_warming(&mut self, rule: usize, at: Time) {
        self.asset.rule_mut(rule).into_iter().for_each(|state| state.suspended = true);
        self.mark(rule, None, at..=Time::MAX, true);
    }

    pub fn owe_series(&mut self, rule: usize, series: EpisodeSeries, at: Time) {
        self.mark(rule, Some(series.into()), at..=at, false);
    }

    fn mark(
        &mut self,
        rule: usize,
        series: Option<Box<EpisodeSeries>>,
        times: RangeInclusive<Time>,
        warms: bool,
    ) {
        self.cause.note_owed(&self.asset.id);
        if self.cause.is_legacy() {
            return;
        }
        let ((from, through), now) = (times.into_inner(), self.cause.position);
        let (position, late, generation) = match &self.revising {
            Some(served) => (served.position, served.late, served.generation + 1),
            None => (self.reading.map_or(now, |(_, position)| position), self.names_late_value(rule), 0),
        };
        let owed = self.asset.owed.get_or_insert_with(|| {
            self.fleet.owed.insert((now, self.asset.id.clone()));
            PendingRevision { waiting_since: now, ..PendingRevision::default() }.into()
        });
        if generation < MOST_GENERATIONS {
            let marks = if generation > 0 { &mut owed.round } else { &mut owed.next_round };
            add_mark(
                marks,
                Mark {
                    rule,
                    series,
                    from,
                    through,
                    position,
                    late,
                    warms,
                    quiet: self.cause.quiet,
                    generation,
                },
            );
        }
    }

    /// Takes one step of the asset's revision.
    pub fn revise(&mut self) {
        let Some(owed) = &mut self.asset.owed else { return };
        self.fleet.owed.remove(&(owed.waiting_since, self.asset.id.clone()));
        if owed.running.is_none() && owed.round.is_empty() {
            owed.round = std::mem::take(&mut owed.next_round);
        }
        let mut budget = STEP;
        self.read_baselines(&mut budget);
        while budget > 0
            && let Some((mark, pass)) = self.next_pass()
        {
            let unfinished = self.serve(&mark, pass, &mut budget).map(|pass| (mark, pass));
            self.asset
                .owed
                .iter_mut()
                .zip(unfinished)
                .for_each(|(owed, running)| owed.running = Some(running));
        }
        self.revising = None;
        let Some(mut owed) = self.asset.owed.take() else { return };
        if owed.running.is_none() && owed.round.is_empty() {
            // This waits for the end of the round, since a new firing may have given the request grounds
            // again.
            std::mem::take(&mut owed.requests_to_review)
                .iter()
                .for_each(|request| self.review_grounds(request));
        }
        if owed.marks().next().is_some() {
            owed.waiting_since = self.cause.position;
            self.fleet.owed.insert((owed.waiting_since, self.asset.id.clone()));
            self.asset.owed = Some(owed);
        }
        self.at = Time::MIN;
        self.finish();
    }

    /// The mark to serve next, in file order, with its pass if that has begun.
    fn next_pass(&mut self) -> Option<(Mark, Option<Pass>)> {
        let owed = self.asset.owed.as_mut()?;
        if let Some((mark, pass)) = owed.running.take() {
            return Some((mark, Some(pass)));
        }
        (!owed.round.is_empty()).then(|| (owed.round.remove(0), None))
    }

    /// Gives the pass back if it is not finished.
    fn serve(&mut self, mark: &Mark, pass: Option<Pass>, budget: &mut usize) -> Option<Pass> {
        (self.revising, self.cause.quiet) = (Some(mark.clone()), mark.quiet);
        self.fallback_model = mark
            .series
            .as_ref()
            .and_then(|series| series.subject.clone())
            .filter(|subject| subject.kind == Kind::Model)
            .map(|model| model.id);
        *budget = budget.saturating_sub(1);
        let mut pass = pass.or_else(|| self.begin_pass(mark, budget));
        let finished = match &mut pass {
            Some(Pass::When(pass)) => pass.advance(self, mark, budget),
            Some(Pass::Silent(pass)) => pass.advance(self, mark, budget),
            Some(Pass::Report(pass)) => pass.advance(self, mark, budget),
            Some(Pass::Recurs(pass)) => pass.advance(self, mark, budget),
            Some(Pass::Meter(pass)) => pass.advance(self, mark, budget),
            None => true,
        };
        let owed = self.asset.owed.as_ref();
        let has_missed =
            owed.is_some_and(|owed| owed.marks_of(mark.rule).any(|other| other.through == Time::MAX));
        if let Ok(index) = self.asset.index_of(mark.rule) {
            let state = &mut self.asset.rules[index];
            state.suspended = !finished || state.suspended && has_missed;
            self.fleet.set_alarm(self.program, &self.asset.id, state);
        }
        pass.filter(|_| !finished)
    }

    /// None if there is nothing more to judge.
    fn begin_pass(&mut self, mark: &Mark, budget: &mut usize) -> Option<Pass> {
        match &self.program.rule(mark.rule).trigger {
            _ if !self.applies(mark.rule) => None,
            Trigger::When(threshold) if self.is_harmless(mark, threshold, budget) => None,
            Trigger::When(threshold) => {
                WhenPass::begin(self, mark, threshold).map(|pass| Pass::When(pass.into()))
            }
            Trigger::Silent { metric, .. } => SilentPass::begin(self, mark, *metric).map(Pass::Silent),
            Trigger::Report(_) => Some(Pass::Report(ReportPass::begin(self, mark))),
            Trigger::Recurs(recurrence) if mark.series.is_none() => {
                *budget = budget.saturating_sub(self.recall_members(mark, recurrence));
                None
            }
            Trigger::Recurs(recurrence) => RecursPass::begin(self, mark, recurrence).map(Pass::Recurs),
            Trigger::EveryUse { metric, .. } => MeterPass::begin(self, mark.rule, *metric).map(Pass::Meter),
            Trigger::EveryTime(_) => None,
        }
    }

    /// The next observations of a pass, from `next` on. It is empty once the present is reached.
    fn next_page(&self, next: RowKey, size: &mut usize) -> StoredReadings {
        *size = (*size * 4).clamp(4, 1_024);
        self.history().readings(&self.asset.id, next..=*ALL_ROWS.end(), SortOrder::Ascending, *size)
    }

    /// The first time after the rule's last repair that the mark covers. None if it covers none.
    fn first_owed_time(&self, mark: &Mark) -> Option<Time> {
        let floor = self.asset.rule(mark.rule)?.floor;
        Some(floor.map_or(mark.from, |floor| mark.from.max(floor + Span::TICK)))
            .filter(|from| *from <= mark.through)
    }
}
