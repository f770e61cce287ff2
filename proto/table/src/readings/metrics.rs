//! The metrics of a table, numbered as in the spill, and what their cells held.

use std::collections::{BTreeMap, BTreeSet};

use foldhash::HashMap;
use smol_str::SmolStr;
use techlog_domain::text::{counted, excerpt};
use techlog_domain::{Datum, Id};

use super::plan::ColumnPlan;
use crate::error::BadCell;
use crate::layout::TableLayout;
use crate::limits::METRIC_NAMES;
use crate::{SiteContext, UnitFault, number, units};

const NOTES_SHOWN: usize = 10;
/// In lower case these could mean milli as well as mega, so they get a note.
const TAKEN_AS_MEGA: [&str; 3] = ["mpa", "mw", "mwh"];

#[derive(Clone, PartialEq, Eq, Hash)]
pub struct TableMetric {
    pub name: Id,
    pub unit: Option<SmolStr>,
}

#[derive(Clone, Default)]
pub struct CellCounts {
    pub values: u64,
    pub numbers: u64,
    pub texts: u64,
    pub first_text: Option<(u64, String)>,
}

impl CellCounts {
    #[inline]
    pub fn count(&mut self, datum: &Datum, line: u64) {
        match datum {
            Datum::Number(_) => self.count_number(),
            Datum::Text(text) => self.count_text(text, line),
            _ => self.values += 1,
        }
    }

    #[inline(always)]
    pub fn count_number(&mut self) {
        (self.values, self.numbers) = (self.values + 1, self.numbers + 1);
    }

    pub fn count_text(&mut self, text: &str, line: u64) {
        (self.values, self.texts) = (self.values + 1, self.texts + 1);
        self.first_text.get_or_insert_with(|| (line, excerpt(text)));
    }

    pub fn note_on_text(&self, name: &Id, layout: &TableLayout) -> Option<String> {
        let (line, text) = self.first_text.as_ref()?;
        let (count, place) = (counted(self.texts, "cell"), layout.place(*line));
        let hint = if text.contains(|c: char| c.is_ascii_digit()) { "" } else { "; --missing makes it null" };
        Some(format!("`{name}` has text instead of a number in {count}, such as `{text}` in {place}{hint}"))
    }
}

/// The value columns come first, and then what cells have named. One metric may be there more than once.
#[derive(Default)]
pub struct TableMetrics {
    pub list: Vec<TableMetric>,
    pub counts: Vec<CellCounts>,
    /// Notes on how the metrics of the metric column were named.
    pub naming_notes: Vec<String>,
    numbers: HashMap<TableMetric, usize>,
}

impl TableMetrics {
    pub fn new(list: Vec<TableMetric>) -> TableMetrics {
        TableMetrics { counts: vec![CellCounts::default(); list.len()], list, ..TableMetrics::default() }
    }

    pub fn number(&mut self, metric: TableMetric) -> Result<usize, BadCell> {
        if let Some(number) = self.numbers.get(&metric) {
            return Ok(*number);
        }
        if self.numbers.len() >= METRIC_NAMES {
            return Err(BadCell::TooManyMetrics);
        }
        self.numbers.insert(metric.clone(), self.list.len());
        self.list.push(metric);
        self.counts.push(CellCounts::default());
        Ok(self.list.len() - 1)
    }

    /// Adds those of a later part of the file.
    pub fn append(&mut self, later: TableMetrics, lines_before: u64) {
        self.list.extend(later.list);
        self.counts.extend(later.counts.into_iter().map(|counts| CellCounts {
            first_text: counts.first_text.map(|(line, text)| (lines_before + line, text)),
            ..counts
        }));
        let new =
            Vec::from_iter(later.naming_notes.into_iter().filter(|note| !self.naming_notes.contains(note)));
        self.naming_notes.extend(new);
    }

    pub fn carried(&self) -> impl Iterator<Item = &TableMetric> {
        self.list.iter().zip(&self.counts).filter(|(_, counts)| counts.values > 0).map(|(metric, _)| metric)
    }

    fn with_units(&self) -> impl Iterator<Item = (&Id, &str)> {
        self.carried().filter_map(|metric| Some((&metric.name, metric.unit.as_deref()?)))
    }

    pub fn unit_faults(&self, plan: &ColumnPlan, layout: &TableLayout, site: &SiteContext) -> Vec<UnitFault> {
        let numeric = plan
            .values
            .iter()
            .zip(&self.counts)
            .filter(|(value, counts)| counts.numbers > 0 && value.metric.unit.is_none());
        let dropped = numeric.filter_map(|(value, _)| {
            Some(UnitFault::dropped(&value.metric.name, layout.headings[value.column].unknown_unit.as_ref()?))
        });
        dropped.chain(UnitFault::among(self.with_units(), site)).collect()
    }

    pub fn notes(&self, layout: &TableLayout) -> Vec<String> {
        let mut by_name = BTreeMap::<&Id, (bool, CellCounts)>::new();
        for (metric, counts) in self.list.iter().zip(&self.counts) {
            let (has_unit, sum) = by_name.entry(&metric.name).or_default();
            *has_unit |= metric.unit.is_some();
            (sum.numbers, sum.texts) = (sum.numbers + counts.numbers, sum.texts + counts.texts);
            sum.first_text = sum.first_text.take().or(counts.first_text.clone());
        }
        // Text among numbers is stored, but a rule cannot compare it, so it gets a note.
        let odd = by_name.into_iter().filter_map(|(name, (has_unit, counts))| {
            let is_number = is_meant_as_number(&counts.first_text.as_ref()?.1);
            counts
                .note_on_text(name, layout)
                .filter(|_| counts.numbers >= counts.texts || is_number || has_unit)
        });
        let numeric = self.list.iter().zip(&self.counts).filter(|(_, counts)| counts.numbers > 0);
        let bare = BTreeSet::from_iter(numeric.filter(|(it, _)| it.unit.is_none()).map(|(it, _)| &it.name));
        let mixed = BTreeMap::from_iter(self.with_units().filter(|(name, _)| bare.contains(name)));
        let mixed = mixed.into_iter().map(|(name, unit)| {
            format!(
                "some numbers of `{name}` are in {}, and others have no unit; --unit gives them one",
                excerpt(unit)
            )
        });
        let guessed = BTreeMap::from_iter(self.with_units().filter(|(_, unit)| TAKEN_AS_MEGA.contains(unit)));
        let guessed = guessed.into_iter().map(|(name, unit)| {
            format!("the `m` in `{}` of `{name}` is read as mega; if it is milli, give --unit", excerpt(unit))
        });
        self.naming_notes
            .iter()
            .cloned()
            .chain(odd.take(NOTES_SHOWN))
            .chain(mixed.take(NOTES_SHOWN))
            .chain(guessed.take(NOTES_SHOWN))
            .collect()
    }
}

/// Whether a text was probably meant as a number, as `$20`, `021.5` and `12 V` were.
fn is_meant_as_number(text: &str) -> bool {
    let amount = text.trim_start_matches(['$', '€', '£', '¥']);
    let is_bare = !amount.is_empty() && amount.chars().all(|c| c.is_ascii_digit() || "+-.,".contains(c));
    is_bare && (amount.len() < text.len() || amount.matches('.').count() == 1)
        || number::with_unit(text).is_some_and(|(_, unit)| units::is_unit(unit))
}
