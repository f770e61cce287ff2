//! Matches the episodes that a revision finds with those that are recorded, and records the differences.

use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};
use techlog_model::records::episode::{Episode, EpisodeSeries, Held, Revised};
use techlog_model::records::evaluation::{Evaluation, EvaluationParameter};
use techlog_model::records::observation::RowKey;
use techlog_model::records::request::Request;
use techlog_model::{Change, Event, Id, Kind, SortOrder, Span, Time};
use techlog_rules::Trigger;

use crate::asset_run::AssetRun;
use crate::episodes::last_to_end;
use crate::evidence::Findings;

/// An episode that a revision has found in the history.
#[derive(Default, Serialize, Deserialize)]
pub struct FoundEpisode {
    pub since: Time,
    pub fired_at: Time,
    pub cleared_at: Option<Time>,
    /// None if it fired before the stretch that is being judged.
    pub fired: Option<Findings>,
    pub cleared: Option<Findings>,
    /// The observation that fired it.
    pub source: Option<RowKey>,
    /// Whether `unless` held it from first to last, where that is known.
    pub unless: Option<bool>,
    /// The late data did not cause it, so it may update a recorded episode but must not fire a new one.
    pub is_old_news: bool,
}

/// Takes the found episodes of one series in time order.
#[derive(Serialize, Deserialize)]
pub struct Matcher {
    rule: usize,
    series: EpisodeSeries,
    /// Episodes that fired by this time are from before a repair.
    floor: Option<Time>,
    /// The recorded episodes that ended before this time are settled.
    settled_to: Time,
    /// The recorded episodes that have been matched with a found one, each with its end.
    taken: Vec<(Id, Time)>,
    /// When the last recorded episode to be changed had fired and ended, before that change.
    replaced: Option<(Time, Option<Time>)>,
    /// The first time at which an episode fired that no longer fires then.
    undone: Option<Time>,
    has_changed: bool,
}

/// Whether the records had the rule active at some instant, before the revision.
#[derive(PartialEq)]
pub enum Recorded {
    Inactive,
    ActiveUntil(Option<Time>),
    /// An episode fired or cleared at that very instant.
    Changing,
}

impl Matcher {
    /// Nothing that ended before `from` can have changed.
    pub fn new(rule: usize, series: EpisodeSeries, floor: Option<Time>, from: Time) -> Matcher {
        Matcher {
            rule,
            series,
            floor,
            settled_to: from,
            taken: Vec::new(),
            replaced: None,
            undone: None,
            has_changed: false,
        }
    }

    pub fn for_asset(run: &AssetRun, rule: usize, from: Time) -> Matcher {
        let series = run.program.series(rule, Some(Kind::Asset.with(&run.asset.id)), None);
        Matcher::new(rule, series, run.asset.rule(rule).and_then(|state| state.floor), from)
    }

    fn end_of(&self, run: &AssetRun, episode: &Episode) -> Time {
        let is_current =
            || run.asset.rule(self.rule).is_some_and(|state| state.active_episode() == Some(&episode.id));
        episode.cleared_at.unwrap_or_else(|| match &run.program.rule(self.rule).trigger {
            Trigger::Recurs(recurrence) => {
                episode.last_member_at.unwrap_or(episode.fired_at) + recurrence.within
            }
            // An older semantics left such an episode open, though it never reached the present.
            _ if episode.late && !is_current() => episode.fired_at,
            _ => Time::MAX,
        })
    }

    /// The recorded episodes that meet these times, each with its end.
    pub fn recorded(&self, run: &AssetRun, times: RangeInclusive<Time>) -> Vec<(Episode, Time)> {
        let (history, from) = (run.history(), *times.start());
        let earlier = history.episodes(&self.series, Time::MIN..=from - Span::TICK, SortOrder::Descending);
        let before = last_to_end(earlier).filter(|_| from > Time::MIN);
        let episodes = before.into_iter().chain(history.episodes(&self.series, times, SortOrder::Ascending));
        let with_ends = episodes
            .filter(|episode| self.floor.is_none_or(|floor| episode.comes_after(floor)))
            .map(|episode| {
                let end = self.end_of(run, &episode);
                (episode, end)
            });
        with_ends.filter(|(_, end)| *end >= from).collect()
    }

    fn untaken(&self, run: &AssetRun, times: RangeInclusive<Time>) -> Vec<(Episode, Time)> {
        let mut recorded = self.recorded(run, times);
        recorded.retain(|(episode, _)| self.taken.iter().all(|(taken, _)| *taken != episode.id));
        recorded
    }

    fn overlapping(&self, run: &AssetRun, since: Time, end: Time) -> Vec<(Episode, Time)> {
        let mut recorded = self.untaken(run, since.max(self.settled_to)..=end);
        recorded
            .retain(|(episode, its_end)| episode.since < end && since < *its_end || episode.since == since);
        recorded
    }

    /// Whether an episode of these times would match exactly one recorded episode, and that has this same
    /// end. Only then can it keep the evaluation that cleared it.
    pub fn keeps_its_end(&self, run: &AssetRun, since: Time, end: Time) -> bool {
        matches!(self.overlapping(run, since, end)[..], [(_, its_end)] if its_end == end)
    }

    pub fn recorded_at(&self, run: &AssetRun, at: Time) -> Recorded {
        let untaken = self
            .untaken(run, at..=at)
            .into_iter()
            .map(|(episode, end)| (episode.fired_at, Some(end).filter(|end| *end < Time::MAX)));
        let mut recorded = Recorded::Inactive;
        for (fired_at, end) in untaken.chain(self.replaced) {
            if fired_at == at || end == Some(at) {
                return Recorded::Changing;
            }
            if fired_at < at && end.is_none_or(|end| at < end) {
                recorded = Recorded::ActiveUntil(end);
            }
        }
        recorded
    }

    /// Withdraws the unmatched episodes that ended before `until`. With `Time::MAX`, that includes an active
    /// one.
    pub fn settle_before(&mut self, run: &mut AssetRun, until: Time) {
        if until <= self.settled_to {
            return;
        }
        for (episode, end) in self.untaken(run, self.settled_to..=until) {
            if end < until || until == Time::MAX {
                self.withdraw(run, &episode);
            }
        }
        self.settled_to = until;
        self.taken.retain(|(_, end)| *end >= until);
    }

    /// Gives the recorded episode that a found one carries on, and withdraws any other that it overlaps. Of
    /// several, the one with an unfinished request survives, or else the earliest. When an episode splits,
    /// its first part keeps the id.
    pub fn take(
        &mut self,
        run: &mut AssetRun,
        (since, fired_at, end): (Time, Time, Time),
    ) -> Option<Episode> {
        self.settle_before(run, since);
        let mut overlapping = self.overlapping(run, since, end);
        let is_same = |(episode, its_end): &(Episode, Time)| {
            (episode.since, episode.fired_at, *its_end) == (since, fired_at, end)
        };
        if let Some(same) = overlapping.iter().position(is_same) {
            overlapping = vec![overlapping.swap_remove(same)];
        }
        let is_unfinished = |id: &Id| {
            run.history().record::<Request>(id).is_some_and(|request| request.status.is_unfinished())
        };
        let survivor =
            overlapping.iter().position(|(episode, _)| episode.request.as_ref().is_some_and(is_unfinished));
        let (survivor, _) = (!overlapping.is_empty()).then(|| overlapping.remove(survivor.unwrap_or(0)))?;
        overlapping.iter().for_each(|(episode, _)| self.withdraw(run, episode));
        self.taken.push((survivor.id.clone(), end));
        Some(survivor)
    }

    /// Notes an episode that the revision has fired.
    pub fn take_new(&mut self, episode: &Id, end: Time) {
        self.taken.push((episode.clone(), end));
        self.note_firing();
    }

    pub fn note_firing(&mut self) {
        self.has_changed = true;
    }

    /// For a `when` or `silent` rule: fires the found episode, or revises the recorded one that it overlaps.
    pub fn settle(&mut self, run: &mut AssetRun, found: FoundEpisode) {
        let end = found.cleared_at.unwrap_or(Time::MAX);
        if end < self.settled_to {
            return;
        }
        let is_open = found.cleared_at.is_none();
        self.make_room_after_repair(run, &found);
        let id = match self.take(run, (found.since, found.fired_at, end)) {
            Some(recorded) => {
                self.carry_on(run, &recorded, found);
                self.leave_repaired_request(run, &recorded);
                recorded.id
            }
            None if found.is_old_news => return,
            None => match self.fire(run, found) {
                Some(id) => id,
                None => return,
            },
        };
        if let Some(state) =
            run.asset.rule_mut(self.rule).filter(|state| is_open || state.active_episode() == Some(&id))
        {
            state.active = is_open.then(|| id.into());
        }
    }

    fn make_room_after_repair(&self, run: &mut AssetRun, found: &FoundEpisode) {
        let Some(floor) = self.floor.filter(|_| !found.is_old_news) else { return };
        let overlaps =
            |episode: &Episode| !episode.comes_after(floor) && episode.cleared_at > Some(found.since);
        if let Some(episode) = run.episode_across(self.rule, floor).filter(overlaps) {
            run.cut_at_repair(&episode, floor);
        }
    }

    /// An episode that fired after a completion which was entered late moves to the next request only now,
    /// once the revision has confirmed it.
    fn leave_repaired_request(&self, run: &mut AssetRun, recorded: &Episode) {
        let Some((floor, request)) = self.floor.zip(recorded.request.clone()) else { return };
        let requests = run.requests_of(self.rule, recorded);
        if requests.completions.contains(&(floor, request))
            && let Some(episode) = run.history().record::<Episode>(&recorded.id)
        {
            run.move_past_repair(self.rule, &episode, requests);
        }
    }

    fn is_late(run: &AssetRun) -> bool {
        run.revising.as_ref().is_some_and(|mark| mark.late)
    }

    fn fire(&mut self, run: &mut AssetRun, found: FoundEpisode) -> Option<Id> {
        let FoundEpisode { since, fired_at, cleared_at, fired, cleared, source, unless, .. } = found;
        let (rule, late) = (self.rule, Matcher::is_late(run));
        run.at = fired_at;
        let evaluation = run.record_evaluation(rule, fired?, fired_at, late);
        let observation = source.and_then(|key| run.observation_id(key)).or(evaluation.newest_observation);
        let episode = Episode {
            since,
            late,
            observation,
            evaluation: Some(evaluation.id),
            ..run.episode(rule, fired_at)
        };
        let id = episode.id.clone();
        self.take_new(&id, cleared_at.unwrap_or(Time::MAX));
        run.fire(rule, episode, unless);
        run.work_through_agenda();
        match cleared_at {
            Some(at) => {
                cleared.into_iter().for_each(|findings| _ = run.record_evaluation(rule, findings, at, late));
                run.end_episode(&id, at);
            }
            None => run.note_reaches_present(&id),
        }
        Some(id)
    }

    fn carry_on(&mut self, run: &mut AssetRun, recorded: &Episode, found: FoundEpisode) {
        let FoundEpisode { since, fired_at, cleared_at, fired, cleared, source, .. } = found;
        let (rule, late) = (self.rule, Matcher::is_late(run));
        let mut revised = Revised { since, fired_at, cleared_at, ..Revised::unchanged(recorded) };
        // Of several observations at one instant, it may now be another that fires or clears it.
        let observation = source.and_then(|key| run.observation_id(key));
        let has_moved =
            fired_at != recorded.fired_at || observation.is_some() && observation != recorded.observation;
        if let Some(findings) = fired.filter(|_| has_moved) {
            let evaluation = run.record_evaluation(rule, findings, fired_at, late);
            revised.observation = observation.or(evaluation.newest_observation);
            revised.evaluation = Some(evaluation.id);
        }
        if cleared_at != recorded.cleared_at
            || cleared.as_ref().is_some_and(|it| !is_cleared_by(run, recorded, it))
        {
            revised.cleared_by = cleared
                .zip(cleared_at)
                .map(|(findings, at)| run.record_evaluation(rule, findings, at, late).id);
        }
        self.revise(run, recorded, revised);
    }

    /// Does nothing if the episode is already so.
    pub fn revise(&mut self, run: &mut AssetRun, recorded: &Episode, revised: Revised) {
        if revised == Revised::unchanged(recorded) {
            return;
        }
        self.note_change(run, recorded, revised.fired_at != recorded.fired_at);
        run.cause.emit(Event::EpisodeRevised(revised.into()));
        let Some(episode) = run.history().record::<Episode>(&recorded.id) else { return };
        let ends = [recorded, &episode].map(|episode| episode.cleared_at.unwrap_or(Time::MAX));
        run.at = episode.fired_at;
        run.episode_state_changed(&episode, recorded.fired_at.min(episode.fired_at)..=ends[0].max(ends[1]));
        if episode.fired_at != recorded.fired_at {
            run.report_firing(self.rule, &episode);
            run.work_through_agenda();
        }
        // It had cleared while it was held, and now it may outlast what held it.
        if episode.request.is_none()
            && episode.held.is_none()
            && ends[1] > ends[0]
            && run.program.rule(self.rule).request.is_some()
        {
            run.review(&episode, ends[0]);
            if let Some(Episode { held: Some(hold), cleared_at: Some(end), .. }) =
                run.history().record(&episode.id)
            {
                match hold.until.filter(|until| *until < end) {
                    Some(until) => run.review(&Episode { held: Some(hold), ..episode }, until),
                    None => run.cause.emit(Event::EpisodeHeld(Held { id: episode.id, hold: None })),
                }
            }
        }
    }

    pub fn withdraw(&mut self, run: &mut AssetRun, episode: &Episode) {
        let end = self.end_of(run, episode);
        self.note_change(run, episode, true);
        run.cause.emit(Event::EpisodeWithdrawn(Change::new(&episode.id, run.cause.recorded_at)));
        run.asset
            .rule_mut(self.rule)
            .into_iter()
            .for_each(|state| _ = state.active.take_if(|id| **id == episode.id));
        run.asset.owed.iter_mut().for_each(|owed| owed.requests_to_review.extend(episode.request.clone()));
        run.episode_state_changed(episode, episode.fired_at..=end);
    }

    /// Notes that a recorded episode has changed. If its firing `is_undone`, it leaves the recurrences that
    /// counted it.
    fn note_change(&mut self, run: &mut AssetRun, before: &Episode, is_undone: bool) {
        let (at, end) = (before.fired_at, Some(self.end_of(run, before)).filter(|end| *end < Time::MAX));
        let reach = |(_, end): &(Time, Option<Time>)| end.unwrap_or(Time::MAX);
        self.replaced = self.replaced.into_iter().chain([(at, end)]).max_by_key(reach);
        self.has_changed = true;
        if !is_undone {
            return;
        }
        let at = self.floor.map_or(at, |floor| at.max(floor + Span::TICK));
        self.undone = Some(self.undone.map_or(at, |first| first.min(at)));
        for (series, member) in run.counts_of_firing(self.rule, before) {
            if let Some((member, rule)) = member.zip(run.program.by_id.get(&series.rule)) {
                run.cause.output.set_member(&series, &member, false);
                run.owe_series(*rule, series, member.at);
            }
        }
    }

    /// Makes the outcome of the last repair follow what has changed.
    pub fn finish(&self, run: &mut AssetRun) {
        if self.has_changed {
            run.review_repair(self.rule, &self.series, self.undone);
        }
    }
}

/// Whether the recorded episode was cleared by the same observations of its last instant as these findings name.
fn is_cleared_by(run: &mut AssetRun, recorded: &Episode, findings: &Findings) -> bool {
    let of_instant = |parameters: Vec<EvaluationParameter>| {
        let last = parameters.into_iter().filter(|parameter| parameter.at == recorded.cleared_at);
        Vec::from_iter(last.map(|parameter| parameter.item))
    };
    let evaluation = recorded.cleared_by.as_ref().and_then(|id| run.history().record::<Evaluation>(id));
    evaluation
        .is_none_or(|old| of_instant(old.parameters) == of_instant(run.traced(findings.parameters.clone())))
}
