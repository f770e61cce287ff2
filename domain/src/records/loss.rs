//! What the site knows that it has lost: messages that never arrived or left, and the end of its log.

use serde::{Deserialize, Serialize};

use crate::desk::{Decision, Desk};
use crate::receipt::Declined;
use crate::store::{Ledger, Table, View};
use crate::{Code, Event, Kind, Time};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct DropNoticed {
    /// It quotes no record, since anyone may ask for the site's health.
    pub reason: String,
}

/// The drops that no operator has confirmed yet.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Drops {
    pub count: u64,
    pub last_at: Time,
    pub last_reason: String,
}

impl Drops {
    pub fn unconfirmed(view: &dyn View) -> Option<Drops> {
        view.read(&Table::Drops.key())
    }
}

/// A cause that goes on dropping is recorded once, until an operator has confirmed it.
pub(crate) fn notice_drop(desk: &Desk, reason: String) -> Decision {
    match Drops::unconfirmed(desk.view) {
        Some(drops) if drops.last_reason == reason => Err(Declined::Duplicate(None)),
        _ => Ok(Event::DropNoticed(DropNoticed { reason })),
    }
}

pub(crate) fn confirm_drops(desk: &Desk) -> Decision {
    let none = || Code::NotFound.because("no dropped message waits to be confirmed");
    Ok(Event::DropsConfirmed(Drops::unconfirmed(desk.view).ok_or_else(none)?))
}

pub(crate) fn drop_noticed(ledger: &mut Ledger, DropNoticed { reason }: &DropNoticed) {
    let count = Drops::unconfirmed(ledger.view()).map_or(0, |drops| drops.count) + 1;
    let drops = Drops { count, last_at: ledger.stamp.recorded_at, last_reason: reason.clone() };
    ledger.write(Table::Drops.key(), &drops);
}

pub(crate) fn drops_confirmed(ledger: &mut Ledger, _: &Drops) {
    ledger.set(Table::Drops.key(), None);
}

/// An operator went on from a log that no longer reaches this head. Both are null if no process knew it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct HistoryLost {
    pub head: Option<String>,
    pub position: Option<u64>,
}

pub(crate) fn history_lost(_: &mut Ledger, _: &HistoryLost) {}

/// Lost history may have sent out ids such as `WR-3`, which must not name anything else.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct NumbersSkipped {
    /// How many numbers of each kind of record are left unused.
    pub count: u32,
}

pub(crate) fn numbers_skipped(ledger: &mut Ledger, NumbersSkipped { count }: &NumbersSkipped) {
    for kind in Kind::ALL.iter().filter(|kind| kind.prefix().is_some()) {
        ledger.skip_numbers(*kind, u64::from(*count));
    }
}
