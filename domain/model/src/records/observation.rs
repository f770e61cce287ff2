//! Observations: what was seen to happen. They are rows by asset and time, not keyed records.

use std::ops::RangeInclusive;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::event::is_false;
use crate::records::named::Party;
use crate::{Id, Kind, Ref, Stamp, Time, Values, When, content_id};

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

/// The fields that a plain sensor reading lacks. The lists are sets, kept sorted.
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

/// An item that an observation is about (Observation_assignment).
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct About {
    pub kind: Kind,
    pub id: Id,
    #[serde(default = "subject")]
    pub role: Id,
}

pub fn subject() -> Id {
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

/// An observation's time and position, which order those of one asset.
pub type RowKey = (Time, u64);

pub const ALL_ROWS: RangeInclusive<RowKey> = (Time::MIN, 0)..=(Time::MAX, u64::MAX);

/// Up to this many observations of one asset at one instant are searched; further ones are indexed.
pub const SEARCHED_PER_INSTANT: usize = 16;

/// An observation with the facts of its recording.
#[derive(Clone, Debug, PartialEq)]
pub struct Row {
    pub stamp: Stamp,
    pub late: bool,
    pub observation: Observation,
}

impl Row {
    pub fn key(&self) -> RowKey {
        (self.observation.at, self.stamp.position)
    }
}

impl Observation {
    pub fn id(&self) -> Id {
        self.own_id.clone().unwrap_or_else(|| content_id::of_observation(self))
    }

    pub fn asset_or_none(&self) -> &str {
        self.asset.as_deref().unwrap_or_default()
    }

    pub fn classes(&self) -> &[Id] {
        self.details.as_ref().map_or(&[], |details| &details.classes)
    }

    /// Whether somebody says in it what they saw. A name or a class beside values is only a device's label.
    pub fn is_report(&self) -> bool {
        self.details.as_ref().is_some_and(|details| {
            let is_labelled = details.name.is_some() || !details.classes.is_empty();
            !details.composite && (details.description.is_some() || is_labelled && self.values.is_empty())
        })
    }

    /// The asset or, failing that, the model.
    pub fn subject(&self) -> Option<Ref> {
        super::request::subject(&self.asset, &self.model)
    }
}

impl Details {
    pub fn items(&self) -> impl Iterator<Item = Ref> {
        let about = self.about.iter().map(|about| about.kind.with(&about.id));
        about
            .chain(self.contexts.iter().cloned())
            .chain(self.observed_by.iter().map(|id| Kind::Asset.with(id)))
            .chain(self.observed_during.iter().map(|id| Kind::Activity.with(id)))
            .chain(self.observer.iter().flat_map(Party::items))
    }
}

/// Records a reading or a report.
#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, default)]
pub struct RecordObservation {
    /// The default comes from its content, so the same again is a duplicate.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub id: Option<Id>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub asset: Option<Id>,
    /// The asset's model or, without an asset, the design that it is about.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub model: Option<Id>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub at: Option<When>,
    /// By metric.
    #[serde(skip_serializing_if = "Values::is_empty")]
    pub values: Values,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub name: Option<String>,
    /// What a person saw. It makes the observation a report.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub description: Option<String>,
    /// Kinds of fault, as text or as URIs.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub classes: Vec<Id>,
    /// Further items that it is about.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub about: Vec<About>,
    /// Such as a flight, a project or a resource.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub contexts: Vec<Ref>,
    /// The assets that recorded it.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub observed_by: Vec<Id>,
    /// The files that the recording equipment wrote.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub files: Vec<File>,
    /// The activity during which it was made.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub observed_during: Option<Id>,
    /// Who made it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub observer: Option<Party>,
    /// Made by a `recurs` rule of another system. Needs `rules=false`.
    #[serde(skip_serializing_if = "is_false")]
    pub composite: bool,
    #[serde(skip)]
    pub security: Option<Id>,
}

impl RecordObservation {
    /// Whether it has values, and nothing else but an asset, a model and a time.
    pub fn has_only_values(&self) -> bool {
        let RecordObservation {
            id: None,
            asset: _,
            model: _,
            at: _,
            values,
            name: None,
            description: None,
            classes,
            about,
            contexts,
            observed_by,
            files,
            observed_during: None,
            observer: None,
            composite: false,
            security: None,
        } = self
        else {
            return false;
        };
        !values.is_empty()
            && classes.len() + about.len() + contexts.len() + observed_by.len() + files.len() == 0
    }
}

/// Says that an observation was wrong. It stays in the log, and rules no longer count it.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct RetractObservation {
    pub id: Id,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub at: Option<When>,
    #[serde(alias = "reason")]
    pub note: Option<String>,
}

/// Says that a report calls for no work.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct DismissReport {
    pub id: Id,
    #[serde(alias = "note")]
    pub reason: String,
    pub at: Option<When>,
}
