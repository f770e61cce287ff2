//! The blind spot of a metric that gets both gauge and absolute values: one limit cannot suit them both.

use std::collections::BTreeMap;

use techlog_model::units::References;
use techlog_rules::{Metric, MetricSlot};

use super::BlindSpot;
use crate::Worker;
use crate::asset_state::AssetState;
use crate::values::references_of;

impl Worker {
    /// Names the assets under a rule that send both kinds, or that send another kind than most.
    pub(super) fn mixed_references(&self) -> Vec<BlindSpot> {
        let (mut spots, program) = (Vec::new(), &self.program);
        for (slot, senders) in self.senders_of_mixed_metrics() {
            let metric = &program.set.metrics[slot].name;
            for rule in (0..program.set.rules.len()).filter(|rule| program.names(*rule, slot)) {
                let covered = || {
                    senders.iter().filter(|(asset, _)| asset.is_under(program, rule, asset.model.as_ref()))
                };
                let all = covered().fold(References::default(), |all, (_, own)| all.with(*own));
                let usual = commonest(covered().map(|(_, own)| *own).filter(|own| !own.are_mixed()));
                let odd = covered().filter(|(_, own)| all.are_mixed() && Some(*own) != usual);
                spots.extend(odd.map(|(asset, own)| BlindSpot {
                    rule: program.rule(rule).id.clone(),
                    asset: Some(asset.id.clone()),
                    reason: format!(
                        "{metric} gets both {all} values, and they are judged as if they were alike. \
                         This asset sends {own} ones."
                    ),
                    remedy: "Send one kind, and say which in the metric's `unit`, as in `barg`.".into(),
                    request: None,
                }));
            }
        }
        spots
    }

    fn senders_of_mixed_metrics(&self) -> BTreeMap<MetricSlot, Vec<(&AssetState, References)>> {
        // Where the declared unit says which it is, the other kind does not convert and is named for that.
        let takes_any =
            |metric: &Metric| metric.unit.as_ref().is_none_or(|unit| unit.references().is_empty());
        let (mut senders, mut by_unit) = (BTreeMap::<_, Vec<_>>::new(), BTreeMap::new());
        for asset in self.assets.values() {
            let named = asset
                .values
                .iter()
                .filter(|held| self.program.set.metrics.get(held.slot).is_some_and(takes_any));
            for held in named {
                let unit = held.value.unit.as_ref();
                let own =
                    by_unit.entry(unit).or_insert_with(|| references_of(unit)).with(held.other_references);
                if !own.is_empty() {
                    senders.entry(held.slot).or_default().push((asset, own));
                }
            }
        }
        senders.retain(|_, senders| senders.iter().any(|(_, own)| own.with(senders[0].1).are_mixed()));
        senders
    }
}

fn commonest(all: impl Iterator<Item = References>) -> Option<References> {
    let mut counts: Vec<(References, usize)> = Vec::new();
    for own in all {
        match counts.iter_mut().find(|(known, _)| *known == own) {
            Some((_, count)) => *count += 1,
            None => counts.push((own, 1)),
        }
    }
    counts.into_iter().rev().max_by_key(|(_, count)| *count).map(|(own, _)| own)
}
