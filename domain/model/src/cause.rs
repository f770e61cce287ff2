//! Causes, the units in which the log is written.

use serde::{Deserialize, Serialize};

use crate::Event;
use crate::event::is_false;
use crate::{Id, Stamp, Time};

/// One input event and every event derived from it. Each event takes the next position.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Cause {
    pub recorded_at: Time,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub by: Option<Id>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub actor: Option<Id>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub key: Option<Id>,
    /// A hash of the command, kept when it has a key or chose its record's id, to know it again.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub digest: Option<Id>,
    /// The classification of the record that `input` creates.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub security: Option<Id>,
    #[serde(default, skip_serializing_if = "is_false")]
    pub quiet: bool,
    #[serde(default, skip_serializing_if = "is_false")]
    pub unjudged: bool,
    pub input: Event,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub derived: Vec<Event>,
}

impl Cause {
    pub fn new(recorded_at: Time, input: Event) -> Cause {
        Cause {
            recorded_at,
            by: None,
            actor: None,
            key: None,
            digest: None,
            security: None,
            quiet: false,
            unjudged: false,
            input,
            derived: Vec::new(),
        }
    }

    pub fn events(&self) -> impl Iterator<Item = &Event> {
        std::iter::once(&self.input).chain(&self.derived)
    }

    pub fn stamp(&self, position: u64) -> Stamp {
        Stamp { position, recorded_at: self.recorded_at, by: self.by.clone(), actor: self.actor.clone() }
    }
}
