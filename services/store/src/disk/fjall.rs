//! fjall, behind the few calls that the store needs. No other module knows of it.
//!
//! Keys go in by ingestion alone, straight into sorted tables. The log is their journal.

use std::path::Path;
use std::sync::Arc;

use fjall::compaction::Leveled;
use fjall::config::{BlockSizePolicy, CompressionPolicy, PartitioningPolicy, PinningPolicy};
use fjall::{CompressionType, Database, KeyspaceCreateOptions};
use techlog_model::SortOrder;
use techlog_views::store::KeyRange;

use super::{Blob, Entries, Keyspace, Sink, guarded};
use crate::StoreError;

const CACHE_BYTES: u64 = 32 << 20;
/// Larger blocks pack better, and cost more to read for one key.
const BLOCK_BYTES: u32 = 16 << 10;
/// Each checkpoint's keys span a whole keyspace, so each merge rewrites all of the first level. These two
/// keep that level at a tenth of fjall's default size.
const FIRST_LEVEL_TABLES: u8 = 6;
const TABLE_BYTES: u64 = 4 << 20;

pub struct Fjall(Database);

impl From<fjall::Error> for StoreError {
    fn from(error: fjall::Error) -> Self {
        match error {
            fjall::Error::Io(error) | fjall::Error::Storage(fjall::LsmError::Io(error)) => error.into(),
            other => StoreError::Damaged(other.to_string()),
        }
    }
}

impl Fjall {
    pub fn open(folder: &Path) -> Result<Fjall, StoreError> {
        let open =
            || guarded(|| Ok(Database::builder(folder).cache_size(CACHE_BYTES).worker_threads(1).open()?));
        // A new database has a journal of 64 MiB, which is cut to nothing when it is opened again.
        if !folder.exists() {
            drop(open()?);
        }
        open().map(Fjall)
    }

    pub fn keyspace(&self, name: &str) -> Result<Arc<dyn Keyspace>, StoreError> {
        // Indexes and filters grow with the history, so they are read in parts, through the cache.
        let options = || {
            let merging =
                Leveled::default().with_l0_threshold(FIRST_LEVEL_TABLES).with_table_target_size(TABLE_BYTES);
            KeyspaceCreateOptions::default()
                .compaction_strategy(Arc::new(merging))
                .data_block_size_policy(BlockSizePolicy::all(BLOCK_BYTES))
                .data_block_compression_policy(CompressionPolicy::all(CompressionType::Lz4))
                .index_block_partitioning_policy(PartitioningPolicy::new([false, true]))
                .filter_block_partitioning_policy(PartitioningPolicy::new([false, true]))
                .index_block_pinning_policy(PinningPolicy::new([true, false]))
        };
        Ok(Arc::new(self.0.keyspace(name, options)?))
    }

    pub fn keyspaces(&self) -> Vec<String> {
        self.0.list_keyspace_names().iter().map(ToString::to_string).collect()
    }

    pub fn remove(&self, name: &str) -> Result<(), StoreError> {
        Ok(self.0.delete_keyspace(self.0.keyspace(name, KeyspaceCreateOptions::default)?)?)
    }
}

impl Keyspace for fjall::Keyspace {
    fn get(&self, key: &[u8]) -> Result<Option<Blob>, StoreError> {
        Ok(fjall::Keyspace::get(self, key)?)
    }

    fn scan(&self, range: &KeyRange, order: SortOrder) -> Entries<'_> {
        Box::new(
            order.apply(self.range(&range.start[..]..&range.end[..])).map(|entry| Ok(entry.into_inner()?)),
        )
    }

    fn write(&self, fill: &mut dyn FnMut(&mut Sink) -> Result<(), StoreError>) -> Result<(), StoreError> {
        let mut ingestion = self.start_ingestion()?;
        fill(&mut |key, value| match value {
            Some(value) => Ok(ingestion.write(key, value)?),
            None => Ok(ingestion.write_tombstone(key)?),
        })?;
        Ok(ingestion.finish()?)
    }
}
