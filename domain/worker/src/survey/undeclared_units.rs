//! The blind spots of a metric that declares no unit. Its numbers are used as they are sent, so a rule may
//! compare 0.9 in/s with 4.5 mm/s, or hold both °F and °C against one limit.

use std::collections::{BTreeMap, BTreeSet};

use techlog_model::Time;
use techlog_model::text::excerpt;
use techlog_model::units::Unit;
use techlog_rules::{Aggregate, Arithmetic, Expr, MetricSlot, PropertyUse, Rule, RuleSet, Trigger};

use super::BlindSpot;
use crate::Worker;
use crate::asset_state::AssetState;

/// What one comparison of a rule brings together.
#[derive(Default)]
struct Operands<'a> {
    metrics: BTreeSet<MetricSlot>,
    properties: Vec<&'a PropertyUse>,
    has_number: bool,
    /// An asset that is compared with its own past may use any unit.
    has_baseline: bool,
    /// Units of different kinds may then belong together, as in `volts * amps`.
    has_product: bool,
}

impl<'a> Operands<'a> {
    fn of(rule: &Rule, clause: &'a Expr) -> Operands<'a> {
        let window = |index: &usize| match &rule.trigger {
            Trigger::When(threshold) => threshold.windows.get(*index).map(|spec| spec.metric),
            _ => None,
        };
        let mut found = Operands::default();
        clause.walk(&mut |part| match part {
            Expr::Metric(slot) => _ = found.metrics.insert(*slot),
            Expr::Window(Aggregate::Count, _) => {}
            Expr::Window(aggregate, index) => {
                found.metrics.extend(window(index));
                found.has_product |= *aggregate == Aggregate::Slope;
            }
            Expr::Forecast(_, index, _) => found.metrics.extend(window(index)),
            Expr::Property(used) => found.properties.push(used),
            Expr::Number(_) => found.has_number = true,
            Expr::Baseline(..) => found.has_baseline = true,
            Expr::Arithmetic(Arithmetic::Multiply | Arithmetic::Divide, left, right) => {
                found.has_product |= ![left, right].iter().any(|side| matches!(***side, Expr::Number(_)))
            }
            _ => {}
        });
        found
    }

    fn all_of(rule: &'a Rule) -> Vec<Operands<'a>> {
        let clauses = rule.expressions().chain(&rule.unless).flat_map(|expression| &expression.clauses);
        let mut all = Vec::from_iter(clauses.map(|(_, clause)| Operands::of(rule, clause)));
        if let Trigger::EveryUse { metric, .. } = rule.trigger {
            all.push(Operands { metrics: [metric].into(), has_number: true, ..Operands::default() });
        }
        all
    }

    /// The name of each operand that has a unit on this asset, and the unit in which the rule sees it.
    fn units<'u>(&'u self, set: &'u RuleSet, asset: &'u AssetState) -> Vec<(&'u str, &'u str)> {
        let of_metric = |slot: &MetricSlot| {
            let declared = set.metrics[*slot].unit.as_ref().map(Unit::as_str);
            Some((set.metrics[*slot].name.as_str(), declared.or(sent_unit(asset, *slot))?))
        };
        let of_property = |used: &&'u PropertyUse| {
            let unit = used.unit.as_ref().map(Unit::as_str).or(property_unit(asset, used))?;
            Some((set.properties[used.slot].as_str(), unit))
        };
        self.metrics
            .iter()
            .filter_map(of_metric)
            .chain(self.properties.iter().filter_map(of_property))
            .collect()
    }

    /// Whether the limit is a number that says nothing of the asset's unit.
    fn has_bare_limit(&self, asset: &AssetState) -> bool {
        (self.has_number || !self.properties.is_empty())
            && !self.has_baseline
            && self.properties.iter().all(|used| property_unit(asset, used).is_none())
    }
}

fn sent_unit(asset: &AssetState, slot: MetricSlot) -> Option<&str> {
    asset.values.get(slot)?.value.unit.as_deref()
}

fn property_unit<'a>(asset: &'a AssetState, used: &PropertyUse) -> Option<&'a str> {
    asset.properties.at(used.slot, (Time::MAX, u64::MAX))?.value.unit.as_deref()
}

/// Whether one number means different amounts in the two. An import notes a unit that is not known, and
/// `mixed_references` tells of gauge beside absolute.
fn differ(one: &str, other: &str, kinds_may_differ: bool) -> bool {
    let units = (one != other).then(|| Unit::parse(one).zip(Unit::parse(other))).flatten();
    units.is_some_and(|(one, other)| match one.conversion_to(&other) {
        Some(conversion) => !conversion.is_identity(),
        None => !kinds_may_differ && !one.references().with(other.references()).are_mixed(),
    })
}

/// One rule and one of its metrics that declares no unit.
struct UndeclaredMetric<'a> {
    set: &'a RuleSet,
    rule: &'a Rule,
    slot: MetricSlot,
    comparisons: Vec<&'a Operands<'a>>,
    /// The assets under the rule that send it with a unit, each with that of its newest value.
    senders: Vec<(&'a AssetState, &'a str)>,
}

impl UndeclaredMetric<'_> {
    fn blind_spots(&self) -> Vec<BlindSpot> {
        let (metric, usual) = (&self.set.metrics[self.slot].name, self.usual_unit());
        let spot = |(asset, own): &(&AssetState, &str)| {
            let (other, unit) = self.other_operand(asset, own).or_else(|| {
                let usual = usual.filter(|usual| self.has_bare_limit(asset) && differ(own, usual, false))?;
                Some(("other assets send it".into(), usual))
            })?;
            let (own, unit) = (excerpt(own), excerpt(unit));
            Some(BlindSpot {
                rule: self.rule.id.clone(),
                asset: Some(asset.id.clone()),
                reason: format!(
                    "It compares bare numbers, though {metric} comes in {own} and {other} in {unit}."
                ),
                remedy: format!(
                    "Declare the metric's unit, as in `unit = \"{unit}\"` under [metrics.{metric}]."
                ),
                request: None,
            })
        };
        self.senders.iter().filter_map(spot).collect()
    }

    fn other_operand<'u>(&'u self, asset: &'u AssetState, own: &str) -> Option<(String, &'u str)> {
        self.comparisons.iter().find_map(|operands| {
            let mut units = operands.units(self.set, asset).into_iter();
            let (name, unit) = units.find(|(_, unit)| differ(own, unit, operands.has_product))?;
            Some((format!("{name} is"), unit))
        })
    }

    fn has_bare_limit(&self, asset: &AssetState) -> bool {
        self.comparisons.iter().any(|operands| operands.has_bare_limit(asset))
    }

    /// The commonest among the assets that share a bare limit.
    fn usual_unit(&self) -> Option<&str> {
        let mut counts = BTreeMap::<&str, usize>::new();
        for (_, unit) in self.senders.iter().filter(|(asset, _)| self.has_bare_limit(asset)) {
            *counts.entry(unit).or_default() += 1;
        }
        counts.into_iter().rev().max_by_key(|(_, count)| *count).map(|(unit, _)| unit)
    }
}

impl Worker {
    pub(super) fn undeclared_units(&self) -> Vec<BlindSpot> {
        let (mut spots, set, senders) = (Vec::new(), &self.program.set, self.senders_of_undeclared_units());
        let is_mixed = |senders: &[(_, &str)]| senders.windows(2).any(|pair| pair[0].1 != pair[1].1);
        let mixed = BTreeSet::from_iter(senders.iter().filter(|(_, it)| is_mixed(it)).map(|(slot, _)| *slot));
        for (index, rule) in set.rules.iter().enumerate() {
            let all = Operands::all_of(rule);
            for (slot, senders) in rule.all_metrics().filter_map(|slot| Some((slot, senders.get(&slot)?))) {
                let comparisons = Vec::from_iter(all.iter().filter(|it| it.metrics.contains(&slot)));
                // The writer waits for this survey, so the usual case skips the pass over the assets.
                let is_alone = comparisons.iter().all(|it| it.metrics.len() + it.properties.len() == 1);
                if is_alone && !mixed.contains(&slot) {
                    continue;
                }
                let covered = senders
                    .iter()
                    .filter(|(asset, _)| asset.is_under(&self.program, index, asset.model.as_ref()));
                let senders = covered.copied().collect();
                spots.extend(UndeclaredMetric { set, rule, slot, comparisons, senders }.blind_spots());
            }
        }
        spots
    }

    fn senders_of_undeclared_units(&self) -> BTreeMap<MetricSlot, Vec<(&AssetState, &str)>> {
        let (mut senders, metrics) = (BTreeMap::<_, Vec<_>>::new(), &self.program.set.metrics);
        for asset in self.assets.values() {
            for held in
                asset.values.iter().filter(|held| metrics.get(held.slot).is_some_and(|it| it.unit.is_none()))
            {
                senders
                    .entry(held.slot)
                    .or_default()
                    .extend(held.value.unit.as_deref().map(|unit| (asset, unit)));
            }
        }
        senders
    }
}
