//! Shelves: periods in which episodes are recorded but raise no request.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::named;
use crate::desk::{Decision, Desk};
use crate::store::{Facet, Key, Ledger, Order, Record, View, about, encode, time_value};
use crate::{Code, Event, Id, Kind, Ref, Span, Time, When};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Shelf {
    pub id: Id,
    pub rule: Option<Id>,
    pub asset: Option<Id>,
    pub from: Time,
    pub until: Time,
    pub reason: String,
    /// No start was stated, so it also holds the readings that were still on their way.
    #[serde(default)]
    pub at_once: bool,
}

fn queue(rule: Option<&Id>, asset: Option<&Id>) -> String {
    String::from_utf8_lossy(&encode(&(rule, asset))).into()
}

impl Record for Shelf {
    const KIND: Kind = Kind::Shelf;

    fn id(&self) -> &Id {
        &self.id
    }

    fn facets(&self) -> Vec<(Facet, Id)> {
        let ends = (Facet::Waiting, time_value(&queue(self.rule.as_ref(), self.asset.as_ref()), self.until));
        let asset = self.asset.iter().map(|id| about(&Kind::Asset.with(id)));
        asset.chain(self.rule.iter().map(|rule| (Facet::Rule, rule.clone()))).chain([ends]).collect()
    }

    fn sources(&self) -> Vec<Ref> {
        let asset = self.asset.iter().map(|id| Kind::Asset.with(id));
        asset.chain(self.rule.iter().map(|id| Kind::Rule.with(id))).collect()
    }

    fn time(&self) -> Option<Time> {
        Some(self.from)
    }
}

/// The shelves on exactly this rule and asset that end after `at`.
fn ending_after(view: &dyn View, rule: Option<&Id>, asset: Option<&Id>, at: Time) -> Vec<Shelf> {
    let queue = queue(rule, asset);
    let key = |time| Key::facet(Kind::Shelf, Facet::Waiting, &time_value(&queue, time));
    let ids = view.entries(key(at + Span::TICK).through(&key(Time::MAX)), Order::Ascending);
    ids.filter_map(|(_, id)| view.record(&String::from_utf8_lossy(&id))).collect()
}

/// Of the shelves that hold this rule on this asset, the one that lasts longest. `at` is the time of
/// the fault, and `heard_at` when we learnt of it.
pub(crate) fn holding(
    view: &dyn View,
    rule: &Id,
    asset: Option<&Id>,
    at: Time,
    heard_at: Time,
) -> Option<Shelf> {
    view.all::<Shelf>().next()?;
    let scopes = [(Some(rule), None), (Some(rule), asset), (None, asset)];
    let shelves = scopes.into_iter().flat_map(|(rule, asset)| ending_after(view, rule, asset, at));
    let holds =
        |shelf: &Shelf| shelf.from <= at || shelf.at_once && (shelf.from..shelf.until).contains(&heard_at);
    shelves.filter(holds).max_by_key(|shelf| shelf.until)
}

/// Shelves a rule, an asset, or a rule on an asset.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct ShelveRule {
    pub id: Option<Id>,
    pub rule: Option<Id>,
    pub asset: Option<Id>,
    /// The default is now.
    #[serde(alias = "start", alias = "at")]
    pub from: Option<When>,
    #[serde(alias = "end")]
    pub until: When,
    pub reason: String,
}

/// Ends the shelf `id`, or every shelf on exactly this rule and asset.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct UnshelveRule {
    pub id: Option<Id>,
    pub rule: Option<Id>,
    pub asset: Option<Id>,
    pub at: Option<When>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Unshelved {
    pub shelves: Vec<Id>,
    pub at: Time,
}

pub(crate) fn shelve(
    desk: &Desk,
    ShelveRule { id, rule, asset, from, until, reason }: ShelveRule,
) -> Decision {
    if rule.is_none() && asset.is_none() {
        return Err(Code::MissingField.because("name a `rule`, an `asset`, or both").into());
    }
    let at_once = from.is_none();
    let (from, until) = desk.period(from, Some(until), true)?;
    let shelf = Shelf {
        id: desk.fresh_id(Kind::Shelf, id)?,
        rule,
        asset,
        from,
        until: until.unwrap_or(from),
        reason,
        at_once,
    };
    desk.require_all(&shelf.sources())?;
    Ok(Event::RuleShelved(shelf.into()))
}

pub(crate) fn unshelve(desk: &Desk, UnshelveRule { id, rule, asset, at }: UnshelveRule) -> Decision {
    let at = desk.past(at)?;
    let shelves = match id {
        Some(id) => vec![desk.fetch::<Shelf>(&id)?],
        None => ending_after(desk.view, rule.as_ref(), asset.as_ref(), at),
    };
    let open = shelves.into_iter().filter(|shelf| shelf.until > at.max(shelf.from));
    let shelves: Vec<Id> = open.map(|shelf| shelf.id).collect();
    desk.require_ids(Kind::Shelf, &shelves)?;
    if shelves.is_empty() {
        return Err(Code::NotFound
            .because("no such shelf is in force or to come; name one of the site's shelves")
            .into());
    }
    Ok(Event::RuleUnshelved(Unshelved { shelves, at }))
}

pub(crate) fn shelved(ledger: &mut Ledger, shelf: &Shelf) {
    named::mention_sources(ledger, shelf);
    ledger.insert(shelf);
}

pub(crate) fn unshelved(ledger: &mut Ledger, Unshelved { shelves, at }: &Unshelved) {
    for id in shelves {
        ledger.update(id, |shelf: &mut Shelf| shelf.until = shelf.from.max(*at));
    }
}
