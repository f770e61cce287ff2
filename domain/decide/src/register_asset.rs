//! Registers an asset, or changes it.

use techlog_model::records::asset::{Asset, AssetRegistered, RegisterAsset};
use techlog_model::records::relationship::Graph;
use techlog_model::text::excerpt;
use techlog_model::{Code, Declined, Event, Id, Kind, Time};

use crate::context::{Decision, DecisionContext};
use crate::set_properties;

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
    let (owner, at) = (Kind::Asset.with(&command.id), context.past(command.at)?);
    let stated_at = command.at.map(|_| at);
    let properties =
        set_properties::changes(context, (&owner, &old.properties), command.properties, stated_at)?;
    let registered = AssetRegistered {
        id: command.id,
        name: command.name.or(old.name.clone()),
        model: command.model.or(old.model.clone()),
        fitted_to: command.fitted_to.or(old.fitted_to.clone()).filter(|_| !command.removed),
        retired_at: old.retired_at,
        at: stated_at.or((!properties.is_empty()).then_some(at)),
        properties,
    };
    let AssetRegistered { name, model, fitted_to, properties, .. } = &registered;
    if before.is_some()
        && (name, model, fitted_to) == (&old.name, &old.model, &old.fitted_to)
        && properties.is_empty()
        && !stated_at.is_some_and(|at| is_before_all_else(context, &registered.id, at))
    {
        return Err(Declined::duplicate(&registered.id));
    }
    Ok(Event::AssetRegistered(registered.into()))
}

/// Whether `at` is earlier than all that is known of the asset. That makes the registration a change, since
/// the asset's time in service counts from it.
fn is_before_all_else(context: &DecisionContext, asset: &Id, at: Time) -> bool {
    context.facts.registered_at(asset).is_none_or(|earliest| at < earliest)
        && context.facts.last_observation_between(asset, Time::MIN, at).is_none()
}
