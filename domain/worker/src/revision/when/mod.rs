//! Judges a stretch of history again for a `when` rule.
//!
//! The pass begins at a point where the rule is known not to be waiting, with its values and windows read
//! back from the history. It ends where its state rejoins what the rule had, or else at the present.

mod beginning;
mod ending;
mod recall;

use serde::{Deserialize, Serialize};
use techlog_model::Time;
use techlog_model::readings::{Reading, Recording};
use techlog_model::records::observation::{ALL_ROWS, RowKey};
use techlog_rules::{Threshold, Trigger};

use crate::asset_run::AssetRun;
use crate::asset_state::{KindState, RuleState};
use crate::expression::Scope;
use crate::kinds::when::WhenState;
use crate::periods::{Periods, StatesAt};
use crate::places::place_of_row;
use crate::program::Program;
use crate::revision::{Found, Mark, Matcher};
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
    /// The next observation, and the next place at which a state may change.
    next: RowKey,
    next_change: RowKey,
    /// Until then the rule may be in a wait that began before the pass did, so nothing is concluded.
    is_in_step: bool,
    new: Evaluator,
    /// In the time before the rule came to the asset: the rule without the late data. What that finds
    /// too is not the late data's doing.
    baseline: Option<Evaluator>,
    baseline_cleared_at: Option<Time>,
    open: Option<Found>,
    /// Asking whether the state has rejoined costs a look-up, so it is done ever less often.
    asked: (u32, u32),
    matcher: Matcher,
}

/// What stays the same during one step of a pass.
struct Setting<'a> {
    rule: usize,
    threshold: &'a Threshold,
    floor: Option<Time>,
    periods: Periods,
    /// The live rule as it stands.
    is_calm: bool,
    was_active: bool,
    unseen_through: Option<RowKey>,
}

enum Next {
    GoOn,
    LookFurtherBack,
    Rejoined,
}

fn live<'a>(run: &'a AssetRun, rule: usize) -> Option<(&'a RuleState, &'a WhenState)> {
    match run.asset.rule(rule)? {
        state @ RuleState { kind: KindState::When(when), .. } => Some((state, when)),
        _ => None,
    }
}

impl WhenPass {
    /// Says whether the pass is finished.
    pub fn advance(&mut self, run: &mut AssetRun, mark: &Mark, budget: &mut usize) -> bool {
        let (program, rule) = (run.program, mark.rule);
        let (Trigger::When(threshold), Some((state, when))) = (&program.rule(rule).trigger, live(run, rule))
        else {
            return true;
        };
        let setting = Setting {
            rule,
            threshold,
            floor: state.floor,
            periods: Periods::from(
                run.history(),
                program,
                (&run.asset.id, rule),
                self.next.0.min(self.next_change.0),
            ),
            is_calm: when.is_calm_since(self.from),
            was_active: state.active.is_some(),
            unseen_through: when.unseen_through.as_deref().copied(),
        };
        let rejoined = match self.walk(run, mark, &setting, budget) {
            Some(Next::Rejoined) => true,
            Some(Next::GoOn) if self.is_in_step => false,
            Some(_) => {
                let Some(further) =
                    WhenPass::starting(run, (rule, threshold), self.from, self.looked_back * 8)
                else {
                    return true;
                };
                *self = further;
                return false;
            }
            None => {
                let waiting_since = self.new.state.waiting.as_ref().map(|waiting| waiting.since);
                let unsettled = self.open.as_ref().map(|open| open.since).or(waiting_since);
                self.matcher.settle_before(run, unsettled.unwrap_or(self.new.state.last_at));
                return false;
            }
        };
        self.finish(run, &setting, rejoined);
        true
    }

    /// Goes through the observations and the changes of state. Gives nothing if the budget ran out, and
    /// `GoOn` at the present.
    fn walk(
        &mut self,
        run: &mut AssetRun,
        mark: &Mark,
        setting: &Setting,
        budget: &mut usize,
    ) -> Option<Next> {
        let rule = run.program.rule(setting.rule);
        let changes = setting.periods.changes(rule.expressions().flat_map(|expression| &expression.states));
        let (retracted, mut size) = (run.asset.retracted(run.history(), self.next..=*ALL_ROWS.end()), 0);
        loop {
            let page = run.next_page(self.next, &mut size);
            for index in 0..=page.len() {
                let row = (index < page.len()).then(|| page.get(index));
                let place = row.map(|(reading, recording)| (reading.at, place_of_row(recording.position)));
                if row.is_none() && page.len() == size {
                    break;
                }
                while let Some(&change) = changes
                    .range(self.next_change..)
                    .next()
                    .filter(|change| place.is_none_or(|place| **change < place))
                {
                    self.next_change = (change.0, change.1 + 1);
                    match self.evaluate(run, mark, setting, change, None) {
                        Next::GoOn => {}
                        other => return Some(other),
                    }
                }
                let Some(((reading, recording), place)) = row.zip(place) else { return Some(Next::GoOn) };
                *budget = budget.checked_sub(1)?;
                (self.next, self.next_change) =
                    ((reading.at, recording.position + 1), (place.0, place.1 + 1));
                let stands = recall::stands(run, setting.rule, &retracted, (reading.at, recording.position));
                let source =
                    (stands && self.hold(run, setting, &reading, recording)).then_some(recording.position);
                if source.is_some() || changes.contains(&place) {
                    match self.evaluate(run, mark, setting, place, source) {
                        Next::GoOn => {}
                        other => return Some(other),
                    }
                } else {
                    self.watch_unless(run, setting, place);
                }
            }
        }
    }

    /// Says whether the observation gives the rule a turn.
    fn hold(
        &mut self,
        run: &mut AssetRun,
        setting: &Setting,
        reading: &Reading,
        recording: Recording,
    ) -> bool {
        let Recording { position, layout, .. } = recording;
        if self.baseline.is_some() && setting.unseen_through < Some((reading.at, position)) {
            self.leave_unseen_time();
        }
        let mut is_named = false;
        for (slot, field) in recall::fields(run.program, setting.rule, reading) {
            let measure = run.fleet.conversions.measure_field(run.program, slot, reading, field);
            let baseline = self
                .baseline
                .as_mut()
                .filter(|_| setting.unseen_through.is_some_and(|(_, last)| position <= last));
            for evaluator in baseline.into_iter().chain([&mut self.new]) {
                evaluator.values.offer((reading, position), field, slot, measure);
            }
            is_named |= run.program.names(setting.rule, slot);
        }
        is_named && !layout.unjudged
    }

    /// The rule began here with nothing in hand, unless the late data has raised an episode that goes on.
    fn leave_unseen_time(&mut self) {
        self.baseline = None;
        if self.open.as_ref().is_none_or(|open| open.is_old_news) {
            (self.open, self.new.active, self.new.state.last) = (None, false, None);
            self.new.state.retain(|_| false);
        }
    }

    fn evaluate(
        &mut self,
        run: &mut AssetRun,
        mark: &Mark,
        setting: &Setting,
        (at, place): RowKey,
        source: Option<u64>,
    ) -> Next {
        let Setting { threshold, .. } = *setting;
        self.step_baseline(run.program, setting, (at, place), source);
        let Evaluator { values, state, active } = &mut self.new;
        state.advance(threshold, values, source, at);
        if !self.is_in_step {
            return self.find_step(run, setting, (at, place));
        }
        let scope = setting.scope(run.program, values, (at, place));
        let judgement = state.step(threshold, scope, *active, source.unwrap_or(0));
        if let Some(since) = judgement.since {
            let findings = Some(state.findings(threshold, scope, *active));
            *active = !*active;
            self.asked = (0, 0);
            match self.open.take() {
                Some(open) => {
                    self.matcher.settle(run, Found { cleared_at: Some(at), cleared: findings, ..open })
                }
                None => {
                    let source = source.map(|position| (at, position));
                    let is_old_news = self.baseline_cleared_at > Some(since);
                    self.open = Some(Found {
                        since,
                        fired_at: at,
                        fired: findings,
                        source,
                        unless: Some(true),
                        is_old_news,
                        ..Found::default()
                    });
                }
            }
        }
        if let Some(open) = &mut self.open {
            open.is_old_news |= self.baseline.as_ref().is_some_and(|baseline| baseline.active);
        }
        self.watch_unless(run, setting, (at, place));
        if at > mark.through && self.has_rejoined(run, mark, setting, judgement) {
            Next::Rejoined
        } else {
            Next::GoOn
        }
    }

    fn step_baseline(
        &mut self,
        program: &Program,
        setting: &Setting,
        (at, place): RowKey,
        source: Option<u64>,
    ) {
        let is_late_data = source.is_some() && source > setting.unseen_through.map(|(_, last)| last);
        let Some(Evaluator { values, state, active }) = self.baseline.as_mut().filter(|_| !is_late_data)
        else {
            return;
        };
        state.advance(setting.threshold, values, source, at);
        if state
            .step(setting.threshold, setting.scope(program, values, (at, place)), *active, 0)
            .since
            .is_some()
        {
            *active = !*active;
            self.baseline_cleared_at = (!*active).then_some(at);
        }
    }

    fn watch_unless(&mut self, run: &AssetRun, setting: &Setting, place: RowKey) {
        if let Some(open) = self.open.as_mut().filter(|open| open.unless == Some(true)) {
            let scope = Scope { floor: None, ..setting.scope(run.program, &self.new.values, place) };
            open.unless = Some(
                run.program
                    .rule(setting.rule)
                    .unless
                    .as_ref()
                    .is_some_and(|unless| scope.holds(&unless.root).unwrap_or(false)),
            );
        }
    }
}

impl Setting<'_> {
    fn scope<'a>(&'a self, program: &'a Program, values: &'a HeldValues, (at, place): RowKey) -> Scope<'a> {
        Scope { floor: self.floor, ..Scope::new(program, values, &self.periods, at, StatesAt::Place(place)) }
    }
}
