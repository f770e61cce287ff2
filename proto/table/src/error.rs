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
pub(crate) enum Stop {
    /// The pass met something that only the whole file can settle. It is run again once that is done.
    #[error("the file changed while it was being read")]
    Open(Question),
    #[error("{0}")]
    Refused(String),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Question {
    Encoding,
    DateOrder,
    RepeatedHour,
    DecimalMark,
}

impl From<String> for Stop {
    fn from(message: String) -> Stop {
        Stop::Refused(message)
    }
}

impl From<io::Error> for Stop {
    fn from(error: io::Error) -> Stop {
        error.downcast().unwrap_or_else(|error| Stop::Refused(error.to_string()))
    }
}

/// Why one cell gave no value.
#[derive(Debug, PartialEq)]
pub(crate) enum Fault {
    Open(Question),
    /// Continues a sentence that begins with the cell.
    Bad(String),
}

impl Fault {
    pub fn bad(reason: impl Into<String>) -> Fault {
        Fault::Bad(reason.into())
    }
}
