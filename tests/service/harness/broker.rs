use std::fs::{self, File};
use std::process::{Child, Command};

use tempfile::TempDir;

use super::found;

/// A plain `nats-server` that an operator runs apart from the service. Killed on drop.
pub struct Broker {
    pub url: String,
    child: Child,
    _folder: TempDir,
}

impl Broker {
    pub fn start() -> Broker {
        let folder = tempfile::tempdir().unwrap();
        let config = "listen: \"127.0.0.1:-1\"\njetstream { store_dir: store, sync_interval: always }";
        fs::write(folder.path().join("server.conf"), config).unwrap();
        let output = folder.path().join("output");
        let mut command = Command::new(techlog_broker::find_server(None, true).unwrap());
        command.args(["-c", "server.conf"]).current_dir(&folder).stderr(File::create(&output).unwrap());
        let mut broker = Broker { url: String::new(), child: command.spawn().unwrap(), _folder: folder };
        broker.url = found("the broker to be ready", || {
            let text = fs::read_to_string(&output).ok().filter(|text| text.contains("Server is ready"))?;
            Some(format!(
                "nats://{}",
                text.lines().find_map(|line| line.split_once("client connections on "))?.1
            ))
        });
        broker
    }
}

impl Drop for Broker {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

pub fn signal(process: u32, name: &str) {
    let sent = Command::new("sh").args(["-c", r#"kill -s "$0" "$1""#, name, &process.to_string()]).status();
    assert!(sent.unwrap().success());
}
