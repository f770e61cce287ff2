//! Revises or withdraws a state or an evaluation, as the system that made it did.

use techlog_model::records::evaluation::Evaluation;
use techlog_model::records::revision::Revision;
use techlog_model::records::state::{MESSAGE_STATE_PREFIX, State};
use techlog_model::{Code, Declined, Event, Kind, Refusal};

use crate::context::{Decision, DecisionContext, one_of};

pub(crate) fn record(context: &DecisionContext, revision: Revision) -> Decision {
    context.only_imported("`revision.record`", true)?;
    one_of(&revision.item, "item", &[Kind::State, Kind::Evaluation])?;
    let changes = match revision.item.kind {
        Kind::State => changes_state(context, &revision)?,
        _ if revision.times.is_some() => {
            return Err(Code::InvalidValue
                .because("`times` is for a state; an evaluation is only withdrawn")
                .into());
        }
        _ => !context.fetch::<Evaluation>(&revision.item.id)?.withdrawn && revision.withdrawn,
    };
    if changes {
        Ok(Event::RevisionRecorded(revision.into()))
    } else {
        Err(Declined::duplicate(&revision.item.id))
    }
}

fn changes_state(context: &DecisionContext, revision: &Revision) -> Result<bool, Refusal> {
    let state: State = context.fetch(&revision.item.id)?;
    // An import never revises a state that the site's own rules or messages maintain, since those know
    // better.
    if state.episode.is_some() || state.id.starts_with(MESSAGE_STATE_PREFIX) {
        return Ok(false);
    }
    let Some(times) = revision.times else { return Ok(revision.withdrawn && !state.withdrawn) };
    context.period(Some(times.since.into()), times.until.map(Into::into), state.anticipated)?;
    // Times that it once had are an older file's, which must not undo what came after.
    let is_known = context.facts.versions(&state.id).any(|old: State| old.times() == times && !old.late);
    Ok(!is_known || revision.withdrawn && !state.withdrawn)
}
