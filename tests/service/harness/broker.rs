use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Child, Command};

use tempfile::TempDir;

use super::found;

/// A plain `nats-server` that an operator runs apart from the service. Killed on drop.
pub struct Broker {
    pub url: String,
    child: Child,
    folder: TempDir,
}

impl Broker {
    pub fn start() -> Broker {
        Broker::with("")
    }

    /// `settings` are more lines of its configuration.
    pub fn with(settings: &str) -> Broker {
        let folder = tempfile::tempdir().unwrap();
        fs::write(folder.path().join("more.conf"), settings).unwrap();
        let mut broker = Broker { url: String::new(), child: spawn(folder.path(), "127.0.0.1:-1"), folder };
        broker.url = format!("nats://{}", address_once_ready(&broker.folder.path().join("output")));
        broker
    }

    /// `kill -9`.
    pub fn kill(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }

    /// On the same port and store.
    pub fn start_again(&mut self) {
        self.child = spawn(self.folder.path(), self.url.trim_start_matches("nats://"));
        address_once_ready(&self.folder.path().join("output"));
    }

    pub fn store(&self) -> PathBuf {
        self.folder.path().join("store")
    }
}

fn spawn(folder: &Path, address: &str) -> Child {
    let store = "jetstream { store_dir: store, sync_interval: always }";
    let config = format!("listen: \"{address}\"\n{store}\ninclude more.conf\n");
    fs::write(folder.join("server.conf"), config).unwrap();
    let mut command = Command::new(techlog_broker::find_server(None, true).unwrap());
    command.args(["-c", "server.conf"]).current_dir(folder);
    command.stderr(File::create(folder.join("output")).unwrap()).spawn().unwrap()
}

/// Where the server that logs to this file takes clients.
pub fn address_once_ready(output: &Path) -> String {
    found("the broker to be ready", || {
        let text = fs::read_to_string(output).ok().filter(|text| text.contains("Server is ready"))?;
        Some(text.lines().find_map(|line| line.split_once("client connections on "))?.1.into())
    })
}

impl Drop for Broker {
    fn drop(&mut self) {
        self.kill();
    }
}

pub fn signal(process: u32, name: &str) {
    let sent = Command::new("sh").args(["-c", r#"kill -s "$0" "$1""#, name, &process.to_string()]).status();
    assert!(sent.unwrap().success());
}
