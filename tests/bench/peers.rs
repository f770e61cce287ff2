//! The peers that are servers: bare JetStream, and PostgreSQL with the rule as a trigger.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::os::unix::fs::MetadataExt;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use async_nats::jetstream::{self, stream};
use tempfile::TempDir;

use crate::figures::rate;
use crate::harness::{Broker, Producer, Run};
use crate::work::USUAL;

pub const BARE: &str = "bare";

/// A synced server with one stream, on the subject [`BARE`].
pub fn bare_jetstream() -> (Producer, Broker) {
    let broker = Broker::start();
    let producer = Producer::connect(&broker.url);
    let config = stream::Config { name: BARE.into(), ..Default::default() };
    producer.wait(async { jetstream::new(producer.client.clone()).create_stream(config).await }).unwrap();
    (producer, broker)
}

/// It listens only on a socket in its own folder.
pub struct Postgres {
    folder: TempDir,
    programs: PathBuf,
}

const NOBODY: u32 = 65_534;

impl Postgres {
    pub fn start() -> Postgres {
        let versions = std::fs::read_dir("/usr/lib/postgresql").expect("install the package postgresql");
        let programs = versions.map(|version| version.unwrap().path().join("bin")).max().unwrap();
        let postgres = Postgres { folder: tempfile::tempdir().unwrap(), programs };
        if postgres.folder.path().metadata().unwrap().uid() == 0 {
            std::os::unix::fs::chown(&postgres.folder, Some(NOBODY), Some(NOBODY)).unwrap();
        }
        Run::of(postgres.program("initdb").args(["--no-sync", "--no-locale", "-U", "bench", "data"])).text();
        let settings = format!(
            "-k {} -c listen_addresses= -c shared_buffers=2GB -c max_wal_size=8GB -c fsync=on -c synchronous_commit=on",
            postgres.folder.path().display()
        );
        Run::of(postgres.program("pg_ctl").args(["start", "-D", "data", "-l", "log", "-o", &settings]))
            .text();
        postgres
    }

    /// Run as the folder's owner, since PostgreSQL refuses root.
    fn program(&self, name: &str) -> Command {
        let (mut command, owner) =
            (Command::new(self.programs.join(name)), self.folder.path().metadata().unwrap());
        command.current_dir(&self.folder).uid(owner.uid()).gid(owner.gid());
        command
    }

    fn client(&self) -> Command {
        let mut command = self.program("psql");
        command
            .args(["-XqAt", "-v", "ON_ERROR_STOP=1", "-U", "bench", "postgres", "-h"])
            .arg(self.folder.path());
        command
    }

    pub fn query(&self, sql: &str) -> String {
        Run::of(self.client().args(["-c", sql])).text()
    }

    /// Readings a second into empty tables. Each batch is one COPY, and each client has assets of its own.
    pub fn load(&self, readings: u64, batch: usize, clients: u64) -> f64 {
        self.query(include_str!("postgresql.sql"));
        self.query("checkpoint");
        let scripts: Vec<_> =
            (0..clients).map(|client| self.folder.path().join(format!("{client}.sql"))).collect();
        for (client, script) in (0..).zip(&scripts) {
            let own: Vec<u64> =
                (0..readings).filter(|index| index % USUAL.assets % clients == client).collect();
            write_script(script, own.chunks(batch));
        }
        rate(readings, || {
            let start = |script| self.client().stdin(File::open(script).unwrap()).spawn().unwrap();
            for mut client in scripts.iter().map(start).collect::<Vec<_>>() {
                assert!(client.wait().unwrap().success());
            }
        })
    }
}

fn write_script<'a>(path: &Path, batches: impl Iterator<Item = &'a [u64]>) {
    let mut script = BufWriter::new(File::create(path).unwrap());
    for batch in batches {
        let rows: String = batch.iter().map(|index| USUAL.reading(*index).csv()).collect();
        write!(script, "copy readings from stdin csv;\n{rows}\\.\n").unwrap();
    }
    script.into_inner().unwrap().sync_all().unwrap();
}

impl Drop for Postgres {
    fn drop(&mut self) {
        let _ = self.program("pg_ctl").args(["stop", "-D", "data", "-m", "immediate"]).output();
    }
}
