//! Finds the table in a file, by its header.

mod block;
mod finder;
mod further;

use self::finder::Finder;
use crate::error::{ContentError, OptionError, ScanError};
use crate::layout::{TableLayout, sample};
use crate::raw_row::RawRow;
use crate::source::{Separator, TableShape, TableSource};
use crate::{Options, footer, units};

impl TableLayout {
    pub fn find(
        source: &mut TableSource,
        options: &Options,
        has_more_headers: bool,
    ) -> Result<TableLayout, ScanError> {
        let mut layout = Finder::new(options)?.find(source)?;
        let further = layout.sample.iter().position(|row| layout.is_further_header(row.view()));
        if further.is_some() || has_more_headers {
            layout.sample.truncate(further.unwrap_or(usize::MAX));
            layout.find_sections(source)?;
        } else if !layout.sample.iter().any(|row| layout.is_a_row(row.view())) && !layout.has_rows(source)? {
            return Err(ContentError::NoRows.into());
        }
        layout.least_cells = layout.count_least_cells(options);
        units::read_remarks(&mut layout, options)?;
        Ok(layout)
    }

    fn is_a_row(&self, row: RawRow) -> bool {
        // A lone sentence such as `No data available` is not a row.
        let is_notice = row.filled() == 1
            && !self.time_columns.is_empty()
            && row.text.contains(' ')
            && sample::is_wordy(row);
        !self.is_not_a_row(row) && !footer::is_footer(row, &self.time_columns) && !is_notice
    }

    fn has_rows(&self, source: &mut TableSource) -> Result<bool, ScanError> {
        let mut found = false;
        self.scan(source, &mut |row| {
            found = self.is_a_row(row);
            Ok(!found)
        })?;
        Ok(found)
    }

    /// A missing cell shifts those after it, so short rows are accepted only if many of the file's rows are
    /// short.
    fn count_least_cells(&mut self, options: &Options) -> usize {
        let width = self.header.as_ref().map_or(self.headings.len(), |header| header.view().filled());
        let rows = || self.sample.iter().filter(|row| !self.is_not_a_row(row.view()));
        let short = rows().filter(|row| row.cells.len() < width).count();
        match self.shape {
            TableShape::Sheet(_) | TableShape::Html | TableShape::Records => 0,
            _ if options.short_rows => 0,
            TableShape::Delimited(Separator::Byte(_)) if short >= 3 && short * 4 >= rows().count() => {
                self.notes.push(
                    "many rows are shorter than the header; their last cells are taken as empty".into(),
                );
                0
            }
            TableShape::Delimited(_) => width,
        }
    }

    /// Refuses rows above the header, since they would be lost. A single one may be a title, and only gets a
    /// note.
    fn check_rows_above(&mut self, lines: &[u64], options: &Options) -> Result<(), OptionError> {
        let (Some(first), Some(header)) = (lines.first(), &self.header) else { return Ok(()) };
        let (place, header) = (self.place(*first), self.place(header.line));
        if options.header_line.is_none() && (lines.len() > 1 || self.time_columns.is_empty()) {
            return Err(OptionError::RowsAboveHeader { place, header });
        }
        self.notes.push(format!(
            "{place} looks like a row, but is above the header and left out; --header-line names another"
        ));
        Ok(())
    }
}
