//! Archives that are never replaced by worse ones, scheduled backups, and numbers after a restore.

use std::fs;
use std::path::PathBuf;

use crate::faults::files::files;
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
