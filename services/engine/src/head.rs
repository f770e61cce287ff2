//! The furthest head of the log that this process has seen, kept apart from the broker and the views.
//!
//! A broker that has lost the end of the log looks like one that never had it. Only this shows the difference.

use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use techlog_domain::records::settings::Settings;
use techlog_domain::{LogPosition, Time};
use techlog_wire::chain::Tip;

use crate::EngineError;

/// The file is overwritten in place after each commit. One sector is written whole, and needs no room on a full disk.
const HEAD_BYTES: usize = 512;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct KnownHead {
    pub sequence: u64,
    pub commits: u64,
    pub hash: String,
    #[serde(rename = "tally")]
    pub reached: LogPosition,
    pub noted_at: Time,
}

impl KnownHead {
    pub fn new(tip: &Tip, reached: LogPosition, noted_at: Time) -> KnownHead {
        KnownHead { sequence: tip.sequence, commits: tip.number, hash: tip.head.clone(), reached, noted_at }
    }
}

pub struct HeadFile {
    file: File,
    known: Mutex<Option<KnownHead>>,
    settings_path: PathBuf,
}

fn path(data: &Path, site: &str, ending: &str) -> PathBuf {
    data.join("heads").join(format!("{site}.{ending}"))
}

/// The settings that the site's log last had, for use before the log has been read.
pub fn last_known_settings(data: &Path, site: &str) -> Option<Settings> {
    serde_json::from_slice(&fs::read(path(data, site, "settings")).ok()?).ok()
}

impl HeadFile {
    pub fn open(data: &Path, site: &str) -> Result<HeadFile, EngineError> {
        let head_path = path(data, site, "head");
        let opened = fs::create_dir_all(data.join("heads"))
            .and_then(|()| File::options().write(true).create(true).truncate(false).open(&head_path))
            .and_then(|file| Ok((file, fs::read(&head_path)?)));
        let (file, text) = opened.map_err(EngineError::file("use", &head_path))?;
        let known: Option<KnownHead> = serde_json::from_slice(&text).unwrap_or_else(|error| {
            if !text.is_empty() {
                tracing::error!(
                    "{} is damaged ({error}), so the log is not checked against it",
                    head_path.display()
                );
            }
            None
        });
        Ok(HeadFile { file, known: known.into(), settings_path: path(data, site, "settings") })
    }

    pub fn known(&self) -> Option<KnownHead> {
        self.known.lock().clone()
    }

    /// Keeps the head, unless a later one is known. It is not synced: after a power cut it may be
    /// older than the log, but never newer.
    pub fn note(&self, head: KnownHead) {
        let mut known = self.known.lock();
        if known.as_ref().is_none_or(|known| known.sequence < head.sequence) {
            self.write(Some(&head));
            *known = Some(head);
        }
    }

    /// If the head's file was lost, this takes the head that the views have reached. It does not if the
    /// folder has served another site too, since the views may be that site's.
    pub fn fall_back_on(&self, of_views: KnownHead) {
        let files = fs::read_dir(self.settings_path.with_file_name("")).into_iter().flatten().flatten();
        let sites =
            files.filter(|file| file.path().extension().is_some_and(|ending| ending == "head")).count();
        if sites == 1 && self.known().is_none() {
            self.note(of_views);
        }
    }

    /// Forgets the head, after an operator has replaced the log or accepted a shorter one.
    pub fn forget(&self) {
        let mut known = self.known.lock();
        self.write(None);
        *known = None;
    }

    fn write(&self, head: Option<&KnownHead>) {
        let mut text = serde_json::to_vec(&head).unwrap_or_default();
        text.resize(text.len().max(HEAD_BYTES), b' ');
        if let Err(error) = self.file.write_all_at(&text, 0) {
            tracing::warn!("the log's head cannot be noted in the data folder: {error}");
        }
    }

    pub fn sync(&self) {
        let _ = self.file.sync_data();
    }

    pub fn note_settings(&self, settings: &Settings) {
        let write = || -> io::Result<()> {
            let mut file = tempfile::NamedTempFile::new_in(self.settings_path.with_file_name(""))?;
            file.write_all(&serde_json::to_vec(settings)?)?;
            file.as_file().sync_all()?;
            Ok(file.persist(&self.settings_path).map(drop)?)
        };
        if let Err(error) = write() {
            tracing::warn!("the settings cannot be noted in the data folder: {error}");
        }
    }
}
