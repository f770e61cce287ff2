//! A file of values that never change, whose room is used again once they are dropped.
//!
//! It keeps no index: whoever holds the places says at the start which are in use.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::Path;

use parking_lot::Mutex;

/// An offset and a length.
pub type Place = (u64, u64);

/// The gaps in the file, each as large as it can be.
#[derive(Default)]
struct Room {
    by_offset: BTreeMap<u64, u64>,
    by_length: BTreeSet<(u64, u64)>,
    end: u64,
}

impl Room {
    fn take(&mut self, length: u64) -> Place {
        let Some(&(gap, offset)) = self.by_length.range((length, 0)..).next() else {
            self.end += length;
            return (self.end - length, length);
        };
        self.close(offset);
        self.give((offset + length, gap - length));
        (offset, length)
    }

    fn close(&mut self, offset: u64) -> u64 {
        let length = self.by_offset.remove(&offset).unwrap_or(0);
        self.by_length.remove(&(length, offset));
        length
    }

    fn give(&mut self, (mut offset, mut length): Place) {
        length += self.close(offset + length);
        if let Some((&before, &gap)) = self.by_offset.range(..offset).next_back()
            && before + gap == offset
        {
            (offset, length) = (before, length + self.close(before));
        }
        if length > 0 {
            self.by_offset.insert(offset, length);
            self.by_length.insert((length, offset));
        }
    }
}

pub struct Heap {
    file: Mutex<File>,
    /// The same file, so that a sync holds up no reader.
    synced: File,
    room: Mutex<Room>,
}

impl Heap {
    pub fn open(path: &Path) -> io::Result<Heap> {
        let file = File::options().read(true).write(true).create(true).truncate(false).open(path)?;
        Ok(Heap { synced: file.try_clone()?, file: file.into(), room: Mutex::default() })
    }

    pub fn keep_only(&self, mut used: Vec<Place>) -> io::Result<()> {
        let (mut room, file_bytes) = (Room::default(), self.synced.metadata()?.len());
        used.sort_unstable();
        for (offset, length) in used {
            if offset < room.end || offset.saturating_add(length) > file_bytes {
                return Err(io::Error::other("the file of pages does not match its index"));
            }
            room.give((room.end, offset - room.end));
            room.end = offset + length;
        }
        *self.room.lock() = room;
        Ok(())
    }

    pub fn read(&self, (offset, length): Place) -> io::Result<Vec<u8>> {
        let (mut file, mut value) = (self.file.lock(), vec![0; length as usize]);
        file.seek(SeekFrom::Start(offset))?;
        file.read_exact(&mut value).map(|()| value)
    }

    pub fn write(&self, value: &[u8]) -> io::Result<Place> {
        let (place, mut file) = (self.room.lock().take(value.len() as u64), self.file.lock());
        file.seek(SeekFrom::Start(place.0))?;
        file.write_all(value).map(|()| place)
    }

    pub fn free(&self, place: Place) {
        self.room.lock().give(place);
    }

    pub fn sync(&self) -> io::Result<()> {
        self.synced.sync_data()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn neighbouring_gaps_make_one_and_are_known_again_after_a_restart() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let heap = Heap::open(file.path()).unwrap();
        let [a, b, c, d] = [b"aa", b"bb", b"cc", b"dd"].map(|value| heap.write(value).unwrap());
        [a, c, b].into_iter().for_each(|place| heap.free(place));
        let e = heap.write(b"eeeee").unwrap();
        assert_eq!(e, (0, 5));

        let heap = Heap::open(file.path()).unwrap();
        heap.keep_only(vec![d, e]).unwrap();
        assert_eq!([heap.write(b"ff").unwrap(), heap.write(b"g").unwrap()], [(8, 2), (5, 1)]);
        assert_eq!([heap.read(d).unwrap(), heap.read(e).unwrap()].concat(), b"ddeeeee");
        assert!(heap.keep_only(vec![(8, 3)]).is_err());
    }
}
