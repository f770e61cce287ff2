//! The properties of an asset, and the assets that a filter chooses by a property or a parent.

use std::collections::{BTreeMap, BTreeSet};

use schemars::JsonSchema;
use serde::Serialize;
use techlog_model::records::asset::Asset;
use techlog_model::records::relationship::Graph;
use techlog_model::text::excerpt;
use techlog_model::{Id, Kind, Ref, Refusal, SortOrder, Value, metric_name};

use crate::projectors::property_facets;
use crate::query::filter::invalid;
use crate::query::{Filter, Reader};
use crate::store::Facet;

/// A property that an asset has from its model, or from what it is fitted to.
#[derive(Serialize, JsonSchema)]
pub(super) struct InheritedProperty {
    name: Id,
    value: Value,
    /// The model or the asset that has it as its own.
    owner: Ref,
}

impl Reader<'_> {
    /// None if the filter has neither `property` nor `parent`.
    pub fn chosen_assets(&self, filter: &Filter) -> Result<Option<BTreeSet<Id>>, Refusal> {
        let with_property = filter.property.as_deref().map(|wanted| self.assets_with(wanted)).transpose()?;
        let Some(parent) = &filter.parent else { return Ok(with_property) };
        let fitted = self.view.reachable(Graph::Fitting, true, self.record::<Asset>(parent)?.id);
        Ok(Some(
            fitted.filter(|id| with_property.as_ref().is_none_or(|assets| assets.contains(id))).collect(),
        ))
    }

    /// The asset's own and inherited properties, each with its owner.
    pub fn properties(&self, asset: &Id) -> BTreeMap<Id, (Ref, Value)> {
        let mut found = BTreeMap::new();
        for owner in self.view.property_owners(asset) {
            for (name, value) in self.view.own_properties(&owner).iter().cloned() {
                found.entry(name).or_insert((owner.clone(), value));
            }
        }
        found.retain(|_, (owner, _)| self.allows(owner));
        found
    }

    pub(super) fn inherited_properties(&self, asset: &Id) -> Vec<InheritedProperty> {
        let itself = Kind::Asset.with(asset);
        let inherited = self.properties(asset).into_iter().filter(|(_, (owner, _))| *owner != itself);
        inherited.map(|(name, (owner, value))| InheritedProperty { name, value, owner }).collect()
    }

    /// `wanted` is `name=value`.
    fn assets_with(&self, wanted: &str) -> Result<BTreeSet<Id>, Refusal> {
        let unclear = || format!("`{}` is not a property; write it like criticality=A", excerpt(wanted));
        let (name, value) = wanted.split_once('=').ok_or_else(unclear).map_err(invalid)?;
        let (name, value) = (&metric_name(name).map_err(invalid)?, value.trim());
        let ids = |kind, facet| self.view.ids(kind, facet, SortOrder::Ascending);
        let owners = |kind| property_facets(name, value).flat_map(move |facet| ids(kind, facet));
        let of_models = owners(Kind::Model).flat_map(|id| ids(Kind::Asset, (Facet::Model, id)));
        let mut waiting = Vec::from_iter(owners(Kind::Asset).chain(of_models));
        let mut found = BTreeSet::new();
        while let Some(asset) = waiting.pop() {
            let has_it = || {
                let held = self.view.property(&Kind::Asset.with(&asset), name);
                held.is_some_and(|(owner, held)| held.is_written_as(value) && self.allows(&owner))
            };
            if !found.contains(&asset) && has_it() {
                waiting.extend(self.view.neighbours(Graph::Fitting, true, asset.clone()));
                found.insert(asset);
            }
        }
        Ok(found)
    }
}
