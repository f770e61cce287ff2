//! A log or an inbox whose file has lost a bit, or its end.

use std::fs;

use super::files::{block, cut_end, files, flip_bit, holds, size};
use super::*;

const LOG: &str = "TECHLOG_main_LOG";
const READINGS: u64 = 40;

fn hot(asset: &str) -> Value {
    json!({"asset": asset, "values": {"temperature": 104}})
}

/// Each reading is a commit, and the last raises WR-1. All of it is in `good.archive`.
fn site() -> Service {
    let service = Service::with(HOT, &[]);
    for minute in 1..READINGS {
        service.accept(crate::r#loop::reading(minute as u32, 90.0));
    }
    service.accept(hot("P-8"));
    service.settle();
    service.run(&["audit", "export", "good.archive"]).text();
    service
}

fn crash(service: &mut Service) {
    service.kill();
    until("the broker to end", || {
        fs::File::open(service.path("data/broker/nats-server.lock")).unwrap().try_lock().is_ok()
    });
}

/// Gives the block as it then is.
fn flip_in_log(service: &Service) -> Vec<u8> {
    let path = block(service, LOG);
    // Just after its subject comes a message's own content, and not the broker's bookkeeping.
    let subjects: Vec<_> = memchr::memmem::find_iter(&fs::read(&path).unwrap(), "log.commit").collect();
    flip_bit(&path, subjects[5] as u64 + 150);
    fs::read(path).unwrap()
}

#[track_caller]
fn assert_halted_and_honest(service: &Service) {
    assert_eq!(service.send(hot("P-9"))[0]["error"]["code"], "unavailable");
    let good = fs::read(service.path("good.archive")).unwrap();
    service.run(&["audit", "verify"]).fails(1, "is bad");
    service.run(&["audit", "export", "good.archive"]).fails(1, "good.archive was left as it was");
    assert_eq!(fs::read(service.path("good.archive")).unwrap(), good);
    service.run(&["audit", "verify", "good.archive.partial"]).text();
    service.run(&["audit", "verify", "good.archive.damaged"]).fails(1, "is bad");
}

#[track_caller]
fn assert_kept(service: &Service, damaged: &[u8]) {
    let kept = files(&service.path("data/broker/kept"));
    assert!(kept.iter().any(|file| fs::read(file).unwrap().starts_with(damaged)), "no copy among {kept:?}");
}

#[test]
fn a_bit_that_flips_while_the_site_runs_is_found() {
    let mut service = site();
    let damaged = flip_in_log(&service);
    until("the damage to be found", || service.unready().is_some());
    until("a halt", || status(&service)["role"] == "halted");
    service.until_fault("log", "into an empty site");
    assert_eq!(service.send(hot("P-9"))[0]["error"]["code"], "unavailable");
    assert_kept(&service, &damaged);

    service.kill();
    service.start();
    service.until_fault("log", "into an empty site");
    assert_halted_and_honest(&service);
}

#[test]
fn a_log_that_the_broker_cuts_at_a_crash_is_missed_even_with_the_views_gone() {
    let mut service = site();
    crash(&mut service);
    let damaged = flip_in_log(&service);
    fs::remove_dir_all(service.path("data/views")).unwrap();
    service.start();
    service.until_fault("log", "the log has lost its last");
    assert_kept(&service, &damaged);
    assert_halted_and_honest(&service);
    assert_eq!(service.metric("observations_total"), READINGS as f64);

    let restored = Service::with("", &[]);
    restored.run(&["audit", "restore", service.path("good.archive").to_str().unwrap()]).text();
    assert_has(&status(&restored), json!({"observations": READINGS, "ready": true}));
}

#[test]
fn a_log_that_lost_its_last_bytes_says_what_is_lost_and_goes_on_once_confirmed() {
    for knows_its_head in [true, false] {
        let mut service = site();
        service.run(&["confirm", "log"]).fails(1, "no lost end");
        service.accept(hot("P-10"));
        service.settle();
        service.stop();
        // The last two commits raised WR-2 and recorded that it was sent.
        let path = block(&service, LOG);
        cut_end(&path, 100);
        let damaged = fs::read(path).unwrap();
        if !knows_its_head {
            for folder in ["data/heads", "data/views"] {
                fs::remove_dir_all(service.path(folder)).unwrap();
            }
        }
        service.start();
        service.until_fault("log", "techlog confirm log");
        assert_kept(&service, &damaged);
        assert_halted_and_honest(&service);
        service.run(&["audit", "skip"]).fails(1, "confirm log");

        service.restart();
        assert!(service.run(&["confirm", "log"]).stderr.contains("Check `techlog list rules`"));
        service.until_ready();
        service.accept(hot("P-11"));
        assert_ne!(service.list("requests?asset=P-11")[0]["id"], "WR-2");
        assert_eq!(service.list("events?type=history.lost").len(), 1);
        service.restart();
        service.until_ready();
        service.run(&["audit", "replay"]).text();
        service.run(&["audit", "export", "after.archive"]).text();
    }
}

#[test]
fn a_log_that_is_gone_is_not_taken_for_a_new_site_and_can_be_restored_in_place() {
    let mut service = site();
    let losses: [&dyn Fn(&Service); 2] =
        [&|service| fs::remove_dir_all(service.path("data/broker")).unwrap(), &|service| {
            fs::remove_file(block(service, LOG)).unwrap()
        }];
    for lose in losses {
        service.stop();
        lose(&service);
        service.start();
        service.until_fault("log", "the log has lost its last");
        service.run(&["audit", "restore", "good.archive"]).text();
        service.until_ready();
        assert_eq!(status(&service)["observations"], READINGS);
        service.restart();
        service.accept(hot("P-9"));
    }
}

#[test]
fn readings_that_come_after_the_inbox_was_cut_are_not_taken_for_old_ones() {
    let mut service = Service::with(HOT, &[]);
    let publish = |service: &Service, serials: std::ops::Range<u32>| {
        let producer = service.producer();
        serials.for_each(|serial| {
            producer.publish("in.P-7", json!({"asset": "P-7", "values": {"serial": serial}}))
        });
        service.settle();
    };
    publish(&service, 0..2);
    service.stop();
    let (inbox, earlier) = (files::stream_folder(&service, "TECHLOG_main_INBOX"), service.path("earlier"));
    files::copy(&inbox, &earlier);
    service.start();
    publish(&service, 2..10);
    service.stop();
    files::copy(&earlier, &inbox);
    service.start();
    publish(&service, 10..12);
    let serials: Vec<_> =
        service.list("observations").iter().map(|reading| reading["values"]["serial"].clone()).collect();
    assert!((0..12).all(|serial| serials.contains(&json!(serial))), "{serials:?}");
    service.until_fault("dropped", "lost the end of the inbox");
}

#[test]
fn a_bit_that_flips_in_the_state_or_among_rejected_bytes_stops_nothing() {
    for (stream, text) in [
        ("KV_TECHLOG_main_STATE", "holder"),
        ("KV_TECHLOG_main_STATE", "published"),
        ("TECHLOG_main_REJECTED", "vaules"),
    ] {
        let mut service = Service::with(HOT, &[]);
        service.accept(hot("P-1"));
        service.producer().publish("in.P-1", json!({"vaules": 1}));
        service.settle();
        let path = found("the text to be stored", || {
            files(&files::stream_folder(&service, stream)).into_iter().find(|file| holds(file, text))
        });
        service.stop();
        let place = memchr::memmem::rfind(&fs::read(&path).unwrap(), text.as_bytes()).unwrap();
        flip_bit(&path, place as u64 + text.len() as u64);
        service.start();
        service.producer().publish("in.P-2", hot("P-2"));
        service.settle();
        assert!(json!(service.producer().out()).to_string().contains("Cool P-2"), "{stream}");
        assert_eq!((service.unready(), files(&service.path("data/broker/kept")).len()), (None, 1));
    }
}

#[test]
fn a_damaged_or_missing_file_of_waiting_messages_is_a_fault_and_stops_nothing() {
    type Harm = fn(&Service, &str);
    let harms: [Harm; 3] = [
        |service, stream| flip_bit(&block(service, stream), size(&block(service, stream)) - 12),
        |service, stream| fs::remove_file(block(service, stream)).unwrap(),
        |service, stream| fs::remove_dir_all(files::stream_folder(service, stream)).unwrap(),
    ];
    for stream in ["TECHLOG_main_OUT", "TECHLOG_main_INBOX"] {
        for harm in harms {
            let mut service = Service::with(HOT, &[]);
            service.accept(hot("P-1"));
            service.settle();
            // Its broker goes on, so this waits in the inbox.
            service.signal("STOP");
            service.producer().publish("in.P-2", hot("P-2"));
            crash(&mut service);
            harm(&service, stream);
            service.start();
            service.until_fault("dropped", "then run `techlog confirm dropped`");
            assert!(service.log().contains("file was damaged or missing"), "{stream}");
            service.producer().publish("in.P-3", hot("P-3"));
            service.settle();
            assert!(json!(service.producer().out()).to_string().contains("Cool P-3"), "{stream}");
        }
    }
}

#[test]
fn a_sound_store_is_never_taken_for_a_damaged_one() {
    let mut service = site();
    for round in 0..4 {
        service.producer().publish("in.P-7", json!({"vaules": round}));
        service.settle();
        if round % 2 == 0 {
            service.stop()
        } else {
            service.kill()
        }
        service.start();
        service.run(&["audit", "verify"]).text();
    }
    until("the log to be read again", || service.run(&["doctor"]).text().contains("was read again"));
    assert!(files(&service.path("data/broker/kept")).is_empty() && size(&block(&service, LOG)) > 0);
}
