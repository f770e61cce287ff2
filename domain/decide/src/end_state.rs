//! Ends a state, or leads it into another.

use techlog_model::records::ascription::Certainty;
use techlog_model::records::state::{EndState, MESSAGE_STATE_PREFIX, State, TransitionState, Transitioned};
use techlog_model::text::excerpt;
use techlog_model::{Change, Code, Event, Id, Kind, Refusal, Time};

use crate::context::{Decision, DecisionContext};
use crate::observe_state::item_named;

/// Finds the state that the command names, and checks that a person may end it at that time.
fn ending(context: &DecisionContext, command: EndState) -> Result<(State, Time), Refusal> {
    let state: State = match (command.id, command.state_type) {
        (Some(id), _) => context.fetch(&id)?,
        (None, Some(wanted)) => {
            let item = item_named(context, command.item, command.asset)?;
            let fits = |state: &State| state.confirmed().any(|id| *id == wanted);
            let found = context.facts.current_states(&item).into_iter().find(fits).ok_or_else(|| {
                let (id, wanted) = (excerpt(&item.id), excerpt(&wanted));
                Code::NotFound
                    .because(format!("`{id}` is not in the state `{wanted}`; name one of its current states"))
            })?;
            unshared(context.fetch(&found.id)?)?
        }
        (None, None) => return Err(Code::MissingField.because("give the state's `id`, or its item and type")),
    };
    let (id, at) = (excerpt(&state.id), context.past(command.at)?);
    let refusal = match &state {
        State { until: Some(until), .. } => format!("`{id}` ended at {until}; observe a new state instead"),
        State { episode: Some(episode), .. } => {
            format!(
                "`{id}` belongs to the episode {episode}; it ends when that clears or its request is completed"
            )
        }
        _ if state.id.starts_with(MESSAGE_STATE_PREFIX) => {
            format!("`{id}` follows its message; move the message")
        }
        _ if at < state.since => {
            return Err(Code::InvalidTime.because(format!("`{id}` began at {}, after {at}", state.since)));
        }
        _ => return Ok((state, at)),
    };
    Err(Code::ForbiddenMove.because(refusal))
}

/// A person who names one item does not mean to end the state of the others too.
fn unshared(state: State) -> Result<State, Refusal> {
    match state.holders().len() {
        1 => Ok(state),
        count => Err(Code::ForbiddenMove.because(format!(
            "{count} items share the state `{}`; give that `id` to end it for all of them",
            excerpt(&state.id)
        ))),
    }
}

pub(crate) fn end(context: &DecisionContext, command: EndState) -> Decision {
    let note = command.note.clone();
    let (state, at) = ending(context, command)?;
    Ok(Event::StateEnded(Change { id: state.id, at, note }))
}

pub(crate) fn transition(context: &DecisionContext, command: TransitionState) -> Decision {
    let TransitionState { id, item, asset, from, to, at, description } = command;
    context.require(&Kind::StateType.with(&to))?;
    let (old, at) = ending(context, EndState { id, item, asset, state_type: from, at, note: None })?;
    check_leads_to(context, &old, &to)?;
    let next = State::new(context.facts.next_id(Kind::State), old.item, to.to_string(), at);
    let next = State {
        description,
        items: old.items,
        role: old.role,
        role_description: old.role_description,
        anticipated: old.anticipated,
        ..next
    };
    let to = next.of_type(context.facts.next_id(Kind::Ascription), Some((&to, Certainty::Confirmed)), at);
    Ok(Event::StateTransitioned(Transitioned { from: old.id, to }.into()))
}

pub(crate) fn check_leads_to(context: &DecisionContext, old: &State, to: &Id) -> Result<(), Refusal> {
    for from in old.confirmed() {
        let allowed: Vec<String> = context.facts.successors(from).iter().map(Id::to_string).collect();
        if !allowed.is_empty() && !allowed.contains(&to.to_string()) {
            let (from, to, allowed) = (excerpt(from), excerpt(to), allowed.join(", "));
            let message = format!("`{from}` does not lead to `{to}`; it leads to {allowed}");
            return Err(Code::ForbiddenMove.because(message));
        }
    }
    Ok(())
}
