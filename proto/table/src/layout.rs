//! Finds the table in a file: its separator or sheet, its header, and where its rows begin.

use std::collections::HashSet;

use crate::clock::Notation;
use crate::error::{OptionError, ScanError};
use crate::heading::{self, Heading, TIME};
use crate::limits::{SAMPLE_BYTES, SAMPLE_LINES, SAMPLE_ROWS};
use crate::number::Spelling;
use crate::record::{Record, RecordBuf};
use crate::source::{Separator, Shape, Source};
use crate::{Options, footer, stamp, subheading, time_columns};

/// How many rows below a possible header are tried against it.
const TRIAL_ROWS: usize = 40;

pub struct Layout {
    pub shape: Shape,
    pub headings: Vec<Heading>,
    pub header: Option<RecordBuf>,
    /// The rows are on the lines after this one.
    pub last_heading_line: u64,
    /// The first of those rows.
    pub sample: Vec<RecordBuf>,
    /// The columns that hold the time, unless options name others.
    pub time_columns: Vec<usize>,
    /// The lines above the header that could be taken for rows.
    pub rows_above: Vec<u64>,
    fit: Fit,
}

/// How well a row serves as the header. Earlier fields count for more.
#[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd)]
struct Fit {
    named_columns: usize,
    mostly_timed: bool,
    any_timed: bool,
    several_columns: bool,
    mostly_even: bool,
    names_time: bool,
    usual_time_name: bool,
    /// Whether `--columns` names a date and a time of day, and finds both.
    pairs_time: bool,
    distinct_names: usize,
}

impl Fit {
    fn is_flawless(self, options: &Options) -> bool {
        self.named_columns == options.named_columns().count()
            && self.mostly_timed
            && self.several_columns
            && self.mostly_even
            && self.usual_time_name
    }
}

impl Layout {
    pub fn find(source: &mut Source, options: &Options) -> Result<Layout, ScanError> {
        let finder = Finder { options, notation: Notation::new(options)? };
        let (mut best, mut rivals): (Option<Layout>, Vec<Shape>) = (None, Vec::new());
        for shape in source.shapes(options)? {
            let rows = match sample(source, &shape) {
                // Prose has more words to a line than a table may have cells.
                Err(ScanError::Failed(_)) if best.is_some() && matches!(shape, Shape::Delimited(_)) => {
                    continue;
                }
                rows => rows?,
            };
            let Some(layout) = finder.layout(shape, rows) else { continue };
            if best.is_some() && layout.splits_a_list() {
                continue;
            }
            if layout.fit.mostly_timed && layout.fit.named_columns == options.named_columns().count() {
                rivals.push(layout.shape.clone());
            }
            if best.as_ref().is_none_or(|best| layout.across_shapes() > best.across_shapes()) {
                best = Some(layout);
            }
            // Sheets are all looked at, to tell whether several hold a table, and so are the ways to take spaces.
            let is_settled = |best: &Layout| {
                matches!(best.shape, Shape::Delimited(Separator::Byte(_))) && best.fit.is_flawless(options)
            };
            if best.as_ref().is_some_and(is_settled) {
                break;
            }
        }
        let sheets = rivals
            .iter()
            .filter_map(|shape| if let Shape::Sheet(name) = shape { Some(&name[..]) } else { None });
        if sheets.clone().count() > 1 {
            return Err(OptionError::AmbiguousSheet { sheets: heading::listed(sheets) }.into());
        }
        let is_table =
            |layout: &Layout| layout.fit.several_columns || layout.fit.names_time || layout.fit.any_timed;
        let mut layout = best.filter(is_table).ok_or_else(|| {
            options.header_line.map_or(OptionError::NoHeader, OptionError::NoSuchHeaderLine)
        })?;
        if let (Shape::Delimited(Separator::Aligned(spacing)), Some(header)) =
            (&mut layout.shape, &layout.header)
        {
            spacing.measure(header.view());
        }
        Ok(layout)
    }

    /// Whether spaces were taken to divide a header such as `GPS Time, Device Time, Speed`.
    fn splits_a_list(&self) -> bool {
        let ends = self.headings.iter().filter(|heading| heading.written.ends_with([',', ';']));
        matches!(self.shape, Shape::Delimited(Separator::Aligned(_))) && ends.count() > 1
    }

    /// Splitting at every space always makes the most names, so they do not count between shapes.
    fn across_shapes(&self) -> Fit {
        Fit { distinct_names: 0, ..self.fit }
    }

    /// Whether a line that could not be read is no row at all: empty, a comment, or the header again.
    pub fn is_not_a_row(&self, record: Record) -> bool {
        let repeats = |header: &RecordBuf| {
            record.iter().take(record.filled()).eq(header.view().iter().take(header.view().filled()))
        };
        // An asset may be called `#1` and a time may be `#N/A`: a comment must not look like such a row.
        let is_text = matches!(self.shape, Shape::Delimited(_));
        let unlike_a_row = record.filled() == 1 || (is_text && record.cells.len() != self.headings.len());
        let is_comment = ["#", "//"].iter().filter_map(|mark| record.text.strip_prefix(mark)).any(|rest| {
            let hides_a_time =
                self.time_columns.contains(&0) && rest.starts_with(|c: char| c.is_ascii_digit());
            let annotates = self.headings.first().is_some_and(|first| first.written.is_empty());
            unlike_a_row || hides_a_time || annotates || rest.starts_with(' ')
        });
        record.is_decoration() || is_comment || self.header.as_ref().is_some_and(repeats)
    }
}

fn sample(source: &mut Source, shape: &Shape) -> Result<Vec<RecordBuf>, ScanError> {
    let (mut rows, mut bytes) = (Vec::new(), 0);
    source.scan(shape, &mut |record| {
        if !record.is_decoration() {
            bytes += record.text.len() + record.cells.len() * 8;
            rows.push(record.to_buf());
        }
        Ok(rows.len() < SAMPLE_ROWS + TRIAL_ROWS && bytes < SAMPLE_BYTES && record.line < SAMPLE_LINES)
    })?;
    // In a short file, a footer would outvote the rows.
    if rows.len() > 2 {
        rows.pop_if(|last| footer::is_footer(last.view(), &[]));
    }
    Ok(rows)
}

/// Whether more than half of the cells that a column fills pass the test.
pub fn mostly(rows: &[RecordBuf], column: usize, test: impl Fn(&str) -> bool) -> bool {
    let cells =
        rows.iter().take(TRIAL_ROWS).map(|row| row.view().get(column)).filter(|cell| !cell.is_empty());
    cells.map(|cell| if test(cell) { 1 } else { -1 }).sum::<i32>() > 0
}

/// Whether no cell of a column tells the time of day.
pub fn dates_only(rows: &[RecordBuf], column: usize) -> bool {
    let tells_time =
        |cell: &str| stamp::without_midnight(cell).contains(':') || (cell.len() > 8 && is_number(cell));
    !rows.iter().any(|row| tells_time(row.view().get(column)))
}

pub fn is_number(cell: &str) -> bool {
    Spelling::of(cell).is_some()
}

pub fn is_date(cell: &str) -> bool {
    stamp::parse(cell).is_some() && !is_number(cell)
}

/// Whether a row has no date and no number but the unit `1`.
pub fn is_wordy(row: &RecordBuf) -> bool {
    !row.view().iter().any(|cell| is_date(cell) || (is_number(cell) && cell != "1"))
}

struct Finder<'a> {
    options: &'a Options,
    notation: Notation,
}

impl Finder<'_> {
    fn layout(&self, shape: Shape, mut rows: Vec<RecordBuf>) -> Option<Layout> {
        let is_grid = matches!(shape, Shape::Sheet(_));
        if !self.options.columns.is_empty() {
            return Some(self.without_header(shape, rows));
        }
        let mut best: Option<(usize, Fit)> = None;
        for (index, row) in rows.iter().enumerate().take(SAMPLE_ROWS) {
            let (row, below) = (row.view(), &rows[index + 1..]);
            if !self.options.header_line.map_or_else(|| self.may_be_header(row), |line| line == row.line) {
                continue;
            }
            // A header that is repeated further down must not cost the rows above it.
            if best.is_some_and(|(earlier, _)| rows[earlier].text == row.text) {
                continue;
            }
            let fit = self.fit(&headings(row, below, is_grid), below, is_grid);
            if best.is_none_or(|(_, best)| fit > best) {
                best = Some((index, fit));
            }
            let covers = below.first().is_some_and(|next| fit.distinct_names >= next.view().filled());
            if fit.mostly_timed
                && fit.usual_time_name
                && covers
                && fit.named_columns == self.options.named_columns().count()
            {
                break;
            }
        }
        let (index, fit) = best?;
        let mut sample = rows.split_off(index + 1);
        let header = rows.pop()?;
        let mut headings = headings(header.view(), &sample, is_grid);
        let is_data =
            |row: &RecordBuf| row.view().iter().any(is_date) && row.view().filled() >= header.view().filled();
        if self.options.header_line.is_none()
            && !fit.names_time
            && rows.last().is_some_and(is_data)
            && fit.named_columns == 0
        {
            return None;
        }
        let last_heading_line = subheading::take(&mut headings, &mut sample).unwrap_or(header.line);
        let time_columns = self.time_columns(&headings, &sample);
        let is_row =
            |row: &&RecordBuf| row.cells.len() == headings.len() && self.is_timed(row.view(), &time_columns);
        let rows_above = rows.iter().filter(is_row).map(|row| row.line).collect();
        Some(Layout {
            shape,
            headings,
            header: Some(header),
            last_heading_line,
            sample,
            time_columns,
            rows_above,
            fit,
        })
    }

    fn may_be_header(&self, row: Record) -> bool {
        let numbers = row.iter().filter(|cell| is_number(cell)).count();
        let names_time =
            || row.iter().take(8).any(|cell| !is_number(cell) && Heading::new(cell).rank(TIME).is_some());
        let is_named = || {
            self.options.named_columns().any(|name| !is_number(name) && row.iter().any(|cell| cell == name))
        };
        !row.iter().any(is_date) && (numbers == 0 || names_time() || is_named())
    }

    /// The columns are named by `--columns`. Titles above the rows, or a header to be replaced, are passed over.
    fn without_header(&self, shape: Shape, mut sample: Vec<RecordBuf>) -> Layout {
        let is_title = |row: &RecordBuf| match self.options.header_line {
            Some(line) => row.line <= line,
            None => {
                !row.view().iter().any(|cell| is_number(cell) || self.notation.fits(cell))
                    || row.text.starts_with("# ")
            }
        };
        let titles = sample.iter().take_while(|row| is_title(row)).count();
        let titles = if titles == sample.len() && self.options.header_line.is_none() { 0 } else { titles };
        let last_heading_line = sample.drain(..titles).next_back().map_or(0, |row| row.line);
        let is_grid = matches!(shape, Shape::Sheet(_));
        let mut widths: Vec<usize> = sample.iter().map(|row| row.cells.len()).collect();
        widths.sort_unstable();
        let width = if is_grid { widths.last() } else { widths.get(widths.len() / 2) }.copied().unwrap_or(0);
        let name = |column: usize| self.options.columns.get(column).map_or("", |name| name.trim());
        let headings: Vec<_> =
            (0..width.max(self.options.columns.len())).map(|at| Heading::new(name(at))).collect();
        let fit = self.fit(&headings, &sample, is_grid);
        let time_columns = self.time_columns(&headings, &sample);
        Layout {
            shape,
            headings,
            header: None,
            last_heading_line,
            sample,
            time_columns,
            rows_above: Vec::new(),
            fit,
        }
    }

    fn fit(&self, headings: &[Heading], below: &[RecordBuf], is_grid: bool) -> Fit {
        // Rows of units say nothing against a header.
        let wordy =
            below.iter().take(2).take_while(|row| is_wordy(row) && self.options.columns.is_empty()).count();
        let below = &below[wordy..below.len().min(TRIAL_ROWS)];
        let time = self.time_columns(headings, below);
        let named =
            headings.iter().rposition(|heading| !heading.written.is_empty()).map_or(0, |last| last + 1);
        let rows = || {
            below
                .iter()
                .map(RecordBuf::view)
                .filter(|row| !row.text.starts_with('#') || self.is_timed(*row, &time))
        };
        let inside = || rows().filter(|row| row.filled() <= headings.len());
        let timed = inside().filter(|row| self.is_timed(*row, &time)).count();
        let even = inside().filter(|row| is_grid || row.cells.len() >= named).count();
        let names: HashSet<&str> =
            headings.iter().map(|h| h.written.as_str()).filter(|name| !name.is_empty()).collect();
        // A title padded with separators is as wide as the table, but names little of it.
        let is_title = self.options.columns.is_empty() && names.len() == 1 && headings.len() > 2;
        Fit {
            named_columns: self
                .options
                .named_columns()
                .filter(|name| !heading::matching(headings, name).is_empty())
                .count(),
            mostly_timed: !is_title && timed * 2 > rows().count(),
            any_timed: !is_title && timed > 0,
            several_columns: !is_title && headings.len() > 1,
            mostly_even: even * 2 >= rows().count(),
            names_time: time.first().is_some_and(|column| headings[*column].mentions_time()),
            usual_time_name: time.first().is_some_and(|column| headings[*column].rank(TIME).is_some()),
            pairs_time: !self.options.columns.is_empty()
                && time.get(1).is_some_and(|clock| mostly(below, *clock, stamp::is_clock)),
            distinct_names: names.len(),
        }
    }

    fn time_columns(&self, headings: &[Heading], rows: &[RecordBuf]) -> Vec<usize> {
        time_columns::find(headings, rows, self.options, &self.notation)
    }

    fn is_timed(&self, row: Record, time: &[usize]) -> bool {
        let joined = &mut String::new();
        time.first().is_some_and(|first| self.notation.fits(row.get(*first)))
            || (time.len() > 1 && self.notation.fits(time_columns::text(time, row, &self.notation, joined)))
    }
}

fn headings(header: Record, below: &[RecordBuf], is_grid: bool) -> Vec<Heading> {
    // A sheet's rows end at their last value, so the header may stop short of columns with no name.
    let widest = below.iter().filter(|_| is_grid).map(|row| row.cells.len()).max().unwrap_or(0);
    let named = (0..header.cells.len().max(widest)).map(|column| Heading::new(header.get(column)));
    let mut headings: Vec<Heading> = named.collect();
    // R leaves the column of row names out of the header.
    let is_longer = |row: &RecordBuf| row.cells.len() == headings.len() + 1;
    let is_shifted = |(column, heading): (usize, &Heading)| {
        heading.mentions_time() && !mostly(below, column, is_date) && mostly(below, column + 1, is_date)
    };
    if below.iter().take(TRIAL_ROWS).all(is_longer) && headings.iter().enumerate().any(is_shifted) {
        headings.insert(0, Heading::new(""));
    }
    heading::drop_false_units(&mut headings);
    headings
}
