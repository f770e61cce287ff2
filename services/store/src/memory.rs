//! What the two views that keep state in memory hold there, packed for a checkpoint.

use std::io::{self, Write};

use serde::{Deserialize, Serialize};

use crate::disk::Disk;
use crate::{StoreError, damaged};

/// The quickest, since the writer waits for it.
const LEVEL: i32 = -1;

/// Each is as of its own view's position. None leaves the one that is on disk.
#[derive(Default)]
pub struct Memories {
    pub readings: Option<Memory>,
    pub worker: Option<Memory>,
}

/// It is packed as it is made, so that a large fleet is never in memory twice.
pub struct Memory {
    packed: Vec<u8>,
}

impl Memory {
    /// `write` gives the bytes to its argument, a piece at a time. Room for `likely_bytes` spares a copy.
    pub fn pack(likely_bytes: usize, write: impl FnOnce(&mut dyn FnMut(&[u8]))) -> Memory {
        let pack = || -> io::Result<Vec<u8>> {
            let (mut packer, mut written) =
                (zstd::Encoder::new(Vec::with_capacity(likely_bytes), LEVEL)?, Ok(()));
            packer.include_checksum(true)?;
            write(&mut |piece| {
                written = std::mem::replace(&mut written, Ok(())).and_then(|()| packer.write_all(piece))
            });
            written.and_then(|()| packer.finish())
        };
        Memory { packed: pack().expect("packing in memory cannot fail") }
    }

    pub fn unpack(&self) -> Result<Vec<u8>, StoreError> {
        zstd::decode_all(&self.packed[..]).map_err(|_| damaged("the views' record of what was in memory"))
    }

    pub fn size_bytes(&self) -> usize {
        self.packed.len()
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub struct MemoryFile {
    pub name: String,
    pub bytes: u64,
}

impl MemoryFile {
    /// Syncs the file, but not its folder.
    pub fn write(
        disk: &dyn Disk,
        name: String,
        Memory { packed }: &Memory,
    ) -> Result<MemoryFile, StoreError> {
        disk.write_file(&name, packed)?;
        disk.sync_file(&name)?;
        Ok(MemoryFile { name, bytes: packed.len() as u64 })
    }

    pub fn read(&self, disk: &dyn Disk) -> Result<Memory, StoreError> {
        Ok(Memory { packed: disk.read_file(&self.name, 0..self.bytes)? })
    }
}
