//! The thread that starts the embedded server, passes on what it says, and starts it again.

use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, Read};
use std::path::{Path, PathBuf};
use std::process::{ChildStderr, Command, Stdio};
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::sync::mpsc::{Receiver, RecvTimeoutError, Sender};
use std::thread;
use std::time::{Duration, Instant};

use tokio::sync::oneshot;

use crate::config::Config;
use crate::process::Process;
use crate::{Error, Store};

const PID_FILE: &str = "nats-server.pid";
const FIRST_PAUSE: Duration = Duration::from_millis(50);
const LONGEST_PAUSE: Duration = Duration::from_secs(5);
const PROBE_INTERVAL: Duration = Duration::from_secs(1);
/// Twice the largest message.
const PROBE_BYTES: u64 = 16 << 20;

pub(crate) enum Event {
    ClientPort(u16),
    MqttPort(u16),
    Ready,
    /// The server now refuses writes until it is started again.
    WriteFailed,
    /// Messages for the inbox came faster than the server could store them.
    Burst,
    /// The MQTT client at this address used a topic that no subject can stand for.
    TopicRefused(String),
    /// The server's output closed, after this last complaint.
    Exited(Option<String>),
    Stop,
}

enum ServerExit {
    Stopped,
    Died(Error),
}

pub(crate) struct Supervisor {
    pub server: PathBuf,
    pub dir: PathBuf,
    pub config: Config,
    /// The server inherits this, so the lock lasts until it is really gone.
    pub store_lock: File,
    pub store: Arc<Store>,
    pub events: Receiver<Event>,
    pub sender: Sender<Event>,
    /// Told the first start's outcome, with the ports that were picked.
    pub started: Option<oneshot::Sender<Result<Config, Error>>>,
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
                event => event.unwrap_or(Event::Stop),
            };
            match event {
                Event::ClientPort(port) => self.config.listen.set_port(port),
                Event::MqttPort(port) => self.config.mqtt.iter_mut().for_each(|mqtt| mqtt.set_port(port)),
                Event::Ready => self.report_ready(),
                Event::WriteFailed => {
                    if next_probe.is_none() {
                        tracing::error!(
                            "the broker cannot write in {}; free some room there",
                            self.dir.display()
                        );
                        self.store.cannot_write.store(true, Ordering::Relaxed);
                        next_probe = Some(Instant::now() + PROBE_INTERVAL);
                    }
                }
                Event::Burst => self
                    .store
                    .note_drop("messages came faster than the broker could store them, and it dropped some"),
                Event::TopicRefused(address) => *self.store.cut_off_client.lock() = Some(address),
                Event::Exited(complaint) => {
                    let reason =
                        if process.is_some() { "it gave no reason" } else { "it can write once more" };
                    let cause = complaint.unwrap_or_else(|| reason.to_owned());
                    return Ok(ServerExit::Died(Error::Exited { cause }));
                }
                Event::Stop => return Ok(ServerExit::Stopped),
            }
        }
    }

    fn report_ready(&mut self) {
        if let Some(started) = self.started.take() {
            let _ = started.send(Ok(self.config.clone()));
        }
    }

    fn spawn(&self) -> Result<Process, Error> {
        self.store.keep_damaged_at_start()?;
        let config_file = self.dir.join("nats-server.conf");
        self.config.write(&config_file)?;
        let mut command = Command::new(&self.server);
        // The folder is an argument, so that no character in its name needs quoting.
        command.arg("--config").arg(config_file).arg("--store_dir").arg(&self.dir).stdout(Stdio::null());
        command.stdin(self.store_lock.try_clone().map_err(Error::file(&self.dir))?);
        let (process, output) = Process::spawn(command).map_err(Error::file(&self.server))?;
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

fn relay_output(output: ChildStderr, events: &Sender<Event>) {
    let mut complaint = None;
    for line in BufReader::new(output).split(b'\n').map_while(Result::ok) {
        let line = String::from_utf8_lossy(&line);
        let (level, text) = split_level(line.trim_end());
        // The passwords are in a file that only its owner can read.
        if level == "INF" || text.starts_with("Plaintext passwords") {
            tracing::debug!("nats-server: {text}");
            if let Some(event) = milestone(text) {
                let _ = events.send(event);
            }
            continue;
        }
        tracing::warn!("nats-server: {text}");
        if level == "ERR" && is_write_failure(text) {
            let _ = events.send(Event::WriteFailed);
        }
        if text.starts_with("Dropping messages due to excessive stream ingest rate") {
            let _ = events.send(Event::Burst);
        }
        if text.ends_with("character not supported for MQTT topics") {
            let _ = events.send(Event::TopicRefused(text.split(' ').next().unwrap_or_default().into()));
        }
        // A line with no level is a refused configuration or a crash, whose first line says most.
        if level == "FTL" || (level.is_empty() && complaint.is_none()) {
            complaint = Some(text.to_owned());
        }
    }
    let _ = events.send(Event::Exited(complaint));
}

/// Takes apart `[pid] date time [INF] text`. The banner has lines with no text.
fn split_level(line: &str) -> (&str, &str) {
    let parts = line.strip_prefix('[').and_then(|rest| rest.split_once(" [")?.1.split_once(']'));
    parts.map_or(("", line), |(level, text)| (level, text.strip_prefix(' ').unwrap_or(text)))
}

/// Goes by the line's start too, since other lines quote subjects that clients chose.
fn is_write_failure(text: &str) -> bool {
    (text.starts_with("Filestore [") && text.contains("] Critical write error"))
        || (text.starts_with("JetStream out of ") && text.ends_with("will be DISABLED"))
}

fn milestone(text: &str) -> Option<Event> {
    let port = || text.rsplit(':').next()?.parse().ok();
    if text.starts_with("Listening for client connections on ") {
        port().map(Event::ClientPort)
    } else if text.starts_with("Listening for MQTT clients on ") {
        port().map(Event::MqttPort)
    } else {
        (text == "Server is ready").then_some(Event::Ready)
    }
}
