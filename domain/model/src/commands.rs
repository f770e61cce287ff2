//! The commands of one body, in their order, with its plain readings in columns.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::readings::{Reading, Readings};
use crate::records::observation::{Observation, RecordObservation};
use crate::{Command, Id, Refusal, Submission, Time, Values, When};

pub type ParsedCommand = Result<Submission, Refusal>;

#[derive(Clone)]
pub enum Part {
    Readings(Arc<Readings>, Range<usize>),
    Other(ParsedCommand),
}

impl Part {
    fn len(&self) -> usize {
        if let Part::Readings(_, rows) = self { rows.len() } else { 1 }
    }

    fn into_parsed(self) -> Vec<ParsedCommand> {
        match self {
            Part::Other(parsed) => vec![parsed],
            Part::Readings(readings, rows) => rows.map(|row| Ok(readings.get(row).into())).collect(),
        }
    }
}

impl From<Reading<'_>> for Submission {
    fn from(reading: Reading) -> Self {
        let Observation { asset, model, at, values, .. } = reading.to_observation();
        let record =
            RecordObservation { asset, model, at: Some(at.into()), values, ..RecordObservation::default() };
        Command::RecordObservation(record.into()).into()
    }
}

#[derive(Clone, Default)]
pub struct Commands {
    parts: VecDeque<Part>,
    len: usize,
}

impl Commands {
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    fn push(&mut self, part: Part) {
        if part.len() > 0 {
            self.len += part.len();
            self.parts.push_back(part);
        }
    }

    pub fn into_parts(self) -> impl Iterator<Item = Part> {
        self.parts.into_iter()
    }

    /// Takes the first `count`, or all that there are.
    pub fn take(&mut self, count: usize) -> Commands {
        if self.len <= count {
            return std::mem::take(self);
        }
        let mut taken = Commands::default();
        while let Some(part) = self.parts.pop_front_if(|part| taken.len + part.len() <= count) {
            taken.push(part);
        }
        if let Some(Part::Readings(readings, rows)) = self.parts.front_mut() {
            let cut = rows.start + count - taken.len;
            taken.push(Part::Readings(readings.clone(), rows.start..cut));
            rows.start = cut;
        }
        self.len -= taken.len;
        taken
    }

    /// Concatenates the commands of several bodies, with all their plain readings in one set of columns.
    pub fn joined(mut bodies: Vec<Commands>) -> Commands {
        if bodies.len() <= 1 {
            return bodies.pop().unwrap_or_default();
        }
        let mut builder = CommandsBuilder::with_capacity(bodies.len());
        for part in bodies.into_iter().flat_map(Commands::into_parts) {
            match part {
                Part::Readings(readings, rows) => {
                    rows.for_each(|row| builder.push_reading(&readings.get(row)))
                }
                Part::Other(parsed) => builder.push(parsed),
            }
        }
        builder.finish()
    }

    /// Whether each is an observation that says when it was made.
    pub fn are_timed_observations(&self) -> bool {
        self.parts.iter().all(|part| match part {
            Part::Readings(..) => true,
            Part::Other(Ok(Submission { command: Command::RecordObservation(record), .. })) => {
                record.at.is_some()
            }
            Part::Other(_) => false,
        })
    }

    /// Passes each command but the plain readings through `change`.
    pub fn map_others(self, change: impl Fn(ParsedCommand) -> ParsedCommand) -> Commands {
        let changed = |part| if let Part::Other(parsed) = part { Part::Other(change(parsed)) } else { part };
        Commands { parts: self.parts.into_iter().map(changed).collect(), len: self.len }
    }

    pub fn into_parsed(self) -> impl Iterator<Item = ParsedCommand> {
        self.parts.into_iter().flat_map(Part::into_parsed)
    }
}

/// Gathers commands, and puts the plain readings among them in columns.
#[derive(Default)]
pub struct CommandsBuilder {
    readings: Readings,
    /// The commands that are no plain readings, each with the number of readings before it.
    others: Vec<(usize, ParsedCommand)>,
}

impl CommandsBuilder {
    pub fn with_capacity(readings: usize) -> CommandsBuilder {
        CommandsBuilder { readings: Readings::with_capacity(readings), others: Vec::new() }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.readings.len() + self.others.len()
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The reading must have no id of its own, and no details.
    #[inline]
    pub fn push_reading(&mut self, reading: &Reading) {
        self.readings.push_reading(reading);
    }

    /// Adds a plain reading, which must have some values.
    pub fn push_values(&mut self, asset: Id, at: Time, values: &Values) {
        self.readings.push_values(asset, at, None, values);
    }

    pub fn push(&mut self, parsed: ParsedCommand) {
        if let Ok(Submission {
            command: Command::RecordObservation(record),
            by: None,
            key: None,
            security: None,
            ..
        }) = &parsed
            && let RecordObservation {
                asset: Some(asset), at: Some(When::Instant(at)), model, values, ..
            } = &**record
            && record.has_only_values()
        {
            return self.readings.push_values(asset.clone(), *at, model.clone(), values);
        }
        self.others.push((self.readings.len(), parsed));
    }

    pub fn finish(self) -> Commands {
        let (readings, mut commands, mut start) = (Arc::new(self.readings), Commands::default(), 0);
        for (end, parsed) in self.others {
            commands.push(Part::Readings(readings.clone(), std::mem::replace(&mut start, end)..end));
            commands.push(Part::Other(parsed));
        }
        commands.push(Part::Readings(readings.clone(), start..readings.len()));
        commands
    }
}

impl FromIterator<ParsedCommand> for Commands {
    fn from_iter<I: IntoIterator<Item = ParsedCommand>>(commands: I) -> Self {
        let mut builder = CommandsBuilder::default();
        commands.into_iter().for_each(|parsed| builder.push(parsed));
        builder.finish()
    }
}

impl From<ParsedCommand> for Commands {
    fn from(parsed: ParsedCommand) -> Self {
        Commands::from_iter([parsed])
    }
}

impl Serialize for Commands {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.clone().into_parsed())
    }
}

impl<'de> Deserialize<'de> for Commands {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Vec::<ParsedCommand>::deserialize(deserializer).map(Commands::from_iter)
    }
}
