//! Warms a `recurs` rule: takes as members what lately happened on an asset, before the rule came to it.

use std::collections::BTreeSet;

use techlog_model::records::observation::{ALL_ROWS, RowKey};
use techlog_model::records::recurrence::Member;
use techlog_model::{Id, Kind, SortOrder, Time, limits};
use techlog_rules::Recurrence;

use crate::asset_run::AssetRun;
use crate::history::EpisodeSearch;
use crate::kinds::recurs::member_for_firing;
use crate::revision::Mark;

/// A member, with its class unless it is a firing.
type Occurrence = (Option<Id>, Member);

impl<'r> AssetRun<'r, '_> {
    pub fn warm_recurrence(&mut self, rule: usize, recurrence: &Recurrence) {
        let has_past = match recurrence.of {
            Some(of) => self.history().find_episodes(self.firings_of(of)).next().is_some(),
            None => self.history().report_keys(&self.asset.id).next().is_some(),
        };
        if has_past {
            self.owe_warming(rule, Time::MIN);
        }
    }

    fn firings_of(&self, rule: usize) -> EpisodeSearch<'r> {
        let (about, rule) = (Some(Kind::Asset.with(&self.asset.id)), Some(&self.program.rule(rule).id));
        EpisodeSearch { status: None, about, rule, newest_first: true }
    }

    /// Counts the asset's recent occurrences as members, and gives how many there were.
    pub(super) fn recall_members(&mut self, mark: &Mark, recurrence: &'r Recurrence) -> usize {
        let Some(subject) = self.recurrence_subject(recurrence) else { return 0 };
        let occurrences = match recurrence.of {
            Some(of) => self.recent_firings(of, recurrence, mark.position),
            None => self.recent_reports(recurrence, mark.position),
        };
        let mut classes = BTreeSet::new();
        for (class, member) in &occurrences {
            let series = self.program.series(mark.rule, Some(subject.clone()), class.as_ref());
            // It may have been counted before, while the rule last covered the asset.
            let instant =
                self.history().members(&series, (member.at, 0)..=(member.at, u64::MAX), SortOrder::Ascending);
            let is_counted =
                { instant }.any(|it| (&it.observation, &it.firing) == (&member.observation, &member.firing));
            if !is_counted {
                self.cause.output.set_member(&series, member, true);
                self.note_asset(&self.stretch(mark.rule, recurrence, series, member.at), member);
                classes.insert(class);
            }
        }
        for class in classes {
            let series = self.program.series(mark.rule, Some(subject.clone()), class.as_ref());
            let newest = self.history().members(&series, ALL_ROWS, SortOrder::Descending).next();
            // A member that arrived meanwhile was counted without these, so the series is judged again.
            if let Some(member) = newest.filter(|member| member.position > mark.position) {
                self.owe_series(mark.rule, series, member.at);
            }
        }
        occurrences.len()
    }

    fn recent_firings(&self, rule: usize, recurrence: &Recurrence, before: u64) -> Vec<Occurrence> {
        let episodes = self.history().find_episodes(self.firings_of(rule)).take(limits::WINDOW_SAMPLES);
        let (mut newest, mut firings) = (Time::MIN, Vec::new());
        for episode in episodes.filter(|episode| !episode.withdrawn) {
            let position = self.history().made_at(&Kind::Episode.with(&episode.id)).unwrap_or_default();
            if position < before && newest - episode.fired_at < recurrence.within {
                newest = newest.max(episode.fired_at);
                firings.push((None, Member { position, ..member_for_firing(&episode) }));
            }
        }
        firings
    }

    fn recent_reports(&self, recurrence: &Recurrence, before: u64) -> Vec<Occurrence> {
        let keys = self.history().report_keys(&self.asset.id).filter(|(_, position)| *position < before);
        let (mut newest, mut reports) = (Time::MIN, Vec::new());
        for key in keys.take(limits::WINDOW_SAMPLES) {
            if newest - key.0 >= recurrence.within {
                break;
            }
            reports.extend(self.occurrences_at(key));
            newest = reports.first().map_or(Time::MIN, |(_, member): &Occurrence| member.at);
        }
        reports
    }

    /// One for each class of the observation.
    fn occurrences_at(&self, key: RowKey) -> Vec<Occurrence> {
        let history = self.history();
        let page = history.readings(&self.asset.id, key..=key, SortOrder::Ascending, 1);
        let Some((reading, recording)) = page.iter().next() else { return Vec::new() };
        let id = reading.id();
        let is_composite =
            reading.details.is_some_and(|it| it.composite) || history.composition(&id, true).next().is_some();
        if is_composite || recording.layout.unjudged || !self.asset.retracted(history, key..=key).is_empty() {
            return Vec::new();
        }
        let classes =
            BTreeSet::from_iter(reading.classes().iter().cloned().chain(history.assigned_classes(&id)));
        let member = Member { at: key.0, position: key.1, ..self.member_for(Some(id)) };
        classes.into_iter().map(|class| (Some(class), member.clone())).collect()
    }
}
