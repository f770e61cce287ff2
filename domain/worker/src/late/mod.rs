//! A fast path for the usual late reading, which is as healthy as those around it and changes no episode.
//!
//! Whatever cannot be proved from the bounds of the neighbouring values is left to a revision. That would
//! give the same result for these readings too, but takes many times as long.

mod bounds;
mod neighbours;

use std::ops::RangeInclusive;

use bounds::Bounded;
pub use neighbours::Neighbours;
use neighbours::{Column, Obstacle, Reach};
use techlog_model::Time;
use techlog_model::readings::Reading;
use techlog_model::records::observation::RowKey;
use techlog_rules::{Threshold, Wait};

use crate::asset_run::AssetRun;
use crate::asset_state::{KindState, RuleState};
use crate::revision::Mark;
use crate::values::HeldValue;
use crate::window::Sample;

/// How many observations on each side are read, at each try.
const PAGE_SIZES: [usize; 3] = [2, 40, 400];
/// This many late observations in a row are taken for a backlog, which one revision judges more cheaply.
const BACKLOG: u8 = 4;

/// Proof that a stretch of observations changes none of a rule's episodes.
struct Harmless {
    /// Its values may belong in the windows that the rule has now.
    reaches_windows: bool,
}

impl AssetRun<'_, '_> {
    /// Takes the current observation, which is late for the rule, if that can change none of its episodes.
    pub fn take_if_harmless(&mut self, rule: usize, threshold: &Threshold) -> bool {
        let Some((reading, position)) = self.reading.filter(|_| self.asset.late_in_a_row < BACKLOG) else {
            return false;
        };
        let key = (reading.at, position);
        let is_harmless = self.prove_harmless(rule, threshold, key..=key).is_some();
        if is_harmless {
            self.put_into_windows(rule, threshold, &reading);
        }
        is_harmless
    }

    /// Whether the mark's whole stretch leaves the rule just as it is. What is read counts against the budget.
    pub fn is_harmless(&mut self, mark: &Mark, threshold: &Threshold, budget: &mut usize) -> bool {
        if mark.through == Time::MAX {
            return false;
        }
        let proof = self.prove_harmless(mark.rule, threshold, (mark.from, 0)..=(mark.through, u64::MAX));
        *budget = budget.saturating_sub(self.neighbours.as_ref().map_or(0, |read| read.observations()));
        proof.is_some_and(|proof| !proof.reaches_windows)
    }

    fn prove_harmless(
        &mut self,
        rule: usize,
        threshold: &Threshold,
        keys: RangeInclusive<RowKey>,
    ) -> Option<Harmless> {
        if !self.may_be_harmless(rule, threshold, keys.start().0) {
            return None;
        }
        for size in PAGE_SIZES.into_iter().skip(usize::from(!threshold.windows.is_empty())) {
            match self.read_neighbours(&keys, size).and_then(|()| self.judge_by_bounds(rule, threshold)) {
                Err(Obstacle::TooFewRead) => {}
                proof => return proof.ok().flatten(),
            }
        }
        None
    }

    fn may_be_harmless(&self, rule: usize, threshold: &Threshold, from: Time) -> bool {
        let Some((state, when)) = self.when_state(rule) else { return false };
        let has_only_metrics =
            self.program.rule(rule).expressions().all(|it| it.states.is_empty() && it.properties.is_empty());
        let is_free = !state.suspended && state.verify_at.is_none() && !self.asset.has_retractions;
        let is_owed = self.asset.owed.as_ref().is_some_and(|owed| owed.concerns(rule));
        let is_seen = when.rare().unseen_through.is_none_or(|(unseen, _)| unseen < from);
        has_only_metrics && is_free && is_seen && !is_owed && !threshold.outlasts_repairs
    }

    fn judge_by_bounds(&mut self, rule: usize, threshold: &Threshold) -> Result<Option<Harmless>, Obstacle> {
        let (Some(Neighbours { keys, within, before, after, size }), Some(state)) =
            (self.neighbours.as_deref(), self.asset.rule(rule))
        else {
            return Ok(None);
        };
        let KindState::When(when) = &state.kind else { return Ok(None) };
        let (program, conversions, (from, through)) =
            (self.program, &mut self.fleet.conversions, (keys.start().0, keys.end().0));
        let (mut metrics, mut affected, mut reaches_windows) = (Vec::new(), 0, false);
        // A late value can affect the evaluations until it has been replaced and has left the windows.
        for &slot in &program.rule(rule).metrics {
            let (mut column, reach) = (Column::new(program, conversions, slot), Reach::of(threshold, slot));
            let mut is_sent = self.reading.map_or(Ok(false), |(reading, _)| column.take(&reading))?;
            for stored in within.iter() {
                is_sent |= column.take_stored(stored)?;
            }
            if is_sent {
                let reached = column.take_side((after, *size), through, reach)?;
                affected = affected.max(reached.unwrap_or(after.len()));
                reaches_windows |= threshold.windows.iter().any(|spec| spec.metric == slot)
                    && (reached.is_none() || when.last_at - through < reach.span);
            }
            metrics.push((slot, column.bounds));
        }
        let mut were_known = true;
        for (slot, bounds) in &mut metrics {
            let (mut column, reach) = (Column::new(program, conversions, *slot), Reach::of(threshold, *slot));
            column.bounds = *bounds;
            after.iter().take(affected).try_for_each(|later| column.take_stored(later).map(drop))?;
            let is_in_force = |held: &&HeldValue| held.key() < *keys.start() && reach == Reach::NEXT_VALUE;
            match self.asset.values.get(*slot).filter(is_in_force) {
                Some(held) => {
                    column.bounds = column.bounds.with(held.plain_number().ok_or(Obstacle::NotPlain)?)
                }
                None => were_known &= column.take_side((before, *size), from, reach)?.is_some(),
            }
            were_known &= program.set.metrics[*slot].max_age.is_none();
            *bounds = column.bounds;
        }
        let bounded = Bounded { threshold, metrics: &metrics };
        // The rule must also have been inactive and not waiting: it has been so ever since, or nothing came
        // before, or the evaluation just before must have left it so.
        let is_calm = when.is_calm_since(from) && state.active.is_none();
        let was_put_to_rest = || {
            let is_all_judged =
                state.floor.is_none() && when.rare().unseen_through.is_none() && threshold.windows.is_empty();
            let clears =
                threshold.clear.as_ref().is_none_or(|clear| bounded.result(&clear.root) == Some(true));
            were_known && is_all_judged && clears && threshold.clear_wait == Wait::Samples(1)
        };
        let stays_at_rest = bounded.result(&threshold.when.root) == Some(false)
            && (is_calm || before.is_empty() || was_put_to_rest());
        Ok(stays_at_rest.then_some(Harmless { reaches_windows }))
    }

    fn put_into_windows(&mut self, rule: usize, threshold: &Threshold, reading: &Reading) {
        let Some(RuleState { kind: KindState::When(when), .. }) = self.asset.rule_mut(rule) else { return };
        for (spec, window) in threshold.windows.iter().zip(&mut when.windows) {
            if let Some(value) = self.fleet.conversions.number(self.program, spec.metric, reading) {
                window.insert(spec, Sample { at: reading.at, value }, when.last_at);
            }
        }
    }
}
