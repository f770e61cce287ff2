//! The blind spots of a rule as a whole: it covers nothing, or names what the site lacks.

use techlog_model::Kind;
use techlog_model::records::asset::Asset;
use techlog_model::records::property::Model;
use techlog_model::text::excerpt;
use techlog_rules::{Rule, Trigger};

use super::BlindSpot;
use super::blind_spots::dismissed;
use crate::Worker;
use crate::history::{EpisodeSearch, History};

impl Worker {
    pub(super) fn blind_rules(&self, history: &dyn History) -> Vec<BlindSpot> {
        let mut spots = Vec::new();
        for (index, rule) in self.program.set.rules.iter().enumerate() {
            let spot = |(reason, remedy)| BlindSpot {
                rule: rule.id.clone(),
                asset: None,
                reason,
                remedy,
                request: None,
            };
            spots.extend(
                self.names_lacking(history, rule)
                    .into_iter()
                    .chain(self.nothing_to_see(history, index))
                    .map(spot),
            );
            if matches!(rule.trigger, Trigger::Recurs(_)) {
                let search = EpisodeSearch {
                    status: Some("active"),
                    rule: Some(&rule.id),
                    ..EpisodeSearch::default()
                };
                spots
                    .extend(history.find_episodes(search).filter_map(|episode| dismissed(history, &episode)));
            }
        }
        spots
    }

    /// The assets, models and classes that the rule names and the site lacks, each as a reason and a remedy.
    fn names_lacking(&self, history: &dyn History, rule: &Rule) -> Vec<(String, String)> {
        let assets =
            rule.assets.iter().filter(|id| history.record::<Asset>(id).is_none()).map(|id| (Kind::Asset, id));
        let models =
            rule.models.iter().filter(|id| history.record::<Model>(id).is_none()).map(|id| (Kind::Model, id));
        let scope = assets.chain(models).map(|(kind, id)| {
            let (place, remedy) = match self.fleet.is_backtest {
                true => (
                    "the backtest's data",
                    format!("Add the {kind} to that, or correct its name in the rule."),
                ),
                false => ("the site", format!("Correct the name in the rule, or register the {kind}.")),
            };
            (format!("It names the {kind} `{}`, which {place} does not have.", excerpt(id)), remedy)
        });
        let classes = rule
            .classes_named()
            .into_iter()
            .filter(|class| !history.has_observation_of_class(class))
            .map(|class| {
                let reason = format!("It names the class `{}`, which no observation has.", excerpt(&class));
                (
                    reason,
                    "Check its spelling and letter case against the `classes` that reports are given.".into(),
                )
            });
        scope.chain(classes).collect()
    }

    fn nothing_to_see(&self, history: &dyn History, index: usize) -> Vec<(String, String)> {
        let (program, rule) = (&self.program, self.program.rule(index));
        let covered = || {
            let assets = self.assets.values().iter().filter(|asset| !asset.id.is_empty());
            assets.filter(move |asset| asset.is_under(program, index, asset.model.as_ref()))
        };
        if covered().next().is_none() {
            let remedy = match rule.has_stated_scope() {
                false => "Send a reading, or register an asset.",
                true => {
                    "Check its `assets`, `models` and `where`, and that those assets have their model and properties."
                }
            };
            return vec![("It covers no asset.".into(), remedy.into())];
        }
        let unsent =
            rule.metrics.iter().filter(|slot| !covered().any(|asset| asset.values.get(**slot).is_some()));
        let mut found = Vec::from_iter(unsent.filter(|_| !rule.has_stated_scope()).map(|slot| {
            let reason = format!("No asset has sent {}.", program.set.metrics[*slot].name);
            (reason, "Check the metric's name against what the assets send.".to_owned())
        }));
        let counts_classes = matches!(&rule.trigger, Trigger::Recurs(recurrence) if recurrence.of.is_none());
        if counts_classes && !history.has_members(&rule.id, program.versions[index].number) {
            let remedy = "Give reports `classes`, and assets a model if it counts per model.";
            found.push(("It has seen no observation with a class.".into(), remedy.into()));
        }
        found
    }
}
