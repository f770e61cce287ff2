//! What can go wrong in finding, starting or using a broker.

use std::io;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};

const INSTALL: &str = "install it from https://nats.io/download and put it on PATH, \
                       or name it in TECHLOG_NATS_SERVER";

/// Why a broker could not be found, started or used. No variant holds a secret.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("no nats-server of version 2.10 or later was found, and downloading is off; {INSTALL}")]
    NoServer,
    #[error("no nats-server was found, and fetching one failed ({cause}); {INSTALL}")]
    Download { cause: String },
    #[error("{} is not a usable nats-server ({cause}); correct or unset TECHLOG_NATS_SERVER", path.display())]
    NotAServer { path: PathBuf, cause: String },
    #[error("{server} is nats-server {version}, which cannot sync each write; use 2.14.5 or later")]
    TooOld { server: String, version: String },
    #[error("{address} is already in use; stop what listens there, or choose another address with {flag}")]
    PortInUse { address: SocketAddr, flag: &'static str },
    #[error("cannot listen on {address} ({cause}); choose another address with {flag}")]
    Listen { address: SocketAddr, flag: &'static str, cause: io::Error },
    #[error("{} is in use by another techlog; stop that one, or choose another folder with --data", dir.display())]
    FolderInUse { dir: PathBuf },
    #[error("{address} is open to other machines; give producers a login first, or listen on 127.0.0.1")]
    LoginRequired { address: SocketAddr },
    #[error("the broker login {user:?} {fault}")]
    BadLogin { user: String, fault: &'static str },
    #[error("{site:?} cannot name a site; use 1 to 64 ASCII letters, digits, `-` and `_`")]
    BadSite { site: String },
    #[error(transparent)]
    BadSetting(#[from] LinkSettingError),
    #[error("cannot use {}: {cause}", path.display())]
    File { path: PathBuf, cause: io::Error },
    #[error("nats-server stopped: {cause}")]
    Exited { cause: String },
    #[error("cannot run a thread for the broker: {0}")]
    Thread(io::Error),
    #[error("cannot reach NATS at {url} ({cause}); {remedy}")]
    Unreachable { url: String, cause: String, remedy: String },
    #[error(
        "NATS at {url} refused the login that {flag} gives; check its user and password, or its credentials"
    )]
    LoginRefused { url: String, flag: &'static str },
    #[error(
        "NATS at {url} offers this login no JetStream; start nats-server with -js, \
         or give the login of the log's account with --nats-log"
    )]
    NoJetStream { url: String },
    #[error(
        "the broker has no stream {stream}; check --site, or start a `techlog serve` that may write first"
    )]
    MissingStream { stream: String },
    #[error(
        "the stream {stream} {fault}, so it could lose data; correct its configuration, or use another site"
    )]
    UnsafeStream { stream: String, fault: &'static str },
    #[error("cannot set up the stream {stream}: {cause}")]
    Stream { stream: String, cause: String },
    #[error("the photos' stream {stream} cannot be used: {cause}")]
    Photos { stream: String, cause: String },
}

#[derive(Debug, thiserror::Error)]
pub enum LinkSettingError {
    #[error(
        "a NATS URL is missing or cannot be read; \
         write nats://HOST:PORT or tls://HOST:PORT, and percent-encode any password"
    )]
    InvalidUrl,
    #[error("--nats-cert and --nats-key go together; give both or neither")]
    IncompleteTlsIdentity,
    #[error("--replicas must be from 1 to 5")]
    ReplicasOutOfRange,
    #[error("NATS at {url} is a single server; name a cluster with --nats, or leave out --replicas")]
    ReplicasWithoutCluster { url: String },
    #[error("the inbox's cap must be more than 0 bytes")]
    NoInboxRoom,
}

/// Why the server did not confirm a client's subscriptions.
#[derive(Debug, thiserror::Error)]
pub enum ConfirmError {
    /// The login may not subscribe. This holds the server's own words.
    #[error("{0}")]
    Denied(String),
    #[error("the connection is closed")]
    Closed,
}

impl Error {
    /// Whether it comes from the settings, so that trying again cannot help.
    pub fn is_misconfiguration(&self) -> bool {
        use Error::*;
        let of_server = matches!(self, NoServer | NotAServer { .. } | TooOld { .. });
        let of_file = matches!(self, File { cause, .. }
            if matches!(cause.kind(), io::ErrorKind::NotFound | io::ErrorKind::PermissionDenied | io::ErrorKind::InvalidData));
        of_server
            || of_file
            || matches!(self, LoginRequired { .. } | BadLogin { .. } | BadSite { .. } | BadSetting(_))
    }

    pub(crate) fn file(path: &Path) -> impl FnOnce(io::Error) -> Self {
        move |cause| Self::File { path: path.to_owned(), cause }
    }
}
