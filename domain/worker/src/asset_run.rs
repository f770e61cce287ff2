//! The worker's run on one asset: takes an observation in, and runs each rule that it concerns.

use techlog_model::readings::Reading;
use techlog_model::records::episode::Episode;
use techlog_model::records::observation::RowKey;
use techlog_model::records::recurrence::Member;
use techlog_model::{Id, SortOrder, Time};
use techlog_rules::{Expression, MetricSlot, Trigger};

use crate::FleetState;
use crate::asset_state::{AssetState, KindState, RuleState};
use crate::cause::CauseContext;
use crate::expression::Environment;
use crate::history::History;
use crate::late::Neighbours;
use crate::periods::StatesAt;
use crate::program::{Program, ShapePlan};
use crate::revision::Mark;
use crate::states::Learnt;
use crate::values::{HeldValue, Offer, UNNAMED};

#[derive(Clone, Copy)]
pub struct Task {
    pub rule: usize,
    pub reason: TaskReason,
}

impl Task {
    pub fn for_observation(rule: usize) -> Task {
        Task { rule, reason: TaskReason::Observation }
    }
}

#[derive(Clone, Copy)]
pub enum TaskReason {
    Observation,
    /// An observation that has a number for all that a `when` rule names.
    Numbers,
    /// Like `Numbers`, but the rule's windows have already taken those numbers.
    NumbersTaken,
    /// A state that the rule asks about began or ended at this time, or a property changed. `observed` says
    /// that the rule has still to take the current observation as well.
    StateChanged {
        at: Time,
        observed: bool,
    },
    /// The rule that it counts has fired. This is an index into the run's firings.
    Firing(usize),
}

/// How often one run may wake a rule. State types that contain one another can close a circle that the rule
/// file does not show, and this ends it.
const STATE_CHANGES_PER_RULE: usize = 4;

pub struct AssetRun<'r, 'c> {
    pub program: &'r Program,
    pub fleet: &'r mut FleetState,
    pub asset: &'r mut AssetState,
    pub cause: &'r mut CauseContext<'c>,
    /// The time of what is being handled.
    pub at: Time,
    /// The observation being handled, and its position.
    pub reading: Option<(Reading<'r>, u64)>,
    /// The model to use when there is neither an asset nor an observation to give one.
    pub fallback_model: Option<Id>,
    /// The mark that is being served, while a revision runs.
    pub revising: Option<Mark>,
    /// How the changes of state that are made at `at` became known.
    pub learnt: Learnt,
    /// The observations around a late one, or around a mark. They are read once and shared by all the rules.
    pub neighbours: Option<Box<Neighbours>>,
    /// The metrics of which the observation has a late value.
    late: Vec<MetricSlot>,
    observation_id: Option<Id>,
    woken: Vec<usize>,
    firings: Vec<Member>,
}

impl<'r, 'c> AssetRun<'r, 'c> {
    #[inline]
    pub fn new(
        program: &'r Program,
        fleet: &'r mut FleetState,
        asset: &'r mut AssetState,
        cause: &'r mut CauseContext<'c>,
        at: Time,
    ) -> Self {
        fleet.conversions.follow_semantics(cause.is_legacy());
        AssetRun {
            program,
            fleet,
            asset,
            cause,
            at,
            reading: None,
            fallback_model: None,
            revising: None,
            learnt: Learnt::AsItHappens,
            neighbours: None,
            late: Vec::new(),
            observation_id: None,
            woken: Vec::new(),
            firings: Vec::new(),
        }
    }

    #[inline]
    pub fn history(&self) -> &dyn History {
        self.cause.history()
    }

    pub fn observe(&mut self, reading: Reading<'r>, plan: &ShapePlan, judged: bool) {
        let position = self.cause.position;
        if self.asset.model.is_none() && reading.shape.model.is_some() && !reading.asset.is_empty() {
            self.learn_model(&reading);
        }
        self.reading = Some((reading, position));
        self.fleet.numbers.resize(self.program.set.metrics.len(), f64::NAN);
        for (field, slot) in plan.slots.iter().copied().enumerate() {
            let measure = self.fleet.conversions.measure_field(self.program, slot, &reading, field);
            if let Some(number) = self.fleet.numbers.get_mut(slot) {
                *number = measure.number().unwrap_or(f64::NAN);
            }
            match self.asset.values.offer((&reading, position), field, slot, measure) {
                Offer::Late => self.late.push(slot),
                Offer::First if slot != UNNAMED => {
                    let metric = &reading.shape.fields[field].metric;
                    if self.fleet.metrics_noted.insert(metric.clone()) {
                        self.cause.output.note_metric_seen(metric);
                    }
                }
                Offer::First | Offer::Newest => {}
            }
        }
        if self.late.is_empty() {
            self.asset.late_in_a_row = 0;
        } else {
            self.note_late();
        }
        for &slot in &plan.with_baseline {
            self.learn_baseline(slot, (reading.at, position));
        }
        self.asset.newest = self.asset.newest.max(Some(reading.at));
        if judged {
            self.fleet.agenda.extend_from_slice(&plan.tasks);
            if reading.details.is_some() {
                self.fleet.agenda.extend(self.program.on_details.iter().copied().map(Task::for_observation));
                self.fleet.agenda.sort_unstable_by_key(|task| std::cmp::Reverse(task.rule));
                self.fleet.agenda.dedup_by_key(|task| task.rule);
            }
        }
        self.finish();
    }

    fn note_late(&mut self) {
        self.asset.late_in_a_row = self.asset.late_in_a_row.saturating_add(1);
        if self.cause.is_legacy() {
            self.cause.note_owed(&self.asset.id);
        }
    }

    #[cold]
    fn learn_model(&mut self, reading: &Reading) {
        match self.cause.is_legacy() {
            true => self.asset.model = reading.shape.model.clone(),
            false => self.follow_asset_record(),
        }
    }

    /// Runs what the changes so far have woken, and ends the holds that are over.
    #[inline]
    pub fn finish(&mut self) {
        self.work_through_agenda();
        if !self.asset.held_by_unless.is_empty() {
            self.review_unless();
        }
    }

    #[inline]
    fn next_task(&mut self) -> Option<Task> {
        if self.late.is_empty() {
            self.run_steady_tasks();
        }
        self.fleet.agenda.pop()
    }

    pub fn work_through_agenda(&mut self) {
        while let Some(Task { rule, reason }) = self.next_task() {
            if !self.applies(rule) {
                continue;
            }
            match (&self.program.rule(rule).trigger, reason) {
                (Trigger::Report(report), _) => self.take_report(rule, report),
                (Trigger::Recurs(recurrence), TaskReason::Firing(index)) => {
                    self.count_member(rule, recurrence, None, self.firings[index].clone())
                }
                (Trigger::Recurs(recurrence), _) => self.count_classes(rule, recurrence),
                _ if self.asset.id.is_empty() => {}
                (Trigger::When(threshold), TaskReason::StateChanged { at, observed }) => {
                    self.take_when(rule, threshold, at.max(self.at), observed)
                }
                (Trigger::When(threshold), TaskReason::NumbersTaken) => {
                    self.take_when(rule, threshold, self.at, false)
                }
                (Trigger::When(threshold), _) => self.take_when(rule, threshold, self.at, true),
                (Trigger::Silent { metric, limit }, _) => self.take_silent(rule, *metric, *limit),
                (Trigger::EveryUse { metric, .. }, _) => self.take_meter(rule, *metric),
                (Trigger::EveryTime(_), _) => self.take_calendar(rule),
            }
        }
    }

    /// The metric's value, if it came with the current observation and is not late.
    pub fn fresh(&self, slot: MetricSlot) -> Option<&HeldValue> {
        self.asset
            .values
            .get(slot)
            .filter(|held| self.reading.is_some_and(|(_, position)| held.source == position))
    }

    #[inline]
    pub fn names_late_value(&self, rule: usize) -> bool {
        self.late.iter().any(|slot| self.program.names(rule, *slot))
    }

    pub fn is_woken(&self, rule: usize) -> bool {
        self.woken.contains(&rule)
    }

    /// Puts a `when` rule on the agenda, because a state or a property has changed.
    pub fn wake(&mut self, rule: usize, at: Time) {
        if self.woken.iter().filter(|woken| **woken == rule).count() >= STATE_CHANGES_PER_RULE {
            return;
        }
        self.woken.push(rule);
        match self.fleet.agenda.binary_search_by(|task| rule.cmp(&task.rule)) {
            Ok(index) => {
                let reason = &mut self.fleet.agenda[index].reason;
                let observed = !matches!(
                    reason,
                    TaskReason::Firing(_)
                        | TaskReason::NumbersTaken
                        | TaskReason::StateChanged { observed: false, .. }
                );
                *reason = TaskReason::StateChanged { at, observed };
            }
            Err(index) => self
                .fleet
                .agenda
                .insert(index, Task { rule, reason: TaskReason::StateChanged { at, observed: false } }),
        }
    }

    /// Puts the `recurs` rules that count this firing on the agenda, which keeps them in file order.
    pub fn report_firing(&mut self, fired: usize, episode: &Episode) {
        for &rule in self.program.counted_by[fired].iter().filter(|_| episode.subject().is_some()) {
            let place = self.fleet.agenda.partition_point(|task| task.rule > rule);
            self.fleet.agenda.insert(place, Task { rule, reason: TaskReason::Firing(self.firings.len()) });
            self.firings.push(crate::kinds::recurs::member_for_firing(episode));
        }
    }

    #[inline]
    pub fn load_states(&mut self, expression: &Expression) {
        for state in &expression.states {
            self.asset.periods.load(self.cause.history(), &self.asset.id, state);
        }
    }

    /// An environment with the values that are held now, and no windows.
    #[inline]
    pub fn env(&self, now: Time, states_at: StatesAt) -> Environment<'_> {
        let env = Environment::new(
            self.program,
            &self.asset.values,
            (&self.asset.periods, &self.asset.properties),
            now,
            states_at,
        );
        Environment { baselines: &self.asset.baselines, is_exact: self.cause.is_legacy(), ..env }
    }

    /// None in a run on what belongs to no asset.
    pub fn asset_id(&self) -> Option<Id> {
        Some(self.asset.id.clone()).filter(|id| !id.is_empty())
    }

    pub fn model(&self) -> Option<&Id> {
        let of_reading = || self.reading.as_ref()?.0.shape.model.as_ref();
        self.asset.model.as_ref().or_else(of_reading).or(self.fallback_model.as_ref())
    }

    #[inline]
    pub fn applies(&self, rule: usize) -> bool {
        self.asset.is_under(self.program, rule, self.model())
    }

    /// The id of the asset's observation at this time and position.
    pub fn observation_id(&mut self, key: RowKey) -> Option<Id> {
        match self.reading {
            Some((reading, position)) if position == key.1 => {
                Some(self.observation_id.get_or_insert_with(|| reading.id()).clone())
            }
            _ => self
                .history()
                .readings(&self.asset.id, key..=key, SortOrder::Ascending, 1)
                .iter()
                .next()
                .map(|(reading, _)| reading.id()),
        }
    }

    pub fn current_observation_id(&mut self) -> Option<Id> {
        self.observation_id((self.at, self.reading?.1))
    }

    /// The index of the rule's state. A new state is made by `fresh`, and reads its past repairs from the
    /// records.
    #[inline]
    pub fn state_index(&mut self, rule: usize, fresh: impl FnOnce(&Self) -> KindState) -> usize {
        self.asset.index_of(rule).unwrap_or_else(|index| self.add_state(index, rule, fresh))
    }

    #[cold]
    fn add_state(&mut self, index: usize, rule: usize, fresh: impl FnOnce(&Self) -> KindState) -> usize {
        let (floor, verify_at) = self.repairs(rule);
        let state = RuleState {
            number: rule as u32,
            floor,
            verify_at,
            active: None,
            suspended: false,
            kind: fresh(self),
            alarm: None,
        };
        // Most assets never gain further rules, so the list grows only by what is needed now.
        if self.asset.rules.len() == self.asset.rules.capacity() {
            self.asset.rules.reserve_exact(1 + self.fleet.agenda.len());
        }
        self.asset.rules.insert(index, state);
        if floor.is_some() {
            self.note_settings_kept(rule);
        }
        index
    }
}
