//! Activities: work that is planned or done.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::named;
use crate::desk::{Decision, Desk};
use crate::store::{Facet, Ledger, Record, about};
use crate::{Event, Id, Kind, Ref, Time, When};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Activity {
    pub id: Id,
    pub name: String,
    pub description: Option<String>,
    pub planned: bool,
    pub asset: Option<Id>,
    pub order: Option<Id>,
    /// The planned activity that this one carries out.
    pub plan: Option<Id>,
    pub at: Time,
    pub until: Option<Time>,
}

impl Record for Activity {
    const KIND: Kind = Kind::Activity;

    fn id(&self) -> &Id {
        &self.id
    }

    fn facets(&self) -> Vec<(Facet, Id)> {
        let status = if self.planned { "planned" } else { "done" };
        self.sources().iter().map(about).chain([(Facet::Status, status.into())]).collect()
    }

    fn sources(&self) -> Vec<Ref> {
        let links = [(Kind::Asset, &self.asset), (Kind::Order, &self.order), (Kind::Activity, &self.plan)];
        links.into_iter().filter_map(|(kind, id)| Some(kind.with(id.as_ref()?))).collect()
    }

    fn time(&self) -> Option<Time> {
        Some(self.at)
    }
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct RecordActivity {
    pub id: Option<Id>,
    pub name: String,
    pub description: Option<String>,
    #[serde(default)]
    pub planned: bool,
    pub asset: Option<Id>,
    pub order: Option<Id>,
    pub plan: Option<Id>,
    pub at: Option<When>,
    pub until: Option<When>,
}

pub(crate) fn record(desk: &Desk, command: RecordActivity) -> Decision {
    let RecordActivity { id, name, description, planned, asset, order, plan, at, until } = command;
    let (at, until) = desk.period(at, until, planned)?;
    let id = desk.fresh_id(Kind::Activity, id)?;
    let activity = Activity { id, name, description, planned, asset, order, plan, at, until };
    desk.require_all(&activity.sources())?;
    Ok(Event::ActivityRecorded(activity.into()))
}

pub(crate) fn recorded(ledger: &mut Ledger, activity: &Activity) {
    named::mention_sources(ledger, activity);
    ledger.insert(activity);
}
