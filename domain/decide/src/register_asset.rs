//! Registers an asset, or changes it.

use techlog_model::records::asset::{Asset, RegisterAsset};
use techlog_model::records::relationship::Graph;
use techlog_model::text::excerpt;
use techlog_model::{Code, Declined, Event, Kind};

use crate::context::{Decision, DecisionContext};

pub(crate) fn register(context: &DecisionContext, command: RegisterAsset) -> Decision {
    context.require_ids(Kind::Asset, command.fitted_to.iter().chain([&command.id]))?;
    context.require_ids(Kind::Model, &command.model)?;
    if let Some(parent) = &command.fitted_to {
        if command.removed {
            return Err(Code::InvalidValue.because("give `fitted_to` or `removed`, not both").into());
        }
        if context.facts.would_close_cycle(Graph::Fitting, parent, &command.id) {
            let (id, parent) = (excerpt(&command.id), excerpt(parent));
            let message =
                format!("`{id}` would be inside itself; first take `{parent}` off it, with `removed`");
            return Err(Code::Cycle.because(message).into());
        }
    }
    let before: Option<Asset> = context.facts.record(&command.id);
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
