//! Why a file could not be read.

mod cell;
mod content;
mod option;

use std::io;
use std::path::{Path, PathBuf};

pub(crate) use cell::{BadCell, BadShape, CellError, FaultPlace, RowError};
pub use content::ContentError;
pub use option::OptionError;
use techlog_domain::text::printable;

/// Names the file and, where it can, the line, the column, the cell and the remedy.
#[derive(Debug, thiserror::Error)]
#[error("{}: {kind}", printable(&path.to_string_lossy()))]
pub struct Error {
    path: PathBuf,
    kind: Box<ErrorKind>,
}

impl Error {
    pub(crate) fn new(path: &Path, kind: impl Into<ErrorKind>) -> Error {
        Error { path: path.to_owned(), kind: Box::new(kind.into()) }
    }

    pub fn kind(&self) -> &ErrorKind {
        &self.kind
    }

    /// For a copy of a file, which the user knows by another name.
    pub fn renaming(self, copy: &Path, name: &str) -> Error {
        if self.path == copy { Error { path: name.into(), ..self } } else { self }
    }
}

#[derive(Debug, thiserror::Error)]
pub enum ErrorKind {
    /// Refused until the options are changed.
    #[error(transparent)]
    Options(#[from] OptionError),
    /// Refused until the file is corrected.
    #[error(transparent)]
    Content(#[from] ContentError),
    /// Another program is writing the file.
    #[error("the file changed while it was being read")]
    Changed,
    #[error("{0}")]
    Io(io::Error),
    #[error("cannot keep the rows in a temporary file ({0}); set TMPDIR to a folder with room")]
    TempFileUnwritable(io::Error),
    /// A bug or a failing disk: what was written cannot be read back.
    #[error("the temporary file is damaged; run the import again")]
    TempFileDamaged,
}

/// A `Read` can only fail with an `io::Error`, so our own readers wrap their errors in one.
impl From<io::Error> for ErrorKind {
    fn from(error: io::Error) -> ErrorKind {
        let own = error.downcast().or_else(|error| error.downcast().map(ErrorKind::Content));
        own.unwrap_or_else(ErrorKind::Io)
    }
}

/// What ends a pass over the file.
#[derive(Debug, thiserror::Error)]
pub(crate) enum ScanError {
    /// Only a survey of the whole file can settle this. The pass is then run again.
    #[error("{}", ErrorKind::Changed)]
    Ambiguous(Ambiguity),
    /// Boxed, because every row passes through a `Result` of this type.
    #[error("{0}")]
    Failed(Box<ErrorKind>),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Ambiguity {
    Encoding,
    DateOrder,
    RepeatedHour,
    /// A decimal mark, or whether what follows a number is its unit.
    Numbers,
    Header,
    Quality,
}

impl From<ScanError> for ErrorKind {
    fn from(error: ScanError) -> ErrorKind {
        match error {
            // A survey settles each ambiguity, so one that comes up again was not there before.
            ScanError::Ambiguous(_) => ErrorKind::Changed,
            ScanError::Failed(kind) => *kind,
        }
    }
}

impl From<ErrorKind> for ScanError {
    fn from(kind: ErrorKind) -> ScanError {
        ScanError::Failed(Box::new(kind))
    }
}

impl From<Error> for ScanError {
    fn from(error: Error) -> ScanError {
        ScanError::Failed(error.kind)
    }
}

impl From<OptionError> for ScanError {
    fn from(error: OptionError) -> ScanError {
        ErrorKind::from(error).into()
    }
}

impl From<ContentError> for ScanError {
    fn from(error: ContentError) -> ScanError {
        ErrorKind::from(error).into()
    }
}

impl From<io::Error> for ScanError {
    fn from(error: io::Error) -> ScanError {
        error.downcast().unwrap_or_else(|error| ErrorKind::from(error).into())
    }
}
