//! The views and their tables, and keys whose byte order is the order that lists are shown in.

use std::ops::Deref;

use techlog_model::records::episode::EpisodeSeries;
use techlog_model::records::observation::RowKey;
use techlog_model::{Id, Kind, Ref, SortOrder, Time, words};

words!(
    /// One for each projector, in the order in which they take an event. Each key starts with its view.
    ViewName {
        Readings = "readings",
        Assets = "assets",
        Annotations = "annotations",
        Observations = "observations",
        Requests = "requests",
        Evaluations = "evaluations",
        Episodes = "episodes",
        Rules = "rules",
        Messages = "messages",
        States = "states",
        Site = "site",
        Current = "current",
        /// What the rules worker keeps outside its memory. It writes this itself.
        Worker = "worker",
        Log = "log",
        Events = "events",
        Reliability = "reliability",
    }
);

impl ViewName {
    pub const COUNT: usize = ViewName::ALL.len();

    /// Raise a view's number with any change to what it holds. That view alone is then rebuilt.
    pub fn layout(self) -> u32 {
        use ViewName::*;
        match self {
            Readings | Site | Log | Events => 1,
            Annotations | Current | Episodes | Evaluations | States => 2,
            Messages | Rules => 3,
            Observations | Reliability | Requests => 4,
            Assets => 5,
            Worker => 7,
        }
    }

    /// Whether decisions or rules read this view. The others take each commit once it is stored, and may be
    /// rebuilt while the writer goes on.
    pub fn is_needed_to_write(self) -> bool {
        self <= ViewName::Worker
    }

    #[inline]
    pub fn of_key(key: &[u8]) -> ViewName {
        ViewName::ALL[usize::from(key[0])]
    }

    /// The view that holds the records of a kind.
    pub fn of_kind(kind: Kind) -> ViewName {
        use Kind::*;
        match kind {
            Asset | Model | Person | Organisation | Document | Project | Resource => ViewName::Assets,
            Observation | Relationship | Consequence => ViewName::Observations,
            Request | Order | Activity => ViewName::Requests,
            Evaluation => ViewName::Evaluations,
            Episode => ViewName::Episodes,
            Rule | Condition | Shelf => ViewName::Rules,
            Message | Envelope => ViewName::Messages,
            State | StateType | Ascription => ViewName::States,
            Rejection => ViewName::Site,
            Photo => ViewName::Annotations,
        }
    }

    /// The prefix of a table. Each view numbers its own from 0, and the highest numbers are reserved for
    /// those that all views have.
    #[inline]
    pub(crate) fn table(self, table: u8) -> Key {
        Key(Vec::with_capacity(64)).byte(self as u8).byte(table)
    }
}

/// The tables that each view has for its kinds of record.
#[derive(Clone, Copy)]
pub(crate) enum RecordTable {
    Record = 250,
    Facet,
    /// The times of each hundred records, so that a search by time can pass over most.
    Period,
    /// What a search for parts of words reads.
    Text,
}

impl RecordTable {
    #[inline]
    pub fn of(self, kind: Kind) -> Key {
        ViewName::of_kind(kind).table(self as u8).kind(kind)
    }
}

/// No key is the start of another key.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Key(Vec<u8>);

impl Key {
    #[inline]
    pub(crate) fn byte(mut self, byte: u8) -> Key {
        self.0.push(byte);
        self
    }

    #[inline]
    pub(crate) fn bytes(mut self, bytes: &[u8]) -> Key {
        self.0.extend_from_slice(bytes);
        self
    }

    pub(crate) fn kind(self, kind: Kind) -> Key {
        self.byte(kind as u8)
    }

    /// Ends with a zero byte, which is escaped within, so no text is a prefix of another.
    #[inline]
    pub(crate) fn text(mut self, text: &str) -> Key {
        if text.bytes().all(|byte| byte > 1) {
            return self.bytes(text.as_bytes()).byte(0);
        }
        for &byte in text.as_bytes() {
            match byte {
                0 | 1 => self.0.extend([1, byte + 1]),
                _ => self.0.push(byte),
            }
        }
        self.byte(0)
    }

    /// Sorts `WR-9` before `WR-10`.
    pub(crate) fn id(self, id: &str) -> Key {
        let (stem, number) = split_number(id);
        self.text(stem).byte(number.len() as u8).bytes(number.as_bytes())
    }

    /// An id as it stands at the end of a key.
    pub(crate) fn of_id(id: &str) -> Vec<u8> {
        Key(Vec::with_capacity(id.len() + 2)).id(id).0
    }

    /// Appends the id without its last two digits, which is the prefix of a block of up to a hundred ids.
    pub(crate) fn hundred(self, id: &str) -> Key {
        let mut key = self.id(id);
        key.0.truncate(key.0.len() - split_number(id).1.len().min(2));
        key
    }

    pub(crate) fn item(self, item: &Ref) -> Key {
        self.kind(item.kind).id(&item.id)
    }

    pub(crate) fn series(self, series: &EpisodeSeries) -> Key {
        self.series_of_subject(series).text(series.class.as_deref().unwrap_or_default())
    }

    /// What all the series of one version of a rule start with.
    pub(crate) fn version(self, rule: &Id, version: u32) -> Key {
        self.text(rule).bytes(&version.to_be_bytes())
    }

    /// What the series of all classes start with.
    pub(crate) fn series_of_subject(
        self,
        EpisodeSeries { rule, version, subject, .. }: &EpisodeSeries,
    ) -> Key {
        let key = self.version(rule, *version);
        match subject {
            Some(subject) => key.item(subject),
            None => key.byte(u8::MAX),
        }
    }

    pub(crate) fn number(self, number: u64) -> Key {
        self.bytes(&number.to_be_bytes())
    }

    pub(crate) fn time(self, time: Time) -> Key {
        self.number((time - Time::MIN).micros() as u64)
    }

    pub(crate) fn row(self, (at, position): RowKey) -> Key {
        self.time(at).number(position)
    }

    /// Every key that starts with this one.
    pub(crate) fn all(&self) -> KeyRange {
        self.through(self)
    }

    /// From this key to the last that starts with `last`.
    pub(crate) fn through(&self, last: &Key) -> KeyRange {
        let mut end = last.0.clone();
        while end.pop_if(|byte| *byte == u8::MAX).is_some() {}
        if let Some(byte) = end.last_mut() {
            *byte += 1;
        }
        KeyRange { start: self.0.clone(), end }
    }

    /// The id that [`Key::id`] wrote as these bytes.
    pub(crate) fn read_id(bytes: &[u8]) -> Id {
        let (mut text, mut rest) = (Vec::with_capacity(bytes.len()), bytes.iter().copied());
        while let Some(byte) = rest.next().filter(|byte| *byte != 0) {
            text.push(if byte == 1 { rest.next().unwrap_or(1) - 1 } else { byte });
        }
        text.extend(rest.skip(1));
        Id::new(String::from_utf8_lossy(&text))
    }

    /// The number that [`Key::number`] wrote at the end of these bytes.
    pub(crate) fn read_number(bytes: &[u8]) -> u64 {
        bytes.last_chunk().map_or(0, |number| u64::from_be_bytes(*number))
    }
}

fn split_number(id: &str) -> (&str, &str) {
    id.split_at(id.len() - id.bytes().rev().take(200).take_while(u8::is_ascii_digit).count())
}

impl Deref for Key {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.0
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

    pub fn contains(&self, key: &[u8]) -> bool {
        &self.start[..] <= key && key < &self.end[..]
    }

    /// Narrows the range to what comes after `key`. It never widens, since cursors come from users.
    pub fn resume_after(&mut self, key: &[u8], order: SortOrder) {
        match order {
            SortOrder::Ascending if key >= &self.start[..] => self.start = [key, &[0]].concat(),
            SortOrder::Descending if key < &self.end[..] => self.end = key.to_vec(),
            _ => {}
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ids_sort_by_their_numbers_and_are_read_back() {
        let ids = ["7", "WR-", "WR-9", "WR-10", "WR-007", "a\0b\u{1}2", "é"];
        let keys = ids.map(|id| Key(Vec::new()).id(id));
        assert!(keys.is_sorted());
        assert_eq!(keys.map(|key| Key::read_id(&key)), ids.map(Id::new));
    }
}
