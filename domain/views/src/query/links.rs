//! What each kind of record is shown with, beyond its own fields.

use schemars::JsonSchema;
use serde::Serialize;
use techlog_model::records::activity::Activity;
use techlog_model::records::ascription::Ascription;
use techlog_model::records::asset::Asset;
use techlog_model::records::comment::Comment;
use techlog_model::records::consequence::Consequence;
use techlog_model::records::envelope::Envelope;
use techlog_model::records::message::Message;
use techlog_model::records::observation::ALL_ROWS;
use techlog_model::records::order::WorkOrder;
use techlog_model::records::relationship::{Graph, Relationship};
use techlog_model::records::request::Request;
use techlog_model::records::rule::RuleRecord;
use techlog_model::records::state::State;
use techlog_model::records::state_type::StateType;
use techlog_model::records::{condition, episode, evaluation, named, photo, property, rejection, shelf};
use techlog_model::{Id, Kind, Ref, SortOrder, Time};

use super::assets::InheritedProperty;
use crate::query::item_states::{ItemStates, Likely};
use crate::query::{Filter, Reader};
use crate::store::{StoredRecord, about};

/// A record shows at most this many links of a kind. The rest are found by listing with the `item` filter.
pub(super) const LINKS_SHOWN: usize = 100;

pub(super) trait HasLinks: StoredRecord {
    type Links: Serialize + JsonSchema;

    fn links(&self, reader: &Reader, in_full: bool) -> Self::Links;

    fn own_classes(&self) -> &[Id] {
        &[]
    }

    fn item(&self) -> Ref {
        Self::KIND.with(self.id())
    }
}

impl Reader<'_> {
    /// The first records about `item`.
    pub fn linked<R: StoredRecord>(&self, item: &Ref) -> Vec<R> {
        self.linked_ids(R::KIND, item).iter().filter_map(|id| self.view.record(id)).collect()
    }

    pub fn is_overdue(&self, message: &Message) -> bool {
        message.waiting().is_some_and(|(awaited, since)| self.now - since >= self.patience(awaited))
    }

    fn linked_ids(&self, kind: Kind, item: &Ref) -> Vec<Id> {
        self.view
            .ids(kind, about(item), SortOrder::Ascending)
            .filter(|id| self.allows(&kind.with(id)))
            .take(LINKS_SHOWN)
            .collect()
    }
}

/// Declares a kind's links as a struct, with how each field is found.
macro_rules! links {
    ($($record:ty),+ => $name:ident |$this:ident, $reader:ident, $in_full:pat_param| {
        $($(#[$meta:meta])* $field:ident: $type:ty = $value:expr,)*
    }) => {
        #[derive(Serialize, JsonSchema)]
        pub(super) struct $name { $($(#[$meta])* $field: $type,)* }

        impl $name {
            fn of<R: HasLinks>($this: &R, $reader: &Reader, $in_full: bool) -> $name {
                $name { $($field: $value,)* }
            }
        }

        $(impl HasLinks for $record {
            type Links = $name;

            fn links(&self, reader: &Reader, in_full: bool) -> $name {
                $name::of(self, reader, in_full)
            }
        })+
    };
}

links!(Consequence, Envelope, condition::Condition, episode::Episode, evaluation::Evaluation, rejection::Rejection,
    shelf::Shelf, named::Document, named::Project, photo::Photo => NoLinks |_this, _reader, _| {});

links!(named::Person, named::Organisation, named::Resource => PartyLinks |party, reader, in_full| {
    #[serde(flatten)]
    states: ItemStates = reader.item_states(&party.item(), in_full),
});

links!(property::Model => ModelLinks |model, reader, in_full| {
    assets: Vec<Id> = reader.linked_ids(Kind::Asset, &model.item()),
    /// The types that are assigned to it.
    state_types: Vec<Id> = reader.linked_ids(Kind::StateType, &model.item()),
    #[serde(flatten)]
    states: ItemStates = reader.item_states(&model.item(), in_full),
});

links!(Asset => AssetLinks |asset, reader, in_full| {
    last_observed_at: Option<Time> = {
        let latest = reader.view.each_row(asset.id(), ALL_ROWS, SortOrder::Descending).take(LINKS_SHOWN);
        latest.filter(|row| reader.allows_row(row)).map(|row| row.observation.at).next()
    },
    /// The properties that it has from its model or its parents, by name. In `show` only, and left out if
    /// there are none.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    inherited_properties: Vec<InheritedProperty> =
        if in_full { reader.inherited_properties(asset.id()) } else { Vec::new() },
    /// The assets that are fitted to it.
    fitted: Vec<Id> = {
        let fitted = reader.view.neighbours(Graph::Fitting, true, asset.id().clone());
        fitted.filter(|id| reader.allows(&Kind::Asset.with(id))).take(LINKS_SHOWN).collect()
    },
    #[serde(flatten)]
    states: ItemStates = reader.item_states(&asset.item(), in_full),
});

links!(Request => RequestLinks |request, reader, _| {
    /// The latest 100, in the order written. Its history has them all.
    comments: Vec<Comment> = reader.view.comments(request.id(), LINKS_SHOWN),
    consequences: Vec<Consequence> = reader.linked(&request.item()),
    orders: Vec<Id> = reader.linked_ids(Kind::Order, &request.item()),
    messages: Vec<Id> = reader.linked_ids(Kind::Message, &request.item()),
});

links!(WorkOrder => OrderLinks |order, reader, _| {
    consequences: Vec<Consequence> = reader.linked(&order.item()),
    activities: Vec<Id> = reader.linked_ids(Kind::Activity, &order.item()),
});

links!(Activity => ActivityLinks |activity, reader, in_full| {
    consequences: Vec<Consequence> = reader.linked(&activity.item()),
    evaluations: Vec<Id> = reader.linked_ids(Kind::Evaluation, &activity.item()),
    /// The observations that were made during it, or are about it.
    observations: Vec<Id> = {
        let filter = Filter { item: Some(activity.item().to_string()), limit: Some(LINKS_SHOWN), ..Filter::default() };
        reader.observations(&filter).into_iter().flat_map(|page| page.items).map(|row| row.observation.id()).collect()
    },
    #[serde(flatten)]
    states: ItemStates = reader.item_states(&activity.item(), in_full),
});

links!(StateType, Ascription => Related |record, reader, _| {
    relationships: Vec<Relationship> = reader.linked(&record.item()),
});

impl HasLinks for Relationship {
    type Links = NoLinks;

    fn links(&self, _: &Reader, _: bool) -> NoLinks {
        NoLinks {}
    }

    fn own_classes(&self) -> &[Id] {
        &self.classes
    }
}

#[derive(Serialize, JsonSchema)]
pub(super) struct StateLinks {
    status: &'static str,
    ascriptions: Vec<Ascription>,
    relationships: Vec<Relationship>,
    #[serde(flatten)]
    likely: Likely,
}

impl HasLinks for State {
    type Links = StateLinks;

    fn links(&self, reader: &Reader, _: bool) -> StateLinks {
        let (ascriptions, relationships) = (reader.linked(&self.item()), reader.linked(&self.item()));
        StateLinks {
            status: self.status(),
            ascriptions,
            relationships,
            likely: reader.likely(std::slice::from_ref(self)),
        }
    }
}

#[derive(Serialize, JsonSchema)]
pub(super) struct MessageLinks {
    overdue: bool,
    envelopes: Vec<Envelope>,
    relationships: Vec<Relationship>,
    #[serde(flatten)]
    states: ItemStates,
}

impl HasLinks for Message {
    type Links = MessageLinks;

    fn links(&self, reader: &Reader, in_full: bool) -> MessageLinks {
        let item = self.item();
        MessageLinks {
            overdue: reader.is_overdue(self),
            envelopes: reader.linked(&item),
            relationships: reader.linked(&item),
            states: reader.item_states(&item, in_full),
        }
    }
}

/// Evaluations are counted for this version of the rule, and the rest over all its versions.
#[derive(Serialize, JsonSchema)]
#[schemars(rename = "RuleHealth")]
pub(super) struct RuleFigures {
    evaluations: u64,
    /// When this version was last evaluated.
    last_evaluation: Option<Time>,
    /// The share of this version's evaluations that were unknown. A high one points to a dead sensor or a
    /// wrong unit.
    unknown_share: Option<f64>,
    /// The metrics that it names and no asset has sent. They are usually misspelt.
    metrics_never_seen: Vec<Id>,
    /// Counted over all its versions.
    firings: u64,
    /// Counted over all its versions.
    requests: u64,
    /// The share of its requests that were false alarms.
    rejected_share: Option<f64>,
    /// The share of its requests whose repair failed.
    ineffective_share: Option<f64>,
}

pub(super) fn share(part: u64, whole: u64) -> Option<f64> {
    (whole > 0).then(|| part as f64 / whole as f64)
}

impl HasLinks for RuleRecord {
    type Links = RuleFigures;

    fn links(&self, reader: &Reader, _: bool) -> RuleFigures {
        let (health, counts) = (reader.view.rule_health(&self.condition), reader.view.rule_counts(&self.id));
        RuleFigures {
            evaluations: health.evaluations,
            last_evaluation: health.last_evaluation,
            unknown_share: share(health.unknown, health.evaluations),
            metrics_never_seen: reader.view.metrics_never_seen(self),
            firings: counts.firings,
            requests: counts.requests,
            rejected_share: share(counts.rejected, counts.requests),
            ineffective_share: share(counts.ineffective, counts.requests),
        }
    }
}
