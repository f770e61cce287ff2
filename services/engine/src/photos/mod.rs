//! Photos: their bytes go into the object store first, and then their hash into the log.
//!
//! Techlog makes no thumbnails and converts nothing, so a browser that cannot show HEIC has to save the file.
//! Missing bytes are looked for at the start and every hour, and changed ones are found when they are read. A
//! photo that is removed while an export runs may be missing from that one archive.

mod keeper;
mod media_type;

use std::collections::BTreeSet;
use std::sync::Arc;

use bytes::Bytes;
pub use keeper::keep;
use parking_lot::Mutex;
use techlog_domain::records::photo::{NewPhoto, Photo, PhotoFile};
use techlog_domain::text::excerpt;
use techlog_domain::{Code, Id, Origin, Receipt, Refusal, Status, SystemCommand, limits};
use techlog_wire::answers::{Finding, Role};
use techlog_wire::commit;
use tokio::sync::Semaphore;
use tokio::time::timeout;

use crate::audit::{is_file_of, name_photos};
use crate::error::unavailable;
use crate::shared::{Shared, off_thread};
use crate::submission::ANSWER_TIMEOUT;
use crate::{Engine, EngineError, with_reservation};

/// The most memory that photos on their way to callers may take together.
const SERVED_BYTES: usize = 64 << 20;
const REMEDY: &str = "add the same file to its item again, from a backup if need be, or remove the photo";

pub struct PhotoState {
    /// The photos that are not removed, and whose bytes this process has found missing or changed.
    lost: Mutex<BTreeSet<Id>>,
    /// Why the store could not be looked after, if that has gone on for a while.
    unkept: Mutex<Option<EngineError>>,
    room: Arc<Semaphore>,
}

impl Default for PhotoState {
    fn default() -> Self {
        PhotoState {
            lost: Mutex::default(),
            unkept: Mutex::default(),
            room: Semaphore::new(SERVED_BYTES).into(),
        }
    }
}

impl PhotoState {
    pub fn note_lost(&self, id: &Id, is_lost: bool) {
        let mut lost = self.lost.lock();
        _ = if is_lost { lost.insert(id.clone()) } else { lost.remove(id) };
    }

    pub fn trouble(&self) -> Option<Finding> {
        let lost = self.lost.lock();
        if !lost.is_empty() {
            let found = format!("the bytes of {} are missing or changed", name_photos(lost.iter()));
            return Some(Finding::fault("photos", found, REMEDY));
        }
        let found =
            format!("photos cannot be checked, or deleted once removed: {}", self.unkept.lock().as_ref()?);
        Some(Finding::fault("photos", found, "mend that; it is tried again by itself"))
    }
}

impl Shared {
    /// None if the bytes are missing or changed. Unless the photo has been removed, the site's health
    /// then says so.
    pub(crate) async fn load_photo(&self, photo: &Photo) -> Result<Option<Vec<u8>>, EngineError> {
        let (stored, file) =
            (self.broker.photos()?.get(&photo.file.object, limits::PHOTO_BYTES).await?, photo.file.clone());
        let sound = off_thread(move || stored.filter(|bytes| is_file_of(&file, bytes))).await?;
        self.photos.note_lost(&photo.id, sound.is_none() && !self.is_removed(photo.id.clone()).await);
        Ok(sound)
    }

    /// This is false if the views cannot tell. If that raises a false alarm, the keeper's next survey takes
    /// it back.
    async fn is_removed(&self, id: Id) -> bool {
        let removed =
            self.read(move |view| view.record::<Photo>(&id).is_some_and(|it| it.removed_at.is_some()));
        self.role() != Role::Halted && self.reach_end_of_log().await.is_ok() && removed.await == Ok(true)
    }
}

impl Engine {
    /// The receipt is never a refusal, and means that both the bytes and the record are durable. The
    /// same bytes on the same item are a duplicate, and mend that photo if its own are lost.
    pub async fn attach_photo(
        &self,
        new: NewPhoto,
        bytes: Bytes,
        origin: Origin,
    ) -> Result<Receipt, Refusal> {
        let attached = self.store_and_record(new, bytes, origin).await;
        self.count_receipt(attached.clone().unwrap_or_else(Receipt::from));
        attached
    }

    async fn store_and_record(
        &self,
        new: NewPhoto,
        bytes: Bytes,
        origin: Origin,
    ) -> Result<Receipt, Refusal> {
        let (file, store) = (describe(bytes.clone()).await?, &self.link().photos);
        let not_stored = |cause: String| unavailable(format!("the photo was not stored: {cause}"));
        let halted =
            self.shared.state.look(|state| state.fault.clone().filter(|_| state.role == Role::Halted));
        let unreached = (!self.link().connected()).then(|| "the broker cannot be reached".into());
        if let Some(fault) = self.shared.disk_fault().or(halted).or(unreached) {
            return Err(not_stored(fault));
        }
        let object = file.object.clone();
        store.put(&object, &bytes).await.map_err(|cause| not_stored(cause.to_string()))?;
        let recorded = self.perform(SystemCommand::RecordPhoto(new, file), origin).await;
        // After a passing refusal the event may be in the log all the same, so the keeper decides later.
        let is_unused = match &recorded {
            Ok(receipt) => receipt.status == Status::Duplicate,
            Err(refusal) => !refusal.code.is_passing(),
        };
        if is_unused && let Err(cause) = store.erase(&object).await {
            tracing::debug!("deleting an unused upload later: {cause}");
        }
        if let Ok(Receipt { status: Status::Duplicate, id: Some(id), .. }) = &recorded {
            self.mend_photo(id.clone(), &bytes).await?;
        }
        recorded
    }

    async fn mend_photo(&self, id: Id, bytes: &[u8]) -> Result<(), EngineError> {
        let (shared, store) = (&self.shared, &self.link().photos);
        let photo = self.query(None, None, move |reader| reader.record::<Photo>(&id)).await?;
        if shared.load_photo(&photo).await?.is_some() {
            return Ok(());
        }
        store.put(&photo.file.object, bytes).await?;
        shared.photos.note_lost(&photo.id, false);
        // A removal that came meanwhile may have been carried out before the bytes were back.
        if shared.is_removed(photo.id).await {
            store.erase(&photo.file.object).await?;
        }
        Ok(())
    }

    /// Only bytes that match the hash in the log are given.
    pub async fn read_photo(&self, id: Id, clearance: Option<Id>) -> Result<(Photo, Bytes), Refusal> {
        let photo = self.attached_photo(id, clearance.clone()).await?;
        let room = self.shared.photos.room.clone();
        let room = room.acquire_many_owned(photo.file.length.min(limits::PHOTO_BYTES as u64) as u32);
        let room = timeout(ANSWER_TIMEOUT, room).await.ok().and_then(Result::ok);
        let room =
            room.ok_or_else(|| Code::Busy.because("too many photos are being sent; try again shortly"))?;
        if let Some(bytes) = self.shared.load_photo(&photo).await? {
            return Ok((photo, with_reservation(bytes, room)));
        }
        // It may have been removed since it was looked up.
        let id = excerpt(&self.attached_photo(photo.id, clearance).await?.id);
        Err(unavailable(format!("the bytes of the photo `{id}` are missing or changed; {REMEDY}")))
    }

    async fn attached_photo(&self, id: Id, clearance: Option<Id>) -> Result<Photo, Refusal> {
        // Another process may have just taken the photo, or its removal.
        self.catch_up().await?;
        let photo = self.query(None, clearance, move |reader| reader.record::<Photo>(&id)).await?;
        match photo.removed_at {
            Some(at) => {
                Err(Code::NotFound.because(format!("the photo `{}` was removed at {at}", excerpt(&photo.id))))
            }
            None => Ok(photo),
        }
    }
}

async fn describe(bytes: Bytes) -> Result<PhotoFile, Refusal> {
    let (length, most) = (bytes.len(), limits::PHOTO_BYTES);
    if length > most {
        let message = format!("a photo of {length} bytes is over the limit of {most}; send a smaller one");
        return Err(Code::TooLarge.because(message));
    }
    Ok(PhotoFile {
        media_type: media_type::of(&bytes)?,
        length: length as u64,
        sha256: off_thread(move || commit::hash(&bytes)).await?,
        object: Id::new(hex::encode(rand::random::<[u8; 16]>())),
    })
}
