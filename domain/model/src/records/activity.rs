//! Activities: work that is planned or done.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{Id, Kind, Record, Ref, Time, When};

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

    fn sources(&self) -> Vec<Ref> {
        let links = [(Kind::Asset, &self.asset), (Kind::Order, &self.order), (Kind::Activity, &self.plan)];
        links.into_iter().filter_map(|(kind, id)| Some(kind.with(id.as_ref()?))).collect()
    }

    fn time(&self) -> Option<Time> {
        Some(self.at)
    }
}

/// Records work that is planned or done.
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
    /// The planned activity that it carries out.
    pub plan: Option<Id>,
    pub at: Option<When>,
    pub until: Option<When>,
}
