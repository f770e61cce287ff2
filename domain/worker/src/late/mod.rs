//! The usual late reading: it is as healthy as those around it, so a `when` rule is owed no revision for it.
//!
//! This decides nothing else. Whatever it cannot prove from the bounds of the neighbouring values is left
//! to a revision, which would also find no change for these, in many times as long.

mod bounds;

use bounds::{Bounded, Bounds};
use techlog_model::readings::{CellKind, Reading, StoredReadings};
use techlog_model::records::observation::{ALL_ROWS, RowKey};
use techlog_model::{Order, Span, Time};
use techlog_rules::{MetricSlot, Threshold, Wait};

use crate::asset_run::AssetRun;
use crate::asset_state::{KindState, RuleState};
use crate::program::Program;
use crate::values::{Conversions, HeldValue};
use crate::window::{Sample, Window};

/// How many observations on each side are read, at each try.
const PAGE_SIZES: [usize; 3] = [2, 40, 400];
/// This many late observations of an asset in a row are a backlog. One revision serves all of that for less.
const BACKLOG: u8 = 4;

/// The observations on either side of the one in hand, each side the nearest first.
pub struct Neighbours {
    before: StoredReadings,
    after: StoredReadings,
    size: usize,
}

enum Obstacle {
    TooFewRead,
    /// A value is no plain number, or an observation was not to be judged.
    NotPlain,
}

/// How far one metric's value bears on a rule, and how far back an evaluation looks for that metric.
#[derive(Clone, Copy)]
struct Reach {
    span: Span,
    values: usize,
}

impl Reach {
    fn of(threshold: &Threshold, slot: MetricSlot) -> Reach {
        let windows = threshold.windows.iter().filter(|spec| spec.metric == slot);
        windows.fold(Reach { span: Span::ZERO, values: 1 }, |reach, spec| match spec.length {
            Wait::Samples(count) => Reach { values: reach.values.max(count), ..reach },
            Wait::Time(span) => {
                Reach { span: reach.span.max(if spec.must_be_full { span + span } else { span }), ..reach }
            }
        })
    }
}

/// Reads one metric from observations.
struct Column<'a> {
    program: &'a Program,
    conversions: &'a mut Conversions,
    slot: MetricSlot,
    bounds: Bounds,
}

impl Column<'_> {
    /// Says whether the reading has the metric.
    fn take(&mut self, reading: &Reading) -> Result<bool, Obstacle> {
        let Some(field) = self.program.field(reading, self.slot) else { return Ok(false) };
        let is_plain = matches!(reading.shape.fields[field].kind, CellKind::Number | CellKind::Flag);
        let number = self.conversions.measure_field(self.program, self.slot, reading, field).number();
        self.bounds = self.bounds.with(number.filter(|_| is_plain).ok_or(Obstacle::NotPlain)?);
        Ok(true)
    }

    /// Takes a side's values as far as the reach from `at`. Gives how many observations that is, or
    /// None if the side ends first.
    fn take_side(
        &mut self,
        (side, size): (&StoredReadings, usize),
        at: Time,
        reach: Reach,
    ) -> Result<Option<usize>, Obstacle> {
        let mut values = 0;
        for (index, (reading, recording)) in side.iter().enumerate() {
            if recording.layout.unjudged {
                return Err(Obstacle::NotPlain);
            }
            values += usize::from(self.take(&reading)?);
            if values >= reach.values && (reading.at - at).abs() >= reach.span {
                return Ok(Some(index + 1));
            }
        }
        if side.len() < size { Ok(None) } else { Err(Obstacle::TooFewRead) }
    }
}

impl AssetRun<'_, '_> {
    /// Takes the observation in hand, which is late for the rule, if that can change none of its episodes.
    pub fn take_if_harmless(&mut self, rule: usize, threshold: &Threshold) -> bool {
        let Some((reading, position)) = self.reading.filter(|_| self.may_be_harmless(rule, threshold)) else {
            return false;
        };
        let is_harmless =
            PAGE_SIZES.into_iter().skip(usize::from(!threshold.windows.is_empty())).find_map(|size| {
                self.read_neighbours((reading.at, position), size);
                match self.prove_harmless(rule, threshold, (&reading, position)) {
                    Err(Obstacle::TooFewRead) => None,
                    proof => Some(proof.unwrap_or(false)),
                }
            });
        if is_harmless == Some(true) {
            self.put_into_windows(rule, threshold, &reading);
        }
        is_harmless == Some(true)
    }

    fn may_be_harmless(&self, rule: usize, threshold: &Threshold) -> bool {
        let Some((state, when)) = self.when_state(rule) else { return false };
        let has_only_metrics =
            self.program.rule(rule).expressions().all(|it| it.states.is_empty() && it.properties.is_empty());
        let is_free = !state.suspended && state.verify_at.is_none() && !self.asset.has_retractions;
        let is_owed = self.asset.owed.as_ref().is_some_and(|owed| owed.concerns(rule));
        let is_seen = when.seldom().unseen_through.is_none_or(|(unseen, _)| unseen < self.at);
        has_only_metrics
            && is_free
            && is_seen
            && !is_owed
            && !threshold.outlasts_repairs
            && self.asset.late_in_a_row < BACKLOG
    }

    fn read_neighbours(&mut self, (at, position): RowKey, size: usize) {
        if self.neighbours.as_ref().is_none_or(|read| read.size < size) {
            let (history, asset) = (self.history(), &self.asset.id);
            let before =
                history.readings(asset, *ALL_ROWS.start()..=(at, position - 1), Order::Descending, size);
            let after = history.readings(asset, (at, position + 1)..=*ALL_ROWS.end(), Order::Ascending, size);
            self.neighbours = Some(Neighbours { before, after, size }.into());
        }
    }

    fn prove_harmless(
        &mut self,
        rule: usize,
        threshold: &Threshold,
        (reading, position): (&Reading, u64),
    ) -> Result<bool, Obstacle> {
        let (program, slots) = (self.program, &self.program.rule(rule).metrics);
        let Some(Neighbours { before, after, size }) = self.neighbours.as_deref() else { return Ok(false) };
        let conversions = &mut self.fleet.conversions;
        // The evaluations that can differ are those until its values have been replaced, and have left the windows.
        let mut affected = 0;
        for &slot in slots.iter().filter(|slot| program.field(reading, **slot).is_some()) {
            let mut column = Column { program, conversions, slot, bounds: Bounds::NONE };
            affected = affected.max(
                column
                    .take_side((after, *size), reading.at, Reach::of(threshold, slot))?
                    .unwrap_or(after.len()),
            );
        }
        let (mut metrics, mut were_known) = (Vec::with_capacity(slots.len()), true);
        for &slot in slots {
            let (mut column, reach) =
                (Column { program, conversions, slot, bounds: Bounds::NONE }, Reach::of(threshold, slot));
            column.take(reading)?;
            after.iter().take(affected).try_for_each(|(later, _)| column.take(&later).map(drop))?;
            let is_in_force = |held: &&HeldValue| {
                held.key() < (reading.at, position) && reach.values == 1 && reach.span == Span::ZERO
            };
            match self.asset.values.get(slot).filter(is_in_force) {
                Some(held) => {
                    column.bounds = column.bounds.with(held.plain_number().ok_or(Obstacle::NotPlain)?)
                }
                None => were_known &= column.take_side((before, *size), reading.at, reach)?.is_some(),
            }
            were_known &= program.set.metrics[slot].max_age.is_none();
            metrics.push((slot, column.bounds));
        }
        let (bounded, Some((state, when))) =
            (Bounded { threshold, metrics: &metrics }, self.when_state(rule))
        else {
            return Ok(false);
        };
        // Either the rule has been at rest ever since, or the evaluation before this one has left it so.
        let is_calm = when.is_calm_since(reading.at) && state.active.is_none();
        let was_put_to_rest = || {
            let is_all_judged = state.floor.is_none()
                && when.seldom().unseen_through.is_none()
                && threshold.windows.is_empty();
            let clears =
                threshold.clear.as_ref().is_none_or(|clear| bounded.result(&clear.root) == Some(true));
            were_known && is_all_judged && clears && threshold.clear_wait == Wait::Samples(1)
        };
        Ok(bounded.result(&threshold.when.root) == Some(false) && (is_calm || was_put_to_rest()))
    }

    fn put_into_windows(&mut self, rule: usize, threshold: &Threshold, reading: &Reading) {
        let Some(RuleState { kind: KindState::When(when), .. }) = self.asset.rule_mut(rule) else { return };
        for (spec, window) in threshold.windows.iter().zip(&mut when.windows) {
            let field = self.program.field(reading, spec.metric);
            let value = field.and_then(|field| {
                self.fleet.conversions.measure_field(self.program, spec.metric, reading, field).number()
            });
            if let (Window::Samples(window), Some(value)) = (window, value) {
                window.insert(spec.length, Sample { at: reading.at, value }, when.last_at);
            }
        }
    }
}
