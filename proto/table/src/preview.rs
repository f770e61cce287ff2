//! How a file was read: what `--dry-run` shows, in words or as JSON.

use std::fmt;
use std::path::{Path, PathBuf};

use serde::Serialize;
use serde_json::{Map, Value};
use techlog_domain::Time;
use techlog_domain::text::{counted, excerpt, printable};

use crate::error::{ContentError, ScanError};
use crate::layout::TableLayout;
use crate::rejects::Rejects;
use crate::source::TableSource;
use crate::{Options, TableKind, UnitFault};

pub const ROWS_SHOWN: usize = 5;
const VALUES_SHOWN: usize = 8;
const FOOTERS_NOTED: usize = 10;

#[derive(Clone, Default, Serialize)]
pub struct Preview {
    #[serde(rename = "as")]
    pub kind: TableKind,
    /// Such as the format, the separator and the line of the header.
    #[serde(flatten)]
    pub facts: Map<String, Value>,
    pub columns: Vec<PreviewColumn>,
    /// The observations, assets or requests that the rows make.
    pub count: u64,
    pub first_at: Option<Time>,
    pub last_at: Option<Time>,
    /// The first few commands.
    pub first: Vec<Value>,
    pub unconvertible_units: Vec<UnitFault>,
    pub bad_rows: u64,
    /// Why each of the first few is bad.
    #[serde(skip)]
    pub bad_row_reasons: Vec<String>,
    #[serde(skip)]
    saved_in: Option<PathBuf>,
    pub notes: Vec<String>,
}

#[derive(Clone, Serialize)]
pub struct PreviewColumn {
    pub heading: String,
    pub role: String,
}

impl Preview {
    pub(crate) fn new(
        source: &TableSource,
        layout: &TableLayout,
        options: &Options,
        roles: Vec<String>,
    ) -> Preview {
        let column = |(column, role): (usize, String)| PreviewColumn {
            heading: layout.headings[column].written.clone(),
            role,
        };
        let columns = roles.into_iter().enumerate().map(column).collect();
        let notes = source.notes.iter().chain(&layout.notes).cloned().collect();
        let mut preview = Preview { kind: options.kind(), columns, notes, ..Preview::default() };
        source.describe(&layout.shape).into_iter().for_each(|(name, fact)| preview.state(name, fact));
        match &layout.header {
            Some(header) if header.line == 0 => {}
            Some(header) => preview.state("header", layout.place(header.line)),
            None => preview.state("header", "none; named by --columns".into()),
        }
        preview
    }

    pub fn state(&mut self, name: &str, fact: String) {
        self.facts.insert(name.into(), fact.into());
    }

    /// Bad rows stop the import, unless `--skip-bad` has them saved beside the file at `path`.
    pub(crate) fn take_rejects(
        &mut self,
        rejects: Rejects,
        (layout, options): (&TableLayout, &Options),
        path: &Path,
    ) -> Result<(), ScanError> {
        (self.bad_rows, self.bad_row_reasons) = (rejects.count, rejects.shown.clone());
        let (count, report) = (self.bad_rows, self.bad_rows_report());
        if count > 0 && !options.skip_bad {
            let how_read = options.dry_run.then(|| self.how_read());
            return Err(ContentError::BadRows { count, report, how_read }.into());
        }
        let footers = rejects.footers.iter().take(FOOTERS_NOTED);
        self.notes.extend(
            footers.map(|line| format!("{} sums up the others, and is left out", layout.place(*line))),
        );
        self.saved_in = rejects.save(path)?;
        Ok(())
    }

    /// What the reader had to assume or found odd, a line each. Show these to whoever is importing.
    pub fn notes(&self) -> Vec<String> {
        self.notes.iter().cloned().chain(self.unconvertible_units.iter().map(UnitFault::to_string)).collect()
    }

    /// How many bad rows `--skip-bad` saved, and where. A dry run saves none.
    pub fn skipped(&self) -> Option<(u64, &Path)> {
        self.saved_in.as_deref().map(|path| (self.bad_rows, path))
    }

    fn bad_rows_report(&self) -> String {
        let mut report = counted(self.bad_rows, "bad row");
        for reason in &self.bad_row_reasons {
            report += &format!("\n  {reason}");
        }
        match self.bad_rows - self.bad_row_reasons.len() as u64 {
            0 => report,
            more => format!("{report}\n  and {more} more"),
        }
    }

    fn how_read(&self) -> String {
        let fact =
            |(name, fact): (&String, &Value)| format!("{name:<10} {}\n", fact.as_str().unwrap_or_default());
        let mut text: String = self.facts.iter().map(fact).collect();
        let names: Vec<String> = self.columns.iter().map(|column| excerpt(&column.heading)).collect();
        let width = names.iter().map(|name| name.chars().count()).max().unwrap_or(0);
        text += "\ncolumns\n";
        for (number, (name, column)) in (1..).zip(names.iter().zip(&self.columns)) {
            text += &format!("{number:>4}  {name:<width$}  {}\n", printable(&column.role));
        }
        text
    }
}

/// A command on one line: its time and subject, and then its other fields.
fn told(command: &Value) -> String {
    let text = |value: &Value| match (value, value.get("unit")) {
        (Value::String(text), _) => excerpt(text),
        (_, Some(Value::String(unit))) => excerpt(&format!("{} {unit}", value["value"])),
        (Value::Array(items), _) => {
            excerpt(&Vec::from_iter(items.iter().filter_map(Value::as_str)).join(", "))
        }
        (Value::Object(fields), _) => {
            Vec::from_iter(fields.values().filter_map(Value::as_str).map(excerpt)).join(" ")
        }
        _ => value.to_string(),
    };
    let (mut start, mut fields, mut values) = (Vec::new(), Vec::new(), Vec::new());
    for (name, value) in command.as_object().into_iter().flatten() {
        match (name.as_str(), value) {
            ("at", _) => start.insert(0, text(value)),
            ("asset", _) => start.push(text(value)),
            ("values" | "properties", Value::Object(named)) => {
                values.extend(
                    named.iter().take(VALUES_SHOWN).map(|(name, value)| format!("{name} = {}", text(value))),
                );
                values.extend(
                    named.len().checked_sub(VALUES_SHOWN + 1).map(|more| format!("and {} more", more + 1)),
                );
            }
            _ => fields.push(format!("{name}: {}", text(value))),
        }
    }
    fields.extend(values);
    start.push(fields.join(", "));
    start.join("  ")
}

impl fmt::Display for Preview {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (noun, order) = match self.kind {
            TableKind::Readings => ("observation", ", oldest first"),
            TableKind::Assets => ("asset", ", each after what it is fitted to"),
            TableKind::Requests => ("request", ", oldest first"),
        };
        writeln!(
            f,
            "{}\n{}{}",
            self.how_read(),
            counted(self.count, noun),
            if self.count > 0 { order } else { "" }
        )?;
        self.first.iter().try_for_each(|command| writeln!(f, "  {}", told(command)))?;
        if let Some((first, last)) = self.first_at.zip(self.last_at) {
            writeln!(f, "\nfirst      {first}\nlast       {last}")?;
        }
        if self.bad_rows > 0 {
            writeln!(f, "\nskipping {}", self.bad_rows_report())?;
        }
        self.notes().iter().try_for_each(|note| writeln!(f, "note: {note}"))
    }
}

/// A command's fields, less those that say nothing.
pub fn shown(command: &impl Serialize) -> Value {
    let mut fields = serde_json::to_value(command).unwrap_or_default();
    let says_nothing = |value: &Value| {
        matches!(value, Value::Null | Value::Bool(false)) || *value == Value::Array(Vec::new())
    };
    fields.as_object_mut().into_iter().for_each(|fields| fields.retain(|_, value| !says_nothing(value)));
    fields
}
