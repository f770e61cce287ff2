//! Finds where a pass can begin: a point at which the rule is known not to be waiting.

use techlog_model::records::episode::Episode;
use techlog_model::records::evaluation::Truth;
use techlog_model::records::observation::RowKey;
use techlog_model::{Time, limits};
use techlog_rules::{Threshold, Wait};

use super::{Evaluator, PassContext, PassFlow, WhenPass, recall};
use crate::asset_run::AssetRun;
use crate::kinds::when_state::{RuleInput, wait_of};
use crate::places::place_of_row;
use crate::revision::{FoundEpisode, Mark, Matcher};

/// The first search for a point where the rule was not waiting goes this many observations back, and
/// each further one eight times as far.
const FIRST_LOOK_BACK: usize = 2;

impl WhenPass {
    pub fn begin(run: &mut AssetRun, mark: &Mark, threshold: &Threshold) -> Option<WhenPass> {
        run.when_index(mark.rule, threshold);
        // The clock may have yet to end a wait that was over before the mark begins, and that is to be judged too.
        let (state, when) = run.when_state(mark.rule)?;
        let deadline = when.deadline(threshold, state.active.is_some()).unwrap_or(Time::MAX);
        let from = Some(mark.from.min(deadline).max(state.floor.unwrap_or(Time::MIN)))
            .filter(|from| *from <= mark.through)?;
        let pass = WhenPass::starting(run, (mark, threshold), from, 0)?;
        if pass.is_in_step {
            Some(pass)
        } else {
            WhenPass::starting(run, (mark, threshold), from, FIRST_LOOK_BACK)
        }
    }

    pub(super) fn starting(
        run: &mut AssetRun,
        (mark, threshold): (&Mark, &Threshold),
        from: Time,
        looked_back: usize,
    ) -> Option<WhenPass> {
        let (state, when) = run.when_state(mark.rule)?;
        let (rule, floor, first) = (mark.rule, state.floor, recall::first_key(state.floor));
        let earlier = recall::time_before(run, first, from, looked_back);
        let next = first.max((earlier.unwrap_or(Time::MIN), 0));
        let unseen_through = when.rare().unseen_through.filter(|unseen| next <= *unseen);
        let matcher = Matcher::for_asset(run, rule, from);
        let is_calm = when.is_calm_since(next.0) && unseen_through.is_none();
        let recorded = if is_calm && state.active.is_none() {
            Vec::new()
        } else {
            matcher.recorded(run, next.0..=next.0)
        };
        let open = recorded
            .iter()
            .find(|(episode, _)| episode.fired_at < next.0)
            .map(|(episode, _)| carried_on(episode));
        let cannot_wait = wait_of(threshold, open.is_some()) == Wait::Samples(1)
            && (unseen_through.is_none() || mark.warms);
        let is_in_step = is_calm || cannot_wait || earlier.is_none() || looked_back > limits::WINDOW_SAMPLES;
        // Before the rule started on the asset no record says that a fault was over, so one is assumed until
        // it clears.
        let active = open.is_some() || unseen_through.is_some() && !is_in_step;
        let new = Evaluator { active, ..recall::evaluator(run, (rule, threshold), first..next, u64::MAX) };
        let control =
            unseen_through.map(|(_, last)| recall::evaluator(run, (rule, threshold), first..next, last));
        Some(WhenPass {
            from,
            looked_back,
            repair_to_judge: floor.filter(|_| threshold.outlasts_repairs && next == first),
            next,
            next_change: (next.0, place_of_row(next.1)),
            is_in_step,
            new,
            control,
            control_cleared_at: None,
            open,
            asked: (0, 0),
            matcher,
        })
    }

    /// Looks for the first evaluation after which the rule cannot be waiting. From there the pass is in step.
    pub(super) fn find_step(
        &mut self,
        run: &AssetRun,
        context: &PassContext,
        (at, place): RowKey,
        input: RuleInput,
    ) -> PassFlow {
        if at >= self.from {
            return PassFlow::LookFurtherBack;
        }
        let (env, threshold) = (context.env(run.program, &self.new.values, (at, place)), context.threshold);
        let recorded = self.matcher.recorded(run, at..=at);
        let open = recorded.iter().find(|(episode, _)| episode.fired_at <= at);
        self.is_in_step = if self.control.is_some() && open.is_none() {
            let judgement = self.new.state.step(threshold, env, true, input);
            judgement.since.is_some() && judgement.when == Truth::False
        } else {
            (self.new.state.last_at, self.new.state.waiting) = (at, None);
            let is_changing = open.is_some_and(|(episode, end)| episode.fired_at == at || *end == at);
            let cannot_wait = wait_of(threshold, open.is_some()) == Wait::Samples(1);
            !is_changing
                && (cannot_wait || self.new.state.evaluate(threshold, env, open.is_some()).1 == Truth::False)
        };
        if self.is_in_step {
            (self.new.active, self.open) = (open.is_some(), open.map(|(episode, _)| carried_on(episode)));
            for control in self.control.iter_mut().filter(|_| open.is_none()) {
                (control.active, control.state.waiting) = (false, None);
            }
        }
        PassFlow::GoOn
    }
}

/// A recorded episode that was active where the pass begins.
fn carried_on(episode: &Episode) -> FoundEpisode {
    FoundEpisode { since: episode.since, fired_at: episode.fired_at, ..FoundEpisode::default() }
}
