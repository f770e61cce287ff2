//! The in-memory state of the rules worker and of the view of readings, packed in a file each for a
//! checkpoint.

use std::io::{self, Write};

use serde::{Deserialize, Serialize};

use crate::disk::Disk;
use crate::{StoreError, damaged};

/// A fast zstd level, since the writer waits for the packing.
const LEVEL: i32 = -1;
const PIECE_BYTES: usize = 1 << 20;

/// Each is as of its own view's position. None leaves the one that is on disk.
#[derive(Default)]
pub struct Memories {
    pub readings: Option<MemoryFile>,
    pub worker: Option<MemoryFile>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct MemoryFile {
    pub(crate) name: String,
    bytes: u64,
}

struct FileAppender<'a>(&'a dyn Disk, &'a mut MemoryFile);

impl Write for FileAppender<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.append_to_file(&self.1.name, bytes).map_err(io::Error::other)?;
        self.1.bytes += bytes.len() as u64;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl MemoryFile {
    /// `write` gives the bytes to its argument, a piece at a time. They go straight to the file, so that a
    /// large fleet is never in memory twice. It is left to the checkpoint to sync that.
    pub(crate) fn write(
        disk: &dyn Disk,
        name: String,
        write: impl FnOnce(&mut dyn FnMut(&[u8])),
    ) -> Result<MemoryFile, StoreError> {
        let (mut file, mut written) = (MemoryFile { name, bytes: 0 }, Ok(()));
        let mut packer = zstd::Encoder::new(
            io::BufWriter::with_capacity(PIECE_BYTES, FileAppender(disk, &mut file)),
            LEVEL,
        )?;
        packer.include_checksum(true)?;
        write(&mut |piece| {
            written = std::mem::replace(&mut written, Ok(())).and_then(|()| packer.write_all(piece))
        });
        written.and_then(|()| packer.finish()?.flush())?;
        Ok(file)
    }

    pub(crate) fn read(&self, disk: &dyn Disk) -> Result<Vec<u8>, StoreError> {
        let packed = disk.read_file(&self.name, 0..self.bytes)?;
        zstd::decode_all(&packed[..]).map_err(|_| damaged("the views' record of what was in memory"))
    }
}
