//! The entries of a commit: single causes, and runs of plain readings in columns.

use std::borrow::Cow;
use std::ops::Range;
use std::sync::Arc;

use crate::readings::Readings;
use crate::{Cause, Event, Id, Time};

pub enum LogEntry {
    Cause(Box<Cause>),
    Run(ReadingRun),
}

/// Plain readings that were recorded together. Each is the input of a cause.
#[derive(Clone)]
pub struct ReadingRun {
    pub recorded_at: Time,
    pub actor: Option<Id>,
    pub quiet: bool,
    pub unjudged: bool,
    pub readings: Arc<Readings>,
    pub rows: Range<usize>,
    /// The rows that led to events, in order, with those events.
    pub derived: Vec<(usize, Vec<Event>)>,
}

impl ReadingRun {
    pub fn events(&self) -> u64 {
        (self.rows.len() + self.derived.iter().map(|(_, events)| events.len()).sum::<usize>()) as u64
    }

    /// Each row with the events that it led to.
    #[inline]
    pub fn each(&self) -> impl Iterator<Item = (usize, &[Event])> {
        let mut derived = self.derived.iter().peekable();
        self.rows.clone().map(move |row| {
            let events = derived.next_if(|(of_row, _)| *of_row == row);
            (row, events.map_or(&[][..], |(_, events)| events))
        })
    }

    pub fn cause(&self, row: usize, derived: &[Event]) -> Cause {
        let input = Event::ObservationRecorded(self.readings.get(row).to_observation());
        Cause {
            actor: self.actor.clone(),
            quiet: self.quiet,
            unjudged: self.unjudged,
            derived: derived.into(),
            ..Cause::new(self.recorded_at, input)
        }
    }
}

impl LogEntry {
    pub fn recorded_at(&self) -> Time {
        match self {
            LogEntry::Cause(cause) => cause.recorded_at,
            LogEntry::Run(run) => run.recorded_at,
        }
    }

    pub fn inputs(&self) -> u64 {
        match self {
            LogEntry::Cause(_) => 1,
            LogEntry::Run(run) => run.rows.len() as u64,
        }
    }

    pub fn events(&self) -> u64 {
        match self {
            LogEntry::Cause(cause) => 1 + cause.derived.len() as u64,
            LogEntry::Run(run) => run.events(),
        }
    }

    /// Whether its inputs were recorded with the rules off.
    pub fn is_unjudged(&self) -> bool {
        match self {
            LogEntry::Cause(cause) => cause.unjudged,
            LogEntry::Run(run) => run.unjudged,
        }
    }

    pub fn causes(&self) -> Box<dyn Iterator<Item = Cow<'_, Cause>> + '_> {
        match self {
            LogEntry::Cause(cause) => Box::new(std::iter::once(Cow::Borrowed(&**cause))),
            LogEntry::Run(run) => {
                Box::new(run.each().map(|(row, derived)| Cow::Owned(run.cause(row, derived))))
            }
        }
    }

    /// The cause of the event that is `offset` after the entry's first, with the offset of its input.
    pub fn cause_at(&self, offset: u64) -> Option<(u64, Cow<'_, Cause>)> {
        let run = match self {
            LogEntry::Cause(cause) => return Some((0, Cow::Borrowed(&**cause))),
            LogEntry::Run(run) => run,
        };
        let mut start = 0;
        for (row, derived) in run.each() {
            if offset <= start + derived.len() as u64 {
                return Some((start, Cow::Owned(run.cause(row, derived))));
            }
            start += 1 + derived.len() as u64;
        }
        None
    }
}

impl From<Cause> for LogEntry {
    fn from(cause: Cause) -> Self {
        LogEntry::Cause(cause.into())
    }
}
