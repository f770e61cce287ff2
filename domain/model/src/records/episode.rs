//! Episodes: each time that a rule fires.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::event::is_false;
use crate::{Id, Kind, Record, Ref, Time};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Episode {
    pub id: Id,
    pub rule: Id,
    pub version: u32,
    /// Null for an episode of a model.
    pub asset: Option<Id>,
    pub model: Option<Id>,
    pub class: Option<Id>,
    pub since: Time,
    pub fired_at: Time,
    pub cleared_at: Option<Time>,
    pub late: bool,
    pub request: Option<Id>,
    /// For a `recurs` episode, the number of occurrences in it.
    pub members: Option<u64>,
    pub last_member_at: Option<Time>,
    /// The observation that fired it or, for `recurs`, the composite.
    pub observation: Option<Id>,
    pub evaluation: Option<Id>,
    pub state: Option<Id>,
    /// What keeps it from raising its request.
    pub held: Option<Hold>,
    /// Late data showed that it did not happen.
    #[serde(default, skip_serializing_if = "is_false")]
    pub withdrawn: bool,
    /// The evaluation that cleared it. The views fill this in, so that a revision can withdraw that
    /// evaluation.
    #[serde(skip)]
    pub cleared_by: Option<Id>,
    /// How the last revision moved its times, in plain words. The views fill this in.
    #[serde(skip)]
    pub revised: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Hold {
    /// Null when the rule's `unless` holds it.
    pub shelf: Option<Id>,
    pub until: Option<Time>,
}

impl Episode {
    pub fn is_active(&self) -> bool {
        self.cleared_at.is_none() && !self.withdrawn
    }

    /// Whether the episode belongs after a completion. An `on_change` value can fire at the very instant of
    /// one, and such an episode comes after it unless the completion itself ended it.
    pub fn comes_after(&self, completion: Time) -> bool {
        let goes_on = self.members.is_none() && self.cleared_at != Some(completion);
        self.fired_at > completion || self.fired_at == completion && goes_on
    }

    pub fn withdrawal(&self) -> String {
        let Episode { id, fired_at, .. } = self;
        format!(
            "{id} was withdrawn after late data or a correction. The history no longer gives its firing at {fired_at}."
        )
    }

    /// How the last revision changed it, in plain words.
    pub fn revision(&self) -> Option<String> {
        match self.withdrawn {
            true => Some(self.withdrawal()),
            false => self.revised.clone(),
        }
    }

    pub fn series(&self) -> EpisodeSeries {
        let (rule, class) = (self.rule.clone(), self.class.clone());
        EpisodeSeries { rule, version: self.version, subject: self.subject(), class }
    }

    pub fn subject(&self) -> Option<Ref> {
        super::request::subject(&self.asset, &self.model)
    }
}

impl Record for Episode {
    const KIND: Kind = Kind::Episode;

    fn id(&self) -> &Id {
        &self.id
    }

    fn sources(&self) -> Vec<Ref> {
        let links = [(Kind::Observation, &self.observation), (Kind::Evaluation, &self.evaluation)];
        let links = links.into_iter().filter_map(|(kind, id)| Some(kind.with(id.as_ref()?)));
        links.chain(self.subject()).chain([Kind::Rule.with(&self.rule)]).collect()
    }

    fn time(&self) -> Option<Time> {
        Some(self.fired_at)
    }
}

/// The members of a `recurs` episode changed.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Extended {
    pub id: Id,
    pub members: u64,
    pub since: Time,
    pub last_member_at: Time,
    /// A late member can move the end of an episode that had lapsed, or reopen it.
    pub cleared_at: Option<Time>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Held {
    pub id: Id,
    /// None when the hold is over and there is nothing to raise.
    pub hold: Option<Hold>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Attached {
    pub id: Id,
    pub request: Id,
}

/// The episodes of one version of a rule, on one subject and class. They follow one another in time.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct EpisodeSeries {
    pub rule: Id,
    pub version: u32,
    pub subject: Option<Ref>,
    pub class: Option<Id>,
}

/// The writer judges a further stretch of an asset's history again, because data came late.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct HistoryRevised {
    /// Null for the observations that are of no asset.
    pub asset: Option<Id>,
}

/// The fields of an episode after a revision.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Revised {
    pub id: Id,
    pub since: Time,
    pub fired_at: Time,
    pub cleared_at: Option<Time>,
    pub observation: Option<Id>,
    pub evaluation: Option<Id>,
    pub cleared_by: Option<Id>,
    pub members: Option<u64>,
    pub last_member_at: Option<Time>,
    /// The observations that are no longer members of its composite.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub left: Vec<Id>,
}

impl Revised {
    /// How its times differ from those that were believed, in plain words. None if they do not.
    pub fn told(&self, before: &Episode) -> Option<String> {
        let moved =
            |verb: &str, now: Time, was: Time| (now != was).then(|| format!("{verb} at {now}, not {was}"));
        let end = match (self.cleared_at, before.cleared_at) {
            (Some(now), Some(was)) => moved("cleared", now, was),
            (Some(now), None) => Some(format!("had cleared at {now}")),
            (None, was) => was.map(|was| format!("did not clear at {was}")),
        };
        let parts =
            [moved("began", self.since, before.since), moved("fired", self.fired_at, before.fired_at), end];
        let parts = Vec::from_iter(parts.into_iter().flatten()).join("; it ");
        (!parts.is_empty())
            .then(|| format!("{} was revised after late data or a correction. It {parts}.", self.id))
    }

    pub fn unchanged(episode: &Episode) -> Revised {
        let Episode {
            id,
            since,
            fired_at,
            cleared_at,
            observation,
            evaluation,
            cleared_by,
            members,
            last_member_at,
            ..
        } = episode.clone();
        Revised {
            id,
            since,
            fired_at,
            cleared_at,
            observation,
            evaluation,
            cleared_by,
            members,
            last_member_at,
            left: Vec::new(),
        }
    }
}
