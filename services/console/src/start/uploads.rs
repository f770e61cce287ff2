//! The uploads that wait to be imported: few, for a while, and each for the caller who sent it.

use std::sync::{Arc, Weak};
use std::time::Duration;

use parking_lot::Mutex;
use techlog_domain::{Code, Refusal};
use techlog_gateway::Caller;
use techlog_table::Preview;
use tokio::sync::{Semaphore, watch};
use tokio::time::{Instant, sleep_until};

use super::import_summary::ImportSummary;
use super::options::Choices;
use crate::multipart::UploadedFile;

const MOST: usize = 16;
const MOST_OF_A_CALLER: usize = 4;
/// A register is put in order in memory, so few files are read at a time.
const JOBS_AT_ONCE: usize = 2;
/// An upload is kept for this long after it was last used.
const KEPT: Duration = Duration::from_secs(3_600);

#[derive(Clone)]
pub enum Stage {
    /// A job has the file. Nothing else may read it meanwhile, since all readers share its offset.
    Working {
        doing: &'static str,
        done: u64,
        total: u64,
    },
    Read(Arc<Preview>),
    Unreadable(Refusal),
    Imported(Arc<ImportSummary>),
}

impl Stage {
    pub const WAITING: Stage = Stage::Working { doing: "waiting", done: 0, total: 0 };

    pub fn is_working(&self) -> bool {
        matches!(self, Stage::Working { .. })
    }

    pub fn word(&self) -> &'static str {
        match self {
            Stage::Working { doing, .. } => doing,
            Stage::Read(_) => "not imported",
            Stage::Unreadable(_) => "not read",
            Stage::Imported(summary) if summary.stopped.is_some() => "stopped",
            Stage::Imported(summary) if summary.rows_not_stored() > 0 => "partly imported",
            Stage::Imported(_) => "imported",
        }
    }
}

#[derive(Clone)]
pub struct UploadState {
    pub choices: Choices,
    pub stage: Stage,
}

pub struct Upload {
    id: String,
    owner: Caller,
    pub file: UploadedFile,
    pub state: watch::Sender<UploadState>,
    used_at: Mutex<Instant>,
}

impl Upload {
    pub fn address(&self) -> String {
        format!("/uploads/{}", self.id)
    }

    pub fn state(&self) -> UploadState {
        self.state.borrow().clone()
    }

    pub fn set_stage(&self, stage: Stage) {
        *self.used_at.lock() = Instant::now();
        self.state.send_modify(|state| state.stage = stage);
    }

    fn is_working(&self) -> bool {
        self.state.borrow().stage.is_working()
    }

    /// A token's name can be given again with a lower clearance, once it is revoked.
    fn belongs_to(&self, caller: &Caller) -> bool {
        (&self.owner.name, &self.owner.clearance) == (&caller.name, &caller.clearance)
    }
}

type Kept = Mutex<Vec<Arc<Upload>>>;

pub struct Uploads {
    /// The oldest first.
    kept: Arc<Kept>,
    pub jobs: Arc<Semaphore>,
}

impl Uploads {
    pub fn new() -> Uploads {
        Uploads { kept: Arc::default(), jobs: Arc::new(Semaphore::new(JOBS_AT_ONCE)) }
    }

    /// Adds an upload, which then waits for its first job. Room is made by dropping the caller's own oldest,
    /// and never another's.
    pub fn add(&self, caller: &Caller, file: UploadedFile, choices: Choices) -> Result<Arc<Upload>, Refusal> {
        let mut kept = self.kept.lock();
        if kept.len() >= MOST || kept.iter().filter(|it| it.belongs_to(caller)).count() >= MOST_OF_A_CALLER {
            let oldest = kept.iter().position(|it| it.belongs_to(caller) && !it.is_working());
            kept.remove(oldest.ok_or_else(|| {
                Code::Busy
                    .because("the service holds as many uploads as it can; try again when one is done with")
            })?);
        }
        let upload = Arc::new(Upload {
            id: format!("{:032x}", rand::random::<u128>()),
            owner: caller.clone(),
            file,
            state: watch::Sender::new(UploadState { choices, stage: Stage::WAITING }),
            used_at: Instant::now().into(),
        });
        kept.push(upload.clone());
        tokio::spawn(expire(self.kept.clone(), Arc::downgrade(&upload)));
        Ok(upload)
    }

    pub fn of(&self, caller: &Caller) -> Vec<Arc<Upload>> {
        self.kept.lock().iter().filter(|upload| upload.belongs_to(caller)).cloned().collect()
    }

    pub fn find(&self, caller: &Caller, id: &str) -> Result<Arc<Upload>, Refusal> {
        let gone = "there is no such upload of yours. One is kept for an hour, until you have sent four more, and \
                    not over a restart. Upload the file again: rows that are stored already are not stored twice";
        let found = self.of(caller).into_iter().find(|upload| upload.id == id);
        found
            .inspect(|upload| *upload.used_at.lock() = Instant::now())
            .ok_or_else(|| Code::NotFound.because(gone))
    }

    /// An upload that a job is working on stays, so that the summary of its import is not lost.
    pub fn discard(&self, upload: &Upload) {
        self.kept.lock().retain(|other| other.id != upload.id || other.is_working());
    }
}

async fn expire(kept: Arc<Kept>, upload: Weak<Upload>) {
    while let Some(upload) = upload.upgrade() {
        let end = if upload.is_working() { Instant::now() } else { *upload.used_at.lock() } + KEPT;
        if end <= Instant::now() {
            return kept.lock().retain(|other| other.id != upload.id);
        }
        // A discarded file must not be kept open by this task.
        drop(upload);
        sleep_until(end).await;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fields::FormFields;

    fn caller(name: usize) -> Caller {
        Caller { name: Some(name.to_string().as_str().into()), ..Caller::OPERATOR }
    }

    fn add(uploads: &Uploads, name: usize) -> Result<Arc<Upload>, Refusal> {
        let (file, mut fields) = (tempfile::tempfile().unwrap(), FormFields::default());
        fields.set("as", "assets".into());
        let file = UploadedFile { field: "file".into(), name: "a.csv".into(), bytes: 0, file };
        uploads.add(&caller(name), file, Choices::sent(&fields)?)
    }

    #[tokio::test(start_paused = true)]
    async fn an_upload_goes_an_hour_after_its_last_use_unless_a_job_has_it() {
        let uploads = Uploads::new();
        let [unused, used, _working] = [0, 1, 2].map(|name| add(&uploads, name).unwrap());
        [&unused, &used].iter().for_each(|upload| upload.set_stage(Stage::Read(Arc::default())));
        let mut left = Vec::new();
        for round in 0..3 {
            // The clock is paused, so this takes no time.
            tokio::time::sleep(KEPT * 2 / 3).await;
            left.push([0, 1, 2].map(|name| uploads.of(&caller(name)).len()));
            if round == 0 {
                uploads.find(&caller(1), &used.id).unwrap();
            }
        }
        assert_eq!(left, [[1, 1, 1], [0, 1, 1], [0, 0, 1]]);
    }

    #[tokio::test]
    async fn room_is_made_only_from_the_callers_own_idle_uploads() {
        let uploads = Uploads::new();
        let all = Vec::from_iter((0..MOST).map(|n| add(&uploads, n / MOST_OF_A_CALLER).unwrap()));
        all[1].set_stage(Stage::Read(Arc::default()));
        assert_eq!(add(&uploads, 99).err().map(|refusal| refusal.code), Some(Code::Busy));
        assert!(add(&uploads, 0).is_ok() && add(&uploads, 0).is_err());
        assert_eq!([0, 1].map(|n| uploads.find(&caller(0), &all[n].id).is_ok()), [true, false]);
    }
}
