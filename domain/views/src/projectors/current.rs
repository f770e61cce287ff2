//! Projects what is unfinished: the work queue in its order, the envelopes under way, and the active
//! episodes. Each has a key or two here, and none once it ends.

use techlog_model::records::envelope::{Delivery, Envelope, Queued};
use techlog_model::records::episode::{Episode, Extended};
use techlog_model::records::request::{Escalated, Prioritised, Request};
use techlog_model::{Change, Event, Id, Kind, SortOrder, Time};

use crate::store::{Facet, Key, RecordTable, StoredRecord, View, ViewName, ViewWriter, time_value};

/// The queue of the unfinished requests that have a due date, in the order of those dates.
pub(crate) const DUE: &str = "due";

/// A record that has keys here for as long as it is unfinished.
trait Unfinished: StoredRecord {
    fn keys(&self) -> Vec<Key>;
}

fn place<R: StoredRecord>(record: &R, queue: &str, time: Time) -> Key {
    Key::facet(R::KIND, Facet::Waiting, &time_value(queue, time)).id(record.id())
}

impl Unfinished for Request {
    fn keys(&self) -> Vec<Key> {
        let places =
            [(self.priority.as_str(), self.raised_at)].into_iter().chain(self.due.map(|due| (DUE, due)));
        places.filter(|_| self.status.is_unfinished()).map(|(queue, time)| place(self, queue, time)).collect()
    }
}

impl Unfinished for Envelope {
    fn keys(&self) -> Vec<Key> {
        Vec::from_iter(self.next_attempt_at.map(|due| place(self, &self.destination, due)))
    }
}

impl Unfinished for Episode {
    fn keys(&self) -> Vec<Key> {
        Vec::from_iter(self.is_active().then(|| active_key(&self.id)))
    }
}

fn active_key(episode: &Id) -> Key {
    Key::facet(Kind::Episode, Facet::Status, "active").id(episode)
}

pub(super) fn project(writer: &mut ViewWriter, event: &Event) {
    match event {
        Event::EpisodeFired(episode) => episode.keys().iter().for_each(|key| writer.add(key)),
        Event::EpisodeCleared(Change { id, .. }) | Event::EpisodeWithdrawn(Change { id, .. }) => {
            writer.remove(&active_key(id))
        }
        Event::EpisodeExtended(Extended { id, .. }) => follow::<Episode>(writer, id),
        Event::EpisodeRevised(revised) => follow::<Episode>(writer, &revised.id),
        Event::RequestRaised(request) => request.keys().iter().for_each(|key| writer.add(key)),
        Event::RequestCompleted(completed) => follow::<Request>(writer, &completed.change.id),
        Event::RequestRejected(Change { id, .. })
        | Event::RequestCancelled(Change { id, .. })
        | Event::RequestReopened(Change { id, .. })
        | Event::RequestPrioritised(Prioritised { id, .. })
        | Event::RequestEscalated(Escalated { id, .. }) => follow::<Request>(writer, id),
        Event::RequestAssigned(assigned) => follow::<Request>(writer, &assigned.id),
        Event::MessageQueued(Queued { envelope, .. }) => follow::<Envelope>(writer, envelope),
        Event::DeliveryAttempted(attempt) => follow::<Envelope>(writer, &attempt.envelope),
        Event::DestinationRetried(destination) => {
            let waiting = writer.view().waiting_envelopes(&destination.id, usize::MAX);
            waiting.iter().for_each(|envelope| follow::<Envelope>(writer, &envelope.id));
        }
        // A new message has no envelope yet, so this spares every request a search for them.
        Event::MessageCreated(_) => {}
        Event::ClockCorrected(_) => {
            follow_all::<Request>(writer, "unfinished");
            follow_all::<Envelope>(writer, Delivery::Queued.as_str());
        }
        other => {
            let messages = super::messages::concerned(writer.view(), other);
            let envelopes: Vec<Envelope> =
                messages.iter().flat_map(|id| writer.view().envelopes_of(id)).collect();
            envelopes.iter().for_each(|envelope| follow::<Envelope>(writer, &envelope.id));
        }
    }
}

fn follow<R: Unfinished>(writer: &mut ViewWriter, id: &Id) {
    let keys = |record: Option<R>| record.map(|record| record.keys()).unwrap_or_default();
    writer.reindex(keys(writer.before(id)), keys(writer.view().record(id)));
}

fn follow_all<R: Unfinished>(writer: &mut ViewWriter, status: &str) {
    let ids: Vec<Id> =
        writer.view().ids(R::KIND, (Facet::Status, status.into()), SortOrder::Ascending).collect();
    ids.iter().for_each(|id| follow::<R>(writer, id));
}

impl dyn View + '_ {
    /// The destination's queued envelopes, the soonest due first.
    pub fn waiting_envelopes(&self, destination: &str, limit: usize) -> Vec<Envelope> {
        self.queued(Kind::Envelope, destination, Time::MIN..=Time::MAX)
            .take(limit)
            .filter_map(|id| self.record(&id))
            .collect()
    }

    pub fn count_waiting_envelopes(&self, destination: &str, limit: usize) -> usize {
        self.queued(Kind::Envelope, destination, Time::MIN..=Time::MAX).take(limit).count()
    }

    /// The envelope that is due first, for each destination that has any waiting.
    pub fn first_in_each_queue(&self) -> Vec<Envelope> {
        let table =
            ViewName::Current.table(RecordTable::Facet as u8).kind(Kind::Envelope).byte(Facet::Waiting as u8);
        let (mut range, mut firsts) = (table.all(), Vec::new());
        while let Some((key, _)) = self.scan(&range, SortOrder::Ascending, 1).pop()
            && let Some(id) = key[table.len()..].splitn(2, |byte| *byte == 0).nth(1)
            && let Some(first) = self.record::<Envelope>(&Key::read_id(id))
        {
            range.start =
                <dyn View>::queue_range(Kind::Envelope, &first.destination, Time::MIN..=Time::MAX).0.end;
            firsts.push(first);
        }
        firsts
    }
}
