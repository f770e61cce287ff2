//! Security classification. A record stands at the highest level among itself and all that it is
//! derived from. That is worked out when read, so a later classification covers the past too.

use std::cell::RefCell;
use std::collections::BTreeSet;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::consequence::Consequence;
use super::evaluation::{Evaluation, EvaluationParameter};
use super::settings::Settings;
use super::{named, observation};
use crate::desk::{Decision, Desk};
use crate::receipt::Declined;
use crate::store::{Facet, Graph, Ledger, Order, Record, Table, View, about};
use crate::text::excerpt;
use crate::{Code, Event, Id, Kind, Ref, Refusal, Time};

/// Sets a record's own level. It still stands no lower than its sources.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct AssignSecurity {
    pub item: Ref,
    pub level: Id,
}

pub fn check_level(settings: &Settings, level: &Id) -> Result<(), Refusal> {
    if settings.security_levels.contains(level) {
        return Ok(());
    }
    let known: Vec<&str> = settings.security_levels.iter().map(Id::as_str).collect();
    let message =
        format!("`{}` is not a security level of this site; use {}", excerpt(level), known.join(", "));
    Err(Code::InvalidValue.because(message))
}

pub(crate) fn assign(desk: &Desk, command: AssignSecurity) -> Decision {
    check_level(desk.settings, &command.level)?;
    desk.require(&command.item)?;
    if desk.view.read(&Table::Security.key().item(&command.item)).as_ref() == Some(&command.level) {
        return Err(Declined::duplicate(&command.item.id));
    }
    Ok(Event::SecurityAssigned(command))
}

pub(crate) fn assigned(ledger: &mut Ledger, AssignSecurity { item, level }: &AssignSecurity) {
    named::mention(ledger, item);
    ledger.write(Table::Security.key().item(item), level);
    ledger.write(Table::ClassifiedKind.key().kind(item.kind), &item.kind);
    ledger.touch(item);
    // One that is classified as it is recorded has no row yet, and indexes itself.
    if let Some(row) = (item.kind == Kind::Observation).then(|| ledger.view().observation(&item.id)).flatten()
    {
        let asset = row.observation.asset_or_none();
        observation::index(ledger, (Facet::ClassifiedOn, asset.into()), asset, row.key());
    }
}

/// Says what a reader with a given clearance may see.
pub struct Guard<'a> {
    view: &'a dyn View,
    levels: &'a [Id],
    clearance: usize,
    /// The kinds of which any record is classified. Mostly none, and then nothing is looked up.
    classified: Vec<Kind>,
    unclassified: RefCell<BTreeSet<Ref>>,
}

impl<'a> Guard<'a> {
    /// No clearance is no limit. One that the site does not list is the lowest.
    pub fn new(view: &'a dyn View, settings: &'a Settings, clearance: Option<&Id>) -> Guard<'a> {
        let levels = &settings.security_levels[..];
        let clearance = clearance.map_or(usize::MAX, |own| levels.iter().position(|l| l == own).unwrap_or(0));
        let kinds = view.entries(Table::ClassifiedKind.key().all(), Order::Ascending);
        let classified = kinds.filter_map(|(_, kind)| view.decode(&kind)).collect();
        Guard { view, levels, clearance, classified, unclassified: RefCell::default() }
    }

    pub fn sees_everything(&self) -> bool {
        self.classified.is_empty() || self.clearance >= self.levels.len().saturating_sub(1)
    }

    pub fn allows(&self, item: &Ref) -> bool {
        // A rejection may quote anything, and belongs to nothing.
        self.sees_everything()
            || item.kind != Kind::Rejection
                && self.level(item).is_none_or(|level| self.rank(&level) <= self.clearance)
    }

    /// A level that the site no longer lists is the highest.
    fn rank(&self, level: &Id) -> usize {
        self.levels.iter().position(|known| known == level).unwrap_or(self.levels.len().saturating_sub(1))
    }

    pub fn level(&self, item: &Ref) -> Option<Id> {
        if self.classified.is_empty() {
            return None;
        }
        let mut unclassified = self.unclassified.borrow_mut();
        let (mut seen, mut waiting, mut highest) = (BTreeSet::new(), vec![item.clone()], None::<Id>);
        while let Some(next) = waiting.pop() {
            if unclassified.contains(&next) || !seen.insert(next.clone()) {
                continue;
            }
            let own = self.view.read(&Table::Security.key().item(&next));
            highest = highest.into_iter().chain(own).max_by_key(|level| self.rank(level));
            waiting.extend(self.sources(&next));
        }
        if highest.is_none() {
            unclassified.append(&mut seen);
        }
        highest
    }

    fn sources(&self, item: &Ref) -> Vec<Ref> {
        let view = self.view;
        if item.kind == Kind::Observation {
            let members = view.neighbours(Graph::Composition, true, item.id.clone());
            let subject = view.observation(&item.id).and_then(|row| row.observation.subject());
            return members.map(|id| Kind::Observation.with(&id)).chain(subject).collect();
        }
        let mut sources = crate::query::for_kind!(item.kind, R => {
            view.record::<R>(&item.id).map(|record| record.sources()).unwrap_or_default()
        }, Vec::new());
        let linked = |kind: Kind| view.ids(kind, about(item), Order::Ascending).map(move |id| kind.with(&id));
        match item.kind {
            Kind::Request => {
                let evidence = view.find::<Consequence>(about(item), Order::Ascending);
                sources.extend(evidence.map(|consequence| Kind::Observation.with(&consequence.observation)));
                // An evaluation also rests on the values that were held from earlier readings.
                sources.extend(linked(Kind::Episode));
            }
            // A state shows the latest finding for each type.
            Kind::State => sources.extend(linked(Kind::Ascription)),
            Kind::Evaluation if self.classified.contains(&Kind::Observation) => {
                if let Some(Evaluation { asset: Some(asset), parameters, at, .. }) = view.record(&item.id) {
                    sources.extend(self.in_windows(&asset, &parameters, at));
                }
            }
            _ => {}
        }
        sources
    }

    /// The classified readings within an evaluation's windows, which it does not name one by one.
    pub(crate) fn in_windows(&self, asset: &Id, parameters: &[EvaluationParameter], end: Time) -> Vec<Ref> {
        let Some(start) = parameters.iter().filter_map(|parameter| parameter.window_from).min() else {
            return Vec::new();
        };
        let key = |time| observation::facet_key(&(Facet::ClassifiedOn, asset.clone())).time(time);
        let pointers = self.view.entries(key(start).through(&key(end.max(start))), Order::Ascending);
        let rows = pointers.filter_map(|(_, pointer)| self.view.follow(&pointer));
        let readings = rows.filter(|row| !row.observation.values.is_empty());
        readings.map(|row| Kind::Observation.with(&row.observation.id())).collect()
    }
}
