//! Users' files as commands, whether they are tables or JSON.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use indicatif::{ProgressBar, ProgressStyle};
use techlog_domain::text::counted;
use techlog_domain::{Commands, Time, limits};
use techlog_import::ImportError;
use techlog_import::commands::{self, CommandFile};
use techlog_table::{Options, Preview, SiteContext, text};
use techlog_wire::body::{self, Delivery};
use techlog_wire::headers::Headers;
use techlog_wire::notes::Notes;

use crate::serve::ServeSettings;

/// Draws only on a terminal.
pub fn progress(doing: &'static str, total: u64) -> ProgressBar {
    let style = ProgressStyle::with_template("{msg:>9} {wide_bar} {percent:>3}% {eta:>4}")
        .unwrap_or_else(|_| ProgressStyle::default_bar());
    ProgressBar::new(total)
        .with_style(style)
        .with_message(doing)
        .with_finish(indicatif::ProgressFinish::AndClear)
}

/// A callback that moves the bar, for work that learns its own total.
pub fn shown_on(bar: &ProgressBar) -> impl Fn(u64, u64) {
    move |done, total| {
        bar.set_length(total);
        bar.set_position(done);
    }
}

/// A row with a later time is refused.
pub fn latest_time() -> Time {
    techlog_engine::now() + limits::CLOCK_AHEAD
}

pub fn print_notes(preview: &Preview) {
    preview.notes().iter().for_each(|note| eprintln!("note: {note}"));
    if let Some((count, path)) = preview.skipped() {
        eprintln!("{} skipped, and saved in {}", counted(count, "bad row"), path.display());
    }
}

/// A file, or standard input, that a command was given to read.
pub struct InputFile {
    /// The file's name as messages give it.
    pub name: String,
    path: PathBuf,
    _spool: Option<tempfile::TempPath>,
}

impl InputFile {
    /// A pipe is copied to a file first, since a table is read more than once.
    pub fn open(path: &Path) -> Result<InputFile> {
        let name = path.display().to_string();
        let mut pipe: Box<dyn Read> = match path {
            _ if name == "-" => Box::new(io::stdin()),
            _ if path.is_dir() => bail!("{name} is a folder; name a file"),
            _ if path.is_file() => return Ok(InputFile { name, path: path.into(), _spool: None }),
            _ => Box::new(File::open(path).with_context(|| format!("cannot read {name}"))?),
        };
        let mut spool = tempfile::NamedTempFile::new()?;
        io::copy(&mut pipe, &mut spool).with_context(|| format!("cannot read {name}"))?;
        Ok(InputFile { name, path: spool.path().into(), _spool: Some(spool.into_temp_path()) })
    }

    /// An export that failed leaves an empty file, which must not pass for one with nothing to import.
    pub fn refuse_if_empty(&self) -> Result<()> {
        ensure!(self.path.metadata()?.len() > 0, "{} is empty, with no rows; export it again", self.name);
        Ok(())
    }

    /// Whether the file is a table. If it holds commands, table options are refused, since they would be
    /// ignored.
    pub fn is_table(&self, options: &Options) -> Result<bool> {
        let is_table = techlog_table::is_table(&self.path, options)?;
        if !is_table && options.are_for_tables() {
            bail!(crate::failure::Usage::TableOptionsOnCommands { file: self.name.clone() });
        }
        Ok(is_table)
    }

    /// Calls `read` to check every row of the table, and shows its progress.
    pub fn read<'a, T>(
        &'a self,
        options: &Options,
        site: &SiteContext,
        read: impl FnOnce(
            &'a Path,
            &Options,
            &SiteContext,
            &(dyn Fn(u64, u64) + Sync),
        ) -> Result<T, techlog_table::Error>,
    ) -> Result<T> {
        let bar = progress("checking", 1);
        let report = shown_on(&bar);
        Ok(read(&self.path, options, site, &report)
            .map_err(|error| error.renaming(&self.path, &self.name))?)
    }

    pub fn commands(&self, doing: &'static str) -> Result<CommandFile> {
        let named = NamedReader { text: self.text(doing)?, name: self.name.clone() };
        // Only an error of reading has the file's name in it already.
        commands::open(Box::new(BufReader::new(named)), read_pack).map_err(|error| {
            match error.downcast_ref() {
                Some(ImportError::Unreadable(_)) => error,
                _ => error.context(self.name.clone()),
            }
        })
    }

    /// The bar follows the bytes of the file.
    pub fn text(&self, doing: &'static str) -> Result<Box<dyn BufRead + Send>> {
        let file = File::open(&self.path).with_context(|| format!("cannot read {}", self.name))?;
        text::open(progress(doing, file.metadata()?.len()).wrap_read(file)).with_context(|| self.name.clone())
    }
}

/// Puts the file's name in what goes wrong while it is read.
struct NamedReader<R> {
    text: R,
    name: String,
}

impl<R: Read> Read for NamedReader<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.text
            .read(buffer)
            .map_err(|error| io::Error::new(error.kind(), format!("{}: {error}", self.name)))
    }
}

fn read_pack(pack: &[u8]) -> Result<Commands> {
    let notes = Notes::default();
    let delivery =
        Delivery::new(techlog_engine::now(), ServeSettings::from_variables()?.senml_percent, &notes);
    let readings = body::read(pack, &Headers::default(), &delivery);
    crate::print::note_doubts(&notes);
    Ok(readings)
}
