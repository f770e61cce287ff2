//! Rejections: what the inbox refused. Nobody waits for a receipt there, so the log keeps the reason.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::store::{Facet, Ledger, Order, Record, Table, View};
use crate::{Code, Id, Kind, Time};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Rejection {
    pub id: Id,
    pub received_at: Time,
    pub subject: String,
    /// The message's sequence in the inbox, and the command's number in the message, from 1.
    pub sequence: u64,
    pub command: u32,
    pub code: Code,
    pub reason: String,
    /// Of the whole message.
    pub sha256: String,
}

impl Record for Rejection {
    const KIND: Kind = Kind::Rejection;

    fn id(&self) -> &Id {
        &self.id
    }

    fn facets(&self) -> Vec<(Facet, Id)> {
        vec![(Facet::Type, self.code.as_str().into())]
    }

    fn time(&self) -> Option<Time> {
        Some(self.received_at)
    }
}

pub(crate) fn rejected(ledger: &mut Ledger, rejection: &Rejection) {
    ledger.insert(rejection);
}

pub fn newest_first(view: &dyn View) -> impl Iterator<Item = Rejection> {
    let range = Table::Record.key().kind(Kind::Rejection).all();
    view.entries(range, Order::Descending).filter_map(|(_, bytes)| view.decode(&bytes))
}
