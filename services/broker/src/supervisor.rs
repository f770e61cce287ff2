//! The thread that starts the embedded server, and starts it again whenever it stops.

use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::sync::mpsc::{Receiver, RecvTimeoutError, Sender};
use std::thread;
use std::time::{Duration, Instant};

use tokio::sync::oneshot;

use crate::config::ServerConfig;
use crate::process::ChildProcess;
use crate::server_output::{ServerEvent, relay_output};
use crate::{BrokerFiles, Error};

const PID_FILE: &str = "nats-server.pid";
const FIRST_PAUSE: Duration = Duration::from_millis(50);
const LONGEST_PAUSE: Duration = Duration::from_secs(5);
const PROBE_INTERVAL: Duration = Duration::from_secs(1);
/// The disk counts as having room again once this much can be written, which is twice the largest message.
const PROBE_BYTES: u64 = 16 << 20;

enum ServerExit {
    Stopped,
    Died(Error),
}

pub(crate) struct Supervisor {
    pub server: PathBuf,
    pub dir: PathBuf,
    pub config: ServerConfig,
    /// The server inherits this, so the lock lasts until it is really gone.
    pub store_lock: File,
    pub store: Arc<BrokerFiles>,
    pub events: Receiver<ServerEvent>,
    pub sender: Sender<ServerEvent>,
    /// Told the first start's outcome, with the ports that were picked.
    pub started: Option<oneshot::Sender<Result<ServerConfig, Error>>>,
}

impl Supervisor {
    pub fn run(mut self) {
        let mut pause = FIRST_PAUSE;
        loop {
            let since = Instant::now();
            let ending = self.run_server().unwrap_or_else(ServerExit::Died);
            let _ = fs::remove_file(self.dir.join(PID_FILE));
            let ServerExit::Died(error) = ending else { return };
            if let Some(started) = self.started.take() {
                let _ = started.send(Err(error));
                return;
            }
            pause = if since.elapsed() > LONGEST_PAUSE { FIRST_PAUSE } else { LONGEST_PAUSE.min(pause * 2) };
            tracing::warn!("{error}; starting it again");
            if !matches!(self.events.recv_timeout(pause), Err(RecvTimeoutError::Timeout)) {
                return;
            }
        }
    }

    fn run_server(&mut self) -> Result<ServerExit, Error> {
        let mut process = Some(self.spawn()?);
        self.store.cannot_write.store(false, Ordering::Relaxed);
        let mut next_probe: Option<Instant> = None;
        loop {
            // A server that is stuck on a full disk still serves reads, so it stays until there is room.
            if next_probe.is_some_and(|due| due <= Instant::now()) {
                next_probe = Some(Instant::now() + PROBE_INTERVAL);
                drop(process.take_if(|_| has_room(&self.dir)));
            }
            let event = match self.events.recv_timeout(PROBE_INTERVAL) {
                Err(RecvTimeoutError::Timeout) => continue,
                event => event.unwrap_or(ServerEvent::Stop),
            };
            match event {
                ServerEvent::ClientPort(port) => self.config.listen.set_port(port),
                ServerEvent::MqttPort(port) => {
                    self.config.mqtt.iter_mut().for_each(|mqtt| mqtt.set_port(port))
                }
                ServerEvent::Ready => self.report_ready(),
                ServerEvent::WriteFailed => {
                    if next_probe.is_none() {
                        tracing::error!(
                            "the broker cannot write in {}; free some room there",
                            self.dir.display()
                        );
                        self.store.cannot_write.store(true, Ordering::Relaxed);
                        next_probe = Some(Instant::now() + PROBE_INTERVAL);
                    }
                }
                ServerEvent::Burst => self
                    .store
                    .note_drop("messages came faster than the broker could store them, and it dropped some"),
                ServerEvent::TopicRefused(address) => *self.store.cut_off_client.lock() = Some(address),
                ServerEvent::Exited(complaint) => {
                    let reason =
                        if process.is_some() { "it gave no reason" } else { "it can write once more" };
                    let cause = complaint.unwrap_or_else(|| reason.to_owned());
                    return Ok(ServerExit::Died(Error::Exited { cause }));
                }
                ServerEvent::Stop => return Ok(ServerExit::Stopped),
            }
        }
    }

    fn report_ready(&mut self) {
        if let Some(started) = self.started.take() {
            let _ = started.send(Ok(self.config.clone()));
        }
    }

    fn spawn(&self) -> Result<ChildProcess, Error> {
        self.store.keep_damaged_at_start()?;
        let config_file = self.dir.join("nats-server.conf");
        self.config.write(&config_file)?;
        let mut command = Command::new(&self.server);
        // The folder is an argument, so that no character in its name needs quoting.
        command.arg("--config").arg(config_file).arg("--store_dir").arg(&self.dir).stdout(Stdio::null());
        command.stdin(self.store_lock.try_clone().map_err(Error::file(&self.dir))?);
        let (process, output) = ChildProcess::spawn(command).map_err(Error::file(&self.server))?;
        let pid_file = self.dir.join(PID_FILE);
        fs::write(&pid_file, process.id().to_string()).map_err(Error::file(&pid_file))?;
        let sender = self.sender.clone();
        let relay = thread::Builder::new().name("broker-output".to_owned());
        relay.spawn(move || relay_output(output, &sender)).map_err(Error::Thread)?;
        Ok(process)
    }
}

fn has_room(dir: &Path) -> bool {
    let fill = |mut file: File| {
        io::copy(&mut io::repeat(1).take(PROBE_BYTES), &mut file).and_then(|_| file.sync_data())
    };
    tempfile::tempfile_in(dir).and_then(fill).is_ok()
}
