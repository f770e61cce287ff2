//! Records a reading or a report, unless it is already there.

use techlog_model::readings::{Reading, SingleReading};
use techlog_model::records::activity::Activity;
use techlog_model::records::named::Party;
use techlog_model::records::observation::{Details, Observation, RecordObservation, Row};
use techlog_model::{Code, Declined, Event, Kind, Refusal, Span, Time, content_id, limits};

use crate::context::{Decision, DecisionContext, id_taken};
use crate::facts::Facts;

pub(crate) fn record(context: &DecisionContext, command: RecordObservation) -> Decision {
    context.only_imported("`composite`", command.composite)?;
    let timed = command.at.is_some();
    let mut at = context.past(command.at)?;
    if !timed {
        at = free_instant(context.facts, command.asset.as_deref().unwrap_or_default(), at);
    }
    let mut observation = observed(command, at);
    check(context, &observation)?;
    if let Some(id) = observation.own_id.take_if(|id| content_id::parts(id).is_some())
        && id != observation.id()
    {
        let message = "ids of this form are made from an observation's content; choose another, or give none";
        return Err(Code::IdTaken.because(message).into());
    }
    check_new(context, &observation, timed)?;
    Ok(Event::ObservationRecorded(observation))
}

/// What becomes of a plain reading, which needs fewer checks than any other observation.
pub enum ReadingDecision {
    Record,
    Duplicate,
    /// [`crate::decide`] gives the reason.
    Refuse,
}

#[inline]
pub fn decide_reading(context: &DecisionContext, reading: &Reading) -> ReadingDecision {
    if context.settings.require_activity || reading.at > context.moment.wall_clock + limits::CLOCK_AHEAD {
        ReadingDecision::Refuse
    } else if context.facts.is_recorded(reading) {
        ReadingDecision::Duplicate
    } else {
        ReadingDecision::Record
    }
}

fn observed(command: RecordObservation, at: Time) -> Observation {
    let details = Details {
        name: command.name.filter(|text| !text.is_empty()),
        description: command.description.filter(|text| !text.is_empty()),
        classes: as_set(command.classes),
        about: as_set(command.about),
        contexts: as_set(command.contexts),
        observed_by: as_set(command.observed_by),
        files: as_set(command.files),
        observed_during: command.observed_during,
        observer: command.observer.filter(|party| *party != Party::default()),
        security: command.security,
        composite: command.composite,
    };
    let details = (details != Details::default()).then(|| Box::new(details));
    Observation {
        own_id: command.id,
        asset: command.asset,
        model: command.model,
        at,
        values: command.values,
        details,
    }
}

fn as_set<T: Ord>(mut items: Vec<T>) -> Vec<T> {
    items.sort();
    items.dedup();
    items
}

/// Picks the time for an untimed reading. Those of one batch must stay distinct and in order, so each goes
/// just after the last reading near its receipt. A reading stamped well ahead is ignored for this.
fn free_instant(facts: &dyn Facts, asset: &str, received_at: Time) -> Time {
    let Some(newest) = facts.newest_observation_at(asset).filter(|newest| received_at <= *newest) else {
        return received_at;
    };
    let near = received_at + Span::seconds(1);
    if newest < near {
        return newest + Span::TICK;
    }
    let mut at = facts
        .last_observation_between(asset, received_at, near)
        .map_or(received_at, |last| last + Span::TICK);
    while at > near && facts.last_observation_between(asset, at, at).is_some() {
        at = at + Span::TICK;
    }
    at
}

/// Declines an observation that is already recorded. Without `timed`, its time is only that of its receipt.
pub(crate) fn check_new(
    context: &DecisionContext,
    observation: &Observation,
    timed: bool,
) -> Result<(), Declined> {
    if let Some(id) = &observation.own_id {
        if let Some(Row { observation: old, .. }) = context.facts.observation(id) {
            let same =
                old == Observation { at: if timed { observation.at } else { old.at }, ..observation.clone() };
            return Err(if same { Declined::duplicate(id) } else { id_taken(Kind::Observation, id).into() });
        }
    } else if timed && context.facts.is_recorded(&SingleReading::new(observation).reading()) {
        return Err(Declined::Duplicate(Some(observation.id())));
    }
    Ok(())
}

fn check(context: &DecisionContext, observation: &Observation) -> Result<(), Refusal> {
    let details = observation.details.as_deref();
    if observation.asset.is_none() && observation.model.is_none() && !observation.values.is_empty() {
        let about_something = details.is_some_and(|details| !details.about.is_empty());
        if !about_something {
            return Err(
                Code::MissingField.because("missing field `asset`: say which asset these values are of")
            );
        }
    }
    if observation.values.is_empty()
        && details.is_none()
        && observation.own_id.is_none()
        && observation.asset.is_none()
    {
        return Err(
            Code::MissingField.because("an observation needs an `asset`, a `description` or `classes`")
        );
    }
    match details.and_then(|details| details.observed_during.as_ref()) {
        Some(id) if context.fetch::<Activity>(id)?.planned => {
            return Err(
                Code::InvalidValue.because("`observed_during` names a plan; name the activity that was done")
            );
        }
        None if context.settings.require_activity => {
            return Err(
                Code::MissingField.because("this site requires `observed_during` on every observation")
            );
        }
        _ => {}
    }
    details.into_iter().flat_map(Details::items).try_for_each(|item| context.require(&item))
}
