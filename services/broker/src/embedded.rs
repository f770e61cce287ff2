//! The embedded broker: a `nats-server` that this process starts in a folder of its own.

use std::fmt;
use std::fs::{self, File, TryLockError};
use std::io::{self, ErrorKind};
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr, TcpListener};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::mpsc::{self, Sender};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use tokio::sync::oneshot;

use crate::config::ServerConfig;
use crate::server_output::ServerEvent;
use crate::site_name::SiteName;
use crate::supervisor::Supervisor;
use crate::{Access, BrokerFiles, Error, find_server};

/// How long a killed process may take to let go of a lock or a port.
const RELEASE_TIMEOUT: Duration = Duration::from_secs(1);
/// A killed server can be held up in a sync, and two must never share a store.
const OLD_SERVER_TIMEOUT: Duration = Duration::from_secs(30);

/// A producer's user and password.
#[derive(Clone, PartialEq, Eq)]
pub struct Login {
    pub user: String,
    pub password: String,
}

impl fmt::Debug for Login {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Login").field("user", &self.user).finish_non_exhaustive()
    }
}

#[derive(Clone, Debug)]
pub struct EmbeddedOptions {
    /// The broker's own folder, created if missing.
    pub dir: PathBuf,
    pub site: String,
    /// Port 0 picks a free one, which is kept when the server is started again.
    pub listen: SocketAddr,
    pub mqtt: Option<SocketAddr>,
    /// If there are any, anonymous clients are refused. One is required to listen beyond loopback.
    pub logins: Vec<Login>,
    /// The subjects of devices that it stores in the inbox, with wildcards.
    pub device_filters: Vec<String>,
    /// The program to run, instead of searching for one.
    pub server: Option<PathBuf>,
    pub download: bool,
}

impl EmbeddedOptions {
    /// Anonymous producers on a free loopback port.
    pub fn local(dir: impl Into<PathBuf>, site: &str) -> Self {
        let listen = SocketAddr::from((Ipv4Addr::LOCALHOST, 0));
        Self {
            dir: dir.into(),
            site: site.to_owned(),
            listen,
            mqtt: None,
            logins: Vec::new(),
            device_filters: Vec::new(),
            server: None,
            download: true,
        }
    }
}

/// A supervised `nats-server`. Dropping it stops the server, and blocks until that is done.
pub struct Embedded {
    config: ServerConfig,
    store: Arc<BrokerFiles>,
    supervision: Supervision,
}

struct Supervision {
    events: Sender<ServerEvent>,
    thread: Option<JoinHandle<()>>,
}

impl Embedded {
    /// Returns once the server takes connections.
    pub async fn start(options: EmbeddedOptions) -> Result<Self, Error> {
        let site = SiteName::new(&options.site)?;
        let config = ServerConfig::new(site.clone(), &options)?;
        let (started, outcome) = oneshot::channel();
        let (sender, events) = mpsc::channel();
        let stop = sender.clone();
        let prepared = tokio::task::spawn_blocking(move || prepare(&options)).await;
        let Prepared { server, dir, owner_lock, store_lock } =
            prepared.map_err(|cause| Error::Thread(cause.into()))??;
        let store = Arc::new(BrokerFiles::new(&dir, site));
        let supervisor = Supervisor {
            server,
            dir,
            config,
            store_lock,
            store: store.clone(),
            events,
            sender,
            started: Some(started),
        };
        // A thread of its own, since the server dies with its spawner and Tokio retires idle threads.
        let thread = thread::Builder::new().name("broker".to_owned()).spawn(move || {
            supervisor.run();
            drop(owner_lock);
        });
        let supervision = Supervision { events: stop, thread: Some(thread.map_err(Error::Thread)?) };
        let config = outcome.await.map_err(|cause| Error::Thread(io::Error::other(cause)))??;
        Ok(Self { config, store, supervision })
    }

    /// Where producers connect. It holds no secret.
    pub fn url(&self) -> String {
        format!("nats://{}", reachable(self.config.listen))
    }

    pub fn mqtt_url(&self) -> Option<String> {
        self.config.mqtt.map(|address| format!("mqtt://{}", reachable(address)))
    }

    /// Techlog's own logins, for [`Link::open`](crate::Link::open).
    pub fn access(&self) -> Access {
        let address = reachable(self.config.listen);
        let url = |login: &Login| vec![format!("nats://{}:{}@{address}", login.user, login.password)];
        Access {
            servers: url(&self.config.service),
            log_servers: url(&self.config.log),
            watch_servers: url(&self.config.watch),
            synced: true,
            ..Access::default()
        }
    }

    pub fn store(&self) -> Arc<BrokerFiles> {
        self.store.clone()
    }

    /// Returns once the server has ended and its folder is free.
    pub async fn stop(self) {
        let _ = tokio::task::spawn_blocking(move || drop(self.supervision)).await;
    }
}

impl fmt::Debug for Embedded {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Embedded").field("url", &self.url()).finish_non_exhaustive()
    }
}

impl Drop for Supervision {
    fn drop(&mut self) {
        let _ = self.events.send(ServerEvent::Stop);
        if let Some(thread) = self.thread.take() {
            let _ = thread.join();
        }
    }
}

struct Prepared {
    server: PathBuf,
    dir: PathBuf,
    owner_lock: File,
    store_lock: File,
}

fn prepare(options: &EmbeddedOptions) -> Result<Prepared, Error> {
    let dir = std::path::absolute(&options.dir).map_err(Error::file(&options.dir))?;
    fs::create_dir_all(&dir).map_err(Error::file(&dir))?;
    // Two locks tell a running techlog, which is refused, from a dying server, which is waited for.
    let owner_lock = lock(&dir, "techlog.lock", RELEASE_TIMEOUT)?;
    let store_lock = lock(&dir, "nats-server.lock", OLD_SERVER_TIMEOUT)?;
    let clients = listen(options.listen, "--broker")?;
    let devices = options.mqtt.map(|address| listen(address, "--mqtt")).transpose()?;
    drop((clients, devices));
    let server = find_server(options.server.as_deref(), options.download)?;
    Ok(Prepared { server, dir, owner_lock, store_lock })
}

fn lock(dir: &Path, name: &str, patience: Duration) -> Result<File, Error> {
    let path = dir.join(name);
    let file = File::create(&path).map_err(Error::file(&path))?;
    match retry(patience, || file.try_lock()) {
        Ok(()) => Ok(file),
        Err(TryLockError::WouldBlock) => Err(Error::FolderInUse { dir: dir.to_owned() }),
        Err(TryLockError::Error(cause)) => Err(Error::File { path, cause }),
    }
}

/// Tries the address before the server does, for a plainer message than the server's.
fn listen(address: SocketAddr, flag: &'static str) -> Result<TcpListener, Error> {
    retry(RELEASE_TIMEOUT, || TcpListener::bind(address)).map_err(|cause| match cause.kind() {
        ErrorKind::AddrInUse => Error::PortInUse { address, flag },
        _ => Error::Listen { address, flag, cause },
    })
}

fn retry<T, E>(patience: Duration, attempt: impl Fn() -> Result<T, E>) -> Result<T, E> {
    let deadline = Instant::now() + patience;
    loop {
        match attempt() {
            Err(_) if Instant::now() < deadline => thread::sleep(Duration::from_millis(10)),
            outcome => return outcome,
        }
    }
}

/// A server on every interface is reached on loopback.
fn reachable(mut address: SocketAddr) -> SocketAddr {
    if address.ip().is_unspecified() {
        address.set_ip(if address.is_ipv4() {
            Ipv4Addr::LOCALHOST.into()
        } else {
            Ipv6Addr::LOCALHOST.into()
        });
    }
    address
}
