//! Keeps the object store true to the log: deletes the bytes of removed photos and of uploads that never
//! reached the log, and finds the photos whose bytes are gone.
//!
//! It works from the views, so it does not matter how a removal came, or whether a crash followed it.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use techlog_broker::{Inventory, StoredObject};
use techlog_domain::Id;
use techlog_domain::records::photo::Photo;
use techlog_domain::store::View;
use techlog_wire::answers::Role;
use tokio::time::{Instant, sleep};

use crate::EngineError;
use crate::shared::Shared;

const LOOK_EVERY: Duration = Duration::from_millis(500);
const SURVEY_EVERY: Duration = Duration::from_secs(3600);
/// While a photo is lost, another process may mend it at any moment.
const SURVEY_LOSSES_EVERY: Duration = Duration::from_secs(5);
const REST_PER_SURVEY: u32 = 10;
/// Bytes that no event names are deleted after this long, which is far more than an upload can take.
const ABANDONED_AFTER: Duration = Duration::from_secs(3600);
/// Failing for this long is a fault. An election or a restart of the broker is over sooner.
const FAILING_TOO_LONG: Duration = Duration::from_secs(60);

struct PhotoKeeper {
    shared: Arc<Shared>,
    /// The removals up to this position have been carried out.
    position: u64,
    /// When the store was last compared with the views, and how long that took.
    surveyed: Option<(Instant, Duration)>,
    /// The subjects of chunks that belong to no object, and when each was first seen.
    loose_since: HashMap<String, Instant>,
}

pub async fn keep(shared: Arc<Shared>) {
    let mut keeper =
        PhotoKeeper { shared: shared.clone(), position: 0, surveyed: None, loose_since: HashMap::new() };
    let (mut last_stand, mut worked_at) = (None, Instant::now());
    loop {
        // An empty site deletes nothing, since it may be waiting for the archive that names the objects in
        // the store.
        let stand = shared.state.look(|state| {
            let works = matches!(state.role, Role::Writer | Role::Follower) && state.reached.has_history;
            works.then_some((state.role, state.renewals))
        });
        if std::mem::replace(&mut last_stand, stand) != stand {
            keeper.surveyed = None;
        }
        let failure = if stand.is_some() { keeper.look().await.err() } else { None };
        match &failure {
            Some(cause) => tracing::debug!("looking after the photos later: {cause}"),
            None => worked_at = Instant::now(),
        }
        *shared.photos.unkept.lock() = failure.filter(|_| worked_at.elapsed() >= FAILING_TOO_LONG);
        sleep(LOOK_EVERY).await;
    }
}

impl PhotoKeeper {
    async fn look(&mut self) -> Result<(), EngineError> {
        let (position, started) = (self.shared.position(), Instant::now());
        if self.survey_is_due() {
            self.survey().await?;
            self.surveyed = Some((Instant::now(), started.elapsed()));
        } else if position != self.position {
            self.carry_out_removals().await?;
        }
        self.position = position;
        Ok(())
    }

    fn survey_is_due(&self) -> bool {
        let every =
            if self.shared.photos.lost.lock().is_empty() { SURVEY_EVERY } else { SURVEY_LOSSES_EVERY };
        self.surveyed.is_none_or(|(at, took)| at.elapsed() >= every.max(took * REST_PER_SURVEY))
    }

    fn is_writer(&self) -> bool {
        self.shared.role() == Role::Writer
    }

    async fn carry_out_removals(&self) -> Result<(), EngineError> {
        let (shared, done) = (&self.shared, self.position);
        for photo in shared.read(move |view| view.photos_removed_after(done)).await? {
            shared.photos.note_lost(&photo.id, false);
            if self.is_writer() {
                shared.broker.photos()?.erase(&photo.file.object).await?;
            }
        }
        Ok(())
    }

    async fn survey(&mut self) -> Result<(), EngineError> {
        let shared = self.shared.clone();
        let Inventory { objects, loose_chunks } = shared.broker.photos()?.inventory().await?;
        // Only views that are newer than the inventory can say that the log does not name an object.
        shared.reach_end_of_log().await?;
        let lost = shared.photos.lost.lock().clone();
        let comparing = lost.clone();
        let (doubtful, unwanted) = shared.read(move |view| compare(view, objects, &comparing)).await?;
        // A lost photo that is not among the doubtful has been removed.
        let ids: BTreeSet<Id> = doubtful.iter().map(|photo| photo.id.clone()).collect();
        lost.difference(&ids).for_each(|id| shared.photos.note_lost(id, false));
        for photo in &doubtful {
            shared.load_photo(photo).await?;
        }
        if self.is_writer() {
            for name in unwanted {
                shared.broker.photos()?.erase(&name).await?;
            }
            self.erase_abandoned(loose_chunks).await?;
        }
        Ok(())
    }

    async fn erase_abandoned(&mut self, loose_chunks: Vec<String>) -> Result<(), EngineError> {
        let since = |subject: &String| self.loose_since.get(subject).copied().unwrap_or_else(Instant::now);
        self.loose_since = loose_chunks.iter().map(|subject| (subject.clone(), since(subject))).collect();
        for (subject, _) in self.loose_since.iter().filter(|(_, since)| since.elapsed() >= ABANDONED_AFTER) {
            self.shared.broker.photos()?.erase_subject(subject).await?;
        }
        Ok(())
    }
}

/// Gives the photos whose bytes must be read to know that they are there, and the objects to delete.
fn compare(view: &dyn View, objects: Vec<StoredObject>, lost: &BTreeSet<Id>) -> (Vec<Photo>, Vec<String>) {
    let whole: HashSet<&str> =
        objects.iter().filter(|object| object.has_every_chunk).map(|object| object.name.as_str()).collect();
    let is_doubtful = |photo: &Photo| !whole.contains(photo.file.object.as_str()) || lost.contains(&photo.id);
    let doubtful = view.attached_photos().filter(is_doubtful).collect();
    let is_unwanted = |object: &StoredObject| match view.photo_of_object(&Id::new(&object.name)) {
        Some(photo) => photo.removed_at.is_some(),
        None => SystemTime::now().duration_since(object.stored_at).is_ok_and(|age| age >= ABANDONED_AFTER),
    };
    (doubtful, objects.into_iter().filter(is_unwanted).map(|object| object.name).collect())
}
