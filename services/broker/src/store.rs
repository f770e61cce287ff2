//! What is known of the embedded broker's store, beyond what it tells its clients.

use std::fs;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use parking_lot::Mutex;

use crate::Error;
use crate::blocks::{BlockFile, Damage};
use crate::site_name::SiteName;

/// Within a stream's folder.
const INDEX: &str = "msgs/index.db";
/// The streams in which messages wait for somebody, and what it means to lose a part of each.
const WAITING: [(&str, &str); 2] = [
    ("INBOX", "the inbox's file was damaged or missing, so readings that waited there may be lost"),
    ("OUT", "the `out` stream's file was damaged or missing, so its consumers may have missed requests"),
];

pub struct BrokerFiles {
    dir: PathBuf,
    site: SiteName,
    pub(crate) cannot_write: AtomicBool,
    drops: Mutex<Vec<String>>,
    pub(crate) cut_off_client: Mutex<Option<String>>,
}

impl BrokerFiles {
    pub(crate) fn new(dir: &Path, site: SiteName) -> BrokerFiles {
        BrokerFiles {
            dir: dir.to_owned(),
            site,
            cannot_write: AtomicBool::default(),
            drops: Mutex::default(),
            cut_off_client: Mutex::default(),
        }
    }

    /// True once a write has failed, as on a full disk. Publishes then time out, until there is room.
    pub fn cannot_write(&self) -> bool {
        self.cannot_write.load(Ordering::Relaxed)
    }

    /// Why the broker has dropped messages, since this was last asked.
    pub fn take_drops(&self) -> Vec<String> {
        std::mem::take(&mut self.drops.lock())
    }

    /// The address of an MQTT client that was cut off for its topic, since this was last asked.
    pub fn take_cut_off_client(&self) -> Option<String> {
        self.cut_off_client.lock().take()
    }

    pub(crate) fn note_drop(&self, reason: &str) {
        let mut drops = self.drops.lock();
        if !drops.iter().any(|known| known == reason) {
            drops.push(reason.to_owned());
        }
    }

    /// Where damaged blocks are copied to. Nothing removes those copies. An outside broker's files are out of
    /// our reach, so only its own log tells of damage to its `out` stream.
    pub fn kept_folder(&self) -> PathBuf {
        self.dir.join("kept")
    }

    fn streams_folder(&self) -> PathBuf {
        self.dir.join("jetstream/TECHLOG/streams")
    }

    fn stream_folders(&self) -> impl Iterator<Item = PathBuf> {
        fs::read_dir(self.streams_folder()).into_iter().flatten().flatten().map(|stream| stream.path())
    }

    /// Whether we can read this server's block format. If not, every block would seem damaged, so none is
    /// checked.
    fn has_known_form(&self) -> bool {
        self.stream_folders()
            .any(|stream| BlockFile::all_of(&stream).last().is_some_and(BlockFile::begins_soundly))
    }

    /// Copies each damaged block that the server will read as it starts.
    pub(crate) fn keep_damaged_at_start(&self) -> Result<(), Error> {
        let known_form = self.has_known_form();
        for stream in self.stream_folders().filter(|_| known_form) {
            let blocks = BlockFile::all_of(&stream);
            // These two grow without bound, and the server then reads no more of them than their ends.
            // `keep_damaged_log` sees to the rest of the log, and each photo has its hash there.
            let large = [self.site.stream("LOG"), self.site.photo_stream()];
            if large.iter().any(|name| stream.ends_with(name)) && was_closed_cleanly(&stream, &blocks) {
                continue;
            }
            for (index, block) in blocks.iter().enumerate() {
                let lost = match self.keep_if_damaged(block, |_| true)? {
                    // A write that a crash cut short was never acknowledged.
                    Some(Damage::CutShort { .. }) => index + 1 < blocks.len(),
                    damage => damage.is_some(),
                };
                // A server that trusts its index keeps the bad record, and then acknowledges no write that
                // should replace it. Without the index it cuts the block, as it would after a crash.
                if lost && !stream.ends_with(self.site.stream("LOG")) {
                    let _ = fs::remove_file(stream.join(INDEX));
                }
                if lost {
                    self.note_loss_in(&stream);
                }
            }
        }
        self.note_missing_files();
        Ok(())
    }

    /// The server keeps a block even for an empty stream, and all the streams are made before the first commit.
    fn note_missing_files(&self) {
        let folder = |role| self.streams_folder().join(self.site.stream(role));
        if BlockFile::all_of(&folder("LOG")).iter().any(BlockFile::begins_soundly) {
            let missing = WAITING.iter().map(|(role, _)| folder(role)).filter(|stream| !has_block(stream));
            missing.for_each(|stream| self.note_loss_in(&stream));
        }
    }

    fn note_loss_in(&self, stream_folder: &Path) {
        let found = WAITING.iter().filter(|(role, _)| stream_folder.ends_with(self.site.stream(role)));
        found.for_each(|(_, reason)| self.note_drop(reason));
    }

    /// Copies each damaged block of the log, and says whether there was any. Call it before reading
    /// the whole log. It blocks, and rests for `pause` after each block.
    pub fn keep_damaged_log(&self, pause: Duration) -> Result<bool, Error> {
        let blocks = BlockFile::all_of(&self.streams_folder().join(self.site.stream("LOG")));
        let (known_form, mut found) = (self.has_known_form(), false);
        for (index, block) in blocks.iter().enumerate().filter(|_| known_form) {
            let being_written = index + 1 == blocks.len();
            found |= self.keep_if_damaged(block, |damage| !being_written || lasts(block, damage))?.is_some();
            if !being_written {
                std::thread::sleep(pause);
            }
        }
        Ok(found)
    }

    fn keep_if_damaged(
        &self,
        block: &BlockFile,
        is_real: impl Fn(Damage) -> bool,
    ) -> Result<Option<Damage>, Error> {
        let bytes = match fs::read(&block.path) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
            bytes => bytes.map_err(Error::file(&block.path))?,
        };
        let damage = block.damage(&bytes).filter(|damage| is_real(*damage));
        if damage.is_some() {
            let copy = block.keep(&bytes, &self.kept_folder()).map_err(Error::file(&self.kept_folder()))?;
            tracing::error!(
                "{} is damaged, and the broker may cut it short; a copy is kept as {}",
                block.path.display(),
                copy.display()
            );
        }
        Ok(damage)
    }
}

/// In the middle of a purge, the blocks stand in folders of other names.
fn has_block(stream_folder: &Path) -> bool {
    let entries =
        |folder: &Path| fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path());
    let mut files = entries(stream_folder).flat_map(|folder| entries(&folder).collect::<Vec<_>>());
    files.any(|file| file.extension().is_some_and(|ending| ending == "blk"))
}

/// Whether the damage is still there a moment later, since a record that is being written looks cut short.
fn lasts(block: &BlockFile, damage: Damage) -> bool {
    std::thread::sleep(Duration::from_millis(500));
    fs::read(&block.path).is_ok_and(|again| block.damage(&again) == Some(damage))
}

/// The server writes a stream's index as it stops. Any later change to a block, or damage at the end,
/// makes it read them all.
fn was_closed_cleanly(stream_folder: &Path, blocks: &[BlockFile]) -> bool {
    let changed = |path: &Path| fs::metadata(path).and_then(|file| file.modified()).ok();
    let index = changed(&stream_folder.join(INDEX));
    let is_sound =
        |block: &BlockFile| fs::read(&block.path).is_ok_and(|bytes| block.damage(&bytes).is_none());
    index.is_some()
        && blocks.iter().all(|block| changed(&block.path) <= index)
        && blocks.iter().rev().take(2).all(is_sound)
}
