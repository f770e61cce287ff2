//! Why the engine could not do something. An outage, a conflict, a refusal and a bug stay apart.

use std::io;
use std::path::Path;

use techlog_domain::store::ReadError;
use techlog_domain::{Code, Refusal};
use techlog_store::StoreError;

use crate::audit::SaveError;

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum EngineError {
    #[error("the broker did not answer")]
    BrokerSilent,
    /// The broker is down, has no leader, or refused the call.
    #[error("{0}")]
    Broker(String),
    /// Another writer was there first.
    #[error("{0}")]
    Conflict(String),
    /// The message is over the broker's limit, so trying again cannot help.
    #[error("{0}")]
    TooLarge(String),
    #[error("the site has no writer just now; try again in a few seconds")]
    NoWriter,
    #[error("{0}")]
    Views(String),
    #[error("cannot {action} {path}: {cause}")]
    File { action: &'static str, path: String, cause: String },
    /// An archive that was being saved is damaged, or would replace one that holds more.
    #[error("{0}")]
    Archive(String),
    #[error(transparent)]
    Refused(#[from] Refusal),
    #[error("the engine has stopped")]
    Stopped,
    #[error("{0}")]
    Bug(String),
}

impl EngineError {
    pub(crate) fn file(action: &'static str, path: &Path) -> impl Fn(io::Error) -> EngineError + use<> {
        let path = path.display().to_string();
        move |cause| EngineError::File { action, path: path.clone(), cause: cause.to_string() }
    }
}

impl From<StoreError> for EngineError {
    fn from(error: StoreError) -> Self {
        EngineError::Views(error.to_string())
    }
}

impl From<techlog_broker::Error> for EngineError {
    fn from(error: techlog_broker::Error) -> Self {
        EngineError::Broker(error.to_string())
    }
}

impl From<SaveError> for EngineError {
    fn from(error: SaveError) -> Self {
        EngineError::Archive(error.to_string())
    }
}

impl From<ReadError> for EngineError {
    fn from(error: ReadError) -> Self {
        EngineError::Views(match error {
            ReadError::Damaged(_) => "the views are being rebuilt from the log; try again shortly".into(),
            other => format!("{other}; try again shortly"),
        })
    }
}

impl From<tokio::task::JoinError> for EngineError {
    fn from(error: tokio::task::JoinError) -> Self {
        if error.is_cancelled() { EngineError::Stopped } else { EngineError::Bug(error.to_string()) }
    }
}

impl From<EngineError> for Refusal {
    fn from(error: EngineError) -> Self {
        match error {
            EngineError::Refused(refusal) => refusal,
            other => unavailable(other),
        }
    }
}

pub fn unavailable(cause: impl std::fmt::Display) -> Refusal {
    Code::Unavailable.because(cause.to_string())
}

/// The refusal for a write whose outcome is unknown, since its commit may have been stored although no answer
/// came.
pub fn unconfirmed(cause: impl std::fmt::Display) -> Refusal {
    unavailable(format!(
        "the log did not confirm the write ({cause}); send it again, with an `at`, `id` or `key` so that it counts once"
    ))
}
