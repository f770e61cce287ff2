//! A log that holds what this release did not write.

use techlog_wire::commit::{self, Header, Unpacked};

use super::streams::{LOG_SUBJECT, Streams};
use super::*;
use crate::r#loop::reading;

/// An empty commit that follows the last, as `change` leaves it.
fn next_commit(streams: &Streams, change: impl FnOnce(&mut Header)) -> Vec<u8> {
    next_commit_of(streams, "", change)
}

fn next_commit_of(streams: &Streams, causes: &str, change: impl FnOnce(&mut Header)) -> Vec<u8> {
    let last = streams.message("LOG", streams.info("LOG").state.last_sequence);
    let mut header: Header = Unpacked::new(&last).unwrap().header().unwrap();
    (header.number, header.previous) = (header.number + 1, commit::hash(&last));
    (header.position, header.events) = (header.position + header.events, 0);
    change(&mut header);
    commit::pack(&header, causes.as_bytes())
}

#[track_caller]
fn until_halted(service: &Service, saying: &[&str]) {
    until("a halt", || status(service)["role"] == "halted");
    let refusal = service.send(reading(59, 90.0))[0]["error"].to_string();
    for told in [service.unready().unwrap(), refusal, service.log()] {
        assert!(saying.iter().all(|words| told.contains(words)), "{told}");
    }
}

#[test]
fn a_foreign_message_halts_writing_until_an_operator_steps_over_it() {
    let broker = Broker::start();
    let (mut writer, follower, streams) =
        (process_on(&broker, &[]), process_on(&broker, &[]), Streams::of(&broker));
    writer.run(&["audit", "skip"]).fails(1, "does not end with a foreign message");
    for round in 0..4 {
        writer.accept(reading(round, 90.0));
        let stray = match round {
            0 => b"hello".to_vec(),
            1 => Vec::new(),
            2 => streams.message("LOG", 1),
            _ => next_commit(&streams, |header| header.number = 500),
        };
        let place = format!("sequence {}", streams.publish(LOG_SUBJECT, stray).unwrap());
        if round == 0 {
            writer.kill();
            writer.start();
        }
        for service in [&writer, &follower] {
            until_halted(service, &[&place, "techlog audit skip"]);
        }
        assert_eq!(writer.list("observations").len(), round as usize + 1);
        writer.run(&["audit", "verify"]).fails(1, "is bad");
        follower.run(&["audit", "skip"]).fails(1, "ask the one that does");
        writer.run(&["audit", "skip"]).text();
        until_ready_as(&follower, "follower");
    }
    follower.accept(reading(30, 104.0));
    assert_has(
        &writer.run(&["--json", "audit", "replay"]).lines()[0],
        json!({"skipped": 4, "differences": 0}),
    );
    assert_eq!(writer.list("events?type=observation.recorded").len(), 5);

    writer.run(&["audit", "export", "site.archive"]).text();
    let restored = Service::with("", &[]);
    restored.run(&["audit", "restore", writer.path("site.archive").to_str().unwrap()]).text();
    assert_eq!(restored.list("observations"), writer.list("observations"));
}

#[test]
fn a_log_from_a_newer_release_halts_writing_and_cannot_be_stepped_over() {
    for change in [|header: &mut Header| header.format += 1, |header: &mut Header| header.semantics += 1] {
        let broker = Broker::start();
        let (service, streams) = (process_on(&broker, &[]), Streams::of(&broker));
        let sequence = streams.publish(LOG_SUBJECT, next_commit(&streams, change)).unwrap();
        until_halted(&service, &["newer Techlog", "upgrade"]);
        service.run(&["audit", "skip"]).fails(1, "foreign message");
        assert_eq!(streams.info("LOG").state.last_sequence, sequence);
    }
}

#[test]
fn an_event_or_a_word_that_this_release_lacks_is_from_a_later_one() {
    let at = techlog_engine::now();
    let assigned = json!({"item": {"kind": "spare_part", "id": "S-1"}, "level": "secret"});
    for input in [json!({"asset.painted": {"id": "P-7"}}), json!({"security.assigned": assigned})] {
        let cause = json!({"recorded_at": at, "input": input});
        let broker = Broker::start();
        let (service, streams) = (process_on(&broker, &[]), Streams::of(&broker));
        let commit = next_commit_of(&streams, &format!("{cause}\n"), |header| header.events = 1);
        streams.publish(LOG_SUBJECT, commit).unwrap();
        until_halted(&service, &["written by a later release", "upgrade"]);
        assert!(!service.unready().unwrap().contains("audit skip"));
        let verified = service.run(&["audit", "verify"]);
        verified.fails(1, "written by a later release");
        assert!(!verified.stderr.contains("is bad"), "{verified:?}");
        service.run(&["audit", "skip"]).fails(1, "later release");
    }
}

#[test]
fn a_field_that_this_release_lacks_is_no_fault() {
    let (broker, at) = (Broker::start(), techlog_engine::now());
    let (service, streams) = (process_on(&broker, &[]), Streams::of(&broker));
    let reading = json!({"asset": "P-7", "at": at, "values": {"rpm": 900}, "mood": "calm"});
    let cause = json!({"recorded_at": at, "input": {"observation.recorded": reading}, "witness": "camera"});
    streams
        .publish(LOG_SUBJECT, next_commit_of(&streams, &format!("{cause}\n"), |header| header.events = 1))
        .unwrap();
    until("the commit to be read", || status(&service)["observations"] == 1);
    until_ready_as(&service, "writer");
    service.run(&["audit", "verify"]).text();
}

#[test]
fn history_beyond_a_hole_cannot_be_stepped_over() {
    let broker = Broker::start();
    let (service, streams) = (process_on(&broker, &[]), Streams::of(&broker));
    for stray in [b"what is left of a commit".to_vec(), next_commit(&streams, |header| header.number += 1)] {
        streams.publish(LOG_SUBJECT, stray).unwrap();
    }
    until("the hole to be found", || service.unready().is_some_and(|why| why.contains("from a backup")));
    service.run(&["audit", "skip"]).fails(1, "from a backup");
    assert_eq!(streams.info("LOG").state.last_sequence, 3);
}

#[test]
fn a_halt_is_an_outage_and_not_a_fleet_gone_silent() {
    let (broker, rules) = (Broker::start(), "[[rule]]\nid = \"quiet\"\nsilent = { for = \"1h\" }");
    let (service, streams) = (Service::with(rules, &["--nats", &broker.url]), Streams::of(&broker));
    let renewals = || {
        streams.attempt(async {
            Some(
                streams
                    .jetstream
                    .get_stream("KV_TECHLOG_main_STATE")
                    .await
                    .ok()?
                    .cached_info()
                    .state
                    .last_sequence,
            )
        })
    };
    streams.publish(LOG_SUBJECT, "hello").unwrap();
    until_halted(&service, &[]);
    let before = found("the lease", renewals);
    until("longer than a lease lasts", || renewals() >= Some(before + 5));
    service.run(&["audit", "skip"]).text();
    assert_eq!(service.list("events?type=service.resumed").len(), 1);
}

#[test]
fn no_process_writes_on_a_restore_that_was_interrupted() {
    let (original, broker) = (Service::with(HOT, &[]), Broker::start());
    original.accept(reading(0, 90.0));
    let whole = original.run(&["--json", "audit", "export", "site.archive"]).lines().remove(0);
    let path = original.path("site.archive");
    let first = techlog_wire::archive::ArchiveReader::new(std::fs::File::open(&path).unwrap()).next_message();
    let [mut writer, follower] = [(); 2].map(|()| Service::with("", &["--nats", &broker.url]));

    // What a restore has done by the time that its first commit is stored.
    let streams = Streams::of(&broker);
    writer.kill();
    streams.publish("$KV.TECHLOG_main_STATE.restoring", whole["head"].as_str().unwrap()).unwrap();
    streams.publish(LOG_SUBJECT, first.unwrap().unwrap()).unwrap();

    until_halted(&follower, &["a restore was interrupted"]);
    assert!(!follower.log().contains("is the writer"));
    follower.run(&["audit", "restore", path.to_str().unwrap()]).text();
    assert_has(&status(&follower), json!({"head": whole["head"], "role": "writer"}));
}
