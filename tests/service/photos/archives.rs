//! Photos in exports, backups and restores.

use std::fs;
use std::path::PathBuf;

use techlog_wire::archive;

use super::*;
use crate::faults::files::files;

/// `PH-1` and `PH-3` are there, and `PH-2` has been removed.
fn photographed(flags: &[&str]) -> Service {
    let service = site(flags);
    for (item, text) in [(REQUEST, "the seal"), (REQUEST, "a visitor"), (REPORT, "the motor")] {
        service.attach(item, &jpeg(text));
    }
    service.accept(removal("PH-2"));
    service
}

fn replaced(whole: &[u8], old: &[u8], new: &[u8]) -> Vec<u8> {
    let at = memchr::memmem::find(whole, old).unwrap();
    [&whole[..at], new, &whole[at + old.len()..]].concat()
}

fn restored_from(path: PathBuf) -> (Service, String) {
    let service = Service::with("", &[]);
    let said = service.run(&["audit", "restore", path.to_str().unwrap()]).text();
    (service, said)
}

#[test]
fn an_archive_has_each_photo_that_is_not_removed_and_a_restore_brings_them_back() {
    let service = photographed(&[]);
    assert!(service.run(&["audit", "export", "site.archive"]).text().contains("2 photos"));
    assert_eq!(memchr::memmem::find(&fs::read(service.path("site.archive")).unwrap(), b"a visitor"), None);
    for check in ["verify", "replay"] {
        assert_eq!(service.run(&["audit", check, "site.archive", "--json"]).lines()[0]["photos"], 2);
    }
    service.run(&["photo", "get", "PH-3", "motor.jpg", "--archive", "site.archive"]).text();
    assert_eq!(fs::read(service.path("motor.jpg")).unwrap(), jpeg("the motor"));
    service.run(&["photo", "get", "PH-2", "x.jpg", "--archive", "site.archive"]).fails(1, "no sound copy");

    let (restored, _) = restored_from(service.path("site.archive"));
    assert_eq!(
        [restored.photo("PH-1"), restored.photo("PH-3")],
        [Ok(jpeg("the seal")), Ok(jpeg("the motor"))]
    );
    restored.assert_no_photo("PH-2", 404, "was removed");
    assert_eq!(restored.attach(REPORT, &jpeg("later")), "PH-4");
    assert_eq!(restored.unready(), None);
}

#[test]
fn without_photos_an_archive_is_only_its_messages() {
    let service = photographed(&[]);
    let download =
        |query: &str| service.call("GET", &format!("/v1/audit/archive{query}")).send().unwrap().bytes();
    let for_backtests = download("?photos=false").unwrap();
    service.write("rules.toml", crate::r#loop::HOT);
    service.accept(crate::r#loop::reading(0, 104.0));
    service.run(&["backtest", "--rules", "rules.toml"]).text();
    service.accept(json!([removal("PH-1"), removal("PH-3")]));
    for whole in [for_backtests, download("").unwrap()] {
        let mut reader = archive::ArchiveReader::new(&whole[..]);
        let messages = Vec::from_iter(std::iter::from_fn(|| reader.next_message().unwrap()));
        let frames = messages.iter().flat_map(|message| archive::frame(message)).collect();
        assert_eq!(whole, [archive::opening(), frames, archive::closing(messages.len() as u64)].concat());
    }
}

#[test]
fn a_photo_that_is_changed_or_missing_in_an_archive_is_named_and_the_rest_can_be_restored() {
    let service = photographed(&[]);
    service.run(&["audit", "export", "site.archive"]).text();
    let whole = fs::read(service.path("site.archive")).unwrap();
    let frame = archive::photo_frame("PH-1", &jpeg("the seal"));
    let put_back = [&frame[..], &archive::photo_frame("PH-2", &jpeg("a visitor"))].concat();
    for (damaged, saying) in [
        (whole[..whole.len() - 20].to_vec(), "damaged among its photos: the archive is cut short"),
        (replaced(&whole, &frame, &put_back), "the log does not call for `PH-2`"),
        (replaced(&whole, &frame, b""), "the bytes of photo PH-1 are missing"),
        (
            replaced(&whole, b"the seal", b"the meal"),
            "the bytes of photo PH-1 do not match the hash in the log",
        ),
    ] {
        service.write("damaged.archive", damaged);
        for check in ["verify", "replay"] {
            service.run(&["audit", check, "damaged.archive"]).fails(1, saying);
        }
    }
    let (restored, said) = restored_from(service.path("damaged.archive"));
    assert!(said.contains("the bytes of photo PH-1 are missing or changed"), "{said}");
    restored.until_fault("photos", "photo PH-1");
    restored.assert_no_photo("PH-1", 503, "missing or changed");
    assert_eq!(restored.photo("PH-3"), Ok(jpeg("the motor")));
}

#[test]
fn a_lost_photo_stops_no_backup_and_costs_no_older_copy() {
    let broker = Broker::start();
    let backups = ["--backup-dir", "backups", "--backup-every", "1s", "--backup-keep", "1"];
    let service = photographed(&[&["--nats", &broker.url][..], &backups].concat());
    let newest_that = |wanted: &dyn Fn(&Run) -> bool| {
        let mut signed = files(&service.path("backups"));
        signed.retain(|file| file.extension().is_some_and(|ending| ending == "checkpoint"));
        let archive = signed.pop()?.with_extension("archive");
        wanted(&service.run(&["audit", "verify", archive.to_str().unwrap()])).then_some(archive)
    };
    found("a backup of both", || newest_that(&|run| run.stdout.contains("2 photos")));
    service.run(&["audit", "export", "site.archive"]).text();
    Objects::of(&broker).lose_chunks(&object_of(&service, "PH-1"));

    let incomplete =
        found("a backup of the rest", || newest_that(&|run| run.stderr.contains("PH-1 are missing")));
    service.until_fault("photos", "photo PH-1");
    until("the warning", || service.metric("warning{check=\"backup\"}") == 1.0);
    until("later backups to replace it", || !incomplete.exists());
    service.run(&["audit", "export", "site.archive"]).fails(1, "holds a photo that the site has lost");
    service
        .run(&["audit", "export", "new.archive"])
        .fails(1, "has the whole log, but the bytes of photo PH-1");
    assert_eq!(restored_from(service.path("new.archive")).0.photo("PH-3"), Ok(jpeg("the motor")));

    let has_it = |old: &PathBuf| {
        service.run(&["photo", "get", "PH-1", "seal.jpg", "--archive", old.to_str().unwrap()]).code == Some(0)
    };
    let kept = files(&service.path("backups")).into_iter().find(has_it).expect("no backup has it");
    service.run(&["photo", "add", REQUEST, "seal.jpg"]).text();
    service.until_ready();
    until("the old backup to go", || !kept.exists());
}

#[test]
fn what_is_saved_of_a_damaged_log_has_its_photos() {
    let broker = Broker::start();
    let service = photographed(&["--nats", &broker.url]);
    Streams::of(&broker).publish(crate::faults::streams::LOG_SUBJECT, "a foreign message").unwrap();
    service.until_fault("log", "is not a Techlog commit");
    assert_eq!(service.upload_photo(&[("item", REQUEST)], &jpeg("while halted")).0, 503);
    assert_eq!(
        Objects::of(&broker).list().iter().filter(|it| it.size == jpeg("while halted").len()).count(),
        0
    );
    service.run(&["audit", "export", "site.archive"]).fails(1, "site.archive.partial has the");
    assert_eq!(restored_from(service.path("site.archive.partial")).0.photo("PH-1"), Ok(jpeg("the seal")));
}
