//! Records work that is planned or done.

use techlog_model::records::activity::{Activity, RecordActivity};
use techlog_model::{Event, Kind, Record};

use crate::context::{Decision, DecisionContext};

pub(crate) fn record(context: &DecisionContext, command: RecordActivity) -> Decision {
    let RecordActivity { id, name, description, planned, asset, order, plan, at, until } = command;
    let (at, until) = context.period(at, until, planned)?;
    let id = context.fresh_id(Kind::Activity, id)?;
    let activity = Activity { id, name, description, planned, asset, order, plan, at, until };
    context.require_all(&activity.sources())?;
    Ok(Event::ActivityRecorded(activity.into()))
}
