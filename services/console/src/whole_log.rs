//! Long jobs on a copy of the whole log: a verification, or a backtest.

use std::fs::File;
use std::io::{self, Read, Seek};

use futures::{StreamExt, TryStreamExt};
use techlog_domain::{Code, Refusal};
use techlog_engine::{Abandoned, ArchiveContents, EngineError};
use tokio::io::AsyncWriteExt;
use tokio::task::JoinError;

use super::Visit;

#[derive(Debug, thiserror::Error)]
pub enum WholeLogError {
    #[error(transparent)]
    Refused(#[from] Refusal),
    #[error("another backtest, suggestion or verification is running; try again when it has ended")]
    AlreadyRunning,
    #[error("the log could not be read: {0}")]
    Export(#[from] EngineError),
    #[error("the log could not be read: {0}")]
    ScratchFile(#[from] io::Error),
    /// A bug: the job panicked.
    #[error("the log could not be read: {0}")]
    Crashed(#[from] JoinError),
}

impl From<WholeLogError> for Refusal {
    fn from(error: WholeLogError) -> Refusal {
        let code = match &error {
            WholeLogError::Refused(refusal) => refusal.code,
            WholeLogError::AlreadyRunning => Code::Busy,
            WholeLogError::Export(_) | WholeLogError::ScratchFile(_) | WholeLogError::Crashed(_) => {
                Code::Unavailable
            }
        };
        code.because(error.to_string())
    }
}

/// Refuses a caller who may not see all of the log.
pub async fn run<T: Send + 'static>(
    visit: &Visit,
    contents: ArchiveContents,
    job: impl FnOnce(CancellableFile) -> T + Send + 'static,
) -> Result<T, WholeLogError> {
    let http = &visit.http;
    let mut archive = http.archive_for(&visit.caller, contents).await?.boxed();
    let permit = visit
        .console
        .whole_log_jobs
        .clone()
        .try_acquire_owned()
        .map_err(|_| WholeLogError::AlreadyRunning)?;
    let mut file = tokio::fs::File::from_std(http.engine.scratch_file()?);
    while let Some(bytes) = archive.try_next().await? {
        file.write_all(&bytes).await?;
    }
    file.flush().await?;
    let mut file = file.into_std().await;
    file.rewind()?;
    let (abandoned, _waiting) = Abandoned::unless_kept();
    let running = tokio::task::spawn_blocking(move || {
        let _permit = permit;
        job(CancellableFile(file, abandoned))
    });
    Ok(running.await?)
}

/// Fails every read once the client has disconnected, which ends the job that reads it.
pub struct CancellableFile(File, Abandoned);

impl Read for CancellableFile {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.1.is_set() { Err(io::ErrorKind::ConnectionAborted.into()) } else { self.0.read(buffer) }
    }
}
