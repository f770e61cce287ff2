//! Assets: built items, their models, and what is fitted to what.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{content_id, named};
use crate::desk::{Decision, Desk};
use crate::event::Change;
use crate::receipt::Declined;
use crate::store::{Facet, Graph, Ledger, Record};
use crate::text::excerpt;
use crate::{Code, Event, Id, Kind, Time, When};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Asset {
    pub id: Id,
    pub name: Option<String>,
    pub model: Option<Id>,
    pub fitted_to: Option<Id>,
    pub retired_at: Option<Time>,
}

impl Record for Asset {
    const KIND: Kind = Kind::Asset;

    fn id(&self) -> &Id {
        &self.id
    }

    fn facets(&self) -> Vec<(Facet, Id)> {
        let status = if self.retired_at.is_some() { "retired" } else { "active" };
        let mut facets = vec![(Facet::Asset, self.id.clone()), (Facet::Status, status.into())];
        facets.extend(self.model.clone().map(|model| (Facet::Model, model)));
        facets
    }
}

/// Registers an asset, or changes the given fields of one.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct RegisterAsset {
    #[serde(alias = "asset")]
    pub id: Id,
    pub name: Option<String>,
    pub model: Option<Id>,
    pub fitted_to: Option<Id>,
    /// Takes the asset off whatever it is fitted to.
    #[serde(default)]
    pub removed: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct RetireAsset {
    #[serde(alias = "asset")]
    pub id: Id,
    pub at: Option<When>,
    #[serde(alias = "reason")]
    pub note: Option<String>,
}

pub(crate) fn register(desk: &Desk, command: RegisterAsset) -> Decision {
    desk.require_ids(Kind::Asset, command.fitted_to.iter().chain([&command.id]))?;
    desk.require_ids(Kind::Model, &command.model)?;
    if let Some(parent) = &command.fitted_to {
        if command.removed {
            return Err(Code::InvalidValue.because("give `fitted_to` or `removed`, not both").into());
        }
        if desk.view.would_close_cycle(Graph::Fitting, parent, &command.id) {
            let (id, parent) = (excerpt(&command.id), excerpt(parent));
            let message =
                format!("`{id}` would be inside itself; first take `{parent}` off it, with `removed`");
            return Err(Code::Cycle.because(message).into());
        }
    }
    let before: Option<Asset> = desk.view.record(&command.id);
    let old = before.clone().unwrap_or_default();
    let asset = Asset {
        id: command.id,
        name: command.name.or(old.name),
        model: command.model.or(old.model),
        fitted_to: command.fitted_to.or(old.fitted_to).filter(|_| !command.removed),
        retired_at: old.retired_at,
    };
    if before.as_ref() == Some(&asset) {
        return Err(Declined::duplicate(&asset.id));
    }
    Ok(Event::AssetRegistered(asset.into()))
}

pub(crate) fn retire(desk: &Desk, command: RetireAsset) -> Decision {
    if desk.fetch::<Asset>(&command.id)?.retired_at.is_some() {
        return Err(Declined::duplicate(&command.id));
    }
    Ok(Event::AssetRetired(Change { id: command.id, at: desk.past(command.at)?, note: command.note }))
}

pub(crate) fn registered(ledger: &mut Ledger, asset: &Asset) {
    mention(ledger, &asset.id, asset.model.as_ref());
    let mut old_parent = None;
    ledger.update(&asset.id, |old: &mut Asset| old_parent = std::mem::replace(old, asset.clone()).fitted_to);
    if let Some(parent) = old_parent {
        ledger.link(Graph::Fitting, &parent, &asset.id, false);
    }
    if let Some(parent) = &asset.fitted_to {
        mention(ledger, parent, None);
        ledger.link(Graph::Fitting, parent, &asset.id, true);
    }
}

pub(crate) fn retired(ledger: &mut Ledger, change: &Change) {
    ledger.update(&change.id, |asset: &mut Asset| asset.retired_at = Some(change.at));
}

/// An asset keeps the first model that is named for it.
pub(crate) fn mention(ledger: &mut Ledger, id: &Id, model: Option<&Id>) {
    if let Some(model) = model {
        named::registered(ledger, &Kind::Model.with(model));
    }
    match ledger.view().record::<Asset>(id) {
        None => {
            ledger.insert(&Asset { id: id.clone(), model: model.cloned(), ..Asset::default() });
            content_id::index_asset(ledger, id);
        }
        Some(asset) if asset.model.is_none() && model.is_some() => {
            ledger.update(id, |asset: &mut Asset| asset.model = model.cloned());
        }
        Some(_) => {}
    }
}
