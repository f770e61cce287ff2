use std::fs::{self, File};
use std::net::TcpListener;
use std::process::{Child, Command};

use tempfile::TempDir;

use super::broker::address_once_ready;

const CONFIG: &str = include_str!("../../../deploy/nats/cluster.conf");
const ACCOUNTS: &str = include_str!("../../../deploy/nats/accounts.conf");

/// Three nodes on loopback, named `node0` to `node2`, from the files that operators get. Killed on drop.
pub struct Cluster {
    /// Where each takes clients.
    pub addresses: [String; 3],
    routes: [u16; 3],
    nodes: [Option<Child>; 3],
    folder: TempDir,
}

impl Cluster {
    pub fn start() -> Cluster {
        let folder = tempfile::tempdir().unwrap();
        fs::write(folder.path().join("cluster.conf"), CONFIG).unwrap();
        fs::write(folder.path().join("accounts.conf"), ACCOUNTS).unwrap();
        let free = [(); 3].map(|()| TcpListener::bind("127.0.0.1:0").unwrap());
        let routes = free.map(|listener| listener.local_addr().unwrap().port());
        let addresses = ["127.0.0.1:-1"; 3].map(String::from);
        let mut cluster = Cluster { addresses, routes, nodes: [None, None, None], folder };
        (0..3).for_each(|node| cluster.start_node(node));
        cluster
    }

    /// Starts it, or starts it again on the same ports and store.
    pub fn start_node(&mut self, node: usize) {
        let mut command = Command::new(techlog_broker::find_server(None, true).unwrap());
        command.args(["-c", "cluster.conf"]).current_dir(&self.folder);
        command.env("NATS_NAME", format!("node{node}")).env("NATS_STORE", format!("store{node}"));
        command.env("NATS_LISTEN", format!("\"{}\"", self.addresses[node]));
        command.env("NATS_MQTT_LISTEN", "\"127.0.0.1:-1\"");
        command.env("NATS_CLUSTER_LISTEN", format!("127.0.0.1:{}", self.routes[node]));
        for (number, port) in (1..).zip(self.routes) {
            command.env(format!("NATS_ROUTE_{number}"), format!("nats://route:pass@127.0.0.1:{port}"));
        }
        for role in ["NATS_ROUTE", "TECHLOG_LOG", "TECHLOG_SERVICE", "TECHLOG_PRODUCER"] {
            command.env(format!("{role}_PASSWORD"), "pass");
        }
        let output = self.folder.path().join(format!("output{node}"));
        self.nodes[node] = Some(command.stderr(File::create(&output).unwrap()).spawn().unwrap());
        self.addresses[node] = address_once_ready(&output);
    }

    /// `kill -9`.
    pub fn kill(&mut self, node: usize) {
        if let Some(mut child) = self.nodes[node].take() {
            let _ = child.kill();
            let _ = child.wait();
        }
    }

    /// Every node, with commas, for `techlog`, `techlog-log` or `producer`. Each password is `pass`.
    pub fn urls(&self, user: &str) -> String {
        format!("nats://{user}:pass@{}", self.addresses.join(","))
    }

    /// What `serve` needs to keep a site here.
    pub fn flags(&self) -> Vec<String> {
        let (service, log) = (self.urls("techlog"), self.urls("techlog-log"));
        ["--replicas", "3", "--nats", &service, "--nats-log", &log].map(String::from).into()
    }
}

impl Drop for Cluster {
    fn drop(&mut self) {
        (0..3).for_each(|node| self.kill(node));
    }
}
