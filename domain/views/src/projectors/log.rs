//! Projects an index of the log: where each commit is stored, where its causes begin and end, and when they
//! were recorded.

use std::ops::RangeInclusive;

use techlog_model::{LogEntry, SortOrder, Time};

use crate::store::{ReadError, View, ViewName, ViewWriter, pack_fields};

const COMMITS: u8 = 0;

/// Where a commit stands in the stream.
#[derive(Clone)]
pub struct CommitPlace {
    pub first_position: u64,
    /// The stream sequence of its last message. `parts` is the number of its messages.
    pub sequence: u64,
    pub parts: u64,
    /// The start of the last message's hash.
    pub hash_start: u64,
}

#[derive(Clone)]
pub struct CommitIndex {
    pub place: CommitPlace,
    pub last_position: u64,
    /// Each change of the recorded time, as the steps in position and in microseconds from the change before.
    times: Vec<(u64, i64)>,
    /// Each cause that derived anything, as the step from the input of the one before, and how many events it derived.
    causes: Vec<(u64, u64)>,
}

pack_fields!(CommitPlace { first_position, sequence, parts, hash_start } CommitIndex { place, last_position, times, causes });

pub(super) fn project(writer: &mut ViewWriter, place: &CommitPlace, entries: &[LogEntry]) {
    if entries.is_empty() {
        return;
    }
    let mut index = CommitIndex {
        place: place.clone(),
        last_position: writer.stamp.position,
        times: Vec::new(),
        causes: Vec::new(),
    };
    let (mut position, mut changed_at, mut micros) = (place.first_position, place.first_position, 0);
    for entry in entries {
        if index.times.is_empty() || entry.recorded_at().micros() != micros {
            index.times.push((position - changed_at, entry.recorded_at().micros() - micros));
            (changed_at, micros) = (position, entry.recorded_at().micros());
        }
        position += entry.events();
    }
    let mut last_input = place.first_position;
    super::each_notable_cause(place.first_position, entries, |cause| {
        if !cause.derived.is_empty() {
            index.causes.push((
                cause.position - std::mem::replace(&mut last_input, cause.position),
                cause.derived.len() as u64,
            ));
        }
    });
    writer.write(ViewName::Log.table(COMMITS).number(index.last_position), &index);
}

impl CommitIndex {
    pub fn holds(&self, position: u64) -> bool {
        (self.place.first_position..=self.last_position).contains(&position)
    }

    pub fn recorded_at(&self, position: u64) -> Time {
        let (mut changed_at, mut micros) = (self.place.first_position, 0);
        for (step, later) in &self.times {
            changed_at += step;
            if changed_at > position {
                break;
            }
            micros += later;
        }
        Time::saturating_from_micros(micros)
    }

    /// The positions of the whole cause that has this one.
    pub fn cause(&self, position: u64) -> RangeInclusive<u64> {
        let mut input = self.place.first_position;
        let mut causes = self.causes.iter().map(|(step, derived)| {
            input += step;
            input..=input + derived
        });
        causes.find(|cause| cause.contains(&position)).unwrap_or(position..=position)
    }
}

impl dyn View + '_ {
    /// The index of the commit that holds the event at `position`, which must be in the log.
    pub fn commit_index(&self, position: u64) -> Option<CommitIndex> {
        let table = ViewName::Log.table(COMMITS);
        let found = self.scan(&table.clone().number(position).through(&table), SortOrder::Ascending, 1).pop();
        found
            .and_then(|(_, bytes)| self.unpack(&bytes))
            .filter(|index: &CommitIndex| index.holds(position))
            .or_else(|| {
                self.fail(ReadError::Damaged(format!("the index of the log lacks event {position}")));
                None
            })
    }
}
