//! Judges a stretch of history again for a `when` rule.
//!
//! The pass begins at a point where the rule is known not to be waiting, with its values and windows read
//! back from the history. It ends where its state rejoins what the rule had, or else at the present.

mod beginning;
mod ending;
mod recall;
mod unseen;

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};
use techlog_model::Time;
use techlog_model::readings::{Reading, Recording};
use techlog_model::records::evaluation::Truth;
use techlog_model::records::observation::{ALL_ROWS, RowKey};
use techlog_rules::{Threshold, Trigger};

use crate::asset_run::AssetRun;
use crate::baselines::Baselines;
use crate::expression::{Environment, Repair};
use crate::kinds::when_state::{RuleInput, WhenState, wait_of};
use crate::periods::{Periods, StatesAt};
use crate::places::{OWN_TIMER, place_of_row};
use crate::program::Program;
use crate::properties::Properties;
use crate::revision::{FoundEpisode, Mark, Matcher};
use crate::values::HeldValues;

/// A rule with the values that it sees.
#[derive(Default, Serialize, Deserialize)]
pub struct Evaluator {
    values: HeldValues,
    state: WhenState,
    active: bool,
}

#[derive(Serialize, Deserialize)]
pub struct WhenPass {
    from: Time,
    /// How many observations before `from` it began.
    looked_back: usize,
    /// The time of the completion at which the pass begins, until the values that outlast it have been judged
    /// there.
    repair_to_judge: Option<Time>,
    /// The next observation, and the next place at which a state may change.
    next: RowKey,
    next_change: RowKey,
    /// Until this is true the rule may be in a wait that began before the pass did, so nothing is concluded.
    is_in_step: bool,
    new: Evaluator,
    /// For the time before the rule started on the asset, the same rule run without the late data. An episode
    /// that this finds too was not caused by the late data.
    control: Option<Evaluator>,
    control_cleared_at: Option<Time>,
    open: Option<FoundEpisode>,
    /// The checks for rejoining that have been skipped, and how many to skip. Each costs a look-up, so they
    /// back off.
    asked: (u32, u32),
    matcher: Matcher,
}

/// What stays the same during one step of a pass.
struct PassContext<'a> {
    rule: usize,
    threshold: &'a Threshold,
    repair: Option<Repair<'a>>,
    periods: Periods,
    properties: Properties,
    baselines: Baselines,
    /// This field and those below describe the live rule, as it was when the step began.
    is_calm: bool,
    was_active: bool,
    judged_through: Time,
    unseen_through: Option<RowKey>,
}

enum PassFlow {
    GoOn,
    LookFurtherBack,
    Rejoined,
    /// The step's budget is spent.
    Pause,
}

impl Evaluator {
    fn advance(&mut self, program: &Program, context: &PassContext, now: Time, input: RuleInput) {
        let (rule, wait) = (program.rule(context.rule), wait_of(context.threshold, self.active));
        self.state.mind_gaps((&program.set, rule), wait, &self.values, input);
        self.state.advance(context.threshold, &self.values, input, now);
    }
}

/// Returns from the function, unless the result is `GoOn`.
macro_rules! go_on {
    ($next:expr) => {
        match $next {
            PassFlow::GoOn => {}
            other => return other,
        }
    };
}

impl WhenPass {
    /// Says whether the pass is finished.
    pub fn advance(&mut self, run: &mut AssetRun, mark: &Mark, budget: &mut usize) -> bool {
        let (program, rule) = (run.program, mark.rule);
        let (Trigger::When(threshold), Some((state, when))) =
            (&program.rule(rule).trigger, run.when_state(rule))
        else {
            return true;
        };
        let start = self.next.0.min(self.next_change.0);
        let context = PassContext {
            rule,
            threshold,
            repair: when.repair(threshold, state.floor, false),
            periods: Periods::from(run.history(), program, (&run.asset.id, rule), start),
            properties: run.asset.properties.clone(),
            baselines: run.asset.baselines.clone(),
            is_calm: when.is_calm_since(self.from),
            was_active: state.active.is_some(),
            judged_through: when.last_at,
            unseen_through: when.rare().unseen_through,
        };
        let rejoined = match self.walk(run, mark, &context, budget) {
            PassFlow::Rejoined => true,
            PassFlow::GoOn if self.is_in_step => false,
            PassFlow::GoOn | PassFlow::LookFurtherBack => {
                let further = WhenPass::starting(run, (mark, threshold), self.from, self.looked_back * 8);
                return further.map(|further| *self = further).is_none();
            }
            PassFlow::Pause => {
                let waiting_since = self.new.state.waiting.as_ref().map(|waiting| waiting.since);
                let unsettled = self.open.as_ref().map(|open| open.since).or(waiting_since);
                self.matcher.settle_before(run, unsettled.unwrap_or(self.new.state.last_at).min(self.next.0));
                return false;
            }
        };
        self.finish(run, &context, rejoined);
        true
    }

    /// Goes through the observations and the changes of state and property. Gives `GoOn` at the present.
    fn walk(
        &mut self,
        run: &mut AssetRun,
        mark: &Mark,
        context: &PassContext,
        budget: &mut usize,
    ) -> PassFlow {
        let rule = run.program.rule(context.rule);
        let mut changes =
            context.periods.changes(rule.expressions().flat_map(|expression| &expression.states));
        changes.extend(context.properties.changes(run.program, context.rule));
        let (retracted, mut size) = (run.asset.retracted(run.history(), self.next..=*ALL_ROWS.end()), 0);
        if let Some(repaired_at) = self.repair_to_judge.take() {
            go_on!(self.evaluate(run, mark, context, (repaired_at, u64::MAX), RuleInput::default()));
        }
        loop {
            let page = run.next_page(self.next, &mut size);
            for (reading, recording) in page.iter() {
                let (key, place) =
                    ((reading.at, recording.position), (reading.at, place_of_row(recording.position)));
                go_on!(self.take_changes_before(run, mark, context, (&changes, place)));
                go_on!(self.pass_time(run, mark, context, place));
                let Some(left) = budget.checked_sub(1) else { return PassFlow::Pause };
                (*budget, self.next, self.next_change) = (left, (key.0, key.1 + 1), (place.0, place.1 + 1));
                let brings_values = recall::stands(run, context.rule, &retracted, key)
                    && self.hold(run, context, &reading, recording);
                if brings_values || changes.contains(&place) {
                    let input = RuleInput {
                        position: key.1,
                        brings_values,
                        arrived_at: run.arrival(key.0, recording.recorded_at),
                    };
                    go_on!(self.evaluate(run, mark, context, place, input));
                } else {
                    self.watch_unless(run, context, place);
                }
            }
            if page.len() < size {
                go_on!(self.take_changes_before(run, mark, context, (&changes, *ALL_ROWS.end())));
                return self.reach_present(run, mark, context);
            }
        }
    }

    fn take_changes_before(
        &mut self,
        run: &mut AssetRun,
        mark: &Mark,
        context: &PassContext,
        (changes, place): (&BTreeSet<RowKey>, RowKey),
    ) -> PassFlow {
        while let Some(&change) = changes.range(self.next_change..).next().filter(|change| **change < place) {
            go_on!(self.pass_time(run, mark, context, change));
            self.next_change = (change.0, change.1.saturating_add(1));
            go_on!(self.evaluate(run, mark, context, change, RuleInput::default()));
        }
        PassFlow::GoOn
    }

    /// Ends the waits that the clock ends before this place, and leaves the unseen time if that is over.
    #[inline]
    fn pass_time(
        &mut self,
        run: &mut AssetRun,
        mark: &Mark,
        context: &PassContext,
        place: RowKey,
    ) -> PassFlow {
        while context.threshold.is_clocked || self.control.is_some() {
            let deadline =
                self.new.state.deadline(context.threshold, self.new.active).filter(|due| *due <= place.0);
            let next = deadline.map_or(place, |deadline| (deadline, OWN_TIMER));
            let end = context.unseen_end().filter(|end| self.control.is_some() && *end < next);
            self.pass_control_time(run.program, context, end.unwrap_or(next).0);
            match (end, deadline) {
                (Some(end), _) => go_on!(self.leave_unseen_time(run, mark, context, end)),
                (None, Some(_)) => go_on!(self.evaluate(run, mark, context, next, RuleInput::default())),
                (None, None) => break,
            }
        }
        PassFlow::GoOn
    }

    /// Runs the clock up to what the rule had judged. Beyond that only its timer ends a wait, but an episode
    /// that the timer has already fired is kept if the wait is over by now.
    fn reach_present(&mut self, run: &mut AssetRun, mark: &Mark, context: &PassContext) -> PassFlow {
        if !self.is_in_step {
            return PassFlow::GoOn;
        }
        let known = context.judged_through.max(context.unseen_through.unwrap_or_default().0);
        go_on!(self.pass_time(run, mark, context, (known, u64::MAX)));
        let is_recorded = run.asset.rule(context.rule).is_some_and(|state| state.active.is_some());
        match is_recorded && !self.new.active {
            true => self.pass_time(run, mark, context, (run.cause.recorded_at, u64::MAX)),
            false => PassFlow::GoOn,
        }
    }

    /// Holds the observation's values, and says whether the rule must be evaluated for it.
    fn hold(
        &mut self,
        run: &mut AssetRun,
        context: &PassContext,
        reading: &Reading,
        recording: Recording,
    ) -> bool {
        let (Recording { position, layout, .. }, mut is_named) = (recording, false);
        for (slot, field) in recall::fields(run.program, context.rule, reading) {
            let measure = run.fleet.conversions.measure_field(run.program, slot, reading, field);
            let control = self.control.as_mut().filter(|_| !context.is_late_data(position));
            for evaluator in control.into_iter().chain([&mut self.new]) {
                evaluator.values.offer((reading, position), field, slot, measure);
            }
            is_named |= run.program.names(context.rule, slot);
        }
        is_named && !layout.unjudged
    }

    fn evaluate(
        &mut self,
        run: &mut AssetRun,
        mark: &Mark,
        context: &PassContext,
        (at, place): RowKey,
        input: RuleInput,
    ) -> PassFlow {
        let PassContext { threshold, .. } = *context;
        self.step_control(run.program, context, (at, place), input);
        self.new.advance(run.program, context, at, input);
        if !self.is_in_step {
            return self.find_step(run, context, (at, place), input);
        }
        let Evaluator { values, state, active } = &mut self.new;
        let env = context.env(run.program, values, (at, place));
        let judgement = state.step(threshold, env, *active, input);
        if let Some(since) = judgement.since {
            let findings = Some(state.findings(threshold, env, *active));
            (*active, self.asked) = (!*active, (0, 0));
            match self.open.take() {
                Some(open) => {
                    self.matcher.settle(run, FoundEpisode { cleared_at: Some(at), cleared: findings, ..open })
                }
                None => {
                    let source = input.brings_values.then_some((at, input.position));
                    let (is_old_news, unless) = (self.control_cleared_at > Some(since), Some(true));
                    let found = FoundEpisode {
                        since,
                        fired_at: at,
                        fired: findings,
                        source,
                        unless,
                        is_old_news,
                        ..FoundEpisode::default()
                    };
                    self.open = Some(found);
                }
            }
        }
        match &mut self.open {
            Some(open) => open.is_old_news |= self.control.as_ref().is_some_and(|control| control.active),
            None if judgement.when == Truth::False && self.control.is_none() => {
                run.forget_dismissal(context.rule)
            }
            None => {}
        }
        self.watch_unless(run, context, (at, place));
        if at > mark.through && self.has_rejoined(run, mark, context, judgement) {
            PassFlow::Rejoined
        } else {
            PassFlow::GoOn
        }
    }

    fn watch_unless(&mut self, run: &AssetRun, context: &PassContext, place: RowKey) {
        if let Some(open) = self.open.as_mut().filter(|open| open.unless == Some(true)) {
            let env = Environment { repair: None, ..context.env(run.program, &self.new.values, place) };
            open.unless = Some(
                run.program
                    .rule(context.rule)
                    .unless
                    .as_ref()
                    .is_some_and(|unless| env.holds(&unless.root).unwrap_or(false)),
            );
        }
    }
}

impl PassContext<'_> {
    fn env<'a>(
        &'a self,
        program: &'a Program,
        values: &'a HeldValues,
        (at, place): RowKey,
    ) -> Environment<'a> {
        let env =
            Environment::new(program, values, (&self.periods, &self.properties), at, StatesAt::Place(place));
        Environment { repair: self.repair, baselines: &self.baselines, ..env }
    }
}
