//! Questions about the whole fleet. Each is answered a part at a time, so that senders are served in between.

mod blind_rules;
mod blind_spots;
mod due;
mod mixed_references;
mod rule_changes;
mod stalls;
mod undeclared_units;

pub use blind_spots::BlindSpot;
pub use due::Due;
pub use rule_changes::{Effect, RuleChange};
use serde::{Deserialize, Serialize};
use smol_str::SmolStr;
use techlog_model::{Id, Kind, Ref, Time};

use crate::Worker;
use crate::asset_run::AssetRun;
use crate::cause::CauseContext;

/// One part looks at about this many pairs of a rule and an asset.
const PAIRS_AT_ONCE: usize = 10_000;

#[derive(Clone, Serialize, Deserialize)]
pub enum Survey {
    BlindSpots,
    Due,
    Metrics,
    /// What this rule file would do.
    RuleChanges {
        file_name: String,
        source: String,
    },
}

/// An asset's newest value of a metric.
#[derive(Serialize, Deserialize)]
pub struct NewestMetric {
    pub asset: Id,
    pub metric: Id,
    pub unit: Option<SmolStr>,
    pub at: Time,
}

#[derive(Default, Serialize, Deserialize)]
pub struct Surveyed {
    pub blind_spots: Vec<BlindSpot>,
    pub due: Vec<Due>,
    pub sent: Vec<NewestMetric>,
    /// The same rules in every part, with the counts of that part.
    pub changes: Vec<RuleChange>,
    /// The number of the asset with which the next part begins.
    pub next: Option<usize>,
}

impl Surveyed {
    /// Adds the part that follows.
    pub fn extend(&mut self, part: Surveyed) {
        self.blind_spots.extend(part.blind_spots);
        self.due.extend(part.due);
        self.sent.extend(part.sent);
        match self.changes.is_empty() {
            true => self.changes = part.changes,
            false => self.changes.iter_mut().zip(part.changes).for_each(|(sum, part)| sum.add(&part)),
        }
        self.next = part.next;
    }

    pub fn keep_allowed(&mut self, allows: impl Fn(&Ref) -> bool) {
        let allows_all = |items: [(Kind, Option<&Id>); 3]| {
            items.into_iter().all(|(kind, id)| id.is_none_or(|id| allows(&kind.with(id))))
        };
        self.blind_spots.retain(|it| {
            allows_all([
                (Kind::Rule, Some(&it.rule)),
                (Kind::Asset, it.asset.as_ref()),
                (Kind::Request, it.request.as_ref()),
            ])
        });
        self.due.retain(|it| {
            allows_all([
                (Kind::Rule, Some(&it.rule)),
                (Kind::Asset, Some(&it.asset)),
                (Kind::Request, it.request.as_ref()),
            ])
        });
        self.sent.retain(|sent| allows(&Kind::Asset.with(&sent.asset)));
        self.changes.retain(|change| allows(&Kind::Rule.with(&change.rule)));
    }
}

impl Worker {
    /// Surveys the assets from the number `first` on. It leaves no trace in the worker's state.
    pub fn survey(&mut self, cause: &mut CauseContext, survey: &Survey, first: usize) -> Surveyed {
        let (assets, mut found) = (self.assets.values().len(), Surveyed::default());
        let edit = match survey {
            Survey::RuleChanges { source, .. } => rule_changes::EditPreview::new(&self.program, source),
            _ => None,
        };
        let rules =
            self.program.set.rules.len().max(edit.as_ref().map_or(0, rule_changes::EditPreview::rules));
        let end = assets.min(first + (PAIRS_AT_ONCE / rules.max(1)).max(1));
        found.changes = edit.as_ref().map(|edit| edit.changes(&self.program)).unwrap_or_default();
        if matches!(survey, Survey::BlindSpots) && first == 0 {
            found.blind_spots = self.blind_rules(cause.history());
            found.blind_spots.extend(self.mixed_references());
            found.blind_spots.extend(self.undeclared_units());
        }
        for asset in self.assets.values_mut()[first.min(end)..end]
            .iter_mut()
            .filter(|asset| !asset.retired && !asset.id.is_empty())
        {
            let at = asset.newest.unwrap_or(Time::MIN);
            let mut run = AssetRun::new(&self.program, &mut self.fleet, asset, cause, at);
            match survey {
                Survey::BlindSpots => run.find_blind_spots(&mut found.blind_spots),
                Survey::Due => found.due.extend(run.services_to_come()),
                Survey::Metrics => found.sent.extend(run.asset.values.iter().map(|held| NewestMetric {
                    asset: run.asset.id.clone(),
                    metric: held.metric.clone(),
                    unit: held.value.unit.clone(),
                    at: held.at,
                })),
                Survey::RuleChanges { .. } => edit.iter().for_each(|edit| edit.try_on(&mut run, &mut found)),
            }
        }
        Surveyed { next: (end < assets).then_some(end), ..found }
    }
}
