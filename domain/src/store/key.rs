//! Keys whose byte order is the order that lists are shown in.

use std::ops::Deref;

use super::Order;
use crate::{Kind, Ref, Time};

#[derive(Clone, Copy)]
pub(crate) enum Table {
    Tally = 1,
    Settings,
    RuleFile,
    Counter,
    Record,
    Facet,
    Edge,
    History,
    Note,
    Security,
    ClassifiedKind,
    CommandKey,
    CreatingCommand,
    ObservationId,
    ObservationFacet,
    AssetTag,
    Retraction,
    Notice,
    RuleCount,
    RuleHealth,
    MetricSeen,
    Outage,
    Timer,
    Watch,
    RecurrenceMember,
    Membership,
    RecurrenceTally,
    ClockCorrection,
    TokenChange,
    Drops,
    NamedBy,
    Destination,
}

#[derive(Clone)]
pub(crate) struct Key(Vec<u8>);

impl Table {
    pub fn key(self) -> Key {
        Key(Vec::with_capacity(48)).byte(self as u8)
    }
}

impl Key {
    pub fn byte(mut self, byte: u8) -> Key {
        self.0.push(byte);
        self
    }

    pub fn bytes(mut self, bytes: &[u8]) -> Key {
        self.0.extend_from_slice(bytes);
        self
    }

    pub fn kind(self, kind: Kind) -> Key {
        self.byte(kind as u8)
    }

    /// Ends with a zero byte, which is escaped within, so no text is a prefix of another.
    pub fn text(mut self, text: &str) -> Key {
        for &byte in text.as_bytes() {
            match byte {
                0 | 1 => self.0.extend([1, byte + 1]),
                _ => self.0.push(byte),
            }
        }
        self.byte(0)
    }

    /// Sorts `WR-9` before `WR-10`.
    pub fn id(self, id: &str) -> Key {
        let digits = id.bytes().rev().take(200).take_while(u8::is_ascii_digit).count();
        let (stem, number) = id.split_at(id.len() - digits);
        self.text(stem).byte(digits as u8).bytes(number.as_bytes())
    }

    pub fn item(self, item: &Ref) -> Key {
        self.kind(item.kind).id(&item.id)
    }

    pub fn number(self, number: u64) -> Key {
        self.bytes(&number.to_be_bytes())
    }

    pub fn time(self, time: Time) -> Key {
        self.number((time - Time::MIN).micros() as u64)
    }

    /// Every key that starts with this one.
    pub fn all(&self) -> KeyRange {
        self.through(self)
    }

    /// From this key to the last that starts with `last`.
    pub fn through(&self, last: &Key) -> KeyRange {
        let mut end = last.0.clone();
        while end.pop_if(|byte| *byte == u8::MAX).is_some() {}
        if let Some(byte) = end.last_mut() {
            *byte += 1;
        }
        KeyRange { start: self.0.clone(), end }
    }
}

impl Deref for Key {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.0
    }
}

impl From<Key> for Vec<u8> {
    fn from(key: Key) -> Self {
        key.0
    }
}

/// From `start`, up to but not including `end`.
#[derive(Clone, Debug)]
pub struct KeyRange {
    pub start: Vec<u8>,
    pub end: Vec<u8>,
}

impl KeyRange {
    pub fn is_empty(&self) -> bool {
        self.start >= self.end
    }

    /// Narrows the range to what comes after `key`. It never widens, since cursors come from users.
    pub fn resume_after(&mut self, key: &[u8], order: Order) {
        match order {
            Order::Ascending if key >= &self.start[..] => self.start = [key, &[0]].concat(),
            Order::Descending if key < &self.end[..] => self.end = key.to_vec(),
            _ => {}
        }
    }
}
