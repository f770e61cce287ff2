//! Observations: what was seen to happen. They are rows by asset and time, not keyed records.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::named::{self, Party};
use super::{asset, content_id};
use crate::desk::{Decision, Desk, id_taken};
use crate::event::{Change, is_false};
use crate::receipt::Declined;
use crate::store::{Facet, Graph, Key, Ledger, Order, Row, RowKey, Table, View, about, words_of};
use crate::{Code, Event, Id, Kind, Ref, Refusal, Span, Time, Values, When};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Observation {
    /// Absent when the id comes from the content.
    #[serde(rename = "id", skip_serializing_if = "Option::is_none")]
    pub own_id: Option<Id>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub asset: Option<Id>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub model: Option<Id>,
    pub at: Time,
    #[serde(default, skip_serializing_if = "Values::is_empty")]
    pub values: Values,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub details: Option<Box<Details>>,
}

/// All that a plain sensor reading lacks. Lists are sets, kept sorted.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Details {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub name: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub description: Option<String>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub classes: Vec<Id>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub about: Vec<About>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub contexts: Vec<Ref>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub observed_by: Vec<Id>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub files: Vec<File>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub observed_during: Option<Id>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub observer: Option<Party>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub security: Option<Id>,
    /// Made by a `recurs` rule.
    #[serde(skip_serializing_if = "is_false")]
    pub composite: bool,
}

/// An item that the observation is about (Observation_assignment).
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct About {
    pub kind: Kind,
    pub id: Id,
    #[serde(default = "subject")]
    pub role: Id,
}

pub(crate) fn subject() -> Id {
    "subject".into()
}

/// A file that the recording equipment wrote.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct File {
    pub name: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub address: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub hash: Option<String>,
}

impl Observation {
    pub fn id(&self) -> Id {
        self.own_id.clone().unwrap_or_else(|| content_id::of(self))
    }

    pub fn asset_or_none(&self) -> &str {
        self.asset.as_deref().unwrap_or_default()
    }

    pub fn classes(&self) -> &[Id] {
        self.details.as_ref().map_or(&[], |details| &details.classes)
    }

    /// The asset or, failing that, the model.
    pub fn subject(&self) -> Option<Ref> {
        super::request::subject(&self.asset, &self.model)
    }
}

impl Details {
    fn items(&self) -> impl Iterator<Item = Ref> {
        let about = self.about.iter().map(|about| about.kind.with(&about.id));
        about
            .chain(self.contexts.iter().cloned())
            .chain(self.observed_by.iter().map(|id| Kind::Asset.with(id)))
            .chain(self.observed_during.iter().map(|id| Kind::Activity.with(id)))
            .chain(self.observer.iter().flat_map(Party::items))
    }

    pub(crate) fn facets(&self) -> Vec<(Facet, Id)> {
        let text = self.name.iter().chain(&self.description);
        let words = text.flat_map(|text| words_of(text)).map(|word| (Facet::Word, word));
        let classes = self.classes.iter().map(|class| (Facet::Class, class.clone()));
        words.chain(classes).chain(self.items().map(|item| about(&item))).collect()
    }
}

/// Records a reading or a report.
#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, default)]
pub struct RecordObservation {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub id: Option<Id>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub asset: Option<Id>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub model: Option<Id>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub at: Option<When>,
    #[serde(skip_serializing_if = "Values::is_empty")]
    pub values: Values,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub name: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub description: Option<String>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub classes: Vec<Id>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub about: Vec<About>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub contexts: Vec<Ref>,
    /// The assets that recorded it.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub observed_by: Vec<Id>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub files: Vec<File>,
    /// The activity during which it was made.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub observed_during: Option<Id>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub observer: Option<Party>,
    /// Made by a `recurs` rule of another system. Needs `rules=false`.
    #[serde(skip_serializing_if = "is_false")]
    pub composite: bool,
    #[serde(skip)]
    pub security: Option<Id>,
}

fn as_set<T: Ord>(mut items: Vec<T>) -> Vec<T> {
    items.sort();
    items.dedup();
    items
}

/// Up to this many observations of one asset at one instant are searched; further ones are indexed.
const SEARCHED_PER_INSTANT: usize = 16;

impl RecordObservation {
    pub(crate) fn decide(self, desk: &Desk, newest: impl Fn(&str) -> Option<Time>) -> Decision {
        desk.only_imported("`composite`", self.composite)?;
        let timed = self.at.is_some();
        let newest = newest(self.asset.as_deref().unwrap_or_default());
        let mut at = desk.past(self.at)?;
        if let Some(newest) = newest.filter(|newest| !timed && at <= *newest) {
            at = free_instant(desk.view, self.asset.as_deref().unwrap_or_default(), at, newest);
        }
        let mut observation = self.observed(at);
        check(desk, &observation)?;
        if let Some(id) = observation.own_id.take_if(|id| content_id::parts(id).is_some())
            && id != observation.id()
        {
            let message =
                "ids of this form are made from an observation's content; choose another, or give none";
            return Err(Code::IdTaken.because(message).into());
        }
        check_new(desk, &observation, timed, newest)?;
        Ok(Event::ObservationRecorded(observation))
    }

    fn observed(self, at: Time) -> Observation {
        let details = Details {
            name: self.name.filter(|text| !text.is_empty()),
            description: self.description.filter(|text| !text.is_empty()),
            classes: as_set(self.classes),
            about: as_set(self.about),
            contexts: as_set(self.contexts),
            observed_by: as_set(self.observed_by),
            files: as_set(self.files),
            observed_during: self.observed_during,
            observer: self.observer.filter(|party| *party != Party::default()),
            security: self.security,
            composite: self.composite,
        };
        let details = (details != Details::default()).then(|| Box::new(details));
        Observation {
            own_id: self.id,
            asset: self.asset,
            model: self.model,
            at,
            values: self.values,
            details,
        }
    }
}

/// Untimed readings of one batch must stay apart and in order, so each goes after the last one near
/// its receipt. A reading that is stamped well ahead does not draw them after it.
fn free_instant(view: &dyn View, asset: &str, received_at: Time, newest: Time) -> Time {
    if newest - received_at < Span::seconds(1) {
        return newest + Span::TICK;
    }
    let near = (received_at, 0)..=(received_at + Span::seconds(1), u64::MAX);
    let last = view.rows(asset, near, Order::Descending, 1).pop();
    let mut at = last.map_or(received_at, |row| row.observation.at + Span::TICK);
    while at > received_at + Span::seconds(1) && !view.at_instant(asset, at).is_empty() {
        at = at + Span::TICK;
    }
    at
}

/// Declines an observation that is already recorded. Without `timed`, its time is only that of its receipt.
pub(crate) fn check_new(
    desk: &Desk,
    observation: &Observation,
    timed: bool,
    newest: Option<Time>,
) -> Result<(), Declined> {
    let at = observation.at;
    if let Some(id) = &observation.own_id {
        if let Some(Row { observation: old, .. }) = desk.view.pointed_at(id) {
            let same = old == Observation { at: if timed { at } else { old.at }, ..observation.clone() };
            return Err(if same { Declined::duplicate(id) } else { id_taken(Kind::Observation, id).into() });
        }
    } else if timed && newest.is_some_and(|newest| at <= newest) {
        let rows = desk.view.at_instant(observation.asset_or_none(), at);
        if rows.iter().any(|row| row.observation == *observation)
            || rows.len() == SEARCHED_PER_INSTANT && desk.view.pointed_at(&observation.id()).is_some()
        {
            return Err(Declined::Duplicate(Some(observation.id())));
        }
    }
    Ok(())
}

fn check(desk: &Desk, observation: &Observation) -> Result<(), Refusal> {
    let details = observation.details.as_deref();
    if observation.asset.is_none() && observation.model.is_none() && !observation.values.is_empty() {
        let about_something = details.is_some_and(|details| !details.about.is_empty());
        if !about_something {
            return Err(
                Code::MissingField.because("missing field `asset`: say which asset these values are of")
            );
        }
    }
    if observation.values.is_empty()
        && details.is_none()
        && observation.own_id.is_none()
        && observation.asset.is_none()
    {
        return Err(
            Code::MissingField.because("an observation needs an `asset`, a `description` or `classes`")
        );
    }
    match details.and_then(|details| details.observed_during.as_ref()) {
        Some(id) if desk.fetch::<super::activity::Activity>(id)?.planned => {
            return Err(
                Code::InvalidValue.because("`observed_during` names a plan; name the activity that was done")
            );
        }
        None if desk.settings.require_activity => {
            return Err(
                Code::MissingField.because("this site requires `observed_during` on every observation")
            );
        }
        _ => {}
    }
    details.into_iter().flat_map(Details::items).try_for_each(|item| desk.require(&item))
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct RetractObservation {
    pub id: Id,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub at: Option<When>,
    #[serde(alias = "reason")]
    pub note: Option<String>,
}

pub(crate) fn retract(desk: &Desk, command: RetractObservation) -> Decision {
    desk.require(&Kind::Observation.with(&command.id))?;
    if desk.view.retraction(&command.id).is_some() {
        return Err(Declined::duplicate(&command.id));
    }
    Ok(Event::ObservationRetracted(Change { id: command.id, at: desk.past(command.at)?, note: command.note }))
}

pub(crate) fn retracted(ledger: &mut Ledger, change: &Change) {
    ledger.write(Table::Retraction.key().id(&change.id), change);
    ledger.touch(&Kind::Observation.with(&change.id));
    let parents: Vec<Id> = ledger.view().neighbours(Graph::Composition, false, change.id.clone()).collect();
    for parent in parents {
        ledger.link(Graph::Composition, &parent, &change.id, false);
        ledger.touch(&Kind::Observation.with(&parent));
    }
}

/// What the rules worker already knows, which spares a plain reading every look-up.
#[derive(Default)]
pub(crate) struct Known {
    pub late: bool,
    pub asset_and_model_exist: bool,
    pub is_newest: bool,
}

pub(crate) fn derived(ledger: &mut Ledger, observation: &Observation) {
    recorded(ledger, observation, Known::default());
}

pub(crate) fn recorded(ledger: &mut Ledger, observation: &Observation, known: Known) {
    let asset = observation.asset_or_none();
    match (&observation.asset, &observation.model) {
        (Some(id), model) if !known.asset_and_model_exist => asset::mention(ledger, id, model.as_ref()),
        (None, Some(model)) => named::registered(ledger, &Kind::Model.with(model)),
        _ => {}
    }
    let place = (observation.at, ledger.stamp.position);
    let crowded = || ledger.view().at_instant(asset, observation.at).len() == SEARCHED_PER_INSTANT;
    if observation.own_id.is_some() || !known.is_newest && crowded() {
        ledger
            .set(Table::ObservationId.key().id(&observation.id()), postcard::to_stdvec(&(asset, place)).ok());
    }
    ledger.add_row(known.late, observation);
    if let Some(details) = &observation.details {
        let named_by = Kind::Observation.with(&observation.id());
        details.items().for_each(|item| named::mention(ledger, &item, &named_by));
        details.facets().into_iter().for_each(|facet| index(ledger, facet, asset, place));
        if details.name.is_some() || details.description.is_some() || !details.classes.is_empty() {
            index(ledger, (Facet::ReportOn, asset.into()), asset, place);
        }
        if details.security.is_some() {
            index(ledger, (Facet::ClassifiedOn, asset.into()), asset, place);
        }
    }
}

pub(crate) fn facet_key((facet, value): &(Facet, Id)) -> Key {
    Table::ObservationFacet.key().byte(*facet as u8).text(value)
}

pub(crate) fn index(ledger: &mut Ledger, facet: (Facet, Id), asset: &str, place: RowKey) {
    ledger.set(facet_key(&facet).time(place.0).number(place.1), postcard::to_stdvec(&(asset, place)).ok());
}

impl dyn View + '_ {
    pub fn observation(&self, id: &str) -> Option<Row> {
        let by_content = content_id::parts(id).and_then(|(tag, at)| {
            let rows = content_id::assets_tagged(self, &tag)
                .into_iter()
                .flat_map(|asset| self.at_instant(&asset, at));
            rows.into_iter().find(|row| row.observation.id().as_str() == id)
        });
        by_content.or_else(|| self.pointed_at(id))
    }

    pub(crate) fn row(&self, asset: &str, key: RowKey) -> Option<Row> {
        self.rows(asset, key..=key, Order::Ascending, 1).pop()
    }

    /// The row that an index entry points at.
    pub(crate) fn follow(&self, pointer: &[u8]) -> Option<Row> {
        let (asset, key): (&str, RowKey) = postcard::from_bytes(pointer).ok()?;
        self.row(asset, key)
    }

    fn pointed_at(&self, id: &str) -> Option<Row> {
        self.follow(&self.get(&Table::ObservationId.key().id(id))?)
    }

    fn at_instant(&self, asset: &str, at: Time) -> Vec<Row> {
        self.rows(asset, (at, 0)..=(at, u64::MAX), Order::Ascending, SEARCHED_PER_INSTANT)
    }

    pub fn retraction(&self, id: &str) -> Option<Change> {
        self.read(&Table::Retraction.key().id(id))
    }
}
