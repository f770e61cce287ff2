//! The table in a file: its separator or sheet, its headings, and where its rows are.
//!
//! `header` finds it. That takes `time`, `units` and `maintenance`, which all read it, so it knows none of them.

mod cut_off;
pub mod heading;
pub mod sample;
pub mod sections;

use self::heading::Heading;
use self::sections::Sections;
use crate::error::{BadShape, CellError, ContentError, ScanError};
use crate::listing::listed;
use crate::raw_row::{Flaw, RawRow, RawRowBuf};
use crate::source::{RowVisitor, TableShape, TableSource};
use techlog_domain::limits::COMMAND_BYTES;
use techlog_domain::text::excerpt;

pub struct TableLayout {
    pub shape: TableShape,
    pub headings: Vec<Heading>,
    /// The row of names.
    pub header: Option<RawRowBuf>,
    /// The header's other rows, such as one of units.
    pub annotations: Vec<RawRowBuf>,
    /// The titles and comments above the header.
    pub preamble: Vec<RawRowBuf>,
    /// The rows are on the lines after this one.
    pub last_heading_line: u64,
    /// The first of those rows, up to any further header.
    pub sample: Vec<RawRowBuf>,
    /// The columns that hold the time, unless options name others.
    pub time_columns: Vec<usize>,
    /// None until the file has been searched for further headers.
    pub sections: Option<Sections>,
    /// A row with fewer cells is bad.
    pub least_cells: usize,
    pub notes: Vec<String>,
}

impl TableLayout {
    /// A layout without a header row.
    pub fn new(
        shape: TableShape,
        headings: Vec<Heading>,
        last_heading_line: u64,
        sample: Vec<RawRowBuf>,
    ) -> TableLayout {
        TableLayout {
            shape,
            headings,
            header: None,
            annotations: Vec::new(),
            preamble: Vec::new(),
            last_heading_line,
            sample,
            time_columns: Vec::new(),
            sections: None,
            least_cells: 0,
            notes: Vec::new(),
        }
    }

    /// Visits what is below the header, with each cell under its heading whichever header it came under.
    pub fn scan(&self, source: &mut TableSource, visit: RowVisitor) -> Result<(), ScanError> {
        match self.sections.as_ref() {
            Some(sections) => sections.scan(source, self, visit),
            None => source.scan(&self.shape, &mut |record| match record.line > self.last_heading_line {
                true => visit(record),
                false => Ok(true),
            }),
        }
    }

    pub fn each_row(&self, source: &mut TableSource, mut take: impl FnMut(RawRow)) -> Result<(), ScanError> {
        self.scan(source, &mut |record| {
            take(record);
            Ok(true)
        })
    }

    /// A unit or a zone above the table holds for the whole file, so a later line must not give another.
    pub fn check_remark(&self, record: RawRow) -> Result<(), ContentError> {
        let parted = |row: RawRow| {
            let line = row.words();
            let (label, value) = line.split_once([':', '=', '：']).or(Some((row.get(0), row.get(1))))?;
            let label = heading::key(label);
            let is_binding = ["unit", "einheit", "zone", "offset"].iter().any(|word| label.contains(word));
            is_binding.then(|| (label, value.trim().to_owned()))
        };
        let Some((label, value)) = parted(record) else { return Ok(()) };
        let differs =
            |row: &&RawRowBuf| parted(row.view()).is_some_and(|first| first.0 == label && first.1 != value);
        self.preamble.iter().find(differs).map_or(Ok(()), |first| {
            Err(ContentError::OtherRemark {
                place: self.place(record.line),
                first: self.place(first.line),
                remark: excerpt(&record.words()),
            })
        })
    }

    pub fn has_sections(&self) -> bool {
        self.sections.is_some()
    }

    /// `line 7` or `row 7`.
    pub fn place(&self, line: u64) -> String {
        format!("{} {line}", self.shape.line_word())
    }

    pub fn listed(&self) -> String {
        listed(self.headings.iter().map(|heading| heading.written.as_str()))
    }

    /// The heading as a message quotes it.
    pub fn name_of(&self, column: usize) -> String {
        match self.headings[column].written.as_str() {
            "" => (column + 1).to_string(),
            name => excerpt(name),
        }
    }

    /// Whether a line that could not be read is no row at all: empty, a comment, or the header again.
    pub fn is_not_a_row(&self, record: RawRow) -> bool {
        if self.shape == TableShape::Records {
            return record.filled() == 0;
        }
        // An asset may be called `#1` and a time may be `#N/A`: a comment must not look like such a row.
        let is_text = matches!(self.shape, TableShape::Delimited(_));
        let is_uneven =
            record.cells.len() != self.headings.len() || matches!(record.flaw, Some(Flaw::Width { .. }));
        let is_alone = record.filled() == 1 && !self.time_columns.is_empty();
        let is_comment = ["#", "//"].iter().filter_map(|mark| record.text.strip_prefix(mark)).any(|rest| {
            let hides_a_time =
                self.time_columns.contains(&0) && rest.starts_with(|c: char| c.is_ascii_digit());
            let annotates = self.headings.first().is_some_and(|first| first.written.is_empty());
            is_alone
                || is_text && is_uneven
                || hides_a_time
                || annotates
                || rest.starts_with(' ') && (!self.time_columns.is_empty() || record.filled() == 1)
        });
        let titles = self.preamble.iter().filter(|_| !self.time_columns.is_empty());
        let mut above = self.header.iter().chain(&self.annotations).chain(titles);
        record.is_decoration()
            || is_comment
            || above.any(|row| row.text == record.text)
            || self.header.as_ref().is_some_and(|header| header.view().has_same_cells(record))
    }

    #[inline]
    pub fn check_shape(&self, record: RawRow) -> Result<(), CellError> {
        let is_even = (self.least_cells..=self.headings.len()).contains(&record.cells.len());
        match is_even && record.flaw.is_none() && !record.is_unended && record.text.len() <= COMMAND_BYTES {
            true => Ok(()),
            false => self.misshapen(record).map_or(Ok(()), |shape| Err(shape.into())),
        }
    }

    #[cold]
    fn misshapen(&self, record: RawRow) -> Option<BadShape> {
        let (row, (cells, columns), least_cells) = match record.flaw {
            Some(Flaw::Width { cells, columns }) => {
                let least_cells = if self.least_cells > 0 { columns } else { 0 };
                (excerpt(record.text), (cells.into(), columns.into()), least_cells.into())
            }
            _ => (excerpt(record.text), (record.cells.len(), self.headings.len()), self.least_cells),
        };
        let is_unclosed = record.flaw == Some(Flaw::UnclosedQuote);
        if record.is_unended && (is_unclosed || cells < least_cells || cut_off::ends_early(self, record)) {
            Some(BadShape::CutOff { row })
        } else if is_unclosed {
            Some(BadShape::UnclosedQuote { row })
        } else if cells > columns && (record.flaw.is_some() || record.filled() > columns) {
            Some(BadShape::TooManyCells { row, cells, columns })
        } else if cells < least_cells {
            Some(BadShape::TooFewCells { row, cells, columns })
        } else {
            (record.text.len() > COMMAND_BYTES).then_some(BadShape::TooLong)
        }
    }
}
