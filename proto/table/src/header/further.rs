//! Further headers down a file, as when a logger gains a channel or two exports are joined.

use std::collections::BTreeSet;

use foldhash::HashMap;
use techlog_domain::text::{counted, excerpt};

use super::block::{self, HeaderBlock};
use crate::error::{ContentError, ScanError};
use crate::layout::heading::{self, Heading};
use crate::layout::sections::{Arrangement, Sections};
use crate::layout::{TableLayout, sample};
use crate::limits::{COLUMNS, HEADERS};
use crate::raw_row::{RawRow, RawRowBuf};
use crate::source::{Separator, TableShape, TableSource};

/// This many rows under a header are read, to tell its rows of units from its data.
const ROWS_LOOKED_AT: usize = 8;

/// The columns that no cell of a further header has taken yet. They are indexed, as there may be thousands.
#[derive(Default)]
struct FreeColumns {
    by_key: HashMap<String, BTreeSet<usize>>,
    /// By the name without its unit.
    by_name: HashMap<String, BTreeSet<usize>>,
}

impl FreeColumns {
    fn of(headings: &[Heading]) -> FreeColumns {
        let mut free = FreeColumns::default();
        for (column, heading) in headings.iter().enumerate() {
            free.by_key.entry(heading.key.clone()).or_default().insert(column);
            free.by_name.entry(heading::key(&heading.name)).or_default().insert(column);
        }
        free
    }

    fn has(&self, column: usize, heading: &Heading) -> bool {
        self.by_key.get(&heading.key).is_some_and(|columns| columns.contains(&column))
    }

    fn take(&mut self, column: usize, heading: &Heading) {
        let lists = [self.by_key.get_mut(&heading.key), self.by_name.get_mut(&heading::key(&heading.name))];
        for columns in lists.into_iter().flatten() {
            columns.remove(&column);
        }
    }
}

impl TableLayout {
    /// Whether the row begins a table that must be read by a header of its own.
    pub fn is_further_header(&self, row: RawRow) -> bool {
        let is_same = |header: &RawRowBuf| header.view().has_same_cells(row) && self.annotations.is_empty();
        self.sections.is_none() && self.is_a_header(row) && !self.header.as_ref().is_some_and(is_same)
    }

    fn is_a_header(&self, row: RawRow) -> bool {
        let Some(header) = self.header.as_ref().filter(|_| self.shape != TableShape::Records) else {
            return false;
        };
        let names_time = |column: &usize| {
            let stem = &self.headings[*column].stem;
            !stem.is_empty() && row.iter().any(|cell| Heading::new(cell).stem == *stem)
        };
        // In a comment, or between spaces, `time` is just a word.
        let is_prose =
            row.text.starts_with('#') || matches!(self.shape, TableShape::Delimited(Separator::Aligned(_)));
        let is_timed = self.time_columns.iter().any(|column| sample::is_date(row.get(*column)));
        !is_timed
            && (block::is_header_like(header.view(), row)
                || !is_prose
                    && row.filled() > 1
                    && sample::is_wordy(row)
                    && !self.time_columns.is_empty()
                    && self.time_columns.iter().all(names_time))
    }

    /// Goes through the whole file, and adds the columns that only further headers have.
    pub fn find_sections(&mut self, source: &mut TableSource) -> Result<(), ScanError> {
        let (shape, mut sections) = (self.shape.clone(), Sections::default());
        let named = self.header.as_ref().map_or(0, |header| header.view().filled());
        sections.add(
            0..=self.last_heading_line,
            Arrangement { columns: (0..self.headings.len()).collect(), named },
        );
        let mut pending: Option<(Vec<RawRowBuf>, RawRowBuf, Vec<RawRowBuf>)> = None;
        let mut previous = RawRowBuf::default();
        source.scan(&shape, &mut |record| {
            if record.line <= self.last_heading_line || record.is_decoration() {
                return Ok(true);
            }
            let under_names = pending.as_ref().filter(|(.., below)| below.is_empty()).map(|(_, names, _)| {
                let mut row = record.to_buf();
                block::clear_repeated_names(names.view(), &mut row);
                row
            });
            let record = under_names.as_ref().map_or(record, RawRowBuf::view);
            let is_header = self.is_a_header(record);
            if let Some(rows) = pending.take_if(|(.., below)| is_header || below.len() == ROWS_LOOKED_AT) {
                self.add_section(&mut sections, rows)?;
            }
            match &mut pending {
                Some((.., below)) => below.push(record.to_buf()),
                None if is_header => {
                    let above = Some(previous.clone()).filter(|row| sample::is_wordy(row.view()));
                    pending = Some((above.into_iter().collect(), record.to_buf(), Vec::new()));
                }
                None => {}
            }
            record.copy_to(&mut previous);
            Ok(true)
        })?;
        pending.into_iter().try_for_each(|rows| self.add_section(&mut sections, rows))?;
        if let Some((lines, _)) = sections.headers.iter().find(|(_, number)| *number > 0) {
            let (place, count) =
                (self.place(*lines.start()), counted(sections.headers.len() as u64, "header"));
            self.notes.push(format!(
                "the file has {count}, and the one in {place} differs; each row is read by its own"
            ));
        }
        self.sections = Some(sections);
        Ok(())
    }

    fn add_section(
        &mut self,
        sections: &mut Sections,
        (mut above, header, mut below): (Vec<RawRowBuf>, RawRowBuf, Vec<RawRowBuf>),
    ) -> Result<(), ContentError> {
        let kind = (matches!(self.shape, TableShape::Sheet(_)), self.time_columns.is_empty());
        let block = block::read(&mut above, header, &mut below, kind);
        let lines = block.lines().min().unwrap_or(0)..=block.lines().max().unwrap_or(0);
        let HeaderBlock { headings, names, .. } = block;
        let (mut columns, mut free) = (Vec::new(), FreeColumns::of(&self.headings));
        for heading in headings {
            let column = self.column_for(heading, &free, names.line)?;
            free.take(column, &self.headings[column]);
            columns.push(column);
        }
        if self.headings.len() > COLUMNS || sections.headers.len() > HEADERS {
            return Err(ContentError::TooManyHeaders);
        }
        sections.add(lines, Arrangement { columns, named: names.view().filled() });
        Ok(())
    }

    /// The free column with the same heading, or else a new one.
    fn column_for(&mut self, new: Heading, free: &FreeColumns, line: u64) -> Result<usize, ContentError> {
        let is_its_time =
            |at: &usize| self.headings[*at].stem == new.stem && free.has(*at, &self.headings[*at]);
        let time = self.time_columns.iter().copied().filter(is_its_time).min();
        // The heading may give the zone or the order of day and month, which are settled for the whole file.
        let adds_nothing = heading::key(&new.written) == new.stem;
        match time.map(|column| (column, heading::key(&self.headings[column].written))) {
            Some((column, old)) if adds_nothing || old == heading::key(&new.written) => return Ok(column),
            Some(_) => {
                return Err(ContentError::OtherTimeHeading {
                    place: self.place(line),
                    heading: excerpt(&new.written),
                });
            }
            None => {}
        }
        let has_its_unit = |column: &usize| new.unit.is_none() || new.unit == self.headings[*column].unit;
        if let Some(column) = free.by_key.get(&new.key).into_iter().flatten().copied().find(has_its_unit) {
            return Ok(column);
        }
        let replaces = free.by_name.get(&heading::key(&new.name)).and_then(BTreeSet::first).copied();
        self.headings.push(Heading { replaces, ..new });
        Ok(self.headings.len() - 1)
    }
}
