//! What a failing disk, or an operator's mistake, does to a data folder.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::harness::*;

pub fn copy(from: &Path, to: &Path) {
    let _ = fs::remove_dir_all(to);
    Run::of(Command::new("cp").arg("-R").args([from, to])).text();
}

/// At any depth, and in the order of their names. A missing folder has none.
pub fn files(folder: &Path) -> Vec<PathBuf> {
    let entries = fs::read_dir(folder).into_iter().flatten().map(|entry| entry.unwrap().path());
    let mut files: Vec<_> =
        entries.flat_map(|path| if path.is_dir() { files(&path) } else { vec![path] }).collect();
    files.sort();
    files
}

/// A file that has gone meanwhile holds nothing.
pub fn holds(file: &Path, text: &str) -> bool {
    fs::read(file).is_ok_and(|bytes| memchr::memmem::find(&bytes, text.as_bytes()).is_some())
}

/// The embedded broker's folder for a stream.
pub fn stream_folder(service: &Service, stream: &str) -> PathBuf {
    service.path("data/broker/jetstream/TECHLOG/streams").join(stream)
}

/// The one file that holds the messages of a small stream.
#[track_caller]
pub fn block(service: &Service, stream: &str) -> PathBuf {
    let mut blocks = files(&stream_folder(service, stream));
    blocks.retain(|file| file.extension().is_some_and(|ending| ending == "blk"));
    assert_eq!(blocks.len(), 1, "{blocks:?}");
    blocks.remove(0)
}

/// In place, since the broker may have the file open.
pub fn flip_bit(path: &Path, place: u64) {
    use std::os::unix::fs::FileExt;
    let (file, mut byte) = (fs::File::options().read(true).write(true).open(path).unwrap(), [0]);
    file.read_exact_at(&mut byte, place).unwrap();
    file.write_all_at(&[byte[0] ^ 0x10], place).unwrap();
}

pub fn size(path: &Path) -> u64 {
    path.metadata().unwrap().len()
}

pub fn cut_end(path: &Path, bytes: u64) {
    fs::File::options().write(true).open(path).unwrap().set_len(size(path) - bytes).unwrap();
}
