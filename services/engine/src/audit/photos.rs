//! The photos of an archive. Its own log says which it must have, and what their hashes are.

use std::collections::{BTreeMap, BTreeSet};
use std::io::Read;

use techlog_domain::records::photo::{Photo, PhotoFile};
use techlog_domain::text::excerpt;
use techlog_domain::{Event, Id, LogEntry};
use techlog_wire::archive::{self, Frame};
use techlog_wire::chain::{Chain, Commit};
use techlog_wire::commit;

use super::AuditError;

const PHOTOS_NAMED: usize = 10;

/// What checking an archive has found of its photos. An archive without any says nothing of them.
#[derive(Clone, Debug, Default, serde::Serialize)]
pub struct CheckedPhotos {
    #[serde(rename = "photos", skip_serializing_if = "is_zero")]
    pub sound: u64,
    #[serde(rename = "missing_photos", skip_serializing_if = "BTreeSet::is_empty")]
    pub missing: BTreeSet<Id>,
    #[serde(rename = "changed_photos", skip_serializing_if = "BTreeSet::is_empty")]
    pub changed: BTreeSet<Id>,
}

fn is_zero(count: &u64) -> bool {
    *count == 0
}

impl CheckedPhotos {
    pub fn lost(&self) -> impl Iterator<Item = &Id> {
        self.missing.iter().chain(&self.changed)
    }

    /// Says which photos are missing or changed, or gives None if all are sound.
    pub fn fault(&self) -> Option<String> {
        let faults = [(&self.missing, "are missing"), (&self.changed, "do not match the hash in the log")];
        let said = faults.into_iter().filter(|(ids, _)| !ids.is_empty());
        let said = said.map(|(ids, fault)| format!("the bytes of {} {fault}", name_photos(ids.iter())));
        said.reduce(|first, second| format!("{first}, and {second}"))
    }
}

/// Such as "photo PH-1", or "photos PH-1, PH-2".
pub(crate) fn name_photos<'a>(ids: impl ExactSizeIterator<Item = &'a Id>) -> String {
    let count = ids.len();
    let named = ids.take(PHOTOS_NAMED).map(|id| excerpt(id)).collect::<Vec<_>>().join(", ");
    match count {
        1 => format!("photo {named}"),
        ..=PHOTOS_NAMED => format!("photos {named}"),
        _ => format!("photos {named} and {} more", count - PHOTOS_NAMED),
    }
}

pub(crate) fn is_file_of(file: &PhotoFile, bytes: &[u8]) -> bool {
    file.length == bytes.len() as u64 && file.sha256 == commit::hash(bytes)
}

/// The photos that the commits so far have recorded and not removed, less those that have been taken.
#[derive(Default)]
pub(crate) struct AwaitedPhotos {
    photos: BTreeMap<Id, Photo>,
    checked: CheckedPhotos,
}

impl AwaitedPhotos {
    pub fn note(&mut self, commit: &Commit) {
        for entry in &commit.entries {
            let LogEntry::Cause(cause) = entry else { continue };
            match &cause.input {
                Event::PhotoRecorded(photo) => _ = self.photos.insert(photo.id.clone(), (**photo).clone()),
                Event::PhotoRemoved(change) => _ = self.photos.remove(&change.id),
                _ => {}
            }
        }
    }

    /// Whether the log calls for no photo at all.
    pub fn is_empty(&self) -> bool {
        self.photos.is_empty() && self.checked.sound == 0 && self.checked.lost().next().is_none()
    }

    pub fn take_next(&mut self) -> Option<Photo> {
        self.photos.pop_first().map(|(_, photo)| photo)
    }

    /// Gives the photo if these are its bytes.
    pub fn check(&mut self, id: Id, bytes: &[u8]) -> Result<Option<Photo>, AuditError> {
        let stray = || AuditError::PhotosDamaged(format!("the log does not call for `{}`", excerpt(&id)));
        let photo = self.photos.remove(&id).ok_or_else(stray)?;
        if is_file_of(&photo.file, bytes) {
            self.checked.sound += 1;
            return Ok(Some(photo));
        }
        if bytes.is_empty() { &mut self.checked.missing } else { &mut self.checked.changed }.insert(id);
        Ok(None)
    }

    pub fn finish(mut self) -> CheckedPhotos {
        self.checked.missing.extend(self.photos.into_keys());
        self.checked
    }
}

/// Finds a log's photos in its stored messages, and reads only the commits that tell of one.
pub(crate) struct PhotoScan {
    chain: Chain,
    pub awaited: AwaitedPhotos,
}

impl PhotoScan {
    pub fn new() -> PhotoScan {
        PhotoScan { chain: Chain::seeking("\"photo."), awaited: AwaitedPhotos::default() }
    }

    /// Messages after any damage are ignored, so a damaged log still gives the photos of the commits before
    /// it.
    pub fn take(&mut self, message: &[u8]) {
        if !self.chain.is_broken()
            && let Ok(Some(commit)) = self.chain.link(message)
        {
            self.awaited.note(&commit);
        }
    }
}

/// The first photo in the archive that is `wanted`, and whose bytes match the hash in its log.
pub fn find_photo(
    archive: impl Read,
    wanted: impl Fn(&Id) -> bool,
) -> Result<Option<(Photo, Vec<u8>)>, AuditError> {
    let (mut reader, mut scan) = (archive::ArchiveReader::new(archive), PhotoScan::new());
    while let Some(frame) = reader.next_frame()? {
        match frame {
            Frame::Message(message) => scan.take(&message),
            Frame::Photo(id, bytes) if wanted(&id) => {
                if let Some(photo) = scan.awaited.check(id, &bytes)? {
                    return Ok(Some((photo, bytes)));
                }
            }
            Frame::Photo(..) => {}
        }
    }
    Ok(None)
}
