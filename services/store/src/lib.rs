//! Where the views are kept. What is newest waits in memory, since the log has it, and a checkpoint
//! writes it to three libraries:
//!
//! - sled holds the view of what is current, and the list of all the rest;
//! - fjall holds every other key, and every version that a later one has replaced;
//! - Parquet segments hold the readings.
//!
//! The three share no transaction. Each view records the position that it has reached, and after a
//! crash takes only the events beyond it.
//!
//! sled overruns its cache by far, so it must never hold what grows with history. fjall takes sorted keys
//! straight into its tables, in bounded memory. Parquet's columns of scaled integers pack a reading into a
//! few bytes.

mod abandoned;
mod arena;
mod checkpoint;
pub mod disk;
mod folder;
mod layer;
mod manifest;
mod memory;
mod readings;
mod snapshot;
mod stack;
mod stored_view;
#[cfg(test)]
mod tests;
mod view_store;

pub use abandoned::{AbandonOnDrop, Abandoned};
pub use folder::{Folder, LocalFolder};
pub use memory::{Memories, MemoryFile};
pub use snapshot::Snapshot;
pub use view_store::ViewStore;

#[derive(Clone, Debug, thiserror::Error)]
pub enum StoreError {
    /// The disk or a library refused.
    #[error("{0}")]
    Unavailable(String),
    /// What is stored is not what was written.
    #[error("{0}")]
    Damaged(String),
}

impl From<std::io::Error> for StoreError {
    fn from(error: std::io::Error) -> Self {
        StoreError::Unavailable(error.to_string())
    }
}

pub(crate) fn damaged(what: impl std::fmt::Display) -> StoreError {
    StoreError::Damaged(format!("{what} is damaged"))
}
