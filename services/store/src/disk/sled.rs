//! sled, behind the few calls that the store needs. No other module knows of it.

use std::path::PathBuf;

use techlog_model::SortOrder;
use techlog_views::store::KeyRange;

use super::{Blob, Entries, Keyspace, Sink, guarded};
use crate::StoreError;

/// sled overruns this by far, so it holds only what is current and never what grows with history.
const CACHE_BYTES: u64 = 4 << 20;

pub struct Sled {
    db: sled::Db,
    folder: PathBuf,
}

impl From<sled::Error> for StoreError {
    fn from(error: sled::Error) -> Self {
        match error {
            sled::Error::Io(error) => error.into(),
            other => StoreError::Damaged(other.to_string()),
        }
    }
}

impl Sled {
    pub fn open(folder: PathBuf) -> Result<Sled, StoreError> {
        let config = sled::Config::new().path(&folder).cache_capacity(CACHE_BYTES).flush_every_ms(None);
        Ok(Sled { db: guarded(|| Ok(config.open()?))?, folder })
    }

    /// sled's own flush only starts the writing, so its files are synced here too.
    pub fn sync(&self) -> Result<(), StoreError> {
        guarded(|| Ok(self.db.flush()?))?;
        for folder in [self.folder.join("blobs"), self.folder.clone()] {
            // sled removes its old files at any time.
            let files = std::fs::read_dir(&folder)?
                .flatten()
                .filter_map(|entry| std::fs::File::open(entry.path()).ok());
            files.chain([std::fs::File::open(&folder)?]).try_for_each(|file| file.sync_all())?;
        }
        Ok(())
    }
}

impl Keyspace for Sled {
    fn get(&self, key: &[u8]) -> Result<Option<Blob>, StoreError> {
        guarded(|| Ok(self.db.get(key)?.map(|value| Blob::new(&value))))
    }

    fn scan(&self, range: &KeyRange, order: SortOrder) -> Entries<'_> {
        let mut entries = order.apply(self.db.range(&range.start[..]..&range.end[..]));
        let next = move || {
            guarded(|| {
                Ok(entries.next().transpose()?.map(|(key, value)| (Blob::new(&key), Blob::new(&value))))
            })
            .transpose()
        };
        Box::new(std::iter::from_fn(next))
    }

    fn write(&self, fill: &mut dyn FnMut(&mut Sink) -> Result<(), StoreError>) -> Result<(), StoreError> {
        let mut batch = sled::Batch::default();
        fill(&mut |key, value| {
            match value {
                Some(value) => batch.insert(key, value),
                None => batch.remove(key),
            }
            Ok(())
        })?;
        guarded(|| Ok(self.db.apply_batch(batch)?))
    }
}
