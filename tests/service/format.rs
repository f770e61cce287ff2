//! Logs that each release wrote, which every later one must still read. They are in `tests/format`.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::PathBuf;
use std::process::Command;

use techlog_domain::{Event, Kind, LogEntry, SEMANTICS};
use techlog_wire::chain::{Chain, Commit};
use techlog_wire::{archive, commit};

use crate::faults::streams::{LOG_SUBJECT, Streams};
use crate::harness::*;

const REMAKE: &str = "CONTRIBUTING.md says how to store a log with it";

fn archives() -> Vec<PathBuf> {
    let files = fs::read_dir(repository("tests/format")).unwrap().map(|entry| entry.unwrap().path());
    files.filter(|path| path.extension().is_some_and(|extension| extension == "archive")).collect()
}

fn commits(path: PathBuf) -> Vec<Commit> {
    let (mut reader, mut chain) =
        (archive::ArchiveReader::new(fs::File::open(path).unwrap()), Chain::default());
    let messages = std::iter::from_fn(|| reader.next_message().unwrap());
    messages.filter_map(|message| chain.link(&message).unwrap()).collect()
}

/// As they were before the last event, so that nothing in them depends on today's date.
fn records(service: &Service) -> BTreeMap<String, Vec<Value>> {
    let before_last = service.get("/v1/status")["position"].as_u64().unwrap() - 1;
    let list = |kind: String| (kind.clone(), service.list(&format!("{kind}?as_of={before_last}")));
    Kind::ALL.iter().map(|kind| list(kind.plural())).collect()
}

#[test]
fn the_stored_logs_hold_every_kind_of_event_and_commit() {
    let commits: Vec<_> = archives().into_iter().flat_map(commits).collect();
    let entries = || commits.iter().flat_map(|commit| &commit.entries);
    let causes: Vec<_> = entries().flat_map(LogEntry::causes).collect();
    let stored: BTreeSet<_> = causes.iter().flat_map(|cause| cause.events()).map(Event::type_name).collect();
    let missing: Vec<_> = Event::TYPES.iter().filter(|name| !stored.contains(*name)).collect();
    assert!(missing.is_empty(), "no stored log has {missing:?}; {REMAKE}");
    assert!(entries().any(|entry| matches!(entry, LogEntry::Run(run) if !run.derived.is_empty())));
    assert!(commits.iter().any(|commit| commit.header.part.is_some()));
    assert!(commits.iter().any(|commit| commit.header.inbox.is_some()));
    assert!(commits.iter().any(|commit| !commit.header.skipped.is_empty()));
}

#[test]
fn a_stored_log_replays_gives_its_records_and_knows_its_commands_again() {
    for archive in archives() {
        let (service, path) = (Service::with("", &[]), archive.to_str().unwrap());
        service.run(&["audit", "replay", path]).text();
        service.run(&["audit", "restore", path]).text();
        let mut then = BTreeMap::<String, Vec<Value>>::new();
        for line in fs::read_to_string(archive.with_extension("jsonl")).unwrap().lines() {
            let (kind, record) = serde_json::from_str(line).unwrap();
            then.entry(kind).or_default().push(record);
        }
        // Older semantics also counted the evaluations of late data that they judged apart.
        if commits(archive.clone()).iter().any(|commit| commit.header.semantics < SEMANTICS) {
            let rules = then.get_mut("rules").unwrap().iter_mut().filter_map(Value::as_object_mut);
            rules.for_each(|rule| {
                rule.retain(|name, _| !["evaluations", "unknown_share"].contains(&name.as_str()))
            });
        }
        let (commands, now) = (then.remove("commands").unwrap(), records(&service));
        then.into_iter().for_each(|(kind, records)| assert_has(&json!(now[&kind]), json!(records)));
        for photo in service.list("photos?status=attached") {
            assert_eq!(commit::hash(&service.photo(photo["id"].as_str().unwrap()).unwrap()), photo["sha256"]);
        }
        for (receipt, command) in service.send(json!(commands)).iter().zip(&commands) {
            assert_eq!(receipt["status"], "duplicate", "{command}: {receipt}");
        }
    }
}

/// `tests/yardstick/store_folder.py` made the folders, and has their rules and readings.
#[test]
fn a_data_folder_of_each_release_opens_and_its_meter_wait_and_fault_carry_on() {
    for release in ["0.1.0", "0.2.0"] {
        carry_on_from(repository(&format!("tests/format/{release}-data.tar.gz")));
    }
}

fn carry_on_from(stored: PathBuf) {
    let mut service = Service::new(&[]);
    Run::of(Command::new("tar").arg("-xzf").arg(stored).current_dir(service.path(""))).text();
    service.start();
    let read = |time: &str, values: Value| {
        service.accept(json!({"asset": "P-7", "at": format!("2026-01-15T{time}:00Z"), "values": values}));
        json!(service.list("episodes"))
    };

    // Each value is just short of clearing the fault, ending the wait or filling the meter.
    let episodes = read("10:09", json!({"temperature": 95, "oil_pressure": 1.5, "hours": 1249}));
    assert_has(&episodes, json!([{"id": "EP-1", "rule": "hot", "cleared_at": null, "request": "WR-1"}]));

    let now = "2026-01-15T10:10:00Z";
    assert_has(
        &read("10:10", json!({"temperature": 85, "oil_pressure": 1.5, "hours": 1250})),
        json!([
            {"id": "EP-1", "rule": "hot", "fired_at": "2026-01-15T09:00:00Z", "cleared_at": now},
            {"rule": "low-oil", "since": "2026-01-15T10:00:00Z", "fired_at": now, "request": "WR-2"},
            {"rule": "service", "fired_at": now, "request": "WR-3"},
        ]),
    );

    read("10:11", json!({"temperature": 104}));
    assert_has(&service.get("/v1/requests/WR-1"), json!({"status": "open", "episodes": 2}));
    assert_eq!(service.photo(&service.attach("request:WR-1", &jpeg("the pump"))), Ok(jpeg("the pump")));
    service.run(&["audit", "verify"]).text();
    service.run(&["audit", "replay"]).text();
}

/// `tests/yardstick/store_units.py` made the archive, and has its rules and readings.
#[test]
fn a_log_of_0_1_0_is_replayed_with_the_units_that_it_knew_and_goes_on_with_today_s() {
    let (service, archive) = (Service::with("", &[]), repository("tests/format/0.1.0-units.log"));
    let replayed = service.run(&["audit", "replay", archive.to_str().unwrap(), "--json"]).lines();
    assert_has(&json!(replayed), json!([{"differences": 0, "under_older_semantics": 0}]));
    service.run(&["audit", "restore", archive.to_str().unwrap()]).text();
    service.accept(
        json!({"asset": "P-7", "at": "2026-01-05T11:00:00Z", "values": {"p": {"value": 0.3, "unit": "mpa"}}}),
    );
    assert_has(&json!(service.list("episodes?rule=low")), json!([{"cleared_at": "2026-01-05T11:00:00Z"}]));
    service.run(&["audit", "replay"]).text();
}

/// Each has a key, so that the log keeps its digest.
fn send_file(service: &Service, name: &str, query: &str) -> Vec<Value> {
    let text = fs::read_to_string(repository("tests/format").join(name)).unwrap();
    let send = |(line, text)| {
        let mut command: Value = serde_json::from_str(text).unwrap();
        command["key"] = json!(format!("{name}:{line}"));
        let answer = service.call("POST", &format!("/v1/commands?{query}")).json(&command).send().unwrap();
        assert_has(&answer.json().unwrap(), json!([{"status": "accepted"}]));
        command
    };
    (1..).zip(text.lines()).map(send).collect()
}

/// Leaves one photo in the archive, and gives the command that removed another.
fn send_photos(service: &Service) -> Vec<Value> {
    let described =
        [("item", "request:WR-1"), ("name", "seal.jpg"), ("by", "fitter"), ("security", "restricted")];
    assert_eq!(service.upload_photo(&described, &jpeg("a seal")).0, 200);
    let blurred = service.attach("request:WR-1", &jpeg("a blur"));
    let removal = json!({"type": "photo.remove", "id": blurred, "note": "Blurred", "key": "photo"});
    service.accept(&removal);
    vec![removal]
}

/// Makes a run of readings in columns, and then has late ones revise, withdraw and find a failed repair.
fn send_late_data(service: &Service) {
    let reading = |asset: &str, time: &str, temperature: f64| json!({"asset": asset, "at": format!("2026-01-05T{time}:00Z"), "values": {"temperature": temperature}});
    let mixed = json!({"asset": "L-3", "model": "M", "at": "2026-01-05T10:00:00.25Z",
        "values": {"mode": "run", "on": true, "flow": {"value": 0.1 + 0.2, "unit": "l/s"}}});
    let (first, second) = (reading("L-1", "10:00", 112.5), reading("L-1", "10:10", 112.0));
    service.accept(json!([first, reading("L-2", "10:00", 104.0), mixed, second]));
    service.accept(reading("L-1", "10:05", 50.0));
    let repair = service.list("requests?asset=L-2").remove(0);
    service.accept(json!({"type": "request.complete", "id": repair["id"], "at": "2026-01-05T10:05:00Z"}));
    service.accept(reading("L-2", "12:00", 104.0));
    service.accept(reading("L-2", "10:30", 104.0));
}

const CMMS: &str =
    "[webhooks.cmms]\nurl = 'URL'\ntemplate = '{}'\norder_number = 'number'\nevents = ['request.overdue']";

/// Two overdue requests go into one order of a maintenance system, the first after a 429.
fn order_through(cmms: &Webhook, service: &Service) {
    for id in ["late-1", "late-2"] {
        let raise = json!({"type": "request.raise", "id": id, "asset": "P-7", "title": "Inspect"});
        service.accept(json!([raise, {"type": "request.assign", "id": id, "due": "2026-01-05"}]));
        if id == "late-1" {
            cmms.next().answer("429 Too Many Requests\r\nRetry-After: 3600");
            until("the pause", || service.list("destinations")[0]["paused_until"].is_string());
            service.accept(json!({"type": "destination.retry", "id": "cmms"}));
        }
        cmms.next().answer_with("201 Created", r#"{"number": 4711}"#);
    }
}

/// Causes the events that only a fault or an operator does. The site is left open.
fn suffer_and_recover(service: &mut Service, streams: &Streams) {
    service.token = Some(service.run(&["token", "create", "brief", "--role", "admin"]).text().trim().into());
    service.run(&["token", "revoke", "brief"]).text();
    service.token = None;

    let clock = ShiftedClock::of(service);
    clock.shift_days(365);
    service.restart();
    service.accept(json!({"type": "asset.register", "id": "from the future"}));
    clock.shift_days(0);
    until("the correction", || !service.list("events?type=clock.corrected").is_empty());

    service.stop();
    streams.purge_inbox_through(streams.publish("techlog.main.in.P-7", "{}").unwrap());
    service.start();
    until("the drop", || service.run(&["confirm", "dropped"]).code == Some(0));

    // To the service, a known head beyond the log's is a log that has lost its end.
    service.stop();
    let path = service.path("data/heads/main.head");
    let mut head: Value = serde_json::from_slice(&fs::read(&path).unwrap()).unwrap();
    for field in ["/sequence", "/commits", "/tally/position"] {
        let count = head.pointer_mut(field).unwrap();
        *count = json!(count.as_u64().unwrap() + 1);
    }
    fs::write(path, head.to_string()).unwrap();
    service.start();
    until("the right to go on", || service.run(&["confirm", "log"]).code == Some(0));
}

#[test]
#[ignore = "it writes the stored log of this release"]
fn store_a_log() {
    let (broker, rules) =
        (Broker::start(), fs::read_to_string(repository("tests/format/rules.toml")).unwrap());
    let in_parts = format!("{rules}{}", "# Padding\n".repeat(commit::PART_BYTES / 10));
    let flags = [
        "--nats",
        &broker.url,
        "--timezone",
        "Europe/Rome",
        "--rules",
        "rules.toml",
        "--config",
        "techlog.toml",
    ];
    let (mut service, cmms) = (Service::new(&flags), Webhook::start());
    service.write("rules.toml", in_parts);
    service.write("techlog.toml", CMMS.replace("URL", &cmms.url));
    service.start();
    service.write("plain.toml", rules + "[[rule]]\nid = \"slow\"\nwhen = \"rpm < 600\"\n");
    service.run(&["rules", "apply", "plain.toml"]).text();
    let commands = [
        send_file(&service, "commands.jsonl", ""),
        send_file(&service, "imported.jsonl", "rules=false&notify=false"),
        send_photos(&service),
    ];
    send_late_data(&service);
    order_through(&cmms, &service);
    service.producer().publish("in.P-7", json!({"vaules": 1}));
    for kind in ["events?type=timer.fired&asset=logger", "rejections"] {
        until(kind, || !service.list(kind).is_empty());
    }
    until("the outbox to empty", || service.get("/v1/status")["outbox_waiting"] == 0);
    service.stop();
    Streams::of(&broker).publish(LOG_SUBJECT, "a foreign message").unwrap();
    service.start();
    until("the right to step over", || service.run(&["audit", "skip"]).code == Some(0));
    suffer_and_recover(&mut service, &Streams::of(&broker));
    service.accept(json!({"type": "asset.register", "id": "the last event"}));

    let archive = repository(concat!("tests/format/", env!("CARGO_PKG_VERSION"), ".archive"));
    service.run(&["audit", "export", archive.to_str().unwrap()]).text();
    let lists = records(&service).into_iter().chain([("commands".into(), commands.concat())]);
    let lines =
        lists.flat_map(|(kind, list)| list.into_iter().map(move |item| format!("{}\n", json!([kind, item]))));
    fs::write(archive.with_extension("jsonl"), lines.collect::<String>()).unwrap();
}
