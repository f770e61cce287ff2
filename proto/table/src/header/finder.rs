//! Tries each separator or sheet, and each of its first rows as the header.

use std::collections::HashSet;

use super::block::{self, HeaderBlock};
use crate::error::{ContentError, OptionError, ScanError};
use crate::layout::TableLayout;
use crate::layout::heading::{self, Heading, TIME};
use crate::layout::sample::{self, TRIAL_ROWS, is_date, is_number, is_wordy, mostly};
use crate::limits::SAMPLE_ROWS;
use crate::listing::listed;
use crate::raw_row::{RawRow, RawRowBuf};
use crate::source::{Separator, TableShape, TableSource};
use crate::stamp;
use crate::time::{self, Notation};
use crate::{Options, TableKind, maintenance, units};

/// How well a row serves as the header. Earlier fields count for more. A table's key is its time, and a
/// register's is its id.
#[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd)]
struct Fit {
    named_columns: usize,
    mostly_keyed: bool,
    any_keyed: bool,
    several_columns: bool,
    mostly_even: bool,
    names_key: bool,
    usual_key_name: bool,
    /// Whether `--columns` names a date and a time of day, and finds both.
    pairs_time: bool,
    distinct_names: usize,
}

impl Fit {
    /// The fit without its count of names. Splitting at every space always makes the most names, so that
    /// count cannot compare separators.
    fn across_shapes(self) -> Fit {
        Fit { distinct_names: 0, ..self }
    }
}

struct HeaderCandidate {
    layout: TableLayout,
    fit: Fit,
    /// The lines above the header that could be taken for rows.
    rows_above: Vec<u64>,
}

pub struct Finder<'a> {
    options: &'a Options,
    notation: Notation,
    named_columns: usize,
}

impl<'a> Finder<'a> {
    pub fn new(options: &'a Options) -> Result<Finder<'a>, OptionError> {
        Ok(Finder {
            options,
            notation: Notation::new(options)?,
            named_columns: options.named_columns().count(),
        })
    }

    pub fn find(&self, source: &mut TableSource) -> Result<TableLayout, ScanError> {
        let (mut best, mut sheets, mut is_empty) = (None::<HeaderCandidate>, Vec::new(), true);
        for shape in source.shapes(self.options)? {
            let rows = match sample::read(source, &shape) {
                // Splitting prose at spaces can exceed the limit on cells. That is no error if another
                // separator has given a table.
                Err(ScanError::Failed(_)) if best.is_some() && matches!(shape, TableShape::Delimited(_)) => {
                    continue;
                }
                rows => rows?,
            };
            is_empty &= rows.is_empty();
            let Some(found) = self.candidate(shape, rows) else { continue };
            if best.as_ref().is_some_and(|best| self.splits_headings(&found.layout, best.fit)) {
                continue;
            }
            if let (TableShape::Sheet(name), true) = (&found.layout.shape, self.holds_table(found.fit)) {
                sheets.push(name.clone());
            }
            best = Some(match best {
                Some(best) if best.fit.across_shapes() >= found.fit.across_shapes() => best,
                _ => found,
            });
            // Sheets are all looked at, to tell whether several hold a table, and so are the ways to take spaces.
            let is_settled = |HeaderCandidate { layout, fit, .. }: &HeaderCandidate| {
                let is_flawless = fit.several_columns && fit.mostly_even && fit.usual_key_name;
                matches!(layout.shape, TableShape::Delimited(Separator::Byte(_)))
                    && self.holds_table(*fit)
                    && is_flawless
            };
            if best.as_ref().is_some_and(is_settled) {
                break;
            }
        }
        if sheets.len() > 1 {
            let sheets = listed(sheets.iter().map(String::as_str));
            return Err(OptionError::AmbiguousSheet { sheets }.into());
        }
        if is_empty {
            return Err(ContentError::NoRows.into());
        }
        let missing = self.options.header_line.map_or(OptionError::NoHeader, OptionError::NoSuchHeaderLine);
        let is_table = |HeaderCandidate { fit, .. }: &HeaderCandidate| {
            fit.several_columns || fit.names_key || fit.any_keyed
        };
        let HeaderCandidate { mut layout, rows_above, .. } = best.filter(is_table).ok_or(missing)?;
        layout.check_rows_above(&rows_above, self.options)?;
        if let (TableShape::Delimited(Separator::Aligned(spacing)), Some(header)) =
            (&mut layout.shape, &layout.header)
        {
            spacing.measure(header.view());
        }
        Ok(layout)
    }

    fn holds_table(&self, fit: Fit) -> bool {
        fit.mostly_keyed && fit.named_columns == self.named_columns
    }

    fn is_register(&self) -> bool {
        self.options.kind() == TableKind::Assets
    }

    /// Whether spaces were taken to divide `GPS Time, Device Time, Speed`, or a register's one heading `Asset ID`.
    fn splits_headings(&self, layout: &TableLayout, best: Fit) -> bool {
        let ends = layout.headings.iter().filter(|heading| heading.written.ends_with([',', ';']));
        let holds_a_list = layout
            .headings
            .iter()
            .any(|it| it.written.matches([',', ';']).count() > usize::from(!best.mostly_keyed));
        matches!(layout.shape, TableShape::Delimited(Separator::Aligned(_)))
            && (ends.count() > 1
                || holds_a_list && best.several_columns
                || self.is_register() && best.names_key)
    }

    fn candidate(&self, shape: TableShape, mut rows: Vec<RawRowBuf>) -> Option<HeaderCandidate> {
        let is_grid = matches!(shape, TableShape::Sheet(_));
        if !self.options.columns.is_empty() {
            return Some(self.without_header(shape, rows));
        }
        let (index, fit) =
            self.best_row(if shape == TableShape::Records { 1 } else { SAMPLE_ROWS }, &rows, is_grid)?;
        let mut sample = rows.split_off(index + 1);
        let found = rows.pop()?;
        let is_data =
            |row: &RawRowBuf| row.view().iter().any(is_date) && row.view().filled() >= found.view().filled();
        if self.options.header_line.is_none()
            && !fit.names_key
            && fit.named_columns == 0
            && rows.last().is_some_and(is_data)
        {
            return None;
        }
        if let Some(first) = sample.first_mut().filter(|_| shape != TableShape::Records) {
            block::clear_repeated_names(found.view(), first);
        }
        // A further header's rows must not be taken for this one's.
        let further = sample.iter().position(|row| block::is_header_like(found.view(), row.view()));
        let later = sample.split_off(further.filter(|index| *index > 0).unwrap_or(sample.len()));
        let block = match shape {
            TableShape::Records => block::of_one_row(found),
            _ => block::read(&mut rows, found, &mut sample, (is_grid, self.is_register())),
        };
        let last_heading_line = block.lines().max()?;
        let HeaderBlock { headings, names, annotations } = block;
        let time_columns = self.time_columns(&headings, &sample);
        sample.extend(later);
        let is_row = |row: &&RawRowBuf| match self.is_register() {
            true => distinct_names(row.view().iter()) >= fit.distinct_names.max(2),
            false => {
                row.view().iter().any(is_date)
                    && row.view().iter().any(is_number)
                    && (row.cells.len() == headings.len() && self.is_timed(row.view(), &time_columns)
                        || rows.iter().filter(|other| is_same_kind_of_row(other.view(), row.view())).count()
                            > 2)
            }
        };
        let rows_above = rows.iter().filter(is_row).map(|row| row.line).collect();
        let layout = TableLayout {
            header: Some(names),
            annotations,
            preamble: rows,
            time_columns,
            ..TableLayout::new(shape, headings, last_heading_line, sample)
        };
        Some(HeaderCandidate { layout, fit, rows_above })
    }

    /// Returns the index and the fit of the best header among the first `tried` rows.
    fn best_row(&self, tried: usize, rows: &[RawRowBuf], is_grid: bool) -> Option<(usize, Fit)> {
        let mut best: Option<(usize, Fit)> = None;
        for (index, row) in rows.iter().enumerate().take(tried) {
            let (row, below) = (row.view(), &rows[index + 1..]);
            let is_wanted = |line| line == row.line;
            if tried > 1 && !self.options.header_line.map_or_else(|| self.may_be_header(row), is_wanted) {
                continue;
            }
            // A header that comes again further down, even with more columns, must not cost the rows above it.
            let is_further = |(earlier, fit): (usize, Fit)| {
                let has_rows =
                    || fit.any_keyed || rows[earlier..index].iter().any(|it| it.view().iter().any(is_date));
                block::is_header_like(rows[earlier].view(), row) && has_rows()
            };
            if best.is_some_and(is_further) {
                break;
            } else if best.is_some_and(|(earlier, _)| rows[earlier].text == row.text) {
                continue;
            }
            let own_rows =
                below.iter().take(TRIAL_ROWS).take_while(|it| !block::is_header_like(row, it.view()));
            let below = match own_rows.count() {
                0 | TRIAL_ROWS => below,
                // The further header may have titles of its own.
                count => {
                    &below[..below[..count]
                        .iter()
                        .rposition(|it| !is_wordy(it.view()))
                        .map_or(count, |it| it + 1)]
                }
            };
            let fit = self.fit(&block::headings(row, below, is_grid), below, is_grid);
            if best.is_none_or(|(_, best)| fit > best) {
                best = Some((index, fit));
            }
            let covers = below.first().is_some_and(|next| fit.distinct_names >= next.view().filled());
            if self.holds_table(fit) && fit.usual_key_name && covers {
                break;
            }
        }
        best
    }

    fn may_be_header(&self, row: RawRow) -> bool {
        let is_key = |cell: &str| match self.is_register() {
            true => maintenance::names_asset(&Heading::new(cell)),
            false => Heading::new(cell).rank(TIME).is_some(),
        };
        let names_key = || row.iter().take(8).any(|cell| !is_number(cell) && is_key(cell));
        let is_named = || {
            self.options.named_columns().any(|name| !is_number(name) && row.iter().any(|cell| cell == name))
        };
        !row.iter().any(is_date) && (!row.iter().any(is_number) || names_key() || is_named())
    }

    /// The columns are named by `--columns`. Titles above the rows, or a header to be replaced, are passed over.
    fn without_header(&self, shape: TableShape, mut sample: Vec<RawRowBuf>) -> HeaderCandidate {
        let is_title = |row: &RawRowBuf| match self.options.header_line {
            Some(line) => row.line <= line,
            None if shape == TableShape::Records => row.line == 0,
            None => {
                let has_data = row.view().iter().any(|cell| is_number(cell) || self.notation.fits(cell));
                !(has_data || self.is_register()) || row.text.starts_with("# ")
            }
        };
        let titles = sample.iter().take_while(|row| is_title(row)).count();
        let titles = if titles == sample.len() && self.options.header_line.is_none() { 0 } else { titles };
        let preamble = Vec::from_iter(sample.drain(..titles));
        let is_grid = matches!(shape, TableShape::Sheet(_));
        let mut widths: Vec<usize> = sample.iter().map(|row| row.cells.len()).collect();
        widths.sort_unstable();
        let width = if is_grid { widths.last() } else { widths.get(widths.len() / 2) }.copied().unwrap_or(0);
        let name = |column: usize| self.options.columns.get(column).map_or("", |name| name.trim());
        let mut headings: Vec<_> =
            (0..width.max(self.options.columns.len())).map(|at| Heading::new(name(at))).collect();
        units::read_headings(&mut headings);
        let (fit, time_columns) =
            (self.fit(&headings, &sample, is_grid), self.time_columns(&headings, &sample));
        let plain = TableLayout::new(shape, headings, preamble.last().map_or(0, |row| row.line), sample);
        HeaderCandidate {
            layout: TableLayout { preamble, time_columns, ..plain },
            fit,
            rows_above: Vec::new(),
        }
    }

    fn fit(&self, headings: &[Heading], below: &[RawRowBuf], is_grid: bool) -> Fit {
        // Rows of units and types say nothing against a header.
        let may_annotate = self.options.columns.is_empty() && !self.is_register();
        let wordy = below.iter().take(4).take_while(|row| may_annotate && is_wordy(row.view())).count();
        let below = &below[wordy..below.len().min(TRIAL_ROWS)];
        let time = self.time_columns(headings, below);
        let named =
            headings.iter().rposition(|heading| !heading.written.is_empty()).map_or(0, |last| last + 1);
        let named_columns =
            self.options.named_columns().filter(|name| !heading::matching(headings, name).is_empty()).count();
        let has_id =
            self.is_register() && (named_columns > 0 || headings.iter().any(maintenance::names_asset));
        let is_keyed = |row: RawRow| has_id || self.is_timed(row, &time);
        let rows =
            || below.iter().map(RawRowBuf::view).filter(|row| !row.text.starts_with('#') || is_keyed(*row));
        let inside = || rows().filter(|row| row.filled() <= headings.len());
        let keyed = inside().filter(|row| is_keyed(*row)).count();
        let even = inside().filter(|row| is_grid || row.cells.len() >= named).count();
        let distinct_names = distinct_names(headings.iter().map(|heading| heading.written.as_str()));
        // A title padded with separators is as wide as the table, but names little of it.
        let is_title = self.options.columns.is_empty() && distinct_names == 1 && headings.len() > 2;
        let time_heading = time.first().map(|column| &headings[*column]);
        let names_work =
            self.options.kind() == TableKind::Requests && time_heading.is_some_and(maintenance::names_date);
        Fit {
            named_columns,
            mostly_keyed: !is_title && keyed * 2 > rows().count(),
            any_keyed: !is_title && keyed > 0,
            several_columns: !is_title && headings.len() > 1,
            mostly_even: even * 2 >= rows().count(),
            names_key: has_id || names_work || time_heading.is_some_and(Heading::mentions_time),
            usual_key_name: has_id || names_work || time_heading.is_some_and(|it| it.rank(TIME).is_some()),
            pairs_time: !self.options.columns.is_empty()
                && time.get(1).is_some_and(|clock| mostly(below, *clock, stamp::is_clock)),
            distinct_names,
        }
    }

    fn time_columns(&self, headings: &[Heading], rows: &[RawRowBuf]) -> Vec<usize> {
        let usual = || time::columns::find(headings, rows, &self.options.time_column, &self.notation);
        match self.options.kind() {
            TableKind::Readings => usual(),
            TableKind::Assets => Vec::new(),
            TableKind::Requests if !self.options.time_column.is_empty() => usual(),
            TableKind::Requests => {
                maintenance::raised_columns(headings, rows, self.options).unwrap_or_else(usual)
            }
        }
    }

    fn is_timed(&self, row: RawRow, time: &[usize]) -> bool {
        let joined = &mut String::new();
        time.first().is_some_and(|first| self.notation.fits(row.get(*first)))
            || (time.len() > 1 && self.notation.fits(time::columns::text(time, row, &self.notation, joined)))
    }
}

fn distinct_names<'a>(cells: impl Iterator<Item = &'a str>) -> usize {
    HashSet::<&str>::from_iter(cells.filter(|name| !name.is_empty())).len()
}

/// Whether both have their dates and their numbers in the same places.
fn is_same_kind_of_row(one: RawRow, other: RawRow) -> bool {
    let kinds = |cell: &str| (is_date(cell), is_number(cell));
    one.iter().map(kinds).eq(other.iter().map(kinds))
}
