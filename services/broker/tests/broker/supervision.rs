use std::fs;
use std::net::TcpListener;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::{Command, Stdio};

use techlog_broker::{Embedded, EmbeddedOptions, Error, find_server};
use tokio::io::{AsyncBufReadExt, BufReader};

use crate::fixture::*;

const PARENT_DIR: &str = "TECHLOG_TEST_PARENT_DIR";

fn server_id(dir: &Path) -> String {
    fs::read_to_string(dir.join("nats-server.pid")).unwrap_or_default()
}

fn signal(name: &str, id: &str) -> bool {
    let mut kill = Command::new("sh");
    kill.args(["-c", &format!("kill -s {name} -- {id}")]).stderr(Stdio::null()).status().unwrap().success()
}

#[tokio::test]
async fn a_killed_server_returns_on_the_same_ports_with_its_data() {
    let site = Fixture::start().await;
    commit(&site.link).await;
    let first = site.link.jetstream.client().server_info().server_id;
    assert!(signal("KILL", &server_id(site.dir.path())));
    until(async || site.link.jetstream.client().server_info().server_id != first && site.link.connected())
        .await;
    assert_eq!(commit(&site.link).await, 2);
    tokio::net::TcpStream::connect(&site.broker.mqtt_url().unwrap()["mqtt://".len()..]).await.unwrap();

    let id = server_id(site.dir.path());
    site.broker.stop().await;
    assert!(!signal("0", &id));
    assert_eq!(server_id(site.dir.path()), "");
    until(async || !site.link.connected()).await;
}

#[tokio::test]
async fn any_folder_name_works_and_the_passwords_stay_private() {
    let root = tempfile::tempdir().unwrap();
    let dir = root.path().join("my \"data\" it's $HOME \\ #é");
    for position in [1, 2] {
        let broker = Embedded::start(EmbeddedOptions::local(&dir, "main")).await.unwrap();
        assert_eq!(commit(&open(&broker.access()).await).await, position);
        broker.stop().await;
    }
    let config = dir.join("nats-server.conf");
    assert_eq!(fs::metadata(config).unwrap().permissions().mode() & 0o777, 0o600);
    assert!(dir.join("jetstream").is_dir());
}

#[tokio::test]
async fn a_port_or_folder_in_use_is_named() {
    let site = Fixture::start().await;
    let again = Embedded::start(EmbeddedOptions::local(site.dir.path(), "main")).await;
    assert!(matches!(again, Err(Error::FolderInUse { .. })));

    let (dir, taken) = (tempfile::tempdir().unwrap(), TcpListener::bind("127.0.0.1:0").unwrap());
    let listen = taken.local_addr().unwrap();
    let error =
        Embedded::start(EmbeddedOptions { listen, ..EmbeddedOptions::local(dir.path(), "main") }).await;
    assert_eq!(
        error.unwrap_err().to_string(),
        format!(
            "{listen} is already in use; stop what listens there, or choose another address with --broker"
        )
    );
}

#[tokio::test]
async fn a_server_that_cannot_start_says_why() {
    let dir = tempfile::tempdir().unwrap();
    fs::write(dir.path().join("jetstream"), "a file where the store should be").unwrap();
    let error = Embedded::start(EmbeddedOptions::local(dir.path(), "main")).await.unwrap_err();
    assert!(error.to_string().contains("not a directory"), "{error}");
}

/// A limit on file size, for the first run only, stands in for a disk that fills and is cleared.
#[tokio::test]
async fn a_server_that_failed_to_write_is_started_again() {
    let dir = tempfile::tempdir().unwrap();
    let script = "#!/bin/sh\ncd \"${0%/*}\"\n[ -d jetstream ] || ulimit -f 200\nexec ./real \"$@\"\n";
    // A file that this process had open could be busy in another thread's fork.
    let write = ["-c", r#"printf %s "$0" >limited && chmod +x limited"#, script];
    assert!(Command::new("sh").args(write).current_dir(&dir).status().unwrap().success());
    let real = std::path::absolute(find_server(None, true).unwrap()).unwrap();
    std::os::unix::fs::symlink(real, dir.path().join("real")).unwrap();
    let server = Some(dir.path().join("limited"));
    let broker = Embedded::start(EmbeddedOptions { server, ..EmbeddedOptions::local(dir.path(), "main") })
        .await
        .unwrap();
    let link = open(&broker.access()).await;
    commit(&link).await;

    let first = link.jetstream.client().server_info().server_id;
    drop(link.jetstream.publish(link.log_subject(), vec![0; 500_000].into()).await.unwrap());
    until(async || broker.store().cannot_write()).await;
    until(async || link.jetstream.client().server_info().server_id != first && link.connected()).await;
    assert_eq!(commit(&link).await, 2);
    assert!(!broker.store().cannot_write());
}

#[test]
fn the_server_outlives_the_thread_that_started_it() {
    let dir = tempfile::tempdir().unwrap();
    let runtime = || tokio::runtime::Runtime::new().unwrap();
    let options = EmbeddedOptions::local(dir.path(), "main");
    let broker =
        std::thread::spawn(move || runtime().block_on(Embedded::start(options))).join().unwrap().unwrap();
    let id = server_id(dir.path());
    assert_eq!(runtime().block_on(async { commit(&open(&broker.access()).await).await }), 1);
    assert_eq!(server_id(dir.path()), id);
}

/// Runs itself again, as the parent that is to be killed.
#[tokio::test]
async fn the_server_dies_with_its_parent_and_a_new_one_starts_at_once() {
    if let Some(dir) = std::env::var_os(PARENT_DIR) {
        let broker = Embedded::start(EmbeddedOptions::local(dir, "main")).await.unwrap();
        commit(&open(&broker.access()).await).await;
        eprintln!("{}", broker.url());
        return soon(std::future::pending()).await;
    }
    let dir = tempfile::tempdir().unwrap();
    let mut command = tokio::process::Command::new(std::env::current_exe().unwrap());
    command.args(["dies_with_its_parent", "--nocapture"]).env(PARENT_DIR, dir.path());
    let mut parent = command.stdout(Stdio::null()).stderr(Stdio::piped()).kill_on_drop(true).spawn().unwrap();
    let url = soon(BufReader::new(parent.stderr.take().unwrap()).lines().next_line()).await.unwrap().unwrap();
    let leads_its_own_group = signal("0", &format!("-{}", server_id(dir.path())));
    assert!(leads_its_own_group, "Ctrl-C would reach it");

    parent.start_kill().unwrap();
    let listen = url["nats://".len()..].parse().unwrap();
    let broker = Embedded::start(EmbeddedOptions { listen, ..EmbeddedOptions::local(dir.path(), "main") })
        .await
        .unwrap();
    assert_eq!(commit(&open(&broker.access()).await).await, 2);
}
