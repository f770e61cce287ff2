//! Bad rows: named in the error, or saved to a file for `--skip-bad`.

use std::fs::File;
use std::io::{self, Seek};
use std::path::{Path, PathBuf};

use techlog_domain::text::excerpt;
use tempfile::SpooledTempFile;

use crate::Options;
use crate::error::{Ambiguity, BadCell, CellError, FaultPlace, RowError, ScanError};
use crate::footer;
use crate::layout::TableLayout;
use crate::limits::BAD_ROWS_SHOWN;
use crate::raw_row::RawRow;
use crate::source::{Separator, TableShape};

pub struct Rejects {
    pub count: u64,
    pub shown: Vec<String>,
    kept: Option<csv::Writer<SpooledTempFile>>,
    /// The first few lines that sum up the others.
    pub footers: Vec<u64>,
}

impl Rejects {
    pub fn new(layout: &TableLayout, options: &Options) -> io::Result<Rejects> {
        let keep = options.skip_bad && !options.dry_run;
        let separator =
            if let TableShape::Delimited(Separator::Byte(byte)) = layout.shape { byte } else { b',' };
        let mut builder = csv::WriterBuilder::new();
        let mut kept = keep
            .then(|| builder.delimiter(separator).flexible(true).from_writer(SpooledTempFile::new(1 << 20)));
        if let (Some(kept), Some(_)) = (&mut kept, &layout.header) {
            // A unit may have come from a row of its own.
            kept.write_record(layout.headings.iter().map(|heading| match &heading.unit {
                Some(unit) if heading.name == heading.written => format!("{} [{unit}]", heading.name),
                _ => heading.written.clone(),
            }))?;
        }
        Ok(Rejects { count: 0, shown: Vec::new(), kept, footers: Vec::new() })
    }

    /// Takes a line that could not be read as a row. It may be no row at all, or need a survey of the file.
    #[cold]
    pub fn take(
        &mut self,
        layout: &TableLayout,
        record: RawRow,
        (place, fault): RowError,
    ) -> Result<(), ScanError> {
        layout.check_remark(record)?;
        match fault {
            _ if layout.is_further_header(record) => return Err(ScanError::Ambiguous(Ambiguity::Header)),
            _ if layout.is_not_a_row(record) => {}
            _ if layout.shape != TableShape::Records && footer::is_footer(record, &layout.time_columns) => {
                self.pass_footer(record.line)
            }
            CellError::Ambiguous(ambiguity) => return Err(ScanError::Ambiguous(ambiguity)),
            CellError::Bad(reason) => self.add(record, || explain(layout, record, place, &reason))?,
        }
        Ok(())
    }

    pub fn pass_footer(&mut self, line: u64) {
        if self.footers.len() < BAD_ROWS_SHOWN {
            self.footers.push(line);
        }
    }

    fn add(&mut self, record: RawRow, reason: impl FnOnce() -> String) -> io::Result<()> {
        self.count += 1;
        if self.shown.len() < BAD_ROWS_SHOWN {
            self.shown.push(reason());
        }
        Ok(self.kept.as_mut().map_or(Ok(()), |kept| kept.write_record(record.iter()))?)
    }

    /// Saves the rows beside the input or, failing that, in the current or the temporary folder.
    pub fn save(self, input: &Path) -> io::Result<Option<PathBuf>> {
        let Some(kept) = self.kept.filter(|_| self.count > 0) else { return Ok(None) };
        let mut rows = kept.into_inner().map_err(csv::IntoInnerError::into_error)?;
        let beside = input.parent().filter(|_| input.is_file()).map(Path::to_owned);
        let mut folders = beside.into_iter().chain([PathBuf::new(), std::env::temp_dir()]);
        let stem = input.file_stem().unwrap_or_default().to_string_lossy();
        let (mut file, path) = folders
            .find_map(|folder| create(&folder, &stem))
            .ok_or_else(|| io::Error::other("no folder could take the file of bad rows"))?;
        rows.rewind()?;
        io::copy(&mut rows, &mut file)?;
        Ok(Some(path))
    }
}

/// Never replaces a file, since someone may be correcting the bad rows of an earlier import.
fn create(folder: &Path, stem: &str) -> Option<(File, PathBuf)> {
    let name =
        |number| if number == 1 { format!("{stem}.bad.csv") } else { format!("{stem}.bad-{number}.csv") };
    let path =
        (1..10_000).map(|number| folder.join(name(number))).find(|path| path.symlink_metadata().is_err())?;
    Some((File::create_new(&path).ok()?, path))
}

fn explain(layout: &TableLayout, record: RawRow, place: FaultPlace, reason: &BadCell) -> String {
    let columns = match place {
        FaultPlace::Row => return format!("{}: {reason}", layout.place(record.line)),
        FaultPlace::Column(column) => Box::new([column]),
        FaultPlace::Columns(columns) => columns,
    };
    let names = Vec::from_iter(columns.iter().map(|column| format!("`{}`", layout.name_of(*column))));
    let cell = Vec::from_iter(columns.iter().map(|column| record.get(*column))).join(" ");
    let cell = if cell.is_empty() { "the empty cell".into() } else { format!("`{}`", excerpt(&cell)) };
    let word = if names.len() > 1 { "columns" } else { "column" };
    format!("{}, {word} {}: {cell} {reason}", layout.place(record.line), names.join(" and "))
}
