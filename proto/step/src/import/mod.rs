//! An AP239 file of either edition as commands, each after those that it needs.

mod assets;
mod assignments;
mod builder;
mod conditions;
mod entities;
mod identity;
mod messages;
mod names;
mod node;
mod observations;
mod population;
mod references;
mod relationships;
mod schema;
mod security;
mod states;
mod times;
mod values;
mod work;

use std::collections::{BTreeMap, HashSet};
use std::io::BufRead;

use builder::{CommandBuilder, RecordCommands};
use identity::Identities;
use population::Population;
use serde_json::Value;
use techlog_domain::text::counted;
use techlog_domain::{Id, Kind, Ref, Time};
use values::Measured;

use crate::Error;
use crate::p21::StepReader;

pub struct Options {
    /// The site's, lowest first.
    pub security_levels: Vec<Id>,
    /// Goes before the ids of the records that each site numbers by itself.
    pub prefix: String,
    pub now: Time,
}

/// A command, to be sent with the rules turned off.
#[derive(Debug)]
pub struct Step {
    pub line: u64,
    pub command: Value,
    pub creates: Option<Ref>,
    /// If one of these was refused, its id may be another record's, and the command must not be sent.
    pub needs: Vec<Ref>,
    /// To be sent after all other steps, if the site turns out to have the record already.
    pub updates: Vec<Step>,
}

/// What the file's records did not take.
#[derive(Debug)]
pub struct Remainder {
    /// Instances, counted by entity.
    pub not_kept: BTreeMap<String, u64>,
    /// What had to be guessed or left out.
    pub notes: Vec<String>,
}

pub struct Import {
    population: Population,
    /// What the user should know of how the file was read.
    pub notes: Vec<String>,
    identities: Identities,
    measured: Measured,
    options: Options,
    /// The time in the header, unless that is unreadable or in the future.
    stamp: Option<Time>,
}

/// A record that waits for the instances that it needs.
struct PendingRecord {
    needed: Vec<u64>,
    steps: Vec<Step>,
    moves: Vec<Step>,
}

#[derive(Default)]
struct ImportState {
    begun: HashSet<u64>,
    /// Moves are sent after the last record of their kind, and notes after all records. A command that
    /// follows straight on one that it needs would end the batch.
    moves: Vec<Step>,
    notes: Vec<Step>,
    undated: u64,
    /// For each doubt, its first line and how often it arose.
    doubts: BTreeMap<&'static str, (u64, u64)>,
}

impl Import {
    /// Reads and checks the whole file.
    pub fn read(source: impl BufRead, options: Options) -> Result<Import, Error> {
        let mut reader = StepReader::open(source)?;
        let stamp = reader.header.time_stamp.parse().ok().filter(|stamp| *stamp <= options.now);
        let (population, of_schema) = schema::load(&mut reader)?;
        let identities = Identities::of(&population, &options.security_levels)?;
        let measured = Measured::of(&population);
        population.check_reads()?;
        let of_encoding = reader.guessed.map(|guessed| guessed.to_string());
        Ok(Import {
            population,
            notes: of_schema.into_iter().chain(of_encoding).chain(identities.notes()).collect(),
            identities,
            measured,
            options,
            stamp,
        })
    }

    pub fn records(&self) -> u64 {
        self.identities.order.iter().map(|numbers| numbers.len() as u64).sum()
    }

    /// The commands that create the first `most` records of a kind, to compare with what a site has.
    pub fn first_records(&self, kind: Kind, most: usize) -> Result<Vec<Step>, Error> {
        let rows = entities::RECORDS.iter().zip(&self.identities.order).filter(|((of, _), _)| *of == kind);
        let (mut state, mut steps) = (ImportState::default(), Vec::new());
        for number in rows.flat_map(|(_, numbers)| numbers).take(most) {
            steps.extend(self.begin(*number, &mut state)?.and_then(|record| record.steps.into_iter().next()));
        }
        Ok(steps)
    }

    pub fn run<E: From<Error>>(&self, send: &mut dyn FnMut(Step) -> Result<(), E>) -> Result<Remainder, E> {
        let mut state = ImportState::default();
        for numbers in &self.identities.order {
            numbers.iter().try_for_each(|number| self.send_with_needs(*number, &mut state, send))?;
            state.moves.drain(..).try_for_each(&mut *send)?;
        }
        state.notes.into_iter().try_for_each(send)?;
        let (times, stand_in) = (counted(state.undated, "time"), self.file_time());
        let undated = (state.undated > 0).then(|| format!("the file lacks {times}; {stand_in} stands in"));
        let doubts = state.doubts.into_iter().map(|(doubt, (line, count))| match count {
            1 => format!("line {line}: {doubt}"),
            _ => format!("line {line} and {} more: {doubt}", count - 1),
        });
        Ok(Remainder {
            not_kept: self.population.not_kept(),
            notes: undated.into_iter().chain(doubts).collect(),
        })
    }

    /// Stands in for a missing time. It must not depend on the clock, or a second import would differ.
    fn file_time(&self) -> Time {
        self.stamp.unwrap_or(Time::saturating_from_micros(0))
    }

    /// Without recursion, since a chain of records may be as long as the file.
    fn send_with_needs<E: From<Error>>(
        &self,
        number: u64,
        state: &mut ImportState,
        send: &mut dyn FnMut(Step) -> Result<(), E>,
    ) -> Result<(), E> {
        let mut waiting = Vec::from_iter(self.begin(number, state)?);
        while let Some(PendingRecord { needed, .. }) = waiting.last_mut() {
            if let Some(number) = needed.pop() {
                waiting.extend(self.begin(number, state)?);
            } else if let Some(PendingRecord { steps, moves, .. }) = waiting.pop() {
                // An order or a replacement that is needed ahead of its turn must not overtake earlier moves.
                if !waiting.is_empty() {
                    state.moves.drain(..).try_for_each(&mut *send)?;
                }
                steps.into_iter().try_for_each(&mut *send)?;
                state.moves.extend(moves);
            }
        }
        Ok(())
    }

    /// Nothing if it is already begun.
    fn begin(&self, number: u64, state: &mut ImportState) -> Result<Option<PendingRecord>, Error> {
        let node = state.begun.insert(number).then(|| self.population.get(number)).flatten();
        let Some((item, node)) = node.and_then(|node| Some((self.identities.item(&node)?, node))) else {
            return self.population.check_reads().map(|()| None);
        };
        let line = node.line;
        let RecordCommands { mut create, further_records, at_once, moves, notes, updates, undated, doubts } =
            CommandBuilder::of(self, node, item.clone())?;
        self.population.check_reads()?;
        let mut needed = Vec::from_iter(self.identities.earlier.get(&number).copied());
        references::each(&mut create, &mut |kind, id| {
            needed.extend(self.identities.instances.get(&kind.with(&Id::new(id))));
        });
        let mut first = self.step(line, create);
        let own = Ref { id: self.prefixed(&item), ..item };
        first.needs.retain(|needed| *needed != own);
        first.creates = Some(own);
        let steps = |commands: Vec<Value>| commands.into_iter().map(|command| self.step(line, command));
        state.notes.extend(steps(notes));
        first.updates = steps(updates).collect();
        state.undated += undated;
        doubts.into_iter().for_each(|doubt| state.doubts.entry(doubt).or_insert((line, 0)).1 += 1);
        Ok(Some(PendingRecord {
            needed,
            moves: steps(moves).collect(),
            steps: [first].into_iter().chain(steps(further_records)).chain(steps(at_once)).collect(),
        }))
    }

    fn prefixed(&self, item: &Ref) -> Id {
        let prefix = if self.identities.takes_prefix(item) { &*self.options.prefix } else { "" };
        Id::new(format!("{prefix}{}", item.id))
    }

    fn step(&self, line: u64, mut command: Value) -> Step {
        let mut needs = references::assets(&command);
        references::each(&mut command, &mut |kind, id| {
            *id = self.prefixed(&kind.with(&Id::new(&id))).to_string();
            needs.push(kind.with(&Id::new(id)));
        });
        Step { line, command, creates: None, needs, updates: Vec::new() }
    }
}
