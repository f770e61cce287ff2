//! Observed states: how something was, at an instant or over a period.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::ascription::{Ascription, Certainty};
use super::{named, state_type};
use crate::desk::{Decision, Desk};
use crate::event::Change;
use crate::store::{Facet, Graph, Ledger, Order, Record, View, about};
use crate::text::excerpt;
use crate::{Code, Event, Id, Kind, Ref, Refusal, Time, When};

/// Starts the ids of the states that a message's statuses make.
pub const MESSAGE_STATE_PREFIX: &str = "message-status-";

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct State {
    pub id: Id,
    pub name: String,
    pub description: Option<String>,
    pub item: Ref,
    pub role: Id,
    pub role_description: Option<String>,
    pub since: Time,
    pub until: Option<Time>,
    pub anticipated: bool,
    /// Found in late data, and so never current.
    pub late: bool,
    pub episode: Option<Id>,
    /// The latest finding for each type.
    pub types: Vec<TypeOfState>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct TypeOfState {
    pub state_type: Id,
    pub status: Certainty,
    pub at: Time,
}

impl From<&Ascription> for TypeOfState {
    fn from(ascription: &Ascription) -> Self {
        TypeOfState {
            state_type: ascription.state_type.clone(),
            status: ascription.status,
            at: ascription.at,
        }
    }
}

impl State {
    pub(crate) fn new(id: Id, item: Ref, name: String, since: Time) -> State {
        State {
            id,
            name,
            description: None,
            item,
            role: "observed".into(),
            role_description: None,
            since,
            until: None,
            anticipated: false,
            late: false,
            episode: None,
            types: Vec::new(),
        }
    }

    pub fn status(&self) -> &'static str {
        match self {
            State { anticipated: true, .. } => "anticipated",
            State { until: Some(_), .. } => "ended",
            State { late: true, .. } => "late",
            _ => "current",
        }
    }

    pub fn confirmed(&self) -> impl Iterator<Item = &Id> {
        self.types.iter().filter(|t| t.status == Certainty::Confirmed).map(|t| &t.state_type)
    }

    /// With the type's ascription, if it has a type from the start.
    pub(crate) fn of_type(
        mut self,
        view: &dyn View,
        finding: Option<(&Id, Certainty)>,
        at: Time,
    ) -> Observed {
        let ascription = finding.map(|(state_type, status)| {
            Ascription::new(view.next_id(Kind::Ascription), &self.id, state_type, status, at)
        });
        self.types.extend(ascription.as_ref().map(TypeOfState::from));
        Observed { state: self, ascription }
    }
}

impl Record for State {
    const KIND: Kind = Kind::State;

    fn id(&self) -> &Id {
        &self.id
    }

    fn facets(&self) -> Vec<(Facet, Id)> {
        let mut facets = vec![about(&self.item), (Facet::Status, self.status().into())];
        facets.extend(self.confirmed().map(|state_type| (Facet::Type, state_type.clone())));
        facets.extend((self.status() == "current").then(|| current_on(&self.item)));
        facets
    }

    fn sources(&self) -> Vec<Ref> {
        let types = self.types.iter().map(|finding| Kind::StateType.with(&finding.state_type));
        self.episode.iter().map(|id| Kind::Episode.with(id)).chain(types).chain([self.item.clone()]).collect()
    }

    fn time(&self) -> Option<Time> {
        Some(self.since)
    }
}

fn current_on(item: &Ref) -> (Facet, Id) {
    (Facet::CurrentOn, Id::new(item.to_string()))
}

pub(crate) fn current(view: &dyn View, item: &Ref) -> Vec<State> {
    view.find(current_on(item), Order::Ascending).collect()
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Observed {
    pub state: State,
    pub ascription: Option<Ascription>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Transitioned {
    pub from: Id,
    pub to: Observed,
}

/// Records a state of `item`, or of `asset` for short.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct ObserveState {
    pub id: Option<Id>,
    pub name: Option<String>,
    pub description: Option<String>,
    pub item: Option<Ref>,
    pub asset: Option<Id>,
    pub role: Option<Id>,
    pub role_description: Option<String>,
    pub at: Option<When>,
    /// Equal to `at` for an instant.
    pub until: Option<When>,
    #[serde(default)]
    pub anticipated: bool,
    pub state_type: Option<Id>,
    /// How sure the type is. The default is `confirmed`.
    pub status: Option<Certainty>,
    /// Another system found it in late data, so it is never current. Needs `rules=false`.
    #[serde(default, skip_serializing_if = "crate::event::is_false")]
    pub late: bool,
}

/// Ends the state `id`, or the item's current state of the type `from`, and begins one of the type `to`.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct TransitionState {
    pub id: Option<Id>,
    pub item: Option<Ref>,
    pub asset: Option<Id>,
    pub from: Option<Id>,
    pub to: Id,
    pub at: Option<When>,
    pub description: Option<String>,
}

/// Ends the state `id`, or the item's current state of a type.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct EndState {
    pub id: Option<Id>,
    pub item: Option<Ref>,
    pub asset: Option<Id>,
    pub state_type: Option<Id>,
    pub at: Option<When>,
    pub note: Option<String>,
}

fn item_named(desk: &Desk, item: Option<Ref>, asset: Option<Id>) -> Result<Ref, Refusal> {
    let item = match (item, asset) {
        (Some(item), None) => item,
        (None, Some(asset)) => Kind::Asset.with(&asset),
        _ => return Err(Code::MissingField.because("give exactly one of `item` and `asset`")),
    };
    desk.require(&item)?;
    Ok(item)
}

pub(crate) fn observe(desk: &Desk, command: ObserveState) -> Decision {
    if command.id.as_ref().is_some_and(|id| id.starts_with(MESSAGE_STATE_PREFIX)) {
        return Err(Code::IdTaken
            .because("ids of this form belong to messages' statuses; choose another")
            .into());
    }
    desk.only_imported("`late`", command.late)?;
    let item = item_named(desk, command.item, command.asset)?;
    desk.require_ids(Kind::StateType, &command.state_type)?;
    let (since, until) = desk.period(command.at, command.until, command.anticipated)?;
    let name = command.name.or(command.state_type.as_ref().map(Id::to_string));
    let name = name.unwrap_or_else(|| format!("State of {} {}", item.kind, item.id));
    let usual = State::new(desk.fresh_id(Kind::State, command.id)?, item, name, since);
    let state = State {
        description: command.description,
        role: command.role.unwrap_or(usual.role),
        role_description: command.role_description,
        until,
        anticipated: command.anticipated,
        late: command.late,
        ..usual
    };
    let finding = command.state_type.as_ref().map(|id| (id, command.status.unwrap_or(Certainty::Confirmed)));
    let at = since.min(desk.moment.received_at);
    Ok(Event::StateObserved(state.of_type(desk.view, finding, at).into()))
}

/// The state that a person means to end, if it is theirs to end then.
fn ending(desk: &Desk, command: EndState) -> Result<(State, Time), Refusal> {
    let state: State = match (command.id, command.state_type) {
        (Some(id), _) => desk.fetch(&id)?,
        (None, Some(wanted)) => {
            let item = item_named(desk, command.item, command.asset)?;
            let fits = |state: &State| state.confirmed().any(|id| *id == wanted);
            let found = current(desk.view, &item).into_iter().find(fits).ok_or_else(|| {
                let (id, wanted) = (excerpt(&item.id), excerpt(&wanted));
                Code::NotFound
                    .because(format!("`{id}` is not in the state `{wanted}`; name one of its current states"))
            })?;
            desk.fetch(&found.id)?
        }
        (None, None) => return Err(Code::MissingField.because("give the state's `id`, or its item and type")),
    };
    let (id, at) = (excerpt(&state.id), desk.past(command.at)?);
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

pub(crate) fn end(desk: &Desk, command: EndState) -> Decision {
    let note = command.note.clone();
    let (state, at) = ending(desk, command)?;
    Ok(Event::StateEnded(Change { id: state.id, at, note }))
}

pub(crate) fn transition(desk: &Desk, command: TransitionState) -> Decision {
    let TransitionState { id, item, asset, from, to, at, description } = command;
    desk.require(&Kind::StateType.with(&to))?;
    let (old, at) = ending(desk, EndState { id, item, asset, state_type: from, at, note: None })?;
    check_leads_to(desk, &old, &to)?;
    let next = State::new(desk.view.next_id(Kind::State), old.item, to.to_string(), at);
    let next = State { description, role: old.role, anticipated: old.anticipated, ..next };
    let to = next.of_type(desk.view, Some((&to, Certainty::Confirmed)), at);
    Ok(Event::StateTransitioned(Transitioned { from: old.id, to }.into()))
}

pub(crate) fn check_leads_to(desk: &Desk, old: &State, to: &Id) -> Result<(), Refusal> {
    for from in old.confirmed() {
        let allowed: Vec<String> =
            desk.view.neighbours(Graph::LeadsTo, true, from.clone()).map(|id| id.to_string()).collect();
        if !allowed.is_empty() && !allowed.contains(&to.to_string()) {
            let (from, to, allowed) = (excerpt(from), excerpt(to), allowed.join(", "));
            let message = format!("`{from}` does not lead to `{to}`; it leads to {allowed}");
            return Err(Code::ForbiddenMove.because(message));
        }
    }
    Ok(())
}

pub(crate) fn observed(ledger: &mut Ledger, Observed { state, ascription }: &Observed) {
    named::mention(ledger, &state.item, &Kind::State.with(&state.id));
    ledger.insert(state);
    if let Some(ascription) = ascription {
        ledger.insert(ascription);
    }
}

pub(crate) fn ended(ledger: &mut Ledger, change: &Change) {
    ledger.update(&change.id, |state: &mut State| state.until = Some(change.at.max(state.since)));
}

pub(crate) fn transitioned(ledger: &mut Ledger, Transitioned { from, to }: &Transitioned) {
    ended(ledger, &Change::new(from, to.state.since));
    observed(ledger, to);
}

/// Each status of a message is also an observed state of it.
pub(crate) fn follow_message(ledger: &mut Ledger, message: &Id, status: &str, at: Time) {
    let item = Kind::Message.with(message);
    for old in current(ledger.view(), &item).iter().filter(|old| old.id.starts_with(MESSAGE_STATE_PREFIX)) {
        ended(ledger, &Change::new(&old.id, at));
    }
    let state_type = Id::new(format!("message {status}"));
    state_type::mention(ledger, &state_type);
    let id = Id::new(format!("{MESSAGE_STATE_PREFIX}{}", ledger.stamp.position));
    let types = vec![TypeOfState { state_type, status: Certainty::Confirmed, at }];
    ledger.insert(&State { role: "status".into(), types, ..State::new(id, item, status.into(), at) });
}
