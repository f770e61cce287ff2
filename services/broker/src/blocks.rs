//! Checks the files in which `nats-server` keeps a stream's messages.
//!
//! The server cuts such a block short at its first bad record, without asking: at its start, and
//! also whenever it reads one. So each is checked first, and a damaged one is copied.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use highway::{HighwayHash, HighwayHasher, Key};
use sha2::{Digest, Sha256};

/// A record is its length (4 bytes), sequence (8), time (8), subject's length (2) and subject, then
/// perhaps the headers' length (4) and headers, the payload, and a hash (8). All are little-endian.
const RECORD_HEAD_BYTES: usize = 22;
const HASH_BYTES: usize = 8;
const HAS_HEADERS: u32 = 1 << 31;
const ERASED: u64 = 1 << 63;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Damage {
    /// The record that starts here runs past the end of the file, as in the middle of a write.
    CutShort {
        offset: usize,
    },
    BadRecord {
        offset: usize,
    },
}

pub struct BlockFile {
    pub stream: String,
    pub number: u64,
    pub path: PathBuf,
}

impl BlockFile {
    /// Oldest first.
    pub fn all_of(stream_folder: &Path) -> Vec<BlockFile> {
        let stream = stream_folder.file_name().unwrap_or_default().to_string_lossy();
        let files = fs::read_dir(stream_folder.join("msgs")).into_iter().flatten().flatten();
        let blocks = files.filter_map(|file| {
            let number = file.file_name().to_str()?.strip_suffix(".blk")?.parse().ok()?;
            Some(BlockFile { stream: stream.to_string(), number, path: file.path() })
        });
        let mut blocks: Vec<BlockFile> = blocks.collect();
        blocks.sort_by_key(|block| block.number);
        blocks
    }

    pub fn damage(&self, whole: &[u8]) -> Option<Damage> {
        let digest = Sha256::digest(format!("{}-{}", self.stream, self.number));
        let key = Key(std::array::from_fn(|index| u64::from_le_bytes(digest.as_chunks().0[index])));
        let mut bytes = whole;
        while !bytes.is_empty() {
            let offset = whole.len() - bytes.len();
            let length = bytes.first_chunk().map_or(u32::MAX, |first| u32::from_le_bytes(*first));
            let Some((record, rest)) = bytes.split_at_checked((length & !HAS_HEADERS) as usize) else {
                return Some(Damage::CutShort { offset });
            };
            if is_sound(record, length & HAS_HEADERS != 0, key) != Some(true) {
                return Some(Damage::BadRecord { offset });
            }
            bytes = rest;
        }
        None
    }

    pub fn begins_soundly(&self) -> bool {
        let bytes = fs::read(&self.path).unwrap_or_default();
        let at_start =
            |damage| matches!(damage, Damage::CutShort { offset: 0 } | Damage::BadRecord { offset: 0 });
        !bytes.is_empty() && !self.damage(&bytes).is_some_and(at_start)
    }

    /// The copy is named after its content, so that finding the same damage again adds nothing.
    pub fn keep(&self, bytes: &[u8], folder: &Path) -> io::Result<PathBuf> {
        let name =
            format!("{}-{}-{}.blk", self.stream, self.number, hex::encode(&Sha256::digest(bytes)[..4]));
        let copy = folder.join(name);
        if !copy.exists() {
            fs::create_dir_all(folder)?;
            let mut file = tempfile::NamedTempFile::new_in(folder)?;
            file.write_all(bytes)?;
            file.as_file().sync_all()?;
            file.persist(&copy)?;
            folder.ancestors().take(2).try_for_each(|folder| File::open(folder)?.sync_all())?;
        }
        Ok(copy)
    }
}

/// None if its lengths do not add up.
fn is_sound(record: &[u8], has_headers: bool, key: Key) -> Option<bool> {
    let (content, hash) = record.split_last_chunk::<HASH_BYTES>()?;
    let (head, rest) = content.split_first_chunk::<RECORD_HEAD_BYTES>()?;
    let (subject, rest) = rest.split_at_checked(u16::from_le_bytes([head[20], head[21]]).into())?;
    if u64::from_le_bytes(*head[4..].first_chunk()?) & ERASED != 0 {
        return Some(true);
    }
    let mut hasher = HighwayHasher::new(key);
    for part in [&head[4..20], subject, rest.get(if has_headers { 4 } else { 0 }..)?] {
        hasher.append(part);
    }
    Some(hasher.finalize64().to_le_bytes() == *hash)
}
