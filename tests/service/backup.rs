//! Archives that are never replaced by worse ones, scheduled backups, and numbers after a restore.

use std::fs;
use std::path::PathBuf;

use crate::faults::files::files;
use crate::faults::streams::Streams;
use crate::harness::*;
use crate::r#loop::HOT;

fn hot(asset: &str) -> Value {
    json!({"asset": asset, "values": {"temperature": 104}})
}

/// Those that have their checkpoint, oldest first.
fn backups(service: &Service) -> Vec<PathBuf> {
    let mut archives = files(&service.path("backups"));
    archives.retain(|file| file.extension().is_some_and(|ending| ending == "archive"));
    archives.retain(|archive| archive.with_extension("checkpoint").exists());
    archives
}

#[test]
fn an_export_replaces_only_an_archive_whose_history_it_holds() {
    let (service, other, empty) = (Service::with(HOT, &[]), Service::with(HOT, &[]), Service::with("", &[]));
    let path = service.path("site.archive");
    let export = |site: &Service, flags: &[&str]| {
        site.run(&[&["audit", "export", path.to_str().unwrap()], flags].concat())
    };
    export(&empty, &[]).text();
    for asset in ["P-1", "P-2"] {
        service.accept(hot(asset));
        export(&service, &[]).text();
    }
    let good = fs::read(&path).unwrap();
    for site in [&other, &empty] {
        export(site, &[])
            .fails(1, "holds history that this log lacks; choose another name, or give --replace");
        assert_eq!(fs::read(&path).unwrap(), good);
    }
    fs::write(&path, &good[..good.len() - 30]).unwrap();
    export(&service, &[]).fails(1, "cannot be read to its end");
    export(&other, &["--replace"]).text();
    let head = &service.run(&["--json", "audit", "verify", "site.archive"]).lines()[0]["head"];
    assert_eq!(*head, other.get("/v1/status")["head"]);
    let names = fs::read_dir(service.path("")).unwrap().map(|entry| entry.unwrap().file_name());
    assert_eq!(names.filter(|name| name.to_string_lossy().contains("site.archive")).count(), 1);
}

#[test]
fn scheduled_backups_are_signed_and_the_newest_are_kept() {
    let mut service =
        Service::with(HOT, &["--backup-dir", "backups", "--backup-every", "1s", "--backup-keep", "2"]);
    service.accept(hot("P-1"));
    let first = found("a backup", || backups(&service).pop());
    until("the first to be removed", || !first.exists());
    assert!(service.metric("backup_age_seconds") < 60.0);
    let doctor = service.run(&["doctor"]).text();
    assert!(doctor.contains("ok       backup   the last was made"), "{doctor}");
    let key = service.run(&["audit", "checkpoint"]).lines().remove(0)["public_key"].clone();
    service.flags[3] = "1d".into();
    service.restart();

    let kept = backups(&service);
    assert!((2..=3).contains(&kept.len()), "a stop can come just before the oldest is removed: {kept:?}");
    let (archive, checkpoint) = (kept.last().unwrap(), kept.last().unwrap().with_extension("checkpoint"));
    let [archive, checkpoint] = [archive, &checkpoint].map(|path| path.to_str().unwrap());
    service
        .run(&["audit", "verify", archive, "--checkpoint", checkpoint, "--public-key", key.as_str().unwrap()])
        .text();
    let restored = Service::with("", &[]);
    restored.run(&["audit", "restore", archive]).text();
    assert_has(&json!(restored.list("requests")), json!([{"title": "Cool P-1"}]));
}

#[test]
fn a_new_site_never_removes_the_backups_of_the_one_before() {
    let mut service =
        Service::with(HOT, &["--backup-dir", "backups", "--backup-every", "1s", "--backup-keep", "1"]);
    found("a backup", || backups(&service).pop());
    service.stop();
    let old = backups(&service).pop().unwrap();
    fs::remove_dir_all(service.path("data")).unwrap();
    service.start();
    let new = found("the new site's backup", || backups(&service).pop().filter(|newest| *newest != old));
    until("that one to be replaced", || !new.exists());
    assert!(old.exists());
}

#[test]
fn a_backup_that_cannot_be_made_is_a_fault_until_it_can() {
    let mut service = Service::new(&["--backup-dir", "backups"]);
    service.write("backups", "a file stands in the folder's place");
    service.start();
    service.accept(hot("P-1"));
    service.until_fault("backup", "the backup failed: cannot make");
    fs::remove_file(service.path("backups")).unwrap();
    service.until_ready();
    assert_eq!(backups(&service).len(), 1);
}

#[test]
fn a_restore_can_skip_the_numbers_that_went_out_after_its_archive() {
    let original = Service::with(HOT, &[]);
    original.accept(json!([hot("P-1"), hot("P-2")]));
    original.settle();
    let head = original.run(&["--json", "audit", "export", "site.archive"]).lines().remove(0)["head"].clone();
    let path = original.path("site.archive");
    for (flags, next) in [(&[][..], "WR-3"), (&["--skip-ahead", "100"], "WR-103")] {
        let mut restored = Service::with("", &[]);
        let run = restored.run(&[&["audit", "restore", path.to_str().unwrap()], flags].concat());
        assert_eq!(run.stderr.contains("--skip-ahead"), flags.is_empty(), "{run:?}");
        restored.restart();
        assert_eq!(restored.get("/v1/status")["head"], head);
        restored.accept(hot("P-4"));
        restored.run(&["rebuild"]).text();
        assert_eq!(restored.list("requests?asset=P-4")[0]["id"], next);
        restored.run(&["audit", "replay"]).text();
    }
}

#[test]
fn a_site_that_awaits_a_restore_takes_nothing_and_loses_nothing() {
    let original = Service::with(HOT, &[]);
    original.accept(hot("P-1"));
    original.run(&["audit", "export", "site.archive"]).text();
    let archive = original.path("site.archive");
    let restore = ["audit", "restore", archive.to_str().unwrap()];
    original.run(&restore).fails(1, "What this site has taken will not be in the restored one");

    // It stands for a plant's broker, which hands over its queue to whoever subscribes.
    let plant = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    plant.set_nonblocking(true).unwrap();
    let input = format!("[inputs.hall]\npreset = 'tasmota'\nmqtt = 'mqtt://{}'", plant.local_addr().unwrap());
    let mut restored =
        Service::new(&["--await-restore", "--config", "techlog.toml", "--rules", "rules.toml"]);
    restored.write("techlog.toml", input);
    restored.write("rules.toml", HOT);
    restored.start();
    restored.producer().publish("in.P-2", hot("P-2"));
    restored.restart();
    restored.until_fault("service", "waits for an archive");
    assert_eq!(restored.send(hot("P-3"))[0]["error"]["code"], "unavailable");
    assert_eq!(restored.producer().ask("cmd", hot("P-3"))[0]["error"]["code"], "unavailable");
    assert!(plant.accept().is_err());

    restored.token = Some(restored.create_token("rescue", "admin"));
    restored.run(&restore).text();
    until("the input to connect", || plant.accept().is_ok());
    restored.settle();
    restored.restart();
    restored.accept(hot("P-3"));
    let titles = json!([{"title": "Cool P-1"}, {"title": "Cool P-2"}, {"title": "Cool P-3"}]);
    assert_has(&json!(restored.list("requests")), titles);
}

#[test]
fn on_an_outside_broker_a_restore_needs_only_the_log_deleted_and_keeps_the_inbox() {
    let broker = Broker::start();
    let mut lost = Service::with(HOT, &["--nats", &broker.url]);
    lost.producer().publish("in.P-1", hot("P-1"));
    lost.settle();
    let token = lost.create_token("operations", "admin");
    lost.token = Some(token.clone());
    lost.run(&["audit", "export", "site.archive"]).text();
    lost.kill();
    Producer::connect(&broker.url).publish("in.P-2", hot("P-2"));
    let streams = Streams::of(&broker);
    streams.attempt(async { streams.jetstream.delete_stream("TECHLOG_main_LOG").await.ok() }).unwrap();

    let mut restored = Service::with(HOT, &["--nats", &broker.url, "--await-restore"]);
    restored.token = Some(token);
    restored.run(&["audit", "restore", lost.path("site.archive").to_str().unwrap()]).text();
    restored.settle();
    restored.until_ready();
    assert_has(&json!(restored.list("requests")), json!([{"title": "Cool P-1"}, {"title": "Cool P-2"}]));
}
