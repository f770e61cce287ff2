//! A file's instances. They may refer to one another in any order, so they are kept in a temporary
//! file, and only an index is in memory.

use std::cell::{Cell, OnceCell};
use std::collections::{BTreeMap, HashMap, HashSet};
use std::fs::File;
use std::io::{self, BufRead, BufWriter, Write};
use std::os::unix::fs::FileExt;

use sha2::{Digest, Sha256};
use techlog_domain::text::excerpt;

use super::node::ArmInstance;
use super::{entities, times};
use crate::p21::{INSTANCE_BYTES, Instance, Param, StepReader};
use crate::{Error, ErrorKind, SchemaError, long_texts, words};

struct IndexedInstance {
    number: u64,
    offset: u64,
    length: u32,
    name: u32,
}

/// The instances that Techlog's own export writes beside the records.
#[derive(Default)]
struct OwnMarkers {
    /// Those that are only for other tools, with the classifications that say so.
    restated: HashSet<u64>,
    /// The further pieces of long texts, by their ids.
    pieces: HashMap<String, u64>,
}

impl OwnMarkers {
    fn note(&mut self, number: u64, name: &str, params: &[Param]) {
        match (name, params) {
            ("CLASSIFICATION_ASSIGNMENT", [_, items, role]) if role.text() == Some(words::RESTATED) => {
                self.restated.insert(number);
                each_reference(items.members(), &mut |item| _ = self.restated.insert(item));
            }
            ("CLASS", [Param::Text(id), _, kind]) if kind.text() == Some(words::CONTINUED) => {
                self.pieces.insert(id.clone(), number);
            }
            _ => {}
        }
    }
}

pub struct Population {
    spool: File,
    /// By number.
    entries: Vec<IndexedInstance>,
    names: Vec<String>,
    /// An instance, and one that says something of it. Sorted.
    attachments: Vec<(u64, u64)>,
    marks: OwnMarkers,
    kept: Vec<Cell<bool>>,
    failure: OnceCell<Error>,
    /// Of the instances, however they were spelled.
    pub fingerprint: String,
    /// Whether Techlog wrote the file, so that its roles and classes mean exactly what they say.
    pub is_own: bool,
}

fn unspooled(error: impl std::fmt::Display) -> Error {
    Error::new(1, ErrorKind::TempFile { cause: error.to_string() })
}

fn each_reference(params: &[Param], visit: &mut impl FnMut(u64)) {
    for param in params {
        match param {
            Param::Ref(number) => visit(*number),
            Param::List(members) => each_reference(members, visit),
            Param::Typed(_, value) => each_reference(std::slice::from_ref(value), visit),
            _ => {}
        }
    }
}

fn unset_if_placeholder(text: &mut Param) {
    if text.text().is_some_and(words::is_placeholder) {
        *text = Param::Unset;
    }
}

fn check(number: u64, name: &str, params: &[Param]) -> Result<(), SchemaError> {
    match entities::attribute_counts(name) {
        counts @ [wanted, ..] if !counts.contains(&params.len()) => Err(SchemaError::AttributeCount {
            number,
            entity: name.into(),
            found: params.len(),
            wanted: *wanted,
        }),
        _ => times::check(number, name, params),
    }
}

impl Population {
    /// Checks the whole file, so that nothing is taken from one that is damaged.
    pub fn load(reader: &mut StepReader<impl BufRead>) -> Result<Population, Error> {
        let (mut entries, mut attachments, mut names) = (Vec::new(), Vec::new(), HashMap::new());
        let (mut spool, mut offset) = (BufWriter::new(tempfile::tempfile().map_err(unspooled)?), 0);
        let (mut hash, mut marks) = (Sha256::new(), OwnMarkers::default());
        let is_own = reader.header.system.starts_with(words::SYSTEM);
        for instance in reader {
            let instance = instance?;
            let (name, Instance { number, line, entities: parts }) = (instance.type_name(), instance);
            let mut params: Vec<Param> = parts.into_iter().flat_map(|part| part.params).collect();
            check(number, &name, &params).map_err(|cause| Error::new(line, cause))?;
            hash.update(postcard::to_stdvec(&(number, &name, &params)).map_err(unspooled)?);
            params.iter_mut().for_each(|param| param.each_text(&mut unset_if_placeholder));
            marks.note(number, &name, &params);
            for index in entities::attaching(&name) {
                let Some(items) = params.get_mut(*index) else { continue };
                each_reference(items.members(), &mut |item| attachments.push((item, number)));
                // A set of a million items would otherwise be read again for each of them.
                if let Param::List(items) = items {
                    items.clear();
                }
            }
            let (bytes, next) =
                (postcard::to_stdvec(&(line, params)).map_err(unspooled)?, names.len() as u32);
            spool.write_all(&bytes).map_err(unspooled)?;
            let name = *names.entry(name).or_insert(next);
            entries.push(IndexedInstance { number, offset, length: bytes.len() as u32, name });
            offset += bytes.len() as u64;
        }
        entries.sort_unstable_by_key(|entry| (entry.number, entry.offset));
        attachments.sort_unstable();
        attachments.dedup();
        let names: BTreeMap<u32, String> = names.into_iter().map(|(name, index)| (index, name)).collect();
        let population = Population {
            spool: spool.into_inner().map_err(unspooled)?,
            kept: vec![Cell::new(false); entries.len()],
            entries,
            names: names.into_values().collect(),
            attachments,
            marks,
            is_own,
            failure: OnceCell::new(),
            fingerprint: hex::encode(&hash.finalize()[..5]),
        };
        population.check_references().map(|()| population)
    }

    fn check_references(&self) -> Result<(), Error> {
        let dangling = |from: ArmInstance, to| {
            let number = from.number;
            Error::new(from.line, SchemaError::DanglingReference { number, to })
        };
        for node in (0..self.entries.len()).filter_map(|place| self.as_written(place)) {
            if node.place > 0 && self.entries[node.place - 1].number == node.number {
                return Err(Error::new(node.line, SchemaError::DefinedTwice { number: node.number }));
            }
            let mut missing = None;
            each_reference(&node.params, &mut |to| {
                missing = missing.or(self.place(to).is_none().then_some(to))
            });
            if let Some(to) = missing {
                return Err(dangling(node, to));
            }
        }
        let missing = self.attachments.iter().find(|(item, _)| self.place(*item).is_none());
        missing.and_then(|(to, from)| Some(dangling(self.get(*from)?, *to))).map_or(self.check_reads(), Err)
    }

    /// A failed read of the temporary file looks like a missing instance, so call this after reading.
    pub fn check_reads(&self) -> Result<(), Error> {
        self.failure.get().cloned().map_or(Ok(()), Err)
    }

    fn place(&self, number: u64) -> Option<usize> {
        self.entries.binary_search_by_key(&number, |entry| entry.number).ok()
    }

    fn name(&self, place: usize) -> &str {
        &self.names[self.entries[place].name as usize]
    }

    pub fn entity_of(&self, number: u64) -> Option<&str> {
        self.place(number).map(|place| self.name(place))
    }

    pub fn has_any(&self, names: &[&str]) -> bool {
        self.names.iter().any(|name| names.contains(&&**name))
    }

    fn at(&self, place: usize) -> Option<ArmInstance<'_>> {
        let mut node = self.as_written(place)?;
        if !self.marks.pieces.is_empty() {
            node.params.iter_mut().for_each(|param| param.each_text(&mut |text| self.join_pieces(text)));
        }
        Some(node)
    }

    /// Pieces that run in a circle, or beyond the limit of an instance, end the text with their mark showing.
    fn join_pieces(&self, text: &mut Param) {
        let Param::Text(last) = text else { return };
        let (mut joined, mut seen) = (String::new(), HashSet::new());
        while let Some((head, id)) = long_texts::unmarked(last).filter(|_| joined.len() < INSTANCE_BYTES) {
            let number = self.marks.pieces.get(&id).filter(|number| seen.insert(**number));
            let Some(piece) = number.and_then(|number| self.as_written(self.place(*number)?)) else { break };
            joined.push_str(head);
            *last = piece.keep().text(1).unwrap_or_default().into();
        }
        last.insert_str(0, &joined);
    }

    fn as_written(&self, place: usize) -> Option<ArmInstance<'_>> {
        let entry = &self.entries[place];
        let mut bytes = vec![0; entry.length as usize];
        let read = self.spool.read_exact_at(&mut bytes, entry.offset);
        let read = read.and_then(|()| postcard::from_bytes(&bytes).map_err(io::Error::other));
        let (line, params) = read.map_err(|error| self.failure.set(unspooled(error))).ok()?;
        Some(ArmInstance {
            population: self,
            place,
            number: entry.number,
            line,
            name: self.name(place),
            params,
        })
    }

    pub fn get(&self, number: u64) -> Option<ArmInstance<'_>> {
        self.at(self.place(number)?)
    }

    pub fn all<'p>(&'p self, names: &[&str]) -> impl Iterator<Item = ArmInstance<'p>> + use<'p> {
        let wanted: Vec<bool> = self.names.iter().map(|name| names.contains(&&**name)).collect();
        let places = (0..self.entries.len()).filter(move |place| wanted[self.entries[*place].name as usize]);
        places.filter_map(|place| self.unless_restated(place))
    }

    pub fn attached_to(&self, number: u64, names: &[&str]) -> Vec<ArmInstance<'_>> {
        let first = self.attachments.partition_point(|(item, _)| *item < number);
        let own = self.attachments[first..].iter().take_while(|(item, _)| *item == number);
        let places = own.filter_map(|(_, source)| self.place(*source));
        let wanted = places.filter(|place| names.contains(&self.name(*place)));
        wanted.filter_map(|place| self.unless_restated(place)).collect()
    }

    fn unless_restated(&self, place: usize) -> Option<ArmInstance<'_>> {
        if self.marks.restated.contains(&self.entries[place].number) { None } else { self.at(place) }
    }

    pub fn keep(&self, place: usize) {
        self.kept[place].set(true);
    }

    /// Nothing is lost by passing over what is restated, or over what only that refers to.
    fn keep_restated(&self) {
        let mut waiting = Vec::from_iter(self.marks.restated.iter().copied());
        while let Some(number) = waiting.pop() {
            let unkept = self.place(number).filter(|place| !self.kept[*place].replace(true));
            if let Some(node) = unkept.and_then(|place| self.at(place)) {
                each_reference(&node.params, &mut |to| waiting.push(to));
            }
        }
    }

    pub fn keep_nothing(&self) {
        self.kept.iter().for_each(|kept| kept.set(false));
    }

    pub fn not_kept(&self) -> BTreeMap<String, u64> {
        self.keep_restated();
        let mut counts = BTreeMap::new();
        for place in (0..self.entries.len()).filter(|place| !self.kept[*place].get()) {
            *counts.entry(excerpt(self.name(place))).or_default() += 1;
        }
        counts
    }
}
