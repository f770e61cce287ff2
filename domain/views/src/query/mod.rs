//! Reading the records, as far as the reader's clearance allows.

mod assets;
mod destinations;
mod explanation;
mod filter;
mod fleet_report;
mod item_states;
mod links;
mod observations;
mod page;
mod readings;
mod reliability;
mod search;
mod series;
mod tree;

use std::cell::RefCell;

pub use destinations::Destination;
pub use explanation::{Evidence, Explanation};
pub use filter::Filter;
pub use fleet_report::{Excerpt, FleetFigures, NoisyRule, RepeatRepair, ReportedRequest};
use links::HasLinks;
pub use observations::ObservationFacts;
pub use page::Page;
pub use reliability::{FailurePattern, Reliability};
use schemars::{JsonSchema, Schema, SchemaGenerator};
use serde::{Deserialize, Serialize};
use serde_json::Value;
pub use series::{MetricSeries, SeriesFormat, SeriesPoint, SeriesQuery};
use techlog_model::records::annotation::{Approval, Assignment, DateInRole, Note, PartyInRole};
use techlog_model::records::captured::Captured;
use techlog_model::records::message::Message;
use techlog_model::records::photo::Photo;
use techlog_model::records::rule::AppliedRules;
use techlog_model::records::settings::Settings;
use techlog_model::records::timer::{Timer, TimerFired};
use techlog_model::{AnyRecord, Code, Event, Id, Kind, Ref, Refusal, Stamp, Time};
pub use tree::{Branch, Tree};

use crate::guard::Guard;
pub use crate::projectors::Grouping;
use crate::store::{StoredRecord, View};

/// Runs `$body` with `$record` as the record type of `$kind`, or gives `$observation`.
macro_rules! for_kind {
    ($kind:expr, $record:ident => $body:expr, $observation:expr) => {
        $crate::query::for_kind!(@ $kind, $record, $body, $observation;
            Asset asset::Asset, Model property::Model, Relationship relationship::Relationship,
            Consequence consequence::Consequence, Episode episode::Episode, State state::State,
            StateType state_type::StateType, Ascription ascription::Ascription, Condition condition::Condition,
            Evaluation evaluation::Evaluation, Message message::Message, Envelope envelope::Envelope,
            Request request::Request, Order order::WorkOrder, Activity activity::Activity, Rule rule::RuleRecord,
            Shelf shelf::Shelf, Rejection rejection::Rejection, Person named::Person,
            Organisation named::Organisation, Document named::Document, Project named::Project, Photo photo::Photo,
            Resource named::Resource)
    };
    (@ $kind:expr, $record:ident, $body:expr, $observation:expr; $($variant:ident $module:ident::$type:ident),+) => {
        match $kind {
            techlog_model::Kind::Observation => $observation,
            $(techlog_model::Kind::$variant => {
                type $record = techlog_model::records::$module::$type;
                $body
            })+
        }
    };
}
pub(crate) use for_kind;

/// A record as `list` and `show` give it.
#[derive(Serialize, JsonSchema)]
struct ShownRecord<R, L> {
    #[serde(flatten)]
    record: R,
    #[serde(flatten)]
    links: L,
    #[serde(flatten)]
    notes: ShownNotes,
    #[serde(flatten)]
    stamp: Stamp,
}

#[derive(Default, Serialize, Deserialize, JsonSchema)]
struct ShownNotes {
    classes: Vec<Id>,
    approvals: Vec<Approval>,
    dates: Vec<DateInRole>,
    parties: Vec<PartyInRole>,
    assignments: Vec<Assignment>,
    /// The highest level of the record and all that it is derived from.
    security: Option<Id>,
}

pub struct Reader<'a> {
    view: &'a dyn View,
    settings: &'a Settings,
    guard: Guard<'a>,
    now: Time,
    /// When the last event that the view has was recorded.
    recorded_at: Time,
    last_search: RefCell<search::LastSearch>,
}

fn json(value: impl Serialize) -> Value {
    serde_json::to_value(value).expect("records have only text keys, so they always make JSON")
}

impl<'a> Reader<'a> {
    /// For a view of the past, `guard` is that of the present.
    pub fn new(
        view: &'a dyn View,
        settings: &'a Settings,
        guard: Guard<'a>,
        now: Time,
        recorded_at: Time,
    ) -> Reader<'a> {
        Reader { view, settings, guard, now, recorded_at, last_search: RefCell::default() }
    }

    /// The view, which is not filtered by clearance. Check each record with [`Reader::allows`].
    pub fn view(&self) -> &'a dyn View {
        self.view
    }

    pub fn settings(&self) -> &'a Settings {
        self.settings
    }

    pub fn now(&self) -> Time {
        self.now
    }

    pub fn allows(&self, item: &Ref) -> bool {
        self.guard.allows(item) && self.guard.knows_of(item)
    }

    /// The highest level of the record and all that it is derived from.
    pub fn security(&self, item: &Ref) -> Option<Id> {
        self.guard.level(item)
    }

    pub fn sees_everything(&self) -> bool {
        self.guard.sees_everything()
    }

    pub fn allows_event(&self, event: &Event) -> bool {
        match event {
            _ if self.sees_everything() => true,
            Event::RulesApplied(applied) => {
                applied.versions.keys().all(|id| self.allows(&Kind::Rule.with(id)))
            }
            Event::ObservationAssigned(assigned)
            | Event::StateTypeAssigned(assigned)
            | Event::EvaluationAssigned(assigned) => {
                self.allows(&assigned.record) && self.allows(&assigned.to.item)
            }
            Event::TimerFired(TimerFired { timer: Timer::Rule { rule, asset }, .. }) => {
                self.allows(&Kind::Rule.with(rule)) && self.allows(&Kind::Asset.with(asset))
            }
            _ => event.subject().is_none_or(|item| self.allows(&item)),
        }
    }

    /// The text of the rule file in force, which is as classified as any rule in it.
    pub fn rule_file(&self) -> Result<String, Refusal> {
        let AppliedRules { source, versions, .. } = self.view.rules_in_force();
        match versions.keys().all(|id| self.allows(&Kind::Rule.with(id))) {
            true => Ok(source),
            false => Err(Code::Forbidden.because("the rule file needs a higher clearance")),
        }
    }

    pub fn record<R: StoredRecord>(&self, id: &Id) -> Result<R, Refusal> {
        let item = R::KIND.with(id);
        self.view.record(id).filter(|_| self.allows(&item)).ok_or_else(|| Refusal::not_found(&item))
    }

    /// The item's photos that are not removed, oldest first.
    pub fn photos(&self, item: &Ref) -> Vec<Photo> {
        let mut photos = self.view.photos_on(item);
        photos.retain(|photo| self.allows(&Kind::Photo.with(&photo.id)));
        photos
    }

    pub fn show(&self, item: &Ref) -> Result<Value, Refusal> {
        for_kind!(item.kind, R => Ok(self.shown(self.record::<R>(&item.id)?, true)), {
            Ok(self.shown_observation(self.observation(&item.id)?, true))
        })
    }

    pub fn list(&self, kind: Kind, filter: &Filter) -> Result<Page<Value>, Refusal> {
        for_kind!(kind, R => Ok(self.page::<R>(filter)?.map(|record| self.shown(record, false))), {
            Ok(self.observations(filter)?.map(|row| self.shown_observation(row, false)))
        })
    }

    /// The positions of the events that made or changed a record, after `after`.
    pub fn history(&self, item: &Ref, after: u64, limit: usize) -> Result<Vec<u64>, Refusal> {
        if !self.view.exists(item) || !self.allows(item) {
            return Err(Refusal::not_found(item));
        }
        Ok(self.view.history(item, after, limit))
    }

    /// A record with its links. Those that cost more than a few look-ups are worked out only `in_full`.
    fn shown<R: HasLinks>(&self, record: R, in_full: bool) -> Value {
        let item = R::KIND.with(record.id());
        let stamp = self.view.stamp(&item).unwrap_or_default();
        json(ShownRecord {
            links: record.links(self, in_full),
            notes: self.notes(&item, record.own_classes()),
            record,
            stamp,
        })
    }

    fn notes(&self, item: &Ref, own_classes: &[Id]) -> ShownNotes {
        let mut notes = ShownNotes {
            classes: own_classes.to_vec(),
            security: self.guard.level(item),
            ..ShownNotes::default()
        };
        for note in self.view.notes(item) {
            match note {
                Note::Class(class) => notes.classes.push(class),
                Note::Approval(approval) => notes.approvals.push(approval),
                Note::Date(date) => notes.dates.push(date),
                Note::Party(party) => notes.parties.push(party),
                Note::Assignment(assignment) if self.allows(&assignment.item) => {
                    notes.assignments.push(assignment)
                }
                Note::Assignment(_) => {}
            }
        }
        notes
    }
}

/// The schema of what `list` and `show` give for a kind.
pub fn schema(kind: Kind, generator: &mut SchemaGenerator) -> Schema {
    for_kind!(kind, R => ShownRecord::<R, <R as HasLinks>::Links>::json_schema(generator), {
        ShownRecord::<ObservationFacts, observations::Links>::json_schema(generator)
    })
}

/// A record as a message carries it: its own fields, and none of its links.
pub fn capture(view: &dyn View, item: &Ref) -> Option<Captured> {
    if item.kind == Kind::Message {
        // Otherwise messages about messages would nest without end.
        let mut message: Message = view.record(&item.id)?;
        message.letter.contents.iter_mut().for_each(|content| content.record = None);
        return Some(Captured::of(message));
    }
    for_kind!(item.kind, R => view.record::<R>(&item.id).map(Captured::of), {
        view.observation(&item.id).map(|row| Captured::of(ObservationFacts::of(view, row)))
    })
}

/// For a caller that knows the kind only as a value.
pub fn any_record(view: &dyn View, kind: Kind, id: &Id) -> Option<AnyRecord> {
    for_kind!(kind, R => view.record::<R>(id).map(AnyRecord::new), None)
}

pub fn any_versions(view: &dyn View, kind: Kind, id: &Id) -> Vec<AnyRecord> {
    for_kind!(kind, R => view.record_versions::<R>(id).map(AnyRecord::new).collect(), Vec::new())
}
