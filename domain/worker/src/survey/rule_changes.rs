//! What a rule file would do, told before it is put in force.

use std::ops::ControlFlow;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use techlog_model::records::rule::AppliedRules;
use techlog_model::text::counted;
use techlog_model::{Id, Kind, SortOrder, Time, limits, words};
use techlog_rules::{MetricSlot, Rule, Trigger, WindowSpec};

use super::{Due, Surveyed};
use crate::asset_run::AssetRun;
use crate::asset_state::{AssetState, KindState};
use crate::conversions::Conversions;
use crate::edits::have_same_scope;
use crate::expression::Environment;
use crate::kinds::every_time::Calendar;
use crate::kinds::every_use::MeterSpec;
use crate::periods::StatesAt;
use crate::program::Program;
use crate::properties::Properties;
use crate::window::Window;

words!(Effect { Unchanged = "unchanged", Kept = "kept", New = "new", Changed = "changed", Removed = "removed" });

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct RuleChange {
    pub rule: Id,
    /// A rule that is `kept` has another wording or scope, and keeps its state.
    pub effect: Effect,
    /// Its kind, as the key of the rule file.
    pub trigger: Id,
    /// The assets on which it would start, and those on which it would no longer run.
    pub assets_gained: u64,
    pub assets_lost: u64,
    pub episodes_ended: u64,
    /// How many of its new assets have newest values that make `when` true. Its windows are not tried.
    pub assets_breaching: u64,
}

impl RuleChange {
    pub(super) fn add(&mut self, other: &RuleChange) {
        self.assets_gained += other.assets_gained;
        self.assets_lost += other.assets_lost;
        self.episodes_ended += other.episodes_ended;
        self.assets_breaching += other.assets_breaching;
    }

    /// What becomes of the rule, in plain words.
    pub fn told(&self) -> String {
        let (gained, is_service) = (counted(self.assets_gained, "asset"), self.trigger.as_str() == "every");
        let mut told = vec![match self.effect {
            Effect::Unchanged | Effect::Kept => "Keeps its state and episodes.".into(),
            Effect::Changed if is_service => format!("Keeps its count on {gained}."),
            Effect::New if is_service => {
                format!("Starts on {gained}, counting from the last completed service if there is one.")
            }
            Effect::New | Effect::Changed if matches!(self.trigger.as_str(), "when" | "recurs") => {
                format!("Starts afresh on {gained}, warmed from history.")
            }
            Effect::New | Effect::Changed => format!("Starts afresh on {gained}."),
            Effect::Removed => "Stops. Its unfinished requests stay.".into(),
        }];
        let counts = [
            (self.assets_gained * u64::from(self.effect == Effect::Kept), "Starts on", "new asset"),
            (self.assets_lost * u64::from(self.effect != Effect::Removed), "Leaves", "asset"),
            (self.episodes_ended, "Ends", "active episode"),
            (self.assets_breaching, "Its condition is true now on", "asset"),
        ];
        let counts = counts.into_iter().filter(|(count, ..)| *count > 0);
        told.extend(counts.map(|(count, verb, noun)| format!("{verb} {}.", counted(count, noun))));
        told.join(" ")
    }
}

/// A rule file beside the one in force.
pub struct EditPreview {
    program: Program,
}

impl EditPreview {
    /// None if the file is wrong.
    pub fn new(in_force: &Program, source: &str) -> Option<EditPreview> {
        let program = in_force
            .next(&AppliedRules { source: source.into(), ..AppliedRules::default() }, Default::default())
            .ok()?;
        Some(EditPreview { program })
    }

    pub fn rules(&self) -> usize {
        self.program.set.rules.len()
    }

    /// The file's rules in its order, and then those that it removes.
    pub fn changes(&self, old: &Program) -> Vec<RuleChange> {
        let effect = |rule: &Rule| match old.by_id.get(&rule.id).map(|was| old.rule(*was)) {
            None => Effect::New,
            Some(was) if was.fingerprint != rule.fingerprint => Effect::Changed,
            Some(was) if was.source == rule.source => Effect::Unchanged,
            Some(_) => Effect::Kept,
        };
        let removed = old.set.rules.iter().filter(|rule| !self.program.by_id.contains_key(&rule.id));
        let all = self
            .program
            .set
            .rules
            .iter()
            .map(|rule| (rule, effect(rule)))
            .chain(removed.map(|rule| (rule, Effect::Removed)));
        let change = |(rule, effect): (&Rule, Effect)| RuleChange {
            rule: rule.id.clone(),
            effect,
            trigger: rule.trigger.key().into(),
            assets_gained: 0,
            assets_lost: 0,
            episodes_ended: 0,
            assets_breaching: 0,
        };
        all.map(change).collect()
    }

    /// Adds one asset to the counts, with the services that would fall due on it at once.
    pub fn try_on(&self, run: &mut AssetRun, found: &mut Surveyed) {
        let (old, new, mut asset) = (run.program, &self.program, self.as_it_would_be(run));
        for change in found.changes.iter_mut() {
            let (was, rule) = (old.by_id.get(&change.rule).copied(), new.by_id.get(&change.rule).copied());
            let is_same = matches!(change.effect, Effect::Unchanged | Effect::Kept);
            if is_same
                && was.zip(rule).is_some_and(|(was, rule)| have_same_scope(old.rule(was), new.rule(rule)))
            {
                continue;
            }
            let (ran, state) =
                (was.is_some_and(|was| run.applies(was)), was.and_then(|was| run.asset.rule(was)));
            let runs = rule.filter(|rule| asset.is_under(new, *rule, asset.model.as_ref()));
            change.assets_lost += u64::from(ran && runs.is_none());
            change.episodes_ended +=
                u64::from((runs.is_none() || !is_same) && state.is_some_and(|it| it.active.is_some()));
            if let Some(rule) = runs.filter(|_| !(ran && is_same)) {
                change.assets_gained += 1;
                change.assets_breaching += u64::from(self.breaches(run, &mut asset, rule));
                found.due.extend(self.due_at_once(run, &asset, rule, state.map(|state| &state.kind)));
            }
        }
    }

    fn as_it_would_be(&self, run: &AssetRun) -> AssetState {
        let AssetState { id, model, newest, registered_at, values, properties, .. } = &*run.asset;
        let properties = Properties::load(run.history(), &self.program, id, Some((run.program, properties)));
        let (id, model, newest, registered_at) = (id.clone(), model.clone(), *newest, *registered_at);
        let mut asset = AssetState {
            id,
            model,
            newest,
            registered_at,
            values: values.clone(),
            properties,
            ..AssetState::default()
        };
        asset.values.refit(&self.program, &mut Conversions::default());
        asset
    }

    fn breaches(&self, run: &AssetRun, asset: &mut AssetState, rule: usize) -> bool {
        let Trigger::When(threshold) = &self.program.rule(rule).trigger else { return false };
        threshold
            .when
            .states
            .iter()
            .for_each(|question| asset.periods.load(run.history(), &asset.id, question));
        let windows = Vec::from_iter(threshold.windows.iter().map(Window::new));
        let env = Environment::new(
            &self.program,
            &asset.values,
            (&asset.periods, &asset.properties),
            run.at,
            StatesAt::Present,
        );
        // Requiring the empty windows to be full makes them unknown, so they cannot decide the result.
        let specs =
            Vec::from_iter(threshold.windows.iter().map(|spec| WindowSpec { must_be_full: true, ..*spec }));
        Environment { windows: &windows, specs: &specs, ..env }.holds(&threshold.when.root).unwrap_or(false)
    }

    fn due_at_once(
        &self,
        run: &AssetRun,
        asset: &AssetState,
        rule: usize,
        predecessor: Option<&KindState>,
    ) -> Option<Due> {
        let (now, service) = (
            run.cause.recorded_at,
            Due { rule: self.program.rule(rule).id.clone(), asset: asset.id.clone(), ..Due::default() },
        );
        let floor = || {
            run.history()
                .fault_requests(&self.program.fault(rule, &Kind::Asset.with(&asset.id), None))
                .last_repair_at()
        };
        match self.program.rule(rule).trigger {
            Trigger::EveryTime(schedule) => {
                let day = Calendar::starting(asset, now, predecessor)?.next_day(
                    schedule.interval,
                    floor(),
                    run.fleet.zone,
                )?;
                (day - schedule.lead <= now).then_some(Due { due: Some(day), ..service })
            }
            Trigger::EveryUse { metric, amount } => {
                let (held, name) = (asset.values.get(metric)?, &self.program.set.metrics[metric].name);
                let used = match predecessor {
                    Some(KindState::Meter(meter)) => meter.counter.used(),
                    _ => held.measure.number()? - self.value_at(run, metric, floor()?)?,
                };
                let is_due = MeterSpec { amount, rolls_over_at: None, is_legacy: false }.is_reached_by(used);
                let estimated = !self.program.set.metrics[metric].on_change;
                is_due.then(|| Due { due: Some(held.at), estimated, ..service.by_use(name, used, amount) })
            }
            _ => None,
        }
    }

    /// The meter's last known value at or before `at`, or else its first after.
    fn value_at(&self, run: &AssetRun, slot: MetricSlot, at: Time) -> Option<f64> {
        let sides = [
            ((Time::MIN, 0)..=(at, u64::MAX), SortOrder::Descending),
            ((at, u64::MAX)..=(Time::MAX, u64::MAX), SortOrder::Ascending),
        ];
        sides.into_iter().find_map(|(range, order)| {
            let mut value = None;
            run.history().search_readings(
                &run.asset.id,
                (range, order, limits::PAGE_RECORDS),
                |reading, _| {
                    value = Conversions::default().number(&self.program, slot, reading);
                    if value.is_some() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
                },
            );
            value
        })
    }
}
