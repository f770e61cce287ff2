//! Starts learning an asset's baselines again, as after an overhaul.

use techlog_model::records::asset::{Asset, RebaselineAsset};
use techlog_model::{Change, Event};

use crate::context::{Decision, DecisionContext};

pub(crate) fn rebaseline(context: &DecisionContext, command: RebaselineAsset) -> Decision {
    context.fetch::<Asset>(&command.id)?;
    Ok(Event::AssetRebaselined(Change { id: command.id, at: context.past(command.at)?, note: command.note }))
}
