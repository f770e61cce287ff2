//! Why a file was refused.

use std::io;
use std::path::{Path, PathBuf};

use techlog_domain::text::printable;

/// Names the file and, where it can, the line, the column, the cell and the remedy.
#[derive(Debug, thiserror::Error)]
#[error("{}: {message}", printable(&path.to_string_lossy()))]
pub struct Error {
    path: PathBuf,
    message: String,
}

impl Error {
    pub(crate) fn new(path: &Path, cause: impl ToString) -> Error {
        Error { path: path.to_owned(), message: cause.to_string() }
    }

    /// For a copy of a file, which the user knows by another name.
    pub fn renaming(self, copy: &Path, name: &str) -> Error {
        if self.path == copy { Error { path: name.into(), ..self } } else { self }
    }

    pub(crate) fn into_cause(self) -> String {
        self.message
    }
}

/// What ends a pass over the file.
#[derive(Debug, thiserror::Error)]
pub(crate) enum ScanError {
    /// Only a survey of the whole file can settle this. The pass is then run again.
    #[error("the file changed while it was being read")]
    Ambiguous(Ambiguity),
    #[error("{0}")]
    Refused(String),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Ambiguity {
    Encoding,
    DateOrder,
    RepeatedHour,
    DecimalMark,
}

impl From<String> for ScanError {
    fn from(message: String) -> ScanError {
        ScanError::Refused(message)
    }
}

impl From<io::Error> for ScanError {
    fn from(error: io::Error) -> ScanError {
        error.downcast().unwrap_or_else(|error| ScanError::Refused(error.to_string()))
    }
}

/// Why one cell gave no value.
#[derive(Debug, PartialEq)]
pub(crate) enum CellError {
    Ambiguous(Ambiguity),
    /// Continues a sentence that begins with the cell.
    Bad(String),
}

impl CellError {
    pub fn bad(reason: impl Into<String>) -> CellError {
        CellError::Bad(reason.into())
    }
}
