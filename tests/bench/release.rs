//! Release 0.1.0 as a peer, where a binary of it is at hand.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::LazyLock;

use crate::harness::{Run, Service, found, repository, signal, techlog};

pub const ABSENT: &str = "The rows of release 0.1.0 are left out. To have them, run tests/yardstick/release \
    once, or name its binary in TECHLOG_YARDSTICK.";

/// The benchmark never builds it, since that takes minutes.
pub fn binary() -> Option<&'static Path> {
    static BINARY: LazyLock<Option<PathBuf>> = LazyLock::new(|| {
        let printed = Run::of(Command::new(repository("tests/yardstick/release")).arg("--if-built")).text();
        printed.lines().next().map(PathBuf::from)
    });
    BINARY.as_deref()
}

/// It is kept from the same variables as our own binary.
pub fn program(binary: &Path) -> Command {
    let mut command = Command::new(binary);
    for (name, _) in techlog().get_envs() {
        command.env_remove(name);
    }
    command.stdin(Stdio::null());
    command
}

/// `techlog serve` of 0.1.0. Killed on drop.
pub struct Release {
    /// Only its folder and its clients are of use: the process is this struct's.
    pub service: Service,
    binary: &'static Path,
    child: Child,
}

impl Release {
    pub fn serve(rules: &str) -> Option<Release> {
        let (binary, service) = (binary()?, Service::new(&[]));
        service.write("rules.toml", rules);
        let output = |name| File::create(service.path(name)).unwrap();
        let child = program(binary)
            .args(["serve", "--data", "data", "--rules", "rules.toml"])
            .args(["--http", "127.0.0.1:0", "--broker", "127.0.0.1:0"])
            .current_dir(service.path(""))
            .stdout(output("stdout"))
            .stderr(output("stderr"))
            .spawn()
            .unwrap();
        let mut release = Release { service, binary, child };
        release.await_addresses();
        Some(release)
    }

    fn await_addresses(&mut self) {
        let line = found("the ready line of 0.1.0", || {
            assert!(self.child.try_wait().unwrap().is_none(), "0.1.0 has ended");
            fs::read_to_string(self.service.path("stdout")).ok().filter(|text| text.ends_with('\n'))
        });
        let address = |name| line.split_whitespace().find_map(|word| word.strip_prefix(name)).unwrap().into();
        self.service.http = address("http=");
        self.service.nats = address("nats=");
    }

    /// Runs its own command line against it.
    pub fn run(&self, words: &[&str]) -> Run {
        Run::of(program(self.binary).env("TECHLOG_URL", &self.service.http).args(words))
    }

    pub fn stop(&mut self) {
        signal(self.child.id(), "TERM");
        assert!(found("0.1.0 to end", || self.child.try_wait().unwrap()).success());
    }
}

impl Drop for Release {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
