//! The answers to the commands of one body.
//!
//! A reading's id costs more to work out than all the rules do. So those of a run are worked out only
//! when the receipts are written, which is not on the writer's thread.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::readings::{Reading, Readings};
use crate::{Declined, ReadingRun, Receipt, Refusal, Status, content_id};

#[derive(Clone)]
enum ReceiptGroup {
    One(Receipt),
    Accepted {
        readings: Arc<Readings>,
        rows: Range<usize>,
        first_position: u64,
        /// The rows that led to events, and to how many.
        derived: Vec<(usize, usize)>,
    },
    Duplicates(Arc<Readings>, Range<usize>),
}

impl ReceiptGroup {
    fn len(&self) -> usize {
        match self {
            ReceiptGroup::One(_) => 1,
            ReceiptGroup::Accepted { rows, .. } | ReceiptGroup::Duplicates(_, rows) => rows.len(),
        }
    }

    /// Takes the first `count`, which must be fewer than all.
    fn take(&mut self, count: usize) -> Option<ReceiptGroup> {
        let cut = |rows: &mut Range<usize>| {
            rows.start += count;
            rows.start - count..rows.start
        };
        match self {
            ReceiptGroup::One(_) => None,
            ReceiptGroup::Duplicates(readings, rows) => {
                Some(ReceiptGroup::Duplicates(readings.clone(), cut(rows)))
            }
            ReceiptGroup::Accepted { readings, rows, first_position, derived } => {
                let (rows, position) = (cut(rows), *first_position);
                let derived =
                    Vec::from_iter(derived.drain(..derived.partition_point(|(row, _)| *row < rows.end)));
                *first_position += (count + derived.iter().map(|(_, events)| events).sum::<usize>()) as u64;
                Some(ReceiptGroup::Accepted {
                    readings: readings.clone(),
                    rows,
                    first_position: position,
                    derived,
                })
            }
        }
    }
}

#[derive(Clone, Default)]
pub struct Receipts {
    groups: VecDeque<ReceiptGroup>,
    len: usize,
}

/// A receipt, or all that is needed to make one.
enum LazyReceipt<'a> {
    Made(&'a Receipt),
    Accepted(Reading<'a>, u64),
    Duplicate(Reading<'a>),
}

/// The bytes to reserve for the receipt of one reading.
const USUAL_BYTES: usize = 128;

impl Receipts {
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    pub fn push(&mut self, receipt: Receipt) {
        self.len += 1;
        self.groups.push_back(ReceiptGroup::One(receipt));
    }

    pub fn push_run(&mut self, run: &ReadingRun, first_position: u64) {
        self.len += run.rows.len();
        let derived = run.derived.iter().map(|(row, events)| (*row, events.len())).collect();
        self.groups.push_back(ReceiptGroup::Accepted {
            readings: run.readings.clone(),
            rows: run.rows.clone(),
            first_position,
            derived,
        });
    }

    pub fn push_duplicate(&mut self, readings: &Arc<Readings>, row: usize) {
        self.len += 1;
        match self.groups.back_mut() {
            Some(ReceiptGroup::Duplicates(same, rows)) if Arc::ptr_eq(same, readings) && rows.end == row => {
                rows.end += 1
            }
            _ => self.groups.push_back(ReceiptGroup::Duplicates(readings.clone(), row..row + 1)),
        }
    }

    pub fn append(&mut self, mut later: Receipts) {
        self.len += later.len;
        self.groups.append(&mut later.groups);
    }

    /// Takes the first `count`, or all that there are.
    pub fn take(&mut self, count: usize) -> Receipts {
        let (mut taken, mut wanted) = (Receipts { len: count.min(self.len), ..Receipts::default() }, count);
        while let Some(group) = self.groups.pop_front_if(|group| group.len() <= wanted) {
            wanted -= group.len();
            taken.groups.push_back(group);
        }
        taken
            .groups
            .extend(self.groups.front_mut().filter(|_| wanted > 0).and_then(|group| group.take(wanted)));
        self.len -= taken.len;
        taken
    }

    /// Refuses the commands that have no receipt yet, of `total` in all.
    pub fn refuse_rest(&mut self, total: usize, refusal: &Refusal) {
        (self.len..total).for_each(|_| self.push(refusal.clone().into()));
    }

    /// Each status and refusal, with how many receipts in a row have it.
    pub fn outcomes(&self) -> impl DoubleEndedIterator<Item = (Status, Option<&Refusal>, usize)> + Clone {
        self.groups.iter().map(|group| match group {
            ReceiptGroup::One(receipt) => (receipt.status, receipt.error.as_ref(), group.len()),
            ReceiptGroup::Accepted { .. } => (Status::Accepted, None, group.len()),
            ReceiptGroup::Duplicates(..) => (Status::Duplicate, None, group.len()),
        })
    }

    /// Each refusal, with the number of commands that it applies to.
    pub fn refusals(&self) -> impl Iterator<Item = (&Refusal, usize)> {
        self.outcomes().filter_map(|(_, refusal, count)| Some((refusal?, count)))
    }

    /// The first temporary refusal, after which the commands must be sent again.
    pub fn passing_refusal(&self) -> Option<&Refusal> {
        self.refusals().map(|(refusal, _)| refusal).find(|refusal| refusal.code.is_passing())
    }

    #[inline]
    fn visit(&self, mut visit: impl FnMut(LazyReceipt)) {
        for group in &self.groups {
            match group {
                ReceiptGroup::One(receipt) => visit(LazyReceipt::Made(receipt)),
                ReceiptGroup::Duplicates(readings, rows) => {
                    rows.clone().for_each(|row| visit(LazyReceipt::Duplicate(readings.get(row))))
                }
                ReceiptGroup::Accepted { readings, rows, first_position, derived } => {
                    let (mut position, mut derived) = (*first_position, derived.iter().peekable());
                    for row in rows.clone() {
                        visit(LazyReceipt::Accepted(readings.get(row), position));
                        position += 1 + derived
                            .next_if(|(of_row, _)| *of_row == row)
                            .map_or(0, |(_, events)| *events as u64);
                    }
                }
            }
        }
    }

    pub fn to_vec(&self) -> Vec<Receipt> {
        let mut receipts = Vec::with_capacity(self.len);
        self.visit(|pending| {
            receipts.push(match pending {
                LazyReceipt::Made(receipt) => receipt.clone(),
                LazyReceipt::Accepted(reading, position) => Receipt::accepted(Some(reading.id()), position),
                LazyReceipt::Duplicate(reading) => Declined::Duplicate(Some(reading.id())).into(),
            })
        });
        receipts
    }

    /// The same bytes that serde makes of [`Receipts::to_vec`], written several times faster.
    pub fn to_json(&self) -> Vec<u8> {
        let (mut text, mut ids) =
            (Vec::with_capacity(USUAL_BYTES * self.len + 2), content_id::ContentIdWriter::default());
        text.push(b'[');
        self.visit(|pending| {
            match pending {
                LazyReceipt::Made(receipt) => text.extend_from_slice(crate::id::json(receipt).as_bytes()),
                LazyReceipt::Accepted(reading, position) => {
                    text.extend_from_slice(br#"{"status":"accepted","id":""#);
                    ids.write(&reading, &mut text);
                    text.extend_from_slice(br#"","position":"#);
                    text.extend_from_slice(itoa::Buffer::new().format(position).as_bytes());
                    text.push(b'}');
                }
                LazyReceipt::Duplicate(reading) => {
                    text.extend_from_slice(br#"{"status":"duplicate","id":""#);
                    ids.write(&reading, &mut text);
                    text.extend_from_slice(br#""}"#);
                }
            }
            text.push(b',');
        });
        text.pop_if(|last| *last == b',');
        text.push(b']');
        text
    }
}

impl FromIterator<Receipt> for Receipts {
    fn from_iter<I: IntoIterator<Item = Receipt>>(receipts: I) -> Self {
        let groups: VecDeque<ReceiptGroup> = receipts.into_iter().map(ReceiptGroup::One).collect();
        Receipts { len: groups.len(), groups }
    }
}

impl Serialize for Receipts {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.to_vec().serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Receipts {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Vec::<Receipt>::deserialize(deserializer).map(Receipts::from_iter)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Change, Code, Event, Time};

    #[test]
    fn receipts_are_written_as_serde_writes_them_whole_or_in_parts() {
        let mut readings = Readings::default();
        for (asset, values) in
            [("P\"7", r#"{"a":1.5,"b":{"value":"on","unit":"x"}}"#), ("Q", r#"{"a":null}"#)]
        {
            readings.push_values(asset.into(), Time::MIN, None, &serde_json::from_str(values).unwrap());
        }
        for number in [1.5, -0.0, 7.0] {
            let values = serde_json::json!({"a": {"value": number, "unit": "bar"}, "bb": number + 1.0});
            readings.push_values("R".into(), Time::MIN, None, &serde_json::from_value(values).unwrap());
        }
        let (readings, event) =
            (Arc::new(readings), Event::EpisodeCleared(Change::new(&"EP-1".into(), Time::MIN)));
        let derived = vec![(0, vec![event; 2])];
        let run = ReadingRun {
            recorded_at: Time::MIN,
            actor: None,
            quiet: false,
            unjudged: false,
            readings,
            rows: 0..5,
            derived,
        };
        let mut receipts = Receipts::default();
        assert_eq!(receipts.to_json(), b"[]");
        receipts.push_run(&run, 7);
        (1..3).for_each(|row| receipts.push_duplicate(&run.readings, row));
        receipts.push(Code::Busy.because("later").into());
        let made = receipts.to_vec();
        assert_eq!(receipts.to_json(), serde_json::to_vec(&made).unwrap());
        assert_eq!(
            Vec::from_iter(made.iter().map(|receipt| receipt.position)),
            [Some(7), Some(10), Some(11), Some(12), Some(13), None, None, None]
        );
        assert_eq!(made[0].id, Some(run.readings.get(0).to_observation().id()));
        for size in 1..=made.len() + 1 {
            let mut rest = receipts.clone();
            for expected in made.chunks(size) {
                let taken = rest.take(size);
                assert_eq!(
                    (taken.len(), taken.to_json()),
                    (expected.len(), crate::id::json(&expected).into())
                );
            }
            assert!(rest.is_empty());
        }
    }
}
