//! Notices: each change to a request, as it then stood, waiting to be published.

use serde::{Deserialize, Serialize};

use super::request::Request;
use crate::store::{KeyRange, Ledger, Order, Table, View};
use crate::{Id, Time};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Notice {
    pub position: u64,
    pub at: Time,
    /// Such as `raised` or `completed`.
    pub change: Id,
    pub request: Request,
}

pub(crate) fn post(ledger: &mut Ledger, change: &str, request: Request) {
    if request.notify {
        let (position, at) = (ledger.stamp.position, ledger.stamp.recorded_at);
        let key = Table::Notice.key().number(position).id(&request.id);
        ledger.write(key, &Notice { position, at, change: change.into(), request });
    }
}

fn keys_after(position: u64) -> KeyRange {
    Table::Notice.key().number(position.saturating_add(1)).through(&Table::Notice.key())
}

pub fn count_after(view: &dyn View, position: u64, limit: usize) -> usize {
    view.entries(keys_after(position), Order::Ascending).take(limit).count()
}

/// About `limit` notices after `position`, never stopping within one event's.
pub fn after(view: &dyn View, position: u64, limit: usize) -> Vec<Notice> {
    let mut notices: Vec<Notice> = Vec::new();
    for notice in view
        .entries(keys_after(position), Order::Ascending)
        .filter_map(|(_, bytes)| view.decode::<Notice>(&bytes))
    {
        if notices.len() >= limit && notices.last().is_some_and(|last| last.position != notice.position) {
            break;
        }
        notices.push(notice);
    }
    notices
}

/// The keys of the notices up to `position`, which a store may drop once they are published.
pub fn keys_through(position: u64) -> KeyRange {
    Table::Notice.key().through(&Table::Notice.key().number(position))
}
