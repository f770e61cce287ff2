//! `recurs` rules: a fault that keeps coming back.
//!
//! Members are kept in the store in time order, each with its episode if it has one, so a late one
//! is placed by looking at its neighbours.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use super::evidence::{Findings, parameter};
use super::run::Run;
use super::timer::Timer;
use crate::records::episode::{Episode, Extended};
use crate::records::evaluation::EvaluationParameter;
use crate::records::observation::{Details, Observation};
use crate::records::relationship::Relationship;
use crate::rules::Recurrence;
use crate::store::{Graph, Key, KeyRange, Order, Table, View, encode};
use crate::{Datum, Event, Id, Kind, Ref, Span, Time, limits};

#[derive(Clone, Serialize, Deserialize)]
pub struct Member {
    pub at: Time,
    pub observation: Option<Id>,
    /// Absent for an observation of a model.
    pub asset: Option<Id>,
    pub class: Option<Id>,
    pub episode: Option<Id>,
    #[serde(skip)]
    key: Vec<u8>,
}

impl Member {
    pub fn new(at: Time, observation: Option<Id>, asset: &Id) -> Member {
        Member {
            at,
            observation,
            asset: Some(asset.clone()).filter(|id| !id.is_empty()),
            class: None,
            episode: None,
            key: Vec::new(),
        }
    }
}

/// The members that may recur together: those of one rule, subject and class, between two repairs.
struct Series<'a> {
    rule: usize,
    recurrence: &'a Recurrence,
    subject: Ref,
    class: Option<Id>,
    prefix: Key,
    after: Option<Time>,
    through: Option<Time>,
}

impl Series<'_> {
    fn between(&self, first: Time, last: Time) -> KeyRange {
        let first = self.after.map_or(first, |after| first.max(after + Span::TICK));
        self.prefix
            .clone()
            .time(first)
            .through(&self.prefix.clone().time(self.through.map_or(last, |through| last.min(through))))
    }

    /// The members on one side of `member` within `reach`, nearest first.
    fn beside(
        &self,
        view: &dyn View,
        member: &Member,
        reach: Span,
        order: Order,
    ) -> impl Iterator<Item = Member> {
        let mut range = self.between(member.at - reach + Span::TICK, member.at + reach - Span::TICK);
        range.resume_after(&member.key, order);
        view.entries(range, order).filter_map(|(key, bytes)| Some(Member { key, ..view.decode(&bytes)? }))
    }
}

const EVER: Span = Span::days(4_000_000);

impl<'r> Run<'r, '_> {
    pub fn count_classes(&mut self, rule: usize, recurrence: &'r Recurrence) {
        for class in
            self.observation.iter().flat_map(|(observation, _)| observation.classes()).collect::<Vec<_>>()
        {
            let member = Member::new(self.at, self.current_observation_id(), &self.asset.id);
            self.count_member(rule, recurrence, Some(class), member);
        }
    }

    pub fn recurrence_subject(&self, recurrence: &Recurrence) -> Option<Ref> {
        match recurrence.per_model {
            true => self.model().map(|model| Kind::Model.with(model)),
            false => (!self.asset.id.is_empty()).then(|| Kind::Asset.with(&self.asset.id)),
        }
    }

    fn members_of(&self, rule: usize, subject: &Ref) -> Key {
        Table::RecurrenceMember.key().text(&self.program.versions[rule].condition).item(subject)
    }

    /// How many members of each class, or of the counted rule, are in the window that ends now, and on which assets.
    pub fn standing_members(
        &self,
        rule: usize,
        recurrence: &Recurrence,
        subject: &Ref,
    ) -> BTreeMap<Id, (usize, BTreeSet<Id>)> {
        let (view, now) = (self.turn.view(), self.turn.ledger.stamp.recorded_at);
        let (mut counts, mut repairs) = (BTreeMap::<_, (usize, BTreeSet<_>)>::new(), BTreeMap::new());
        let members = view
            .entries(self.members_of(rule, subject).all(), Order::Descending)
            .take(limits::WINDOW_SAMPLES);
        for member in members
            .filter_map(|(_, bytes)| view.decode::<Member>(&bytes))
            .filter(|m| now - m.at < recurrence.within)
        {
            let repair = repairs.entry(member.class.clone()).or_insert_with(|| {
                self.line(rule, subject, member.class.as_ref()).completions(view).pop().map(|(at, _)| at)
            });
            if *repair < Some(member.at) {
                let fault = member.class.or(recurrence.of.map(|of| self.program.rule(of).id.clone()));
                let (members, assets) = counts.entry(fault.unwrap_or_default()).or_default();
                *members += 1;
                assets.extend(member.asset);
            }
        }
        counts
    }

    fn series(
        &self,
        rule: usize,
        recurrence: &'r Recurrence,
        subject: Ref,
        class: Option<&Id>,
        at: Time,
    ) -> Series<'r> {
        let prefix = self.members_of(rule, &subject).text(class.map_or("", Id::as_str));
        let repairs: Vec<Time> = self
            .line(rule, &subject, class)
            .completions(self.turn.view())
            .iter()
            .map(|(at, _)| *at)
            .collect();
        let (after, through) = (
            repairs.iter().copied().rfind(|done| *done < at),
            repairs.iter().copied().find(|done| *done >= at),
        );
        Series { rule, recurrence, subject, class: class.cloned(), prefix, after, through }
    }

    pub fn count_member(
        &mut self,
        rule: usize,
        recurrence: &'r Recurrence,
        class: Option<&Id>,
        mut member: Member,
    ) {
        let Some(subject) = self.recurrence_subject(recurrence) else { return };
        member.class = class.cloned();
        let series = self.series(rule, recurrence, subject, class, member.at);
        member.key = series.prefix.clone().time(member.at).number(self.turn.ledger.stamp.position).into();
        if let Some(observation) = &member.observation {
            self.turn
                .ledger
                .jot(Table::Membership.key().id(observation).bytes(&member.key), Some(member.key.clone()));
        }
        self.count_evaluation(rule, false, member.at);
        self.place_member(&series, member);
    }

    fn place_member(&mut self, series: &Series, member: Member) {
        self.save_member(&member, None);
        let enough_assets = self.note_asset(series, &member);
        let (view, within) = (self.turn.view(), series.recurrence.within);
        let episode_of = |order| {
            series.beside(view, &member, EVER, order).next().and_then(|m| view.record::<Episode>(&m.episode?))
        };
        let (earlier, later) = (episode_of(Order::Descending), episode_of(Order::Ascending));
        let lapses_at = |episode: &Episode| episode.last_member_at.unwrap_or(episode.fired_at) + within;
        match (earlier, later) {
            (Some(episode), _) if member.at < lapses_at(&episode) => {
                return self.join(series, episode, member);
            }
            (_, Some(episode)) if episode.fired_at - member.at < within => {
                return self.join(series, episode, member);
            }
            (Some(episode), _) => self.end_episode(&episode.id, lapses_at(&episode)),
            _ => {}
        }
        if let Some(window) = enough_assets.then(|| full_window(self.turn.view(), series, member)).flatten() {
            self.recur(series, window);
        }
    }

    /// Whether enough different assets have been seen lately. This spares one chattering asset a
    /// search through all its members each time.
    fn note_asset(&mut self, series: &Series, member: &Member) -> bool {
        if series.recurrence.assets <= 1 {
            return true;
        }
        let key = Table::RecurrenceTally.key().bytes(&series.prefix);
        let mut latest: Vec<(Time, Id)> = self.turn.view().read(&key).unwrap_or_default();
        latest.extend(member.asset.clone().map(|asset| (member.at, asset)));
        latest.sort_by(|a, b| b.cmp(a));
        let mut seen = BTreeSet::new();
        latest.retain(|(_, asset)| seen.len() < series.recurrence.assets && seen.insert(asset.clone()));
        self.turn.ledger.jot(key, Some(encode(&latest)));
        latest.iter().filter(|(at, _)| member.at - *at < series.recurrence.within).count()
            >= series.recurrence.assets
    }

    fn save_member(&mut self, member: &Member, episode: Option<&Id>) {
        self.turn
            .ledger
            .jot(member.key.clone(), Some(encode(&Member { episode: episode.cloned(), ..member.clone() })));
    }

    fn enlist(&mut self, member: &Member, episode: &Episode) {
        self.save_member(member, Some(&episode.id));
        let (Some(observation), Some(composite)) = (&member.observation, &episode.observation) else {
            return;
        };
        if self.turn.view().get(&Graph::Composition.key(true, composite).id(observation)).is_none() {
            let id = self.turn.view().next_id(Kind::Relationship);
            self.turn.emit(Event::ObservationsRelated(
                Relationship::composition(id, observation, composite).into(),
            ));
        }
    }

    fn recur(&mut self, series: &Series, window: Vec<Member>) {
        let (Some(first), Some(last)) = (window.first(), window.last()) else { return };
        let next = series.beside(self.turn.view(), last, EVER, Order::Ascending).next();
        let asset = (series.subject.kind == Kind::Asset).then(|| series.subject.id.clone());
        let mut episode = Episode {
            asset: asset.clone(),
            class: series.class.clone(),
            since: first.at,
            members: Some(window.len() as u64),
            last_member_at: Some(last.at),
            ..self.episode(series.rule, last.at)
        };
        let composite = self.record_composite(series, &episode);
        episode.observation = Some(composite.clone());
        window.iter().for_each(|member| self.enlist(member, &episode));
        let Recurrence { count, within, assets, .. } = series.recurrence;
        let spread = if *assets > 1 { format!(", on {assets} or more assets") } else { String::new() };
        let members = parameter("members", Datum::Number(window.len() as f64).into());
        let members = EvaluationParameter { item: Some(Kind::Observation.with(&composite)), ..members };
        let findings = Findings::stating(
            format!("{count} or more occurrences within {within}{spread}"),
            vec![(members, None)],
        );
        episode.evaluation = Some(self.record_evaluation_of(asset, series.rule, findings, last.at, false).id);
        let id = episode.id.clone();
        self.fire(series.rule, episode);
        match (
            next.filter(|next| next.episode.is_none() && next.at - last.at < *within),
            self.turn.view().record(&id),
        ) {
            (Some(next), Some(episode)) => self.join(series, episode, next),
            _ => self.await_lapse(series, &id, last.at),
        }
    }

    fn record_composite(&mut self, series: &Series, episode: &Episode) -> Id {
        let free = |id: &Id| self.turn.view().observation(id).is_none();
        let id = (1..)
            .map(|n| Id::new(format!("{}-composite{}", episode.id, "+".repeat(n - 1))))
            .find(free)
            .unwrap_or_default();
        let fault = series
            .class
            .clone()
            .or(series.recurrence.of.map(|of| self.program.rule(of).id.clone()))
            .unwrap_or_default();
        let name = Some(format!("Recurring {fault} on {} {}", series.subject.kind, series.subject.id));
        let details = Details {
            name,
            classes: series.class.iter().cloned().collect(),
            composite: true,
            ..Details::default()
        };
        let (asset, model) = (episode.asset.clone(), episode.model.clone());
        let composite = Observation {
            own_id: Some(id.clone()),
            asset,
            model,
            at: episode.fired_at,
            details: Some(details.into()),
            ..Observation::default()
        };
        self.turn.emit(Event::ObservationRecorded(composite));
        id
    }

    /// Adds the member, and then any later ones that it brings within reach.
    fn join(&mut self, series: &Series, episode: Episode, member: Member) {
        let (within, since) = (series.recurrence.within, episode.since.min(member.at));
        let (mut members, mut last) =
            (episode.members.unwrap_or(0), episode.last_member_at.unwrap_or(episode.fired_at));
        let mut next = Some(member);
        while let Some(member) = next {
            self.enlist(&member, &episode);
            (members, last) = (members + 1, last.max(member.at));
            next = series
                .beside(self.turn.view(), &member, within, Order::Ascending)
                .next()
                .filter(|m| m.episode.is_none());
        }
        let lapses_at = last + within;
        let cleared_at = episode.cleared_at.and_then(|_| match series.through {
            Some(repair) => Some(lapses_at.min(repair)),
            None => (lapses_at <= self.turn.ledger.stamp.recorded_at).then_some(lapses_at),
        });
        let extended = Extended { id: episode.id.clone(), members, since, last_member_at: last, cleared_at };
        self.turn.emit(Event::EpisodeExtended(extended));
        // The end of its state may have moved.
        self.asset.periods = Default::default();
        match (episode.cleared_at, cleared_at) {
            (None, _) => self.await_lapse(series, &episode.id, last),
            (Some(_), None) => {
                self.episode_state_changed(&episode, last);
                self.await_lapse(series, &episode.id, last);
            }
            _ => {}
        }
    }

    fn await_lapse(&mut self, series: &Series, episode: &Id, last: Time) {
        let lapses_at = last + series.recurrence.within;
        match series.through {
            Some(repair) => self.end_episode(episode, lapses_at.min(repair)),
            None => self.schedule(lapses_at, Timer::Lapse { episode: episode.clone() }),
        }
    }

    /// After a completion entered late, the members since the repair count afresh.
    pub fn recount_members(
        &mut self,
        rule: usize,
        recurrence: &'r Recurrence,
        episode: &Episode,
        repair: Time,
    ) {
        let Some(subject) = episode.subject() else { return };
        let series = self.series(rule, recurrence, subject, episode.class.as_ref(), repair + Span::TICK);
        let view = self.turn.view();
        let later = view.entries(series.between(repair, Time::MAX), Order::Ascending);
        let later = later.filter_map(|(key, bytes)| Some(Member { key, ..view.decode(&bytes)? }));
        let later: Vec<Member> =
            later.take_while(|member| member.episode.as_ref() == Some(&episode.id)).collect();
        later.iter().for_each(|member| self.turn.ledger.jot(member.key.clone(), None));
        for member in later {
            self.at = member.at;
            self.place_member(&series, Member { episode: None, ..member });
        }
    }

    /// Takes an observation out of every series. Unless `wholly`, only where it is in no episode yet.
    pub fn dismiss_member(&mut self, observation: &Id, wholly: bool) {
        for (_, key) in self.turn.view().scan(
            &Table::Membership.key().id(observation).all(),
            Order::Ascending,
            usize::MAX,
        ) {
            let view = self.turn.view();
            let Some(member) = view.get(&key).and_then(|bytes| view.decode::<Member>(&bytes)) else {
                continue;
            };
            let episode = member.episode.and_then(|id| view.record::<Episode>(&id));
            if wholly || episode.is_none() {
                self.turn.ledger.jot(key, None);
            }
            if let Some(Episode { id, members, since, fired_at, last_member_at, cleared_at, .. }) =
                episode.filter(|_| wholly)
            {
                let (members, last_member_at) =
                    (members.unwrap_or(1).saturating_sub(1), last_member_at.unwrap_or(fired_at));
                self.turn.emit(Event::EpisodeExtended(Extended {
                    id,
                    members,
                    since,
                    last_member_at,
                    cleared_at,
                }));
            }
        }
    }
}

/// The earliest window that holds `member` and reaches the rule's numbers.
fn full_window(view: &dyn View, series: &Series, member: Member) -> Option<Vec<Member>> {
    let Recurrence { count, within, assets, .. } = *series.recurrence;
    let loose = |order| {
        series
            .beside(view, &member, within, order)
            .take_while(|m| m.episode.is_none())
            .take(limits::WINDOW_SAMPLES)
    };
    let mut members: Vec<Member> = loose(Order::Descending).collect();
    members.reverse();
    let own = members.len();
    members.push(member.clone());
    members.extend(loose(Order::Ascending));
    let (mut start, mut by_asset) = (0, BTreeMap::<&Id, usize>::new());
    for (end, last) in members.iter().enumerate() {
        last.asset.iter().for_each(|asset| *by_asset.entry(asset).or_default() += 1);
        while last.at - members[start].at >= within {
            members[start].asset.iter().for_each(|asset| *by_asset.entry(asset).or_default() -= 1);
            start += 1;
        }
        let reached = end >= own && end + 1 - start >= count;
        if reached && (assets <= 1 || by_asset.values().filter(|members| **members > 0).count() >= assets) {
            return Some(members[start..=end].to_vec());
        }
    }
    None
}
