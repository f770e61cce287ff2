//! Where a rule cannot fire on an asset, so that it would otherwise look healthy.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use techlog_model::records::episode::Episode;
use techlog_model::records::evaluation::Truth;
use techlog_model::records::request::Request;
use techlog_model::{Id, Time};
use techlog_rules::{Expr, Expression, Threshold, Trigger, Wait};

use crate::asset_run::AssetRun;
use crate::doubt::{Doubt, Operand, Unknown};
use crate::history::History;
use crate::periods::StatesAt;
use crate::values::Measure;

/// A cause that may pass, such as a null, is reported once the result has been unknown this many times in a
/// row.
const UNKNOWN_RESULTS: u8 = 3;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct BlindSpot {
    pub rule: Id,
    /// Null if it concerns the rule as a whole.
    pub asset: Option<Id>,
    pub reason: String,
    pub remedy: String,
    /// The rejected or cancelled request that keeps a fault from being raised.
    pub request: Option<Id>,
}

pub(super) fn dismissed(history: &dyn History, episode: &Episode) -> Option<BlindSpot> {
    let Request { id, status, .. } =
        history.record::<Request>(episode.request.as_ref()?).filter(|it| it.status.is_dismissed())?;
    Some(BlindSpot {
        rule: episode.rule.clone(),
        asset: episode.asset.clone(),
        reason: format!(
            "{id} was {status}, but its fault goes on since {}. Nothing is raised until that clears.",
            episode.since
        ),
        remedy: format!("Reopen {id} if the fault is real, or else correct the rule or the sensor."),
        request: Some(id),
    })
}

fn remedy(Unknown { doubt, of }: Unknown) -> &'static str {
    match (doubt, of) {
        (Doubt::NotSet, _) => "Set it on the asset, on its model or on what it is fitted to.",
        (_, Operand::Property(_)) => "Give the property a number, in a unit of the metric's kind.",
        (Doubt::NeverSent, _) => {
            "Check the metric's name and the sensor, or take the asset out of the rule's scope."
        }
        (Doubt::BeforeRepair, _) => "Send it again, or declare it `on_change`, or make it a property.",
        (Doubt::WrongUnit, _) => "Correct the unit that is sent, or the metric's `unit`.",
        (Doubt::TooOld, _) => "Check the sensor, or lengthen the metric's `max_age`.",
        (Doubt::OutOfRange, _) => "Check the sensor, its unit, and the metric's `min` and `max`.",
        (Doubt::NoBaseline, _) => "Wait for more values, or shorten the metric's `baseline`.",
        (Doubt::WindowEmpty | Doubt::WindowNotFull | Doubt::TooFewValues, _) => {
            "Wait for more values, or fit the window to how often they come."
        }
        (Doubt::WindowOverflowed, _) => "Shorten the window.",
        (Doubt::NotFinite, _) => "Look for a division by zero.",
        _ => "Check the sensor and what it sends.",
    }
}

impl AssetRun<'_, '_> {
    pub(super) fn find_blind_spots(&mut self, spots: &mut Vec<BlindSpot>) {
        for (index, rule) in self.program.set.rules.iter().enumerate() {
            let doubts =
                if self.applies(index) { self.lasting_doubts(index) } else { self.doubts_of_scope(index) };
            let told = doubts
                .into_iter()
                .map(|why| (format!("It cannot judge: {}.", why.explain(&self.program.set)), remedy(why)));
            for (reason, remedy) in told.chain(self.stall(index)) {
                let asset = Some(self.asset.id.clone());
                spots.push(BlindSpot {
                    rule: rule.id.clone(),
                    asset,
                    reason,
                    remedy: remedy.into(),
                    request: None,
                });
            }
            let active =
                self.asset.rule(index).and_then(|state| self.history().record(state.active_episode()?));
            spots.extend(active.and_then(|episode| dismissed(self.history(), &episode)));
        }
    }

    fn doubts_of_properties<'e>(&self, expressions: impl Iterator<Item = &'e Expression>) -> Vec<Unknown> {
        let mut doubts = Vec::new();
        for expression in expressions.filter(|expression| !expression.properties.is_empty()) {
            expression.root.walk(&mut |part| {
                let Expr::Property(used) = part else { return };
                let step = self.asset.properties.at(used.slot, (Time::MAX, u64::MAX)).ok_or(Doubt::NotSet);
                doubts.extend(
                    step.and_then(|step| step.number_for(used))
                        .err()
                        .map(|doubt| doubt.of(Operand::Property(used.slot))),
                );
            });
        }
        doubts
    }

    /// Why the rule's `where` is unknown for the asset. A missing property is an ordinary reason to be left
    /// out, so it is reported only if the rule lists the asset or its model.
    fn doubts_of_scope(&self, rule: usize) -> Vec<Unknown> {
        let is_covered = self.program.rule(rule).covers(&self.asset.id, self.model());
        let Some(condition) = self.program.rule(rule).only_where.as_ref().filter(|_| is_covered) else {
            return Vec::new();
        };
        let unknown = self.env(Time::MAX, StatesAt::OWN_TIME).holds(&condition.root).err();
        Vec::from_iter(
            unknown.filter(|why| why.doubt != Doubt::NotSet || !self.program.rule(rule).covers_all()),
        )
    }

    fn lasting_doubts(&mut self, index: usize) -> Vec<Unknown> {
        let rule = self.program.rule(index);
        let has_sent = rule.metrics.iter().any(|slot| self.asset.values.get(*slot).is_some());
        if !rule.has_stated_scope() && !has_sent {
            return Vec::new();
        }
        let is_meter = matches!(rule.trigger, Trigger::EveryUse { .. });
        let of_metric = |slot: &usize| {
            let doubt = match self.asset.values.get(*slot).map(|held| held.measure) {
                None if rule.has_stated_scope() => Doubt::NeverSent,
                Some(Measure::Unknown(doubt @ Doubt::WrongUnit)) => doubt,
                Some(Measure::Unknown(doubt @ (Doubt::OutOfRange | Doubt::NotANumber))) if is_meter => doubt,
                Some(Measure::Text) if is_meter => Doubt::NotANumber,
                _ => return None,
            };
            Some(doubt.of(Operand::Metric(*slot)))
        };
        let mut doubts = Vec::from_iter(rule.metrics.iter().filter_map(of_metric));
        doubts.extend(self.doubts_of_properties(rule.expressions()));
        doubts.dedup_by_key(|why| (why.doubt, why.of));
        if let (Trigger::When(threshold), true) = (&rule.trigger, doubts.is_empty()) {
            doubts.extend(self.lasting_unknown(index, threshold));
        }
        doubts
    }

    fn lasting_unknown(&mut self, rule: usize, threshold: &Threshold) -> Option<Unknown> {
        let is_judged = self
            .when_state(rule)
            .is_some_and(|(state, when)| state.suspended || when.last.is_some_and(|it| it != Truth::Unknown));
        if is_judged {
            return None;
        }
        let newest = self
            .program
            .rule(rule)
            .metrics
            .iter()
            .filter_map(|slot| self.asset.values.get(*slot))
            .map(|held| held.at)
            .max();
        let is_filling = self.may_be_filling(rule, threshold);
        self.with_threshold((rule, threshold), newest.unwrap_or(self.at), |when, env| {
            let unknown = env.holds(&threshold.when.root).err()?;
            let was_known = when.well_at.or(when.last_activity_at).is_some();
            let lasts = match unknown.doubt {
                // Just after a repair, the next reading may well bring the value.
                Doubt::BeforeRepair => when.last.is_some(),
                Doubt::NeverSent | Doubt::NotANumber | Doubt::WindowOverflowed | Doubt::NoBaseline => true,
                // A window is expected to take its length to fill.
                Doubt::WindowNotFull | Doubt::WindowEmpty | Doubt::TooFewValues if is_filling => false,
                // The clock ends a wait only once, so this result stays until another value is sent.
                Doubt::TooOld if threshold.is_clocked && when.waiting.is_some() => true,
                _ => !was_known || when.unknown_results >= UNKNOWN_RESULTS,
            };
            lasts.then_some(unknown)
        })
    }

    /// Whether too little has been sent, since the first value or the last repair, to fill the rule's windows.
    /// At the end of a backtest no more will come.
    fn may_be_filling(&self, rule: usize, threshold: &Threshold) -> bool {
        let Some((state, when)) = self.when_state(rule).filter(|_| !self.fleet.is_backtest) else {
            return false;
        };
        threshold.windows.iter().any(|spec| {
            let first = self.asset.values.get(spec.metric).map(|held| held.first_at).max(state.floor);
            match spec.length {
                Wait::Samples(count) => usize::from(when.unknown_results) <= count,
                Wait::Time(span) if spec.holds_for.is_some() => {
                    first.is_some_and(|first| self.cause.recorded_at - first <= span)
                }
                Wait::Time(span) => first.is_some_and(|first| when.last_at - first <= span + span),
            }
        })
    }
}
