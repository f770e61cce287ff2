//! Projects where in the log the events of each type and of each asset are.
//!
//! An observation that led to nothing has no key here, since the view of readings finds it.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeInclusive;

use techlog_model::{Event, Id, Kind, LogEntry, Record, Ref, SortOrder};

use super::NotableCause;
use crate::query::for_kind;
use crate::store::{Key, View, ViewName, ViewWriter};

const BY_ASSET: u8 = 0;
const BY_TYPE: u8 = 1;

/// The longest chain to an asset runs from an envelope through a message, a consequence, an order and a
/// request.
const LINKS_FOLLOWED: usize = 5;

pub(super) fn project(writer: &mut ViewWriter, cause: NotableCause) {
    // All that an observation leads to is of its own asset, except the other members of a composite.
    let others = cause.events().filter(|event| cause.input.is_err() || event.relationship().is_some());
    let mut assets: BTreeSet<Id> = others.flat_map(|event| assets_of_event(writer.view(), event)).collect();
    assets.extend(cause.input.ok().filter(|asset| !asset.is_empty()).map(Id::new));
    for asset in assets {
        writer.write(
            ViewName::Events.table(BY_ASSET).text(&asset).number(writer.stamp.position),
            &(cause.derived.len() as u64),
        );
    }
}

pub(super) fn project_types(writer: &mut ViewWriter, first_position: u64, entries: &[LogEntry]) {
    let mut types = BTreeMap::new();
    super::each_notable_cause(first_position, entries, |cause| {
        let first = cause.position + u64::from(cause.input.is_ok());
        for (position, event) in (first..).zip(cause.events()) {
            types.entry(event.type_name()).or_insert((position, position)).1 = position;
        }
    });
    for (name, (first, last)) in types {
        writer.write(ViewName::Events.table(BY_TYPE).text(name).number(last), &(last - first));
    }
}

/// The assets that an event is about: its own record's, or those of the records that this rests on.
pub fn assets_of_event(view: &dyn View, event: &Event) -> BTreeSet<Id> {
    let mut assets = BTreeSet::new();
    match event {
        Event::ObservationRecorded(observation) => assets.extend(observation.asset.clone()),
        other => {
            other.subject().iter().for_each(|item| gather_assets(view, item, LINKS_FOLLOWED, &mut assets))
        }
    }
    assets
}

fn gather_assets(view: &dyn View, item: &Ref, links: usize, assets: &mut BTreeSet<Id>) {
    let sources = match item.kind {
        Kind::Asset => vec![item.clone()],
        Kind::Rule | Kind::Condition | Kind::StateType => return,
        kind => {
            for_kind!(kind, R => view.record::<R>(&item.id).map(|record| record.sources()).unwrap_or_default(), {
                Vec::from_iter(view.observation(&item.id).and_then(|row| row.observation.subject()))
            })
        }
    };
    let own: Vec<&Ref> = sources.iter().filter(|source| source.kind == Kind::Asset).collect();
    assets.extend(own.iter().map(|asset| asset.id.clone()));
    // A message may carry other messages, and following those would fan out without bound.
    let followed = |source: &&Ref| {
        own.is_empty() && links > 0 && (item.kind, source.kind) != (Kind::Message, Kind::Message)
    };
    sources.iter().filter(followed).for_each(|source| gather_assets(view, source, links - 1, assets));
}

impl dyn View + '_ {
    /// Stretches of the log that hold every event of the asset but its observations that led to nothing.
    pub fn stretches_of_asset(
        &self,
        asset: &Id,
        positions: RangeInclusive<u64>,
        order: SortOrder,
    ) -> impl Iterator<Item = RangeInclusive<u64>> + use<'_> {
        self.stretches(ViewName::Events.table(BY_ASSET).text(asset), positions, order)
    }

    /// Stretches of the log that hold every event of the type, unless that is `observation.recorded`.
    pub fn stretches_of_type(
        &self,
        name: &str,
        positions: RangeInclusive<u64>,
        order: SortOrder,
    ) -> impl Iterator<Item = RangeInclusive<u64>> + use<'_> {
        self.stretches(ViewName::Events.table(BY_TYPE).text(name), positions, order)
    }

    /// Each key ends in the last position of its stretch, and its value is how far that reaches back.
    fn stretches(
        &self,
        prefix: Key,
        positions: RangeInclusive<u64>,
        order: SortOrder,
    ) -> impl Iterator<Item = RangeInclusive<u64>> {
        let (first, last) = positions.into_inner();
        let reaching_beyond =
            self.scan(&prefix.clone().number(last).through(&prefix), SortOrder::Ascending, 1).pop();
        let end = reaching_beyond.map_or(last, |(key, _)| Key::read_number(&key));
        let entries = self.entries(prefix.clone().number(first).through(&prefix.number(end)), order);
        entries.filter_map(move |(key, length)| {
            let end = Key::read_number(&key);
            Some(end.saturating_sub(self.unpack(&length)?).max(first)..=end.min(last))
                .filter(|stretch| !stretch.is_empty())
        })
    }
}
