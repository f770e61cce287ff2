//! Projects what can be said of any record: its notes, its security level, and the events that bear
//! on it without changing it.

use std::collections::BTreeSet;

use techlog_model::records::annotation::{Annotated, Note};
use techlog_model::records::envelope::Envelope;
use techlog_model::records::relationship::Graph;
use techlog_model::records::security::AssignSecurity;
use techlog_model::{Event, Id, Kind, Record, Ref, SortOrder, digest};

use crate::projectors::Projected;
use crate::store::{Facet, Key, View, ViewName, ViewWriter, about, pack_as_json};

const NOTES: u8 = 0;
const LEVELS: u8 = 1;
const CLASSIFIED_KINDS: u8 = 2;
const TOUCHES: u8 = 3;
pub(super) const PHOTO_REMOVALS: u8 = 4;

pack_as_json!(Note);

fn table(table: u8) -> Key {
    ViewName::Annotations.table(table)
}

/// Keyed by content, so that the same note again is found at once.
fn note_key(item: &Ref, note: &Note) -> Key {
    table(NOTES).item(item).text(&digest(note))
}

pub(super) fn project(writer: &mut ViewWriter, projected: Projected) {
    if let Some(AssignSecurity { item, level }) = projected.classification() {
        writer.write(table(LEVELS).item(&item), &level);
        writer.write(table(CLASSIFIED_KINDS).kind(item.kind), &item.kind);
        touch(writer, &item);
    }
    match projected.event {
        // The observation is not touched, because `history` finds its few consequences by their index.
        Event::ConsequenceRecorded(consequence) => touch(writer, &consequence.requests),
        Event::ObservationRetracted(change) => {
            let parents: Vec<Id> =
                writer.view().neighbours(Graph::Composition, false, change.id.clone()).collect();
            parents.iter().chain([&change.id]).for_each(|id| touch(writer, &Kind::Observation.with(id)));
        }
        Event::ObservationDismissed(change) => touch(writer, &Kind::Observation.with(&change.id)),
        Event::RequestCommented(commented) => touch(writer, &Kind::Request.with(&commented.id)),
        Event::PhotoRecorded(_) | Event::PhotoRemoved(_) => super::photos::project(writer, projected.event),
        Event::EnvelopeRecorded(envelope) => touch(writer, &Kind::Message.with(&envelope.message)),
        Event::DeliveryAttempted(attempt) => {
            let envelope = writer.view().record::<Envelope>(&attempt.envelope);
            envelope.iter().for_each(|envelope| touch(writer, &Kind::Message.with(&envelope.message)));
        }
        other => {
            other.relationship().iter().flat_map(|link| link.sources()).for_each(|item| touch(writer, &item));
            if let Some(Annotated { item, note }) = other.annotation() {
                writer.write(note_key(&item, &note), &(writer.stamp.position, note));
                touch(writer, &item);
            }
        }
    }
}

/// Puts the event into the item's history.
pub(super) fn touch(writer: &mut ViewWriter, item: &Ref) {
    writer.add(&table(TOUCHES).item(item).number(writer.stamp.position));
}

/// Makes a record findable by a class or an assignment. The view that holds the record calls this.
pub(super) fn index_note(writer: &mut ViewWriter, Annotated { item, note }: &Annotated) {
    let (facet, value) = match note {
        Note::Class(class) => (Facet::Class, class.clone()),
        Note::Assignment(assignment) => about(&assignment.item),
        _ => return,
    };
    if item.kind != Kind::Observation {
        writer.mark(Key::facet(item.kind, facet, &value).id(&item.id));
    } else if let Some(row) = writer.view().observation(&item.id) {
        let asset = row.observation.asset_or_none();
        if facet == Facet::Class {
            super::observations::index(writer, (Facet::ReportOn, asset.into()), asset, row.key());
        }
        super::observations::index(writer, (facet, value), asset, row.key());
    }
}

impl dyn View + '_ {
    /// The item's notes, in the order in which they were made.
    pub fn notes(&self, item: &Ref) -> Vec<Note> {
        let mut notes: Vec<(u64, Note)> =
            self.values(table(NOTES).item(item).all(), SortOrder::Ascending).collect();
        notes.sort_by_key(|(position, _)| *position);
        notes.into_iter().map(|(_, note)| note).collect()
    }

    pub fn has_note(&self, item: &Ref, note: &Note) -> bool {
        self.get(&note_key(item, note)).is_some()
    }

    pub fn own_level(&self, item: &Ref) -> Option<Id> {
        self.read(&table(LEVELS).item(item))
    }

    /// The kinds of which any record has a level of its own.
    pub(crate) fn classified_kinds(&self) -> Vec<Kind> {
        self.values(table(CLASSIFIED_KINDS).all(), SortOrder::Ascending).collect()
    }

    /// Whether any observation whose id starts so has a level of its own.
    pub(crate) fn has_classified_observation(&self, id_start: &str) -> bool {
        !self
            .scan(
                &table(LEVELS).kind(Kind::Observation).bytes(id_start.as_bytes()).all(),
                SortOrder::Ascending,
                1,
            )
            .is_empty()
    }

    /// The positions of the events that made or changed a record, after `after`, oldest first.
    pub fn history(&self, item: &Ref, after: u64, limit: usize) -> Vec<u64> {
        let touches = table(TOUCHES).item(item);
        let touches = self.scan(
            &touches.clone().number(after.saturating_add(1)).through(&touches),
            SortOrder::Ascending,
            limit,
        );
        let mut positions: BTreeSet<u64> = touches.iter().map(|(key, _)| Key::read_number(key)).collect();
        if item.kind == Kind::Observation {
            let consequences = self.ids(Kind::Consequence, about(item), SortOrder::Ascending);
            let stamps = consequences.filter_map(|id| self.stamp(&Kind::Consequence.with(&id)));
            positions.extend(
                stamps.chain(self.observation(&item.id).map(|row| row.stamp)).map(|stamp| stamp.position),
            );
        } else {
            positions.extend(self.versions(&Key::record(item.kind, &item.id), after, limit));
        }
        positions.into_iter().filter(|position| *position > after).take(limit).collect()
    }

    /// Whether any note, link or retraction bears on the observation. On most readings none does.
    pub fn is_annotated(&self, observation: &Ref) -> bool {
        !self.scan(&table(TOUCHES).item(observation).all(), SortOrder::Ascending, 1).is_empty()
            || self.ids(Kind::Consequence, about(observation), SortOrder::Ascending).next().is_some()
    }
}
