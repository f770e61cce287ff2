//! What all records but observations have in common.

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::{Id, Kind, Ref, Time};

pub trait Record: Serialize + DeserializeOwned + Clone + 'static {
    const KIND: Kind;

    fn id(&self) -> &Id;

    /// The records whose security classification this one takes.
    fn sources(&self) -> Vec<Ref> {
        Vec::new()
    }

    /// What `from` and `to` filter on.
    fn time(&self) -> Option<Time> {
        None
    }
}

/// A record of whatever kind, as a trait object gives it.
pub struct AnyRecord(Box<dyn std::any::Any>);

impl AnyRecord {
    pub fn new<R: Record>(record: R) -> AnyRecord {
        AnyRecord(Box::new(record))
    }

    /// None if it is of another kind.
    pub fn into_record<R: Record>(self) -> Option<R> {
        self.0.downcast().ok().map(|record| *record)
    }
}
