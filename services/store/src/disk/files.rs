//! The real disk: one folder, with a folder inside it for each library.

use std::fs::{self, File};
use std::io::Write;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

use super::fjall::Fjall;
use super::sled::Sled;
use super::{Disk, Keyspace};
use crate::StoreError;

const CURRENT: &str = "current";
const RECORDS: &str = "records";
const FILES: &str = "files";

pub struct LocalDisk {
    folder: PathBuf,
    /// Opened on first use, since most backtests never write.
    libraries: OnceLock<Result<(Arc<Sled>, Fjall), StoreError>>,
    /// This field is last, so that the folder is removed only after the libraries in it have closed.
    _scratch: Option<tempfile::TempDir>,
}

impl LocalDisk {
    pub fn new(folder: PathBuf) -> LocalDisk {
        LocalDisk { folder, libraries: OnceLock::new(), _scratch: None }
    }

    /// In a folder of its own inside `parent`, which goes when it does.
    pub fn scratch(parent: &Path) -> Result<LocalDisk, StoreError> {
        let made = fs::create_dir_all(parent)
            .and_then(|()| tempfile::Builder::new().prefix("techlog-").tempdir_in(parent));
        let folder = made.map_err(|error| {
            StoreError::Unavailable(format!("cannot make a folder in {}: {error}", parent.display()))
        })?;
        Ok(LocalDisk { folder: folder.path().into(), libraries: OnceLock::new(), _scratch: Some(folder) })
    }

    /// Whether the folder has what this kind of disk writes, and not the views of an earlier release.
    pub fn is_in(folder: &Path) -> bool {
        [CURRENT, RECORDS, FILES].iter().all(|name| folder.join(name).is_dir())
    }

    fn libraries(&self) -> Result<&(Arc<Sled>, Fjall), StoreError> {
        let open = || {
            fs::create_dir_all(self.folder.join(FILES))?;
            let libraries =
                (Arc::new(Sled::open(self.folder.join(CURRENT))?), Fjall::open(&self.folder.join(RECORDS))?);
            File::open(&self.folder)?.sync_all()?;
            Ok(libraries)
        };
        self.libraries.get_or_init(open).as_ref().map_err(StoreError::clone)
    }

    fn path(&self, name: &str) -> PathBuf {
        self.folder.join(FILES).join(name)
    }
}

impl Disk for LocalDisk {
    fn current(&self) -> Result<Arc<dyn Keyspace>, StoreError> {
        Ok(self.libraries()?.0.clone())
    }

    fn sync_current(&self) -> Result<(), StoreError> {
        self.libraries()?.0.sync()
    }

    fn keyspace(&self, name: &str) -> Result<Arc<dyn Keyspace>, StoreError> {
        self.libraries()?.1.keyspace(name)
    }

    fn keyspaces(&self) -> Result<Vec<String>, StoreError> {
        Ok(self.libraries()?.1.keyspaces())
    }

    fn remove_keyspace(&self, name: &str) -> Result<(), StoreError> {
        self.libraries()?.1.remove(name)
    }

    fn append_to_file(&self, name: &str, bytes: &[u8]) -> Result<(), StoreError> {
        self.libraries()?;
        Ok(File::options().append(true).create(true).open(self.path(name))?.write_all(bytes)?)
    }

    fn sync_file(&self, name: &str) -> Result<(), StoreError> {
        Ok(File::open(self.path(name))?.sync_all()?)
    }

    fn sync_folder(&self) -> Result<(), StoreError> {
        self.sync_file(".")
    }

    fn read_file(&self, name: &str, range: Range<u64>) -> Result<Vec<u8>, StoreError> {
        let mut bytes = vec![0; (range.end - range.start) as usize];
        let read = File::open(self.path(name)).and_then(|file| file.read_exact_at(&mut bytes, range.start));
        read.map(|()| bytes)
            .map_err(|error| StoreError::Damaged(format!("the views' file {name} cannot be read: {error}")))
    }

    fn files(&self) -> Result<Vec<String>, StoreError> {
        Ok(fs::read_dir(self.path("."))?
            .flatten()
            .filter_map(|entry| entry.file_name().into_string().ok())
            .collect())
    }

    fn remove_file(&self, name: &str) {
        // A file that cannot be removed now is removed at the next start.
        let _ = fs::remove_file(self.path(name));
    }

    fn in_background(&self, work: Box<dyn FnOnce() + Send>) {
        // Without a thread the work is dropped, and whoever waits for it is told so.
        let _ = std::thread::Builder::new().name("checkpoint".into()).spawn(work);
    }
}
