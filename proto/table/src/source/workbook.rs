//! `.xlsx`, `.xlsb`, `.xls` and `.ods`, through calamine.

use std::fmt::{Display, Write};
use std::fs::File;
use std::io::{BufReader, Seek};
use std::panic::{AssertUnwindSafe, catch_unwind};

use calamine::{
    Data, DataRef, Dimensions, ExcelDateTime, Ods, Reader, SheetType, SheetVisible, Sheets, Xls, XlsOptions,
    Xlsb, Xlsx,
};
use techlog_domain::text::suggestion;

use super::RowVisitor;
use super::merged::{MergedCell, MergedValues};
use super::opendocument::MergedBySheet;
use super::package::{self, Package};
use crate::error::{ContentError, OptionError, ScanError};
use crate::limits::{COLUMNS, LINE_BYTES, SHEETS, WORKBOOK_CELLS, WORKBOOK_PART_BYTES};
use crate::listing::listed;
use crate::raw_row::RawRowBuf;

pub struct Workbook {
    book: Sheets<BufReader<File>>,
    /// The merged cells that a scan is to fill in, in the order of their first lines.
    merged: Vec<MergedCell>,
    /// calamine does not report the merged cells of OpenDocument, so we read them ourselves.
    merged_in_ods: MergedBySheet,
}

fn unreadable(cause: impl Display) -> ScanError {
    ContentError::WorkbookUnreadable { cause: cause.to_string() }.into()
}

/// calamine indexes by what the file says, so a damaged one can make it panic.
fn guarded<T, E: Display>(read: impl FnOnce() -> Result<T, E>) -> Result<T, ScanError> {
    catch_unwind(AssertUnwindSafe(read)).map_err(|_| unreadable("it is damaged"))?.map_err(unreadable)
}

impl Workbook {
    pub fn open(mut file: File, zipped: bool) -> Result<Workbook, ScanError> {
        let package = zipped.then(|| package::inspect(&file)).transpose()?;
        if !zipped && file.metadata()?.len() > WORKBOOK_PART_BYTES {
            return Err(unreadable(format!("it is over the limit of {} MiB", WORKBOOK_PART_BYTES >> 20)));
        }
        file.rewind()?;
        let reader = BufReader::new(file);
        let mut merged_in_ods = MergedBySheet::new();
        let book = match package {
            Some(Package::Xlsx) => Sheets::Xlsx(guarded(|| Xlsx::new(reader))?),
            Some(Package::Xlsb) => Sheets::Xlsb(guarded(|| Xlsb::new(reader))?),
            Some(Package::Ods(merged)) => {
                merged_in_ods = merged;
                Sheets::Ods(guarded(|| Ods::new(reader))?)
            }
            None => {
                let mut options = XlsOptions::default();
                options.max_cells = WORKBOOK_CELLS as usize;
                Sheets::Xls(guarded(|| Xls::new_with_options(reader, options))?)
            }
        };
        Ok(Workbook { book, merged: Vec::new(), merged_in_ods })
    }

    pub fn format(&self) -> &'static str {
        match self.book {
            Sheets::Xlsx(_) => "xlsx workbook",
            Sheets::Xlsb(_) => "xlsb workbook",
            Sheets::Xls(_) => "xls workbook",
            Sheets::Ods(_) => "ods workbook",
        }
    }

    /// The sheet asked for, or else all that a person would see.
    pub fn sheets(&self, wanted: Option<&str>) -> Result<Vec<String>, OptionError> {
        let all = self.book.sheets_metadata();
        let Some(wanted) = wanted else {
            if all.len() > SHEETS {
                return Err(OptionError::TooManySheets);
            }
            let shown =
                all.iter().filter(|s| s.typ == SheetType::WorkSheet && s.visible == SheetVisible::Visible);
            return Ok(shown.map(|sheet| sheet.name.clone()).collect());
        };
        let by_name =
            all.iter().find(|sheet| sheet.name.trim().to_lowercase() == wanted.trim().to_lowercase());
        let by_number = || all.get(wanted.parse::<usize>().ok()?.checked_sub(1)?);
        by_name.or_else(by_number).map(|sheet| vec![sheet.name.clone()]).ok_or_else(|| {
            let names = || all.iter().map(|sheet| sheet.name.as_str());
            let (known, nearest) = (listed(names()), suggestion(wanted, names()));
            OptionError::NoSuchSheet { sheet: wanted.into(), known, nearest }
        })
    }

    /// Later scans repeat a cell that is merged down from below `line`. Finding them costs a pass of its own.
    pub fn fill_merged_cells(&mut self, name: &str, line: u64) -> Result<(), ScanError> {
        self.merged = match &mut self.book {
            Sheets::Xlsx(book) => merged_cells(guarded(|| book.merge_cells_by_sheet_name(name))?),
            Sheets::Xlsb(book) => merged_cells(guarded(|| book.merge_cells_by_sheet_name(name))?),
            Sheets::Xls(book) => merged_cells(guarded(|| book.merge_cells_by_sheet_name(name))?),
            Sheets::Ods(_) => self.merged_in_ods.get(name).cloned().unwrap_or_default(),
        };
        self.merged.retain(|cell| line < cell.first_line && cell.first_line < cell.last_line);
        self.merged.sort_by_key(|cell| cell.first_line);
        Ok(())
    }

    pub fn scan(&mut self, name: &str, progress: &dyn Fn(f64), visit: RowVisitor) -> Result<(), ScanError> {
        let merged = MergedValues::new(&self.merged);
        let mut rows = RowAssembler { row: RawRowBuf::default(), last_row: 0, merged, progress, visit };
        // The two readers have the same methods and no trait in common.
        macro_rules! stream {
            ($book:ident) => {{
                let mut cells = guarded(|| $book.worksheet_cells_reader(name))?;
                rows.last_row = cells.dimensions().end.0;
                while let Some(cell) = guarded(|| cells.next_cell())? {
                    let value = cell.get_value();
                    if *value != DataRef::Empty && !rows.put(cell.get_position(), &value.clone().into())? {
                        return Ok(());
                    }
                }
            }};
        }
        match &mut self.book {
            Sheets::Xlsx(book) => stream!(book),
            Sheets::Xlsb(book) => stream!(book),
            book => {
                let range = guarded(|| book.worksheet_range(name))?;
                let (top, left) = range.start().unwrap_or_default();
                rows.last_row = range.end().unwrap_or_default().0;
                for (row, column, value) in range.used_cells() {
                    if !rows.put((top + row as u32, left + column as u32), value)? {
                        return Ok(());
                    }
                }
            }
        }
        rows.finish_row().map(drop)
    }
}

fn merged_cells(regions: Vec<Dimensions>) -> Vec<MergedCell> {
    let cell = |region: Dimensions| MergedCell {
        first_line: u64::from(region.start.0) + 1,
        last_line: u64::from(region.end.0) + 1,
        column: region.start.1 as usize,
    };
    regions.into_iter().map(cell).collect()
}

struct RowAssembler<'a, 'v> {
    row: RawRowBuf,
    last_row: u32,
    merged: MergedValues<'a>,
    progress: &'a dyn Fn(f64),
    visit: RowVisitor<'v>,
}

impl RowAssembler<'_, '_> {
    fn finish_row(&mut self) -> Result<bool, ScanError> {
        self.merged.fill(&mut self.row);
        if self.row.text.len() > 2 * LINE_BYTES {
            return Err(unreadable(format!("row {} is too large", self.row.line)));
        }
        (self.visit)(self.row.view())
    }

    fn put(&mut self, (row, column): (u32, u32), value: &Data) -> Result<bool, ScanError> {
        let (line, column) = (u64::from(row) + 1, column as usize);
        if line != self.row.line {
            if !self.finish_row()? {
                return Ok(false);
            }
            if line.is_multiple_of(4096) && row <= self.last_row {
                (self.progress)(f64::from(row) / f64::from(self.last_row));
            }
            self.row.clear();
            self.row.line = line;
        }
        if column >= COLUMNS || column < self.row.cells.len() || self.row.text.len() > LINE_BYTES {
            return Err(unreadable(format!("row {line} is too large, or its cells are out of order")));
        }
        self.row.pad_to(column);
        let text = &mut self.row.text;
        let written = match value {
            Data::DateTime(moment) => write_moment(text, moment),
            // OpenDocument writes a time of day as PT10H30M00S.
            Data::DurationIso(span) => {
                text.write_str(&span.replace(['P', 'T', 'S'], "").replace(['H', 'M'], ":"))
            }
            other => write!(text, "{other}"),
        };
        written.map_err(unreadable)?;
        self.row.end_cell(matches!(value, Data::Float(_) | Data::Int(_)));
        Ok(true)
    }
}

fn write_moment(text: &mut String, moment: &ExcelDateTime) -> std::fmt::Result {
    let days = moment.as_f64();
    if !(0.0..3e6).contains(&days) {
        return write!(text, "{days}");
    }
    // Some programs give a whole date a format that counts hours.
    if days < 1.0 || (moment.is_duration() && days < 10_000.0) {
        let millis = (days * 86_400_000.0).round() as u64;
        write!(text, "{:02}:{:02}:{:02}", millis / 3_600_000, millis / 60_000 % 60, millis / 1000 % 60)?;
        return if millis.is_multiple_of(1000) { Ok(()) } else { write!(text, ".{:03}", millis % 1000) };
    }
    match moment.as_datetime() {
        Some(time) if days.fract() == 0.0 => write!(text, "{}", time.date()),
        Some(time) => write!(text, "{time}"),
        None => write!(text, "{days}"),
    }
}
