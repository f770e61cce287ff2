//! Keeps each value that a property of an asset or a model was given. It is part of the view of assets.

use std::ops::RangeInclusive;

use techlog_model::records::asset::Asset;
use techlog_model::records::clock::ClockCorrection;
use techlog_model::records::property::{Model, PropertyValue};
use techlog_model::{Id, Kind, Record, Ref, SortOrder, Time, Value, Values, digest, limits};

use super::assets::PROPERTY_VALUES;
use crate::store::{Facet, Key, View, ViewName, ViewWriter};

fn values_key(owner: &Ref, name: &str) -> Key {
    ViewName::Assets.table(PROPERTY_VALUES).item(owner).text(name)
}

fn property_facet(name: &str, value: &str) -> (Facet, Id) {
    (Facet::Property, digest(&(name, value)))
}

/// The facets to search for a filter's value: as written, and without its unit, since the index leaves that
/// out.
pub(crate) fn property_facets(name: &str, value: &str) -> impl Iterator<Item = (Facet, Id)> + use<> {
    [value, value.split_once(' ').map_or(value, |(number, _)| number)]
        .map(|key| property_facet(name, key))
        .into_iter()
}

pub(super) fn index_keys<R: Record>(record: &R, properties: &Values) -> impl Iterator<Item = Key> {
    properties.iter().map(|(name, value)| {
        let (facet, digest) = property_facet(name, &value.datum.to_string());
        Key::facet(R::KIND, facet, &digest).id(record.id())
    })
}

/// Notes the changes, and gives the owner's present properties. A change that is dated earlier than
/// another does not replace it.
pub(super) fn set(writer: &mut ViewWriter, owner: &Ref, changes: &Values, at: Time) -> Values {
    let mut present = writer.view().own_properties(owner);
    for (name, value) in changes.iter().cloned() {
        write(
            writer,
            &PropertyValue {
                owner: owner.clone(),
                name: name.clone(),
                from: (at, writer.stamp.position),
                value,
            },
        );
        present.set(&name, latest_value(writer.view(), owner, &name));
    }
    present
}

/// Null if the property was removed.
fn latest_value(view: &dyn View, owner: &Ref, name: &str) -> Value {
    let latest = view.property_values(owner, name, Time::MIN..=Time::MAX).next();
    latest.map(|latest| latest.value).unwrap_or_default()
}

fn write(writer: &mut ViewWriter, set: &PropertyValue) {
    writer.write(values_key(&set.owner, &set.name).row(set.from), set);
}

/// Moves values from the future back to the correction, since they would hide every later change.
pub(super) fn correct_clock(writer: &mut ViewWriter, correction: &ClockCorrection) {
    let all = writer
        .view()
        .values::<PropertyValue>(ViewName::Assets.table(PROPERTY_VALUES).all(), SortOrder::Ascending);
    for mut set in Vec::from_iter(all.filter(|set| correction.is_wrong(set.from.0))) {
        writer.remove(&values_key(&set.owner, &set.name).row(set.from));
        correction.mend([&mut set.from.0]);
        write(writer, &set);
        // Moving it back may have made another value the latest.
        let PropertyValue { owner, name, .. } = set;
        let latest = latest_value(writer.view(), &owner, &name);
        if owner.kind == Kind::Asset {
            writer.update(&owner.id, |asset: &mut Asset| asset.properties.set(&name, latest));
        } else {
            writer.update(&owner.id, |model: &mut Model| model.properties.set(&name, latest));
        }
    }
}

impl dyn View + '_ {
    /// The values that were given for these times, the latest first.
    pub fn property_values(
        &self,
        owner: &Ref,
        name: &str,
        times: RangeInclusive<Time>,
    ) -> impl Iterator<Item = PropertyValue> + use<'_> {
        let (view, key): (&dyn View, _) = (self, |time: &Time| values_key(owner, name).time(*time));
        view.values(key(times.start()).through(&key(times.end())), SortOrder::Descending)
    }

    /// Every value that the owner's properties were given, by name and then from the oldest.
    pub fn property_history(&self, owner: &Ref) -> Vec<PropertyValue> {
        self.values(ViewName::Assets.table(PROPERTY_VALUES).item(owner).all(), SortOrder::Ascending).collect()
    }

    pub(crate) fn own_properties(&self, owner: &Ref) -> Values {
        let of_asset = || self.record::<Asset>(&owner.id).map(|asset| asset.properties);
        let of_model = || self.record::<Model>(&owner.id).map(|model| model.properties);
        if owner.kind == Kind::Asset { of_asset() } else { of_model() }.unwrap_or_default()
    }

    /// The asset, and then each that it is fitted to, the nearest first.
    pub fn with_parents(&self, asset: &str) -> impl Iterator<Item = Asset> + use<'_> {
        let view: &dyn View = self;
        let parent = move |asset: &Asset| view.record(asset.fitted_to.as_ref()?);
        std::iter::successors(view.record(asset), parent).take(limits::FITTING_DEPTH)
    }

    /// The assets and models whose properties the asset has. An earlier one's hide a later one's.
    pub fn property_owners(&self, asset: &str) -> impl Iterator<Item = Ref> + use<'_> {
        self.with_parents(asset).flat_map(|asset| {
            [Kind::Asset.with(&asset.id)].into_iter().chain(asset.model.map(|model| Kind::Model.with(&model)))
        })
    }

    /// Whether any asset or model has this value of its own. `value` may have its unit.
    pub fn is_property_in_use(&self, name: &str, value: &str) -> bool {
        let is_in = |kind| {
            property_facets(name, value)
                .any(|facet| self.ids(kind, facet, SortOrder::Ascending).next().is_some())
        };
        is_in(Kind::Asset) || is_in(Kind::Model)
    }

    /// An asset's or a model's present value of a property, and whose it is.
    pub fn property(&self, item: &Ref, name: &str) -> Option<(Ref, Value)> {
        let of_asset = (item.kind == Kind::Asset).then(|| self.property_owners(&item.id));
        let of_model = (item.kind == Kind::Model).then(|| item.clone());
        of_asset.into_iter().flatten().chain(of_model).find_map(|owner| {
            let value = self.own_properties(&owner).get(name)?.clone();
            Some((owner, value))
        })
    }
}
