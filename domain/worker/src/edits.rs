//! A new rule file: what each rule keeps, what ends, and what is warmed from history.

use std::collections::BTreeSet;

use techlog_model::records::rule::AppliedRules;
use techlog_model::{Id, Time};
use techlog_rules::Rule;

use crate::Worker;
use crate::asset_state::{AssetState, KindState};
use crate::cause::CauseContext;
use crate::history::EpisodeSearch;
use crate::periods::Periods;
use crate::program::Program;
use crate::properties::Properties;
use crate::values::UNNAMED;

/// What an edit means for one asset.
#[derive(Default)]
struct AssetEdit {
    /// The rules that have come to it, each with the count that its last version kept.
    arrived: Vec<(usize, Option<KindState>)>,
    has_lost_rules: bool,
}

/// How the rules of a new program follow from those of the old.
struct Edit<'a> {
    old: &'a Program,
    /// By old index, the new index of a rule whose version is the same.
    kept: Vec<Option<usize>>,
    /// The rules that have a new version or another scope, each with its old index if its version is the same.
    touched: Vec<(usize, Option<usize>)>,
}

pub fn have_same_scope(one: &Rule, other: &Rule) -> bool {
    let scope = |rule: &'_ Rule| {
        (rule.assets.clone(), rule.models.clone(), rule.only_where.as_ref().map(|it| it.text.clone()))
    };
    scope(one) == scope(other)
}

impl<'a> Edit<'a> {
    fn new(old: &'a Program, new: &Program) -> Edit<'a> {
        let same = |from: &Program, rule: usize, to: &Program| {
            to.by_id
                .get(&from.rule(rule).id)
                .copied()
                .filter(|other| to.versions[*other] == from.versions[rule])
        };
        let all = (0..new.set.rules.len()).map(|rule| (rule, same(new, rule, old)));
        let touched =
            all.filter(|(rule, was)| was.is_none_or(|was| !have_same_scope(old.rule(was), new.rule(*rule))));
        Edit {
            old,
            kept: (0..old.set.rules.len()).map(|rule| same(old, rule, new)).collect(),
            touched: touched.collect(),
        }
    }

    /// Moves the asset's state over to the new program.
    fn carry_over(&self, asset: &mut AssetState, new: &Program, properties: Properties) -> AssetEdit {
        let ran = |asset: &AssetState, was: &Option<usize>| {
            was.is_some_and(|was| asset.is_under(self.old, was, asset.model.as_ref()))
        };
        let ran_before = Vec::from_iter(self.touched.iter().map(|(_, was)| ran(asset, was)));
        asset.restart_revision();
        (asset.properties, asset.periods) = (properties, Periods::default());
        let mut gone = Vec::from_iter(asset.rules.extract_if(.., |state| self.kept[state.rule()].is_none()));
        asset
            .rules
            .iter_mut()
            .for_each(|state| state.number = self.kept[state.rule()].unwrap_or_default() as u32);
        asset.rules.sort_by_key(|state| state.rule());
        asset.owed.iter_mut().for_each(|owed| owed.renumber(&self.kept));
        let mut edit = AssetEdit::default();
        for (&(rule, _), ran) in self.touched.iter().zip(ran_before) {
            let runs = asset.is_under(new, rule, asset.model.as_ref());
            edit.has_lost_rules |= ran && !runs;
            if runs && !ran {
                let was = self.old.by_id.get(&new.rule(rule).id);
                let predecessor = gone.extract_if(.., |state| Some(&state.rule()) == was).next();
                edit.arrived.push((rule, predecessor.map(|state| state.kind).filter(KindState::is_service)));
            }
        }
        edit
    }
}

impl Worker {
    pub(crate) fn change_rules(&mut self, cause: &mut CauseContext, applied: &AppliedRules) {
        let now = cause.recorded_at;
        self.publish(cause.output);
        // An unreadable file has already failed the projectors, so there is nothing useful left to do.
        let Ok(program) = self.program.next(applied, (now, cause.position)) else { return };
        let old = std::mem::replace(&mut self.program, program);
        let edit = Edit::new(&old, &self.program);
        let mut assets = self.carry_over(cause, &edit);
        self.end_old_versions(cause, &edit);
        assets.sort_by(|a, b| a.0.cmp(&b.0));
        for (asset, AssetEdit { arrived, has_lost_rules }) in assets {
            let mut run = self.run_on(cause, &asset, now);
            if has_lost_rules {
                run.end_rules_that_left();
                run.work_through_agenda();
            }
            run.at = Time::MIN;
            arrived.into_iter().for_each(|(rule, predecessor)| run.bring_into_force(rule, predecessor));
            if run.asset.newest.is_some() || !run.cause.is_legacy() {
                run.finish();
            }
        }
    }

    fn carry_over(&mut self, cause: &mut CauseContext, edit: &Edit) -> Vec<(Id, AssetEdit)> {
        let Worker { program, fleet, assets, plans, .. } = self;
        let old_health =
            std::mem::replace(&mut fleet.health, vec![Default::default(); program.set.rules.len()]);
        for (health, new) in old_health.into_iter().zip(&edit.kept) {
            new.iter().for_each(|new| fleet.health[*new] = health);
        }
        (fleet.conversions, *plans) = Default::default();
        fleet.conversions.follow_semantics(cause.is_legacy());
        fleet.dismissals.retain(|(rule, ..), _| program.by_id.contains_key(rule));
        let (mut newly_named, mut edits) = (BTreeSet::new(), Vec::new());
        for asset in assets.values_mut() {
            let properties =
                Properties::load(cause.history(), program, &asset.id, Some((edit.old, &asset.properties)));
            edits.push((asset.id.clone(), edit.carry_over(asset, program, properties)));
            asset.values.refit(program, &mut fleet.conversions);
            asset.baselines.refit((edit.old, program), &asset.values);
            let named = asset
                .values
                .iter()
                .filter(|held| held.slot != UNNAMED && edit.old.slot(&held.metric) == UNNAMED);
            newly_named.extend(named.map(|held| held.metric.clone()));
        }
        newly_named.iter().for_each(|metric| cause.output.note_metric_seen(metric));
        self.reset_alarms();
        edits
    }

    fn end_old_versions(&mut self, cause: &mut CauseContext, edit: &Edit) {
        let gone = edit.old.set.rules.iter().zip(&edit.kept).filter(|(_, kept)| kept.is_none());
        let active = |rule| {
            let search =
                EpisodeSearch { status: Some("active"), rule: Some(rule), ..EpisodeSearch::default() };
            cause.history().find_episodes(search)
        };
        let now = cause.recorded_at;
        for episode in gone.flat_map(|(rule, _)| active(&rule.id)).collect::<Vec<_>>() {
            let mut run = self.run_on(cause, episode.asset.as_deref().unwrap_or_default(), now);
            run.note_dismissal(&episode);
            run.end_episode(&episode.id, now);
            run.finish();
        }
    }
}
