//! A file's instances. They may refer to one another in any order, so they are kept in a temporary
//! file, and only an index is in memory.

use std::cell::{Cell, OnceCell};
use std::collections::{BTreeMap, HashMap};
use std::fs::File;
use std::io::{self, BufRead, BufWriter, Write};
use std::os::unix::fs::FileExt;

use sha2::{Digest, Sha256};
use techlog_domain::text::excerpt;

use super::{entities, times};
use crate::p21::{Instance, Param, Reader};
use crate::{Error, ErrorKind, SchemaError};

struct Entry {
    number: u64,
    offset: u64,
    length: u32,
    name: u32,
}

pub struct Population {
    spool: File,
    /// By number.
    entries: Vec<Entry>,
    names: Vec<String>,
    /// An instance, and one that says something of it. Sorted.
    attachments: Vec<(u64, u64)>,
    kept: Vec<Cell<bool>>,
    failure: OnceCell<Error>,
    /// Of the instances, however they were spelled.
    pub fingerprint: String,
}

#[derive(Clone)]
pub struct Node<'p> {
    population: &'p Population,
    place: usize,
    pub number: u64,
    pub line: u64,
    pub name: &'p str,
    params: Vec<Param>,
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
    pub fn load(reader: Reader<impl BufRead>) -> Result<Population, Error> {
        let (mut entries, mut attachments, mut names) = (Vec::new(), Vec::new(), HashMap::new());
        let (mut spool, mut offset) = (BufWriter::new(tempfile::tempfile().map_err(unspooled)?), 0);
        let mut hash = Sha256::new();
        for instance in reader {
            let instance = instance?;
            let (name, Instance { number, line, entities: parts }) = (instance.type_name(), instance);
            let mut params: Vec<Param> = parts.into_iter().flat_map(|part| part.params).collect();
            check(number, &name, &params).map_err(|cause| Error::new(line, cause))?;
            hash.update(postcard::to_stdvec(&(number, &name, &params)).map_err(unspooled)?);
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
            entries.push(Entry { number, offset, length: bytes.len() as u32, name });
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
            failure: OnceCell::new(),
            fingerprint: hex::encode(&hash.finalize()[..5]),
        };
        population.check_references().map(|()| population)
    }

    fn check_references(&self) -> Result<(), Error> {
        let dangling = |from: Node, to| {
            let number = from.number;
            Error::new(from.line, SchemaError::DanglingReference { number, to })
        };
        for node in (0..self.entries.len()).filter_map(|place| self.at(place)) {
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

    fn at(&self, place: usize) -> Option<Node<'_>> {
        let entry = &self.entries[place];
        let mut bytes = vec![0; entry.length as usize];
        let read = self.spool.read_exact_at(&mut bytes, entry.offset);
        let read = read.and_then(|()| postcard::from_bytes(&bytes).map_err(io::Error::other));
        let (line, params) = read.map_err(|error| self.failure.set(unspooled(error))).ok()?;
        Some(Node { population: self, place, number: entry.number, line, name: self.name(place), params })
    }

    pub fn get(&self, number: u64) -> Option<Node<'_>> {
        self.at(self.place(number)?)
    }

    pub fn all<'p>(&'p self, names: &[&str]) -> impl Iterator<Item = Node<'p>> + use<'p> {
        let wanted: Vec<bool> = self.names.iter().map(|name| names.contains(&&**name)).collect();
        let places = (0..self.entries.len()).filter(move |place| wanted[self.entries[*place].name as usize]);
        places.filter_map(|place| self.at(place))
    }

    pub fn keep_nothing(&self) {
        self.kept.iter().for_each(|kept| kept.set(false));
    }

    pub fn not_kept(&self) -> BTreeMap<String, u64> {
        let mut counts = BTreeMap::new();
        for place in (0..self.entries.len()).filter(|place| !self.kept[*place].get()) {
            *counts.entry(excerpt(self.name(place))).or_default() += 1;
        }
        counts
    }
}

impl<'p> Node<'p> {
    /// Counts it as taken into a record.
    pub fn keep(&self) -> &Self {
        self.population.kept[self.place].set(true);
        self
    }

    pub fn keep_linked(&self, index: usize) {
        self.link(index).as_ref().map(Node::keep);
    }

    pub fn params(&self) -> &[Param] {
        &self.params
    }

    pub fn param(&self, index: usize) -> &Param {
        self.params.get(index).unwrap_or(&Param::Unset)
    }

    pub fn text(&self, index: usize) -> Option<&str> {
        self.param(index).text()
    }

    /// The text, unless it is empty.
    pub fn filled(&self, index: usize) -> Option<&str> {
        self.text(index).filter(|text| !text.is_empty())
    }

    /// The text as a name: trimmed, and never blank.
    pub fn label(&self, index: usize) -> Option<&str> {
        self.text(index).map(str::trim).filter(|text| !text.is_empty())
    }

    pub fn has_label(&self, index: usize, label: &str) -> bool {
        self.label(index).is_some_and(|own| own.eq_ignore_ascii_case(label))
    }

    pub fn links(&self, index: usize) -> Vec<Node<'p>> {
        let linked = |param: &Param| if let Param::Ref(to) = param { self.population.get(*to) } else { None };
        self.param(index).members().iter().filter_map(linked).collect()
    }

    pub fn link(&self, index: usize) -> Option<Node<'p>> {
        self.links(index).pop()
    }

    /// The instances of these entities that say something of this one, by number.
    pub fn attached(&self, names: &[&str]) -> Vec<Node<'p>> {
        let Population { attachments, .. } = self.population;
        let first = attachments.partition_point(|(item, _)| *item < self.number);
        let own = attachments[first..].iter().take_while(|(item, _)| *item == self.number);
        let places = own.filter_map(|(_, source)| self.population.place(*source));
        let wanted = places.filter(|place| names.contains(&self.population.name(*place)));
        wanted.filter_map(|place| self.population.at(place)).collect()
    }
}
