//! Which rules run on an asset, as its record and its properties change.

use std::collections::BTreeSet;

use techlog_model::records::asset::AssetRegistered;
use techlog_model::records::property::ModelRegistered;
use techlog_model::{Id, Kind, Time};
use techlog_rules::{PropertySlot, StateQuestion, Trigger};

use crate::Worker;
use crate::asset_run::AssetRun;
use crate::asset_state::KindState;
use crate::cause::CauseContext;
use crate::history::EpisodeSearch;
use crate::periods::{Periods, StatesAt};
use crate::states::Learnt;

impl Worker {
    /// Whether the rule is meant for the asset, retired or not. A rule without a scope is meant for the
    /// assets that send one of its metrics.
    pub fn watches(&self, rule: &Id, asset: &Id) -> bool {
        let Some((&index, asset)) = self.program.by_id.get(rule).zip(self.assets.get(asset)) else {
            return false;
        };
        let rule = self.program.rule(index);
        let is_fed =
            rule.metrics.is_empty() || rule.metrics.iter().any(|slot| asset.values.get(*slot).is_some());
        let is_covered = self.program.rule(index).covers(&asset.id, asset.model.as_ref());
        is_covered && !asset.properties.exclude(index) && (is_fed || rule.has_stated_scope())
    }

    /// Follows a registration on the asset and on all its parts. `old_parent` is what it was fitted to
    /// before.
    pub(crate) fn asset_registered(
        &mut self,
        cause: &mut CauseContext,
        asset: &AssetRegistered,
        old_parent: Option<Id>,
    ) {
        let (at, position) = (asset.at.unwrap_or(cause.recorded_at), cause.position);
        if let Some(parent) = asset.fitted_to.as_ref().filter(|parent| self.assets.get(parent).is_none()) {
            self.run_on(cause, parent, at).follow_asset_record();
        }
        let has_moved = self.program.asks_of_parents && old_parent != asset.fitted_to;
        let parents = old_parent.iter().chain(&asset.fitted_to).filter(|_| has_moved);
        let types = Vec::from_iter(parents.flat_map(|parent| self.states_passed_down(cause, parent, at)));
        let is_inherited = has_moved || !self.program.set.properties.is_empty();
        let fitted = if is_inherited { cause.history().fitted(&asset.id) } else { Vec::new() };
        for id in [&asset.id].into_iter().chain(&fitted) {
            let mut run = self.run_on(cause, id, at);
            let has_begun = run.asset.newest.or(run.asset.registered_at).is_some();
            run.tell_rules(
                (if has_begun { &types } else { &[] }, true),
                &(at..=Time::MAX),
                Learnt::AsItHappens,
            );
            run.follow_records_changed_at(position);
        }
    }

    /// The types that a `parent_in_state` names, and that hold at `at` for whatever is fitted to `parent`.
    fn states_passed_down(&self, cause: &CauseContext, parent: &Id, at: Time) -> Vec<Id> {
        let asked = self.program.by_state.keys().filter(|question| question.of_parents);
        let holds = |question: &&StateQuestion| {
            [true, false].into_iter().any(|of_parents| {
                let (question, mut periods) =
                    (StateQuestion { of_parents, ..(*question).clone() }, Periods::default());
                periods.load(cause.history(), parent, &question);
                periods.covers(&question, at, StatesAt::Present)
            })
        };
        asked.filter(holds).map(|question| question.state_type.clone()).collect()
    }

    pub(crate) fn model_registered(&mut self, cause: &mut CauseContext, model: &ModelRegistered) {
        if !model.properties.iter().any(|(name, _)| self.program.property_slots.contains_key(name)) {
            return;
        }
        let of_model = self.assets.values().iter().filter(|asset| asset.model.as_ref() == Some(&model.id));
        let with_fitted = of_model
            .flat_map(|asset| cause.history().fitted(&asset.id).into_iter().chain([asset.id.clone()]));
        let position = cause.position;
        for asset in BTreeSet::from_iter(with_fitted) {
            self.run_on(cause, &asset, model.at).follow_records_changed_at(position);
        }
    }
}

impl AssetRun<'_, '_> {
    pub fn follow_asset_record(&mut self) {
        self.follow_records_changed_at(self.cause.position);
    }

    fn follow_records_changed_at(&mut self, position: u64) {
        let (program, asset, history) = (self.program, &mut *self.asset, self.cause.history());
        let (was_retired, old_model, was_excluded) =
            (asset.retired, asset.model.clone(), asset.properties.excluded().to_vec());
        asset.follow_record(history);
        let changed = asset.properties.follow(
            history,
            program,
            (&asset.id, asset.newest.is_some()),
            (self.at, position),
        );
        let is_new = asset.newest.or(asset.registered_at).is_none();
        asset.registered_at.get_or_insert(self.at);
        let mut arrived = if is_new { program.without_readings.clone() } else { Vec::new() };
        if (was_retired, &old_model, &was_excluded[..])
            != (asset.retired, &asset.model, asset.properties.excluded())
        {
            let did_not_run = |rule: &usize| {
                was_retired
                    || !program.rule(*rule).covers(&asset.id, old_model.as_ref())
                    || was_excluded.contains(rule)
            };
            arrived.extend(
                (0..program.set.rules.len())
                    .filter(did_not_run)
                    .filter(|_| !is_new && !self.cause.is_legacy()),
            );
            self.end_rules_that_left();
        }
        changed.iter().for_each(|(slot, from)| self.property_changed(*slot, *from, &arrived));
        for rule in arrived {
            let named = program.rule(rule).only_where.iter().flat_map(|condition| &condition.properties);
            let changes = changed.iter().filter(|(slot, _)| named.clone().any(|named| named == slot));
            match changes.map(|(_, from)| *from).max() {
                Some(from) => self.admit_by_property(rule, from),
                None => self.bring_into_force(rule, None),
            }
        }
        self.finish();
    }

    /// An episode ends when its rule no longer runs on the asset. A service keeps its count, in case it returns.
    pub fn end_rules_that_left(&mut self) {
        self.asset.restart_revision();
        let about = Some(Kind::Asset.with(&self.asset.id));
        let search = EpisodeSearch { status: Some("active"), about, ..EpisodeSearch::default() };
        for episode in self.history().find_episodes(search).collect::<Vec<_>>() {
            if self.program.by_id.get(&episode.rule).is_some_and(|rule| !self.applies(*rule)) {
                self.note_dismissal(&episode);
                self.end_episode(&episode.id, self.at);
            }
        }
        let mut rules = std::mem::take(&mut self.asset.rules);
        rules
            .retain(|state| self.applies(state.rule()) || state.kind.is_service() && !self.cause.is_legacy());
        self.asset.rules = rules;
    }

    /// Wakes or revises the rules that use the property. Those that have just `arrived` are warmed instead.
    fn property_changed(&mut self, slot: PropertySlot, from: Time, arrived: &[usize]) {
        self.asset.restart_revision();
        for &rule in self.program.by_property[slot].iter().filter(|rule| !arrived.contains(rule)) {
            let is_when = matches!(self.program.rule(rule).trigger, Trigger::When(_));
            let has_judged = match is_when {
                true => self.asset.rule(rule).is_some() || self.program.rule(rule).metrics.is_empty(),
                false => self.asset.newest > Some(from),
            };
            if is_when && from > Time::MIN {
                self.wake(rule, from);
                // A later value that had only repeated the one before may now be a change.
                if self.asset.properties.changes(self.program, rule).any(|(at, _)| at > from)
                    && self.applies(rule)
                {
                    self.judge_again(rule, from);
                }
            } else if has_judged && self.applies(rule) {
                self.owe(rule, from..=Time::MAX);
            }
        }
    }

    /// Starts a rule whose `where` has become true of the asset. A property's first value holds for all
    /// earlier time, so the rule then judges what it has missed. A later value only wakes it.
    fn admit_by_property(&mut self, rule: usize, from: Time) {
        let is_first = from == Time::MIN && self.applies(rule);
        match &self.program.rule(rule).trigger {
            Trigger::When(threshold) if is_first => self.judge_since_in_force(rule, threshold),
            Trigger::When(_) => {
                self.bring_into_force(rule, None);
                self.wake(rule, from);
            }
            trigger => {
                self.bring_into_force(rule, None);
                if is_first && matches!(trigger, Trigger::Report(_) | Trigger::Silent { .. }) {
                    self.judge_again(rule, Time::MIN);
                }
            }
        }
    }

    /// Starts a rule on an asset that may already have a history. `predecessor` is the state of its last
    /// version.
    pub fn bring_into_force(&mut self, rule: usize, predecessor: Option<KindState>) {
        if self.asset.id.is_empty() || !self.applies(rule) {
            return;
        }
        let is_service = |index: &usize| self.asset.rules[*index].kind.is_service();
        let dormant = self.asset.index_of(rule).ok().filter(is_service);
        let predecessor = dormant.map(|index| self.asset.rules.remove(index).kind).or(predecessor);
        match &self.program.rule(rule).trigger {
            Trigger::Silent { metric, .. } => self.start_listening(rule, *metric),
            Trigger::EveryTime(_) => self.start_calendar(rule, predecessor),
            _ if self.cause.is_legacy() => {}
            Trigger::When(threshold) => self.warm_when(rule, threshold),
            Trigger::EveryUse { metric, .. } => self.warm_meter(rule, *metric, predecessor),
            Trigger::Recurs(recurrence) => self.warm_recurrence(rule, recurrence),
            Trigger::Report(_) => {}
        }
    }
}
