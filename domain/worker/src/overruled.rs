//! Brings the worker's state into line with the records, after the log gave other events than it did.
//!
//! That happens with a forged log, and with the late data of a log from before history was revised.

use techlog_model::records::episode::{Episode, EpisodeSeries};
use techlog_model::records::recurrence::Member;
use techlog_model::records::timer::Timer;
use techlog_model::{Event, Kind, SortOrder};
use techlog_rules::Trigger;

use crate::Worker;
use crate::asset_run::AssetRun;
use crate::cause::CauseContext;
use crate::history::EpisodeSearch;

impl Worker {
    /// `logged` are the events that the log has from the first difference on, and `expected` those that
    /// the worker gave. Says whether any is about an episode that was found in late data.
    pub fn follow_log(&mut self, cause: &mut CauseContext, logged: &[Event], expected: &[Event]) -> bool {
        let mut concerns_late_data = false;
        for event in expected.iter().chain(logged) {
            let episode = match event {
                Event::EpisodeFired(episode) => Some((**episode).clone()),
                other => other
                    .subject()
                    .filter(|item| item.kind == Kind::Episode)
                    .and_then(|item| cause.history().record(&item.id)),
            };
            let Some((episode, &rule)) =
                episode.as_ref().and_then(|e| Some((e, self.program.by_id.get(&e.rule)?)))
            else {
                continue;
            };
            concerns_late_data |= episode.late;
            let recorded = cause.history().record::<Episode>(&episode.id);
            let lapses_at = recorded.as_ref().and_then(|recorded| self.lapses_at(recorded));
            let mut run = self.run_on(cause, episode.asset.as_deref().unwrap_or_default(), episode.fired_at);
            run.follow_records(rule);
            lapses_at
                .into_iter()
                .for_each(|due| run.schedule(due, Timer::Lapse { episode: episode.id.clone() }));
            if let Some(recorded) = recorded {
                recorded.held.iter().for_each(|hold| run.await_release(&recorded, hold));
                run.count_missed_firing(rule, &recorded);
            }
        }
        self.tell_fitted_assets(cause);
        concerns_late_data
    }
}

impl AssetRun<'_, '_> {
    fn follow_records(&mut self, rule: usize) {
        let (about, id) = (Some(Kind::Asset.with(&self.asset.id)), &self.program.rule(rule).id);
        let is_current = |episode: &Episode| !episode.late || !self.cause.is_legacy();
        let active = self
            .history()
            .find_episodes(EpisodeSearch {
                status: Some("active"),
                about,
                rule: Some(id),
                newest_first: false,
            })
            .find(is_current);
        self.set_active(rule, active.as_ref().map(|episode| &episode.id));
        self.forget_states();
    }

    fn count_missed_firing(&mut self, fired: usize, episode: &Episode) {
        for (series, counted) in self.counts_of_firing(fired, episode) {
            if counted.is_none() {
                let position = self.history().made_at(&Kind::Episode.with(&episode.id)).unwrap_or_default();
                self.cause.output.set_member(
                    &series,
                    &Member { position, ..crate::kinds::recurs::member_for_firing(episode) },
                    true,
                );
            }
        }
    }

    /// Each series that counts this rule's firings, with this firing's member if it has one.
    pub(crate) fn counts_of_firing(
        &self,
        fired: usize,
        episode: &Episode,
    ) -> Vec<(EpisodeSeries, Option<Member>)> {
        let of_rule = |rule: &usize| {
            let Trigger::Recurs(recurrence) = &self.program.rule(*rule).trigger else { return None };
            let series = self.program.series(*rule, Some(self.recurrence_subject(recurrence)?), None);
            let instant = (episode.fired_at, 0)..=(episode.fired_at, u64::MAX);
            let member = self
                .history()
                .members(&series, instant, SortOrder::Ascending)
                .find(|member| member.firing.as_ref() == Some(&episode.id));
            Some((series, member))
        };
        self.program.counted_by[fired]
            .iter()
            .filter(|rule| self.applies(**rule))
            .filter_map(of_rule)
            .collect()
    }
}
