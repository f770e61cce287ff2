//! Bad rows: named in the error, or saved to a file for `--skip-bad`.

use std::fs::File;
use std::io::{self, Seek};
use std::path::{Path, PathBuf};

use techlog_domain::text::counted;
use tempfile::SpooledTempFile;

use crate::layout::Layout;
use crate::limits::BAD_ROWS_SHOWN;
use crate::record::Record;
use crate::source::{Separator, Shape};

pub struct Rejects {
    pub count: u64,
    shown: Vec<String>,
    kept: Option<csv::Writer<SpooledTempFile>>,
}

impl Rejects {
    pub fn new(layout: &Layout, keep: bool) -> io::Result<Rejects> {
        let separator = if let Shape::Delimited(Separator::Byte(byte)) = layout.shape { byte } else { b',' };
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
        Ok(Rejects { count: 0, shown: Vec::new(), kept })
    }

    pub fn add(&mut self, record: Record, reason: impl FnOnce() -> String) -> io::Result<()> {
        self.count += 1;
        if self.shown.len() < BAD_ROWS_SHOWN {
            self.shown.push(reason());
        }
        Ok(self.kept.as_mut().map_or(Ok(()), |kept| kept.write_record(record.iter()))?)
    }

    pub fn report(&self) -> String {
        let mut report = counted(self.count, "bad row");
        for reason in &self.shown {
            report += &format!("\n  {reason}");
        }
        match self.count - self.shown.len() as u64 {
            0 => report,
            more => format!("{report}\n  and {more} more"),
        }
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

/// Never replaces a file: someone may be correcting the last one.
fn create(folder: &Path, stem: &str) -> Option<(File, PathBuf)> {
    let name =
        |number| if number == 1 { format!("{stem}.bad.csv") } else { format!("{stem}.bad-{number}.csv") };
    let path =
        (1..10_000).map(|number| folder.join(name(number))).find(|path| path.symlink_metadata().is_err())?;
    Some((File::create_new(&path).ok()?, path))
}
