//! Retires an asset, or puts it back into service.

use techlog_model::records::asset::{Asset, RetireAsset};
use techlog_model::{Change, Declined, Event};

use crate::context::{Decision, DecisionContext};

pub(crate) fn retire(context: &DecisionContext, command: RetireAsset) -> Decision {
    if context.fetch::<Asset>(&command.id)?.retired_at.is_some() {
        return Err(Declined::duplicate(&command.id));
    }
    Ok(Event::AssetRetired(Change { id: command.id, at: context.past(command.at)?, note: command.note }))
}

pub(crate) fn reinstate(context: &DecisionContext, command: RetireAsset) -> Decision {
    if context.fetch::<Asset>(&command.id)?.retired_at.is_none() {
        return Err(Declined::duplicate(&command.id));
    }
    Ok(Event::AssetReinstated(Change { id: command.id, at: context.past(command.at)?, note: command.note }))
}
