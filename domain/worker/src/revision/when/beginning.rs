//! Finds where a pass can begin: a point at which the rule is known not to be waiting.

use techlog_model::records::episode::Episode;
use techlog_model::records::evaluation::Truth;
use techlog_model::records::observation::RowKey;
use techlog_model::{Span, Time, limits};
use techlog_rules::{Threshold, Wait};

use super::{Evaluator, Next, Setting, WhenPass, live, recall};
use crate::asset_run::AssetRun;
use crate::kinds::when::wait_of;
use crate::places::place_of_row;
use crate::revision::{Found, Mark, Matcher};

/// The first search for a point where the rule was not waiting goes this many observations back, and
/// each further one eight times as far.
const FIRST_LOOK_BACK: usize = 2;

impl WhenPass {
    pub fn begin(run: &mut AssetRun, mark: &Mark, threshold: &Threshold) -> Option<WhenPass> {
        run.when_index(mark.rule, threshold);
        let from = run.first_owed_time(mark)?;
        let pass = WhenPass::starting(run, (mark.rule, threshold), from, 0)?;
        if pass.is_in_step {
            Some(pass)
        } else {
            WhenPass::starting(run, (mark.rule, threshold), from, FIRST_LOOK_BACK)
        }
    }

    pub(super) fn starting(
        run: &mut AssetRun,
        (rule, threshold): (usize, &Threshold),
        from: Time,
        looked_back: usize,
    ) -> Option<WhenPass> {
        let (state, when) = live(run, rule)?;
        let (floor, unseen_through) = (state.floor, when.unseen_through.as_deref().copied());
        let is_before_rule = unseen_through.is_some_and(|(unseen, _)| from < unseen);
        let first = floor.map_or((Time::MIN, 0), |floor| (floor + Span::TICK, 0));
        let first = unseen_through
            .filter(|_| !is_before_rule)
            .map_or(first, |(at, position)| first.max((at, position + 1)));
        let earlier = recall::time_before(run, first, from, looked_back);
        let next = first.max((earlier.unwrap_or(Time::MIN), 0));
        let matcher = Matcher::for_asset(run, rule, from);
        let is_calm = when.is_calm_since(next.0) && !is_before_rule;
        let recorded = if is_calm && state.active.is_none() {
            Vec::new()
        } else {
            matcher.recorded(run, next.0..=next.0)
        };
        let open = recorded
            .iter()
            .find(|(episode, _)| episode.fired_at < next.0)
            .map(|(episode, _)| carried_on(episode));
        let cannot_wait = wait_of(threshold, open.is_some()) == Wait::Samples(1) && !is_before_rule;
        let is_in_step = is_calm || cannot_wait || earlier.is_none() || looked_back > limits::WINDOW_SAMPLES;
        let new = Evaluator {
            active: open.is_some(),
            ..recall::evaluator(run, (rule, threshold), first..next, u64::MAX)
        };
        let unseen_position = unseen_through.filter(|_| is_before_rule).map(|(_, position)| position);
        let baseline =
            unseen_position.map(|last| recall::evaluator(run, (rule, threshold), first..next, last));
        let next_change = (next.0, place_of_row(next.1));
        Some(WhenPass {
            from,
            looked_back,
            next,
            next_change,
            is_in_step,
            new,
            baseline,
            baseline_cleared_at: None,
            open,
            asked: (0, 0),
            matcher,
        })
    }

    /// The rule is in step at an evaluation after which it cannot be waiting.
    pub(super) fn find_step(&mut self, run: &AssetRun, setting: &Setting, (at, place): RowKey) -> Next {
        if at >= self.from {
            return Next::LookFurtherBack;
        }
        let scope = setting.scope(run.program, &self.new.values, (at, place));
        let awaited = |active| self.new.state.evaluate(setting.threshold, scope, active).1;
        let recorded = self.matcher.recorded(run, at..=at);
        let open = recorded.iter().find(|(episode, _)| episode.fired_at <= at);
        let is_changing = open.is_some_and(|(episode, end)| episode.fired_at == at || *end == at);
        // Before the rule came to the asset no record says that a fault was over, so the values must.
        let is_well = self.baseline.is_none() || open.is_some() || awaited(true) == Truth::True;
        let cannot_wait = wait_of(setting.threshold, open.is_some()) == Wait::Samples(1);
        if !is_changing && is_well && (cannot_wait || awaited(open.is_some()) == Truth::False) {
            (self.is_in_step, self.new.active, self.open) =
                (true, open.is_some(), open.map(|(episode, _)| carried_on(episode)));
        }
        Next::GoOn
    }
}

/// A recorded episode that was active where the pass begins.
fn carried_on(episode: &Episode) -> Found {
    Found { since: episode.since, fired_at: episode.fired_at, ..Found::default() }
}
