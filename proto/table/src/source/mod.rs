//! Opens any kind of file that holds a table, and gives its rows as often as they are asked for.

mod aligned;
mod archive;
mod charset;
mod delimited;
mod detect;
mod html;
mod json;
mod merged;
mod opendocument;
mod package;
mod parquet;
mod part;
mod workbook;

use std::fs::File;
use std::io::{self, Read, Seek};
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use techlog_domain::text::excerpt;

use self::charset::{Charset, DecodedText};
pub use self::delimited::Separator;
pub use self::detect::is_table;
use self::detect::{COMPOUND, HEAD_BYTES, ZIP, is_binary, is_binary_table, is_json, is_markup, is_parquet};
use self::parquet::Parquet;
pub use self::part::FilePart;
use self::workbook::Workbook;
use crate::error::{Ambiguity, ContentError, OptionError, ScanError};
use crate::raw_row::RawRow;
use crate::{Options, TableFile, text};

/// Takes each row, and answers whether it wants more.
pub type RowVisitor<'a> = &'a mut dyn FnMut(RawRow<'_>) -> Result<bool, ScanError>;
pub type ProgressCallback<'a> = &'a (dyn Fn(u64, u64) + Sync);

/// One way to take rows from a file.
#[derive(Clone, Debug, PartialEq)]
pub enum TableShape {
    Delimited(Separator),
    Html,
    Sheet(String),
    /// The file names its own columns. They come as line 0, and the rows from line 1.
    Records,
}

enum FileFormat {
    Text,
    Json,
    Workbook(Box<Workbook>),
    Parquet(Parquet),
}

pub struct TableSource<'a> {
    file: File,
    size: u64,
    head: String,
    packed: bool,
    charset: Charset,
    format: FileFormat,
    /// The table's name in the zip archive that it came in.
    member: Option<String>,
    /// The columns of a JSON file, known once all its rows have been read.
    keys: Option<json::JsonKeys>,
    progress: ProgressCallback<'a>,
    pub notes: Vec<String>,
}

impl<'a> TableSource<'a> {
    pub fn open(
        file: TableFile,
        options: &Options,
        progress: ProgressCallback<'a>,
    ) -> Result<TableSource<'a>, ScanError> {
        let mut file = file.open()?;
        if !file.metadata()?.is_file() {
            file = spool(file)?;
        }
        let (mut file, mut head, mut packed) = unless_gzipped(file)?;
        let mut member = None;
        if head.starts_with(ZIP) && !package::is_workbook(&file)? {
            let (unpacked, name) = archive::unpack_table(&file, options.member.as_deref())?;
            ((file, head, packed), member) = (unless_gzipped(unpacked)?, Some(name));
        } else if let Some(member) = options.member.clone() {
            return Err(
                OptionError::NoSuchMember { member, known: ", as this is no zip archive".into() }.into()
            );
        }
        let is_book = head.starts_with(ZIP) || head.starts_with(COMPOUND);
        let (is_zip, is_parquet, mut notes) = (head.starts_with(ZIP), is_parquet(&head), Vec::new());
        let (head, utf16) = head_text(head)?;
        let format = match () {
            () if is_book => FileFormat::Workbook(Workbook::open(rewound(&file)?, is_zip)?.into()),
            () if is_parquet => FileFormat::Parquet(Parquet::open(&file, &mut notes)?),
            () if is_binary(&head) => return Err(ContentError::NotATable.into()),
            () if is_json(&head) && !head.trim().is_empty() => FileFormat::Json,
            () => FileFormat::Text,
        };
        let (size, charset) = (file.metadata()?.len(), Charset::new(utf16, options.encoding.as_deref())?);
        Ok(TableSource { file, size, head, packed, charset, format, member, keys: None, progress, notes })
    }

    /// The shapes worth trying, the likeliest first.
    pub fn shapes(&self, options: &Options) -> Result<Vec<TableShape>, ScanError> {
        Ok(match (&self.format, &options.sheet) {
            (FileFormat::Workbook(book), sheet) => {
                book.sheets(sheet.as_deref())?.into_iter().map(TableShape::Sheet).collect()
            }
            (_, Some(sheet)) => return Err(OptionError::NotAWorkbook { sheet: sheet.clone() }.into()),
            (FileFormat::Json | FileFormat::Parquet(_), _) => vec![TableShape::Records],
            _ if is_markup(&self.head) && options.separator.is_none() => vec![TableShape::Html],
            _ => {
                let separators = Separator::candidates(options.separator.as_deref(), &self.head)?;
                separators.into_iter().map(TableShape::Delimited).collect()
            }
        })
    }

    pub fn scan(&mut self, shape: &TableShape, visit: RowVisitor) -> Result<(), ScanError> {
        let (done, size, progress) = (Arc::new(AtomicU64::new(0)), self.size, self.progress);
        let report_share = |share: f64| progress((size as f64 * share) as u64, size);
        match (&mut self.format, shape) {
            (FileFormat::Workbook(book), TableShape::Sheet(name)) => {
                return book.scan(name, &report_share, visit);
            }
            (FileFormat::Parquet(parquet), _) => return parquet.scan_as_text(&report_share, visit),
            _ => {}
        }
        let report = || progress(done.load(Relaxed).min(size), size);
        if *shape == TableShape::Records && self.keys.is_none() {
            self.keys =
                Some(json::JsonKeys::of(DecodedText::new(self.bytes(done.clone())?, self.charset, &report))?);
            done.store(0, Relaxed);
        }
        let text = DecodedText::new(self.bytes(done.clone())?, self.charset, &report);
        match (shape, &self.keys) {
            (TableShape::Delimited(separator), _) => delimited::scan(text, separator, visit).map(drop),
            (_, Some(keys)) => keys.scan(text, visit),
            _ => html::scan(text, visit),
        }
    }

    /// In a workbook, makes a cell that is merged down from below `line` hold for each of its rows.
    pub fn fill_merged_cells(&mut self, shape: &TableShape, line: u64) -> Result<(), ScanError> {
        match (&mut self.format, shape) {
            (FileFormat::Workbook(book), TableShape::Sheet(name)) => book.fill_merged_cells(name, line),
            _ => Ok(()),
        }
    }

    fn bytes(&self, done: Arc<AtomicU64>) -> io::Result<text::Bytes> {
        let counted = CountingReader { file: rewound(&self.file)?, done };
        Ok(text::unicode(text::unpack(Box::new(counted))?.0)?.0)
    }

    /// Finds the code page of a file that turned out not to be UTF-8.
    pub fn settle_encoding(&mut self) -> Result<(), ScanError> {
        if self.charset != Charset::Utf8 {
            return Err(ScanError::Ambiguous(Ambiguity::Encoding));
        }
        self.charset = Charset::detect(self.bytes(Arc::default())?)?;
        self.notes
            .push(format!("the file is not UTF-8 and is read as {}; --encoding names another", self.charset));
        Ok(())
    }

    pub fn finish(&self) {
        (self.progress)(self.size, self.size);
    }

    pub fn describe(&self, shape: &TableShape) -> Vec<(&'static str, String)> {
        let format = |name: &str| {
            let member = self.member.as_ref().map(|name| format!(", `{}` in a zip archive", excerpt(name)));
            (
                "format",
                format!("{name}{}{}", if self.packed { ", gzip" } else { "" }, member.unwrap_or_default()),
            )
        };
        let encoding = ("encoding", self.charset.to_string());
        match (&self.format, shape) {
            (FileFormat::Workbook(book), TableShape::Sheet(name)) => {
                vec![format(book.format()), ("sheet", excerpt(name))]
            }
            (FileFormat::Parquet(_), _) => vec![format("Parquet")],
            (FileFormat::Json, _) => vec![format("JSON rows"), encoding],
            (_, TableShape::Delimited(separator)) => {
                vec![format("text"), encoding, ("separator", separator.to_string())]
            }
            _ => vec![format("HTML table"), encoding],
        }
    }
}

impl TableShape {
    /// What the numbers in messages count.
    pub fn line_word(&self) -> &'static str {
        if matches!(self, TableShape::Delimited(_)) { "line" } else { "row" }
    }
}

/// Gives the file with its first bytes, and whether it is still gzipped. Only text is read through gzip each
/// time, since the other formats need to seek.
fn unless_gzipped(file: File) -> io::Result<(File, Vec<u8>, bool)> {
    let ((mut bytes, packed), mut head) = (text::unpack(Box::new(rewound(&file)?))?, Vec::new());
    bytes.by_ref().take(HEAD_BYTES).read_to_end(&mut head)?;
    match packed && is_binary_table(&head) {
        true => Ok((spool(head.as_slice().chain(bytes))?, head, false)),
        false => Ok((file, head, packed)),
    }
}

fn head_text(head: Vec<u8>) -> io::Result<(String, Option<&'static encoding_rs::Encoding>)> {
    let (mut reader, utf16) = text::unicode(Box::new(io::Cursor::new(head)))?;
    let mut bytes = Vec::new();
    reader.read_to_end(&mut bytes)?;
    Ok((String::from_utf8_lossy(&bytes).into_owned(), utf16))
}

fn rewound(file: &File) -> io::Result<File> {
    let mut file = file.try_clone()?;
    file.rewind()?;
    Ok(file)
}

/// A copy that can be read more than once.
fn spool(reader: impl Read) -> io::Result<File> {
    let mut file = tempfile::tempfile()?;
    let most = crate::limits::WORKBOOK_BYTES;
    if io::copy(&mut reader.take(most + 1), &mut file)? > most {
        return Err(io::Error::other(ContentError::TooLargeToCopy));
    }
    rewound(&file)
}

struct CountingReader {
    file: File,
    done: Arc<AtomicU64>,
}

impl Read for CountingReader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.file.read(buffer)?;
        self.done.fetch_add(count as u64, Relaxed);
        Ok(count)
    }
}
