//! `recurs` rules: a fault that keeps coming back.
//!
//! The rule's state is its members, which are kept outside the worker's memory, in time order. An episode's
//! `since` is the first member of the window that fired it.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeInclusive;

use techlog_model::records::episode::{Episode, EpisodeSeries, Extended};
use techlog_model::records::evaluation::EvaluationParameter;
use techlog_model::records::observation::{Details, Observation, RowKey};
use techlog_model::records::recurrence::Member;
use techlog_model::records::relationship::Relationship;
use techlog_model::records::timer::Timer;
use techlog_model::{Datum, Event, Id, Kind, Ref, SortOrder, Span, Time, limits};
use techlog_rules::Recurrence;

use crate::asset_run::AssetRun;
use crate::evidence::{Findings, parameter};
use crate::history::History;

/// The members that may recur together: those of one rule, subject and class, between two repairs.
pub struct Stretch<'a> {
    pub rule: usize,
    pub recurrence: &'a Recurrence,
    pub series: EpisodeSeries,
    pub after: Option<Time>,
    pub through: Option<Time>,
}

impl Stretch<'_> {
    pub fn times(&self) -> RangeInclusive<Time> {
        self.after.map_or(Time::MIN, |after| after + Span::TICK)..=self.through.unwrap_or(Time::MAX)
    }

    pub fn keys(&self) -> RangeInclusive<RowKey> {
        (*self.times().start(), 0)..=(*self.times().end(), u64::MAX)
    }

    /// The last episode that began by this time.
    fn episode_by(&self, history: &dyn History, at: Time) -> Option<Episode> {
        history.episodes(&self.series, *self.times().start()..=at, SortOrder::Descending).next()
    }
}

pub fn member_for_firing(episode: &Episode) -> Member {
    let (observation, asset) = (episode.observation.clone(), episode.asset.clone());
    Member {
        at: episode.fired_at,
        position: 0,
        observation,
        asset,
        firing: Some(episode.id.clone()),
        retracted: false,
    }
}

/// The earliest window with enough members on enough assets, that ends at the index `first_end` or later.
pub fn full_window(
    recurrence: &Recurrence,
    members: &[Member],
    first_end: usize,
) -> Option<RangeInclusive<usize>> {
    let (mut start, mut by_asset) = (0, BTreeMap::<&Id, usize>::new());
    for (end, last) in members.iter().enumerate() {
        last.asset.iter().for_each(|asset| *by_asset.entry(asset).or_default() += 1);
        while last.at - members[start].at >= recurrence.within {
            members[start].asset.iter().for_each(|asset| *by_asset.entry(asset).or_default() -= 1);
            start += 1;
        }
        let spread = || {
            recurrence.assets <= 1
                || by_asset.values().filter(|members| **members > 0).count() >= recurrence.assets
        };
        if end >= first_end && end + 1 - start >= recurrence.count && spread() {
            return Some(start..=end);
        }
    }
    None
}

pub fn recurrence_findings(
    Recurrence { count, within, assets, .. }: &Recurrence,
    composite: &Id,
    members: usize,
) -> Findings {
    let spread = if *assets > 1 { format!(", on {assets} or more assets") } else { String::new() };
    let members = parameter("members", Datum::Number(members as f64).into());
    let members = EvaluationParameter { item: Some(Kind::Observation.with(composite)), ..members };
    Findings::stating(format!("{count} or more occurrences within {within}{spread}"), vec![(members, None)])
}

impl<'r> AssetRun<'r, '_> {
    pub fn member_for(&self, observation: Option<Id>) -> Member {
        let asset = self.asset_id();
        Member { at: self.at, position: 0, observation, asset, firing: None, retracted: false }
    }

    pub fn count_classes(&mut self, rule: usize, recurrence: &'r Recurrence) {
        for class in self.reading.map_or(&[][..], |(reading, _)| reading.classes()) {
            let observation = self.current_observation_id();
            self.count_member(rule, recurrence, Some(class), self.member_for(observation));
        }
    }

    pub fn recurrence_subject(&self, recurrence: &Recurrence) -> Option<Ref> {
        match recurrence.per_model {
            true => self.model().map(|model| Kind::Model.with(model)),
            false => (!self.asset.id.is_empty()).then(|| Kind::Asset.with(&self.asset.id)),
        }
    }

    /// The stretch that has the time `at`.
    pub fn stretch(
        &self,
        rule: usize,
        recurrence: &'r Recurrence,
        series: EpisodeSeries,
        at: Time,
    ) -> Stretch<'r> {
        let fault =
            series.subject.as_ref().map(|subject| self.program.fault(rule, subject, series.class.as_ref()));
        let repairs =
            fault.map(|fault| self.history().fault_requests(&fault).completions).unwrap_or_default();
        let times = || repairs.iter().map(|(done, _)| *done);
        Stretch {
            rule,
            recurrence,
            series,
            after: times().rfind(|done| *done < at),
            through: times().find(|done| *done >= at),
        }
    }

    pub fn count_member(
        &mut self,
        rule: usize,
        recurrence: &'r Recurrence,
        class: Option<&Id>,
        member: Member,
    ) {
        let Some(subject) = self.recurrence_subject(recurrence) else { return };
        let stretch =
            self.stretch(rule, recurrence, self.program.series(rule, Some(subject), class), member.at);
        let member = Member { position: self.cause.position, ..member };
        self.fleet.count_evaluation(rule, false, member.at);
        let later = (member.at + Span::TICK, 0)..=*stretch.keys().end();
        let in_order = self.history().members(&stretch.series, later, SortOrder::Ascending).next().is_none();
        self.cause.output.set_member(&stretch.series, &member, true);
        let enough_assets = self.note_asset(&stretch, &member);
        if in_order && (self.revising.is_none() || stretch.through.is_some()) {
            self.place_member(&stretch, &member, enough_assets);
        } else if stretch.through.is_none() {
            self.owe_series(rule, stretch.series, member.at);
        } else if self.cause.is_legacy() {
            self.cause.note_owed(&self.asset.id);
        }
    }

    /// Adds the newest member to the current episode, or fires a new one if the window is now full.
    fn place_member(&mut self, stretch: &Stretch, member: &Member, enough_assets: bool) {
        if let Some(episode) =
            stretch.episode_by(self.history(), member.at).filter(|episode| episode.members > Some(0))
        {
            let lapses_at = episode.last_member_at.unwrap_or(episode.fired_at) + stretch.recurrence.within;
            if member.at < lapses_at {
                return self.join(stretch, &episode, member);
            }
            self.end_episode(&episode.id, lapses_at);
        }
        let first = (*stretch.keys().start()).max((member.at - stretch.recurrence.within + Span::TICK, 0));
        let recent = self.history().members(&stretch.series, first..=member.key(), SortOrder::Descending);
        let most = if enough_assets { limits::WINDOW_SAMPLES + 1 } else { 0 };
        let mut window: Vec<Member> = recent.take(most).filter(|member| !member.retracted).collect();
        window.reverse();
        if full_window(stretch.recurrence, &window, window.len().saturating_sub(1)).is_some()
            && let Some(episode) = self.recur(stretch, &window)
        {
            self.await_lapse(stretch, &episode.id, member.at);
        }
    }

    /// Notes the member's asset, and says whether enough different assets have been seen lately. That spares
    /// a search through all the members each time that one chattering asset reports.
    pub fn note_asset(&mut self, stretch: &Stretch, member: &Member) -> bool {
        let Recurrence { assets, within, .. } = *stretch.recurrence;
        if assets <= 1 {
            return true;
        }
        let (mut latest, mut seen) = (self.history().recent_assets(&stretch.series), BTreeSet::new());
        latest.extend(member.asset.clone().map(|asset| (member.at, asset)));
        latest.sort_by(|a, b| b.cmp(a));
        latest.retain(|(_, asset)| seen.len() < assets && seen.insert(asset.clone()));
        let enough = latest.iter().filter(|(at, _)| member.at - *at < within).count() >= assets;
        self.cause.output.set_recent_assets(&stretch.series, latest);
        enough
    }

    /// Makes the member's observation part of the episode's composite.
    pub fn enlist(&mut self, member: &Member, episode: &Episode) {
        let (Some(observation), Some(composite)) = (&member.observation, &episode.observation) else {
            return;
        };
        if !member.retracted && !self.history().is_member(composite, observation) {
            let id = self.history().next_id(Kind::Relationship);
            self.cause.emit(Event::ObservationsRelated(
                Relationship::composition(id, observation, composite).into(),
            ));
        }
    }

    /// Fires at the last member of the window.
    pub fn recur(&mut self, stretch: &Stretch, window: &[Member]) -> Option<Episode> {
        let (first, last, subject) = (window.first()?, window.last()?, stretch.series.subject.as_ref()?);
        let mut episode = Episode {
            asset: (subject.kind == Kind::Asset).then(|| subject.id.clone()),
            class: stretch.series.class.clone(),
            since: first.at,
            members: Some(window.len() as u64),
            last_member_at: Some(last.at),
            ..self.episode(stretch.rule, last.at)
        };
        if subject.kind == Kind::Model {
            episode.model = Some(subject.id.clone());
        }
        let composite = self.record_composite(stretch, subject, &episode);
        episode.observation = Some(composite.clone());
        window.iter().for_each(|member| self.enlist(member, &episode));
        let findings = recurrence_findings(stretch.recurrence, &composite, window.len());
        episode.evaluation =
            Some(self.record_evaluation_of(episode.asset.clone(), stretch.rule, findings, last.at, false).id);
        self.fire(stretch.rule, episode.clone(), None);
        Some(episode)
    }

    fn record_composite(&mut self, stretch: &Stretch, subject: &Ref, episode: &Episode) -> Id {
        let ids = (0..).map(|taken| Id::new(format!("{}-composite{}", episode.id, "+".repeat(taken))));
        let id = ids.into_iter().find(|id| self.history().observation(id).is_none()).unwrap_or_default();
        let class = &stretch.series.class;
        let fault = class
            .clone()
            .or(stretch.recurrence.of.map(|of| self.program.rule(of).id.clone()))
            .unwrap_or_default();
        let name = Some(format!("Recurring {fault} on {} {}", subject.kind, subject.id));
        let details =
            Details { name, classes: class.iter().cloned().collect(), composite: true, ..Details::default() };
        self.cause.emit(Event::ObservationRecorded(Observation {
            own_id: Some(id.clone()),
            asset: episode.asset.clone(),
            model: episode.model.clone(),
            at: episode.fired_at,
            details: Some(details.into()),
            ..Observation::default()
        }));
        id
    }

    fn join(&mut self, stretch: &Stretch, episode: &Episode, member: &Member) {
        self.enlist(member, episode);
        let last = episode.last_member_at.unwrap_or(episode.fired_at).max(member.at);
        let lapses_at = last + stretch.recurrence.within;
        let cleared_at = episode.cleared_at.and_then(|_| match stretch.through {
            Some(repair) => Some(lapses_at.min(repair)),
            None => (lapses_at <= self.cause.recorded_at).then_some(lapses_at),
        });
        let (id, members) = (episode.id.clone(), episode.members.unwrap_or(0) + 1);
        self.cause.emit(Event::EpisodeExtended(Extended {
            id,
            members,
            since: episode.since,
            last_member_at: last,
            cleared_at,
        }));
        // The end of its state may have moved.
        self.forget_states();
        let has_moved = cleared_at.is_none() || !self.cause.is_legacy() && cleared_at != episode.cleared_at;
        if episode.cleared_at.is_some() && has_moved {
            self.episode_state_changed(episode, last..=Time::MAX);
        }
        if cleared_at.is_none() {
            self.await_lapse(stretch, &episode.id, last);
        }
    }

    pub fn await_lapse(&mut self, stretch: &Stretch, episode: &Id, last: Time) {
        let lapses_at = last + stretch.recurrence.within;
        match stretch.through {
            Some(repair) => self.end_episode(episode, lapses_at.min(repair)),
            None => self.schedule(lapses_at, Timer::Lapse { episode: episode.clone() }),
        }
    }

    /// After a completion entered late, the episode's members since the repair count afresh.
    pub fn recount_members(
        &mut self,
        rule: usize,
        recurrence: &'r Recurrence,
        episode: &Episode,
        repair: Time,
    ) {
        let stretch = self.stretch(rule, recurrence, episode.series(), repair + Span::TICK);
        let last = (episode.last_member_at.unwrap_or(repair), u64::MAX).min(*stretch.keys().end());
        let later: Vec<Member> = self
            .history()
            .members(&stretch.series, *stretch.keys().start()..=last, SortOrder::Ascending)
            .collect();
        for member in later.iter().filter(|member| !member.retracted) {
            self.at = member.at;
            self.place_member(&stretch, member, true);
        }
    }

    /// Takes an observation out of every series. One that is already in an episode stays, unless it is
    /// `retracted`.
    pub fn remove_member(&mut self, observation: &Id, retracted: bool) {
        for (series, member) in self.history().memberships(observation) {
            let latest =
                self.history().episodes(&series, Time::MIN..=member.at, SortOrder::Descending).next();
            match latest.filter(|episode| episode.last_member_at >= Some(member.at)) {
                None => self.cause.output.set_member(&series, &member, false),
                Some(Episode { id, members, since, fired_at, last_member_at, cleared_at, .. })
                    if retracted =>
                {
                    self.cause.output.set_member(&series, &Member { retracted, ..member }, true);
                    let (members, last_member_at) =
                        (members.unwrap_or(1).saturating_sub(1), last_member_at.unwrap_or(fired_at));
                    self.cause.emit(Event::EpisodeExtended(Extended {
                        id,
                        members,
                        since,
                        last_member_at,
                        cleared_at,
                    }));
                }
                Some(_) => {}
            }
        }
    }
}
