//! Records a state of one item, or one that several share.

use techlog_model::records::ascription::Certainty;
use techlog_model::records::state::{MESSAGE_STATE_PREFIX, ObserveState, State};
use techlog_model::{Code, Event, Id, Kind, Ref, Refusal};

use crate::context::{Decision, DecisionContext, set_of};

pub(crate) fn observe(context: &DecisionContext, command: ObserveState) -> Decision {
    if command.id.as_ref().is_some_and(|id| id.starts_with(MESSAGE_STATE_PREFIX)) {
        return Err(Code::IdTaken
            .because("ids of this form belong to messages' statuses; choose another")
            .into());
    }
    context.only_imported("`late`", command.late)?;
    let holders = holders_named(context, &command)?;
    let item = holders[0].clone();
    context.require_ids(Kind::StateType, &command.state_type)?;
    let (since, until) = context.period(command.at, command.until, command.anticipated)?;
    let name = command.name.or(command.state_type.as_ref().map(Id::to_string));
    let name = name.unwrap_or_else(|| match holders.len() - 1 {
        0 => format!("State of {} {}", item.kind, item.id),
        more => format!("State of {} {} and {more} more", item.kind, item.id),
    });
    let usual = State::new(context.fresh_id(Kind::State, command.id)?, item, name, since);
    let state = State {
        description: command.description,
        items: if holders.len() > 1 { holders } else { Vec::new() },
        role: command.role.unwrap_or(usual.role),
        role_description: command.role_description,
        until,
        anticipated: command.anticipated,
        late: command.late,
        ..usual
    };
    let finding = command.state_type.as_ref().map(|id| (id, command.status.unwrap_or(Certainty::Confirmed)));
    let at = since.min(context.moment.received_at);
    Ok(Event::StateObserved(state.of_type(context.facts.next_id(Kind::Ascription), finding, at).into()))
}

/// The items that the command puts in the state. There is always at least one.
pub(crate) fn holders_named(context: &DecisionContext, command: &ObserveState) -> Result<Vec<Ref>, Refusal> {
    if command.items.is_empty() {
        return Ok(vec![item_named(context, command.item.clone(), command.asset.clone())?]);
    }
    if command.item.is_some() || command.asset.is_some() {
        return Err(Code::InvalidValue.because("with `items`, leave `item` and `asset` out"));
    }
    let holders = set_of("items", command.items.clone())?;
    context.require_all(&holders)?;
    Ok(holders)
}

pub(crate) fn item_named(
    context: &DecisionContext,
    item: Option<Ref>,
    asset: Option<Id>,
) -> Result<Ref, Refusal> {
    let item = match (item, asset) {
        (Some(item), None) => item,
        (None, Some(asset)) => Kind::Asset.with(&asset),
        _ => return Err(Code::MissingField.because("give exactly one of `item` and `asset`")),
    };
    context.require(&item)?;
    Ok(item)
}
