//! The file that a table is read from.

use std::fs::File;
use std::io::{self, Seek};
use std::path::{Path, PathBuf};

#[derive(Clone, Copy)]
pub struct TableFile<'a> {
    /// If the file is open already, this is only its name in messages.
    pub(crate) path: &'a Path,
    opened: Option<&'a File>,
}

impl<'a> TableFile<'a> {
    /// For a file that has no path, such as an upload. Reading moves its offset, so read it once at a time.
    pub fn opened(file: &'a File, name: &'a str) -> TableFile<'a> {
        TableFile { path: Path::new(name), opened: Some(file) }
    }

    /// Opens the file, positioned at its first byte.
    pub fn open(self) -> io::Result<File> {
        let Some(opened) = self.opened else { return File::open(self.path) };
        let mut file = opened.try_clone()?;
        file.rewind()?;
        Ok(file)
    }

    /// Asked without opening it, since opening a pipe waits for its writer.
    pub(crate) fn is_pipe(self) -> io::Result<bool> {
        let about = self.opened.map_or_else(|| self.path.metadata(), File::metadata)?;
        Ok(!about.is_file() && !about.is_dir())
    }
}

impl<'a> From<&'a Path> for TableFile<'a> {
    fn from(path: &'a Path) -> Self {
        TableFile { path, opened: None }
    }
}

impl<'a> From<&'a PathBuf> for TableFile<'a> {
    fn from(path: &'a PathBuf) -> Self {
        path.as_path().into()
    }
}
