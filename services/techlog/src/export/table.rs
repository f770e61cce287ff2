//! Readings as a table. They bring their own columns, so the rows wait in a file until all are known.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{BufRead, BufReader, BufWriter, Seek, Write};

use anyhow::Result;
use techlog_domain::query::ObservationFacts;
use techlog_domain::{Datum, Id, Time, Value, Values};

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum ColumnType {
    Number,
    Flag,
    Text,
}

/// A column has one unit and one type, so that no program takes its numbers for text or mixes their units.
type ColumnKey = (Id, Option<String>, Option<ColumnType>);

pub struct ExportColumn {
    pub name: String,
    pub of_type: ColumnType,
}

pub struct ExportRow {
    pub asset: Option<Id>,
    pub at: Time,
    /// There is one cell for each column. It is null where the reading has no value.
    pub cells: Vec<Datum>,
}

pub struct ReadingsTable {
    /// Each column's key, with its index, which is filled in once all the columns are known.
    keys: BTreeMap<ColumnKey, usize>,
    waiting: BufWriter<File>,
    pub rows: u64,
    pub has_fractions_of_seconds: bool,
}

fn key_of(metric: &Id, Value { datum, unit }: &Value) -> ColumnKey {
    let of_type = match datum {
        Datum::Null => return (metric.clone(), None, None),
        Datum::Flag(_) => ColumnType::Flag,
        Datum::Number(_) | Datum::Wide(_) => ColumnType::Number,
        Datum::Text(_) => ColumnType::Text,
    };
    (
        metric.clone(),
        unit.as_deref().filter(|_| of_type == ColumnType::Number).map(String::from),
        Some(of_type),
    )
}

impl ReadingsTable {
    pub fn new() -> Result<ReadingsTable> {
        let waiting = BufWriter::new(tempfile::tempfile()?);
        Ok(ReadingsTable { keys: BTreeMap::new(), waiting, rows: 0, has_fractions_of_seconds: false })
    }

    pub fn push(&mut self, ObservationFacts { asset, at, values, .. }: ObservationFacts) -> Result<()> {
        self.keys.extend(values.iter().map(|(metric, value)| (key_of(metric, value), 0)));
        self.has_fractions_of_seconds |= at.micros() % 1_000_000 != 0;
        self.rows += 1;
        serde_json::to_writer(&mut self.waiting, &(asset, at.micros(), values))?;
        Ok(self.waiting.write_all(b"\n")?)
    }

    pub fn has(&self, metric: &Id) -> bool {
        self.keys.keys().any(|(name, ..)| name == metric)
    }

    /// Gives the columns that follow `asset` and `at`, and the rows.
    pub fn finish(mut self) -> Result<(Vec<ExportColumn>, impl Iterator<Item = Result<ExportRow>>)> {
        let mut types = BTreeMap::<Id, Vec<ColumnType>>::new();
        self.keys
            .keys()
            .for_each(|(metric, _, of_type)| types.entry(metric.clone()).or_default().extend(*of_type));
        // A metric that was only ever null still has its column.
        self.keys.retain(|(metric, _, of_type), _| of_type.is_some() || types[metric].is_empty());
        let mut columns = Vec::new();
        for ((metric, unit, of_type), place) in &mut self.keys {
            let of_type = of_type.unwrap_or(ColumnType::Number);
            let is_odd = types[metric].iter().any(|other| *other < of_type);
            let ending = match (unit, of_type) {
                (Some(unit), _) => format!(" [{unit}]"),
                (None, ColumnType::Flag) if is_odd => ".flag".into(),
                (None, ColumnType::Text) if is_odd => ".text".into(),
                _ => String::new(),
            };
            let start = if ["asset", "at"].contains(&metric.as_str()) { "values." } else { "" };
            *place = columns.len();
            columns.push(ExportColumn { name: format!("{start}{metric}{ending}"), of_type });
        }
        let (mut waiting, keys) = (self.waiting.into_inner()?, self.keys);
        waiting.rewind()?;
        let rows = BufReader::new(waiting).lines().map(move |line| {
            let (asset, micros, values): (Option<Id>, i64, Values) = serde_json::from_str(&line?)?;
            let mut cells = vec![Datum::Null; keys.len()];
            for (metric, value) in values.iter() {
                keys.get(&key_of(metric, value))
                    .into_iter()
                    .for_each(|place| cells[*place] = value.datum.clone());
            }
            Ok(ExportRow { asset, at: Time::saturating_from_micros(micros), cells })
        });
        Ok((columns, rows))
    }
}
