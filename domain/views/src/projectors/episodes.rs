//! Projects episodes: each time that a rule fires.

use std::ops::RangeInclusive;

use techlog_model::records::episode::{Attached, Episode, EpisodeSeries, Held, Revised};
use techlog_model::{Change, Event, Id, Kind, SortOrder, Time};

use crate::projectors::Projected;
use crate::store::{Facet, Key, StoredRecord, View, ViewName, ViewWriter, facet_keys, pack_fields};

const BY_SINCE: u8 = 0;

pack_fields!(Episode {
    id,
    rule,
    version,
    asset,
    model,
    class,
    since,
    fired_at,
    cleared_at,
    late,
    request,
    members,
    last_member_at,
    observation,
    evaluation,
    state,
    held,
    withdrawn,
    cleared_by,
    revised,
});

fn since_key(series: &EpisodeSeries) -> Key {
    ViewName::Episodes.table(BY_SINCE).series(series)
}

impl StoredRecord for Episode {
    /// The key of an active one is in the view of what is current.
    fn index_keys(&self) -> Vec<Key> {
        let status = if self.withdrawn { Some("withdrawn") } else { self.cleared_at.map(|_| "cleared") };
        let facets = [
            (Facet::Request, self.request.as_deref()),
            (Facet::Status, status),
            (Facet::Status, self.held.as_ref().map(|_| "held")),
            (Facet::Type, self.members.map(|_| "recurs")),
        ];
        let mut keys = facet_keys(self, facets);
        let composite = self.observation.as_ref().filter(|_| self.members.is_some());
        keys.extend(composite.map(|id| Key::about(Kind::Episode, &Kind::Observation.with(id), &self.id)));
        keys.extend((!self.withdrawn).then(|| since_key(&self.series()).time(self.since).id(&self.id)));
        keys
    }

    fn fixed_keys(&self) -> Vec<Key> {
        let facets = [
            (Facet::Asset, self.asset.as_deref()),
            (Facet::Model, self.model.as_deref()),
            (Facet::Class, self.class.as_deref()),
            (Facet::Rule, Some(&*self.rule)),
        ];
        facet_keys(self, facets)
    }

    fn is_withdrawn(&self) -> bool {
        self.withdrawn
    }
}

pub(super) fn project(writer: &mut ViewWriter, Projected { event, earlier, .. }: Projected) {
    match event {
        Event::EpisodeFired(episode) => writer.insert(&**episode),
        Event::EpisodeAttached(Attached { id, request }) => {
            update(writer, id, |episode| (episode.request, episode.held) = (Some(request.clone()), None))
        }
        Event::EpisodeHeld(Held { id, hold }) => update(writer, id, |episode| episode.held = hold.clone()),
        Event::EpisodeCleared(Change { id, at, .. }) => update(writer, id, |episode| {
            (episode.cleared_at, episode.held) = (Some(*at), None);
            episode.cleared_by = clearing_evaluation(episode, earlier);
        }),
        Event::EpisodeExtended(extended) => update(writer, &extended.id, |episode| {
            (episode.members, episode.last_member_at) =
                (Some(extended.members), Some(extended.last_member_at));
            (episode.since, episode.cleared_at) = (extended.since, extended.cleared_at);
        }),
        Event::EpisodeRevised(revised) => update(writer, &revised.id, |episode| revise(episode, revised)),
        Event::EpisodeWithdrawn(Change { id, .. }) => {
            update(writer, id, |episode| (episode.withdrawn, episode.held) = (true, None))
        }
        Event::ClockCorrected(correction) => writer.mend_all(|episode: &mut Episode| {
            correction.mend(episode.cleared_at.iter_mut().chain([&mut episode.since, &mut episode.fired_at]))
        }),
        _ => {}
    }
}

fn update(writer: &mut ViewWriter, id: &Id, change: impl FnOnce(&mut Episode)) {
    writer.update(id, change);
}

fn revise(episode: &mut Episode, revised: &Revised) {
    let Revised {
        since,
        fired_at,
        cleared_at,
        observation,
        evaluation,
        cleared_by,
        members,
        last_member_at,
        ..
    } = revised.clone();
    episode.revised = revised.told(episode).or(episode.revised.take());
    let held = episode.held.take().filter(|_| cleared_at.is_none());
    *episode = Episode {
        since,
        fired_at,
        cleared_at,
        observation,
        evaluation,
        cleared_by,
        members,
        last_member_at,
        held,
        ..episode.clone()
    };
}

/// The evaluation that cleared the episode, which the worker records last before it clears one.
fn clearing_evaluation(episode: &Episode, earlier: &[Event]) -> Option<Id> {
    let last = earlier.iter().rev().find_map(|event| match event {
        Event::EvaluationRecorded(evaluation) => Some(evaluation),
        _ => None,
    })?;
    let is_its_own = last.rule.as_ref() == Some(&episode.rule) && last.asset == episode.asset;
    (is_its_own && Some(last.at) == episode.cleared_at && Some(&last.id) != episode.evaluation.as_ref())
        .then(|| last.id.clone())
}

impl dyn View + '_ {
    /// The standing episodes of a series whose `since` is within `times`.
    pub fn episodes_of(
        &self,
        series: &EpisodeSeries,
        times: RangeInclusive<Time>,
        order: SortOrder,
    ) -> impl Iterator<Item = Episode> + use<'_> {
        let (view, key): (&dyn View, _) = (self, |time: &Time| since_key(series).time(*time));
        let (first, last) = (key(times.start()), key(times.end()));
        let entries = view.entries(first.through(&last), order);
        entries.filter_map(move |(key, _)| view.record(&Key::read_id(&key[first.len()..])))
    }
}
