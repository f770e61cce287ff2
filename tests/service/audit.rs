//! An auditor, a forger and an operator with a backup.

use std::fs;

use techlog_domain::{Cause, Event};
use techlog_wire::chain::{Chain, Commit};
use techlog_wire::{archive, commit};

use crate::harness::*;
use crate::r#loop::{HOT, reading};

/// A site with one request, exported to `site.archive`.
fn exported(rules: &str) -> Service {
    let service = Service::with(rules, &[]);
    for (minute, temperature) in [(0, 90.0), (1, 104.0), (2, 90.0)] {
        service.accept(reading(minute, temperature));
    }
    service.settle();
    service.run(&["audit", "export", "site.archive"]).text();
    service
}

fn head(service: &Service) -> String {
    service.get("/v1/status")["head"].as_str().unwrap().into()
}

/// Writes `forged.archive` with every cause changed by `forge`, and all counts and hashes made good.
fn forge(service: &Service, forge: impl Fn(&mut Cause)) {
    let mut reader = archive::ArchiveReader::new(fs::File::open(service.path("site.archive")).unwrap());
    let (mut chain, mut forged) = (Chain::default(), archive::opening());
    let (mut previous, mut position) = (commit::NO_HASH.to_owned(), 1);
    while let Some(message) = reader.next_message().unwrap() {
        let (Commit { header, entries }, mut text) = (chain.link(&message).unwrap().unwrap(), Vec::new());
        let mut causes: Vec<Cause> =
            entries.iter().flat_map(|entry| entry.causes()).map(|cause| cause.into_owned()).collect();
        causes.iter_mut().for_each(&forge);
        causes.iter().for_each(|cause| techlog_wire::entry::write(&cause.clone().into(), &mut text));
        let events = causes.iter().flat_map(Cause::events).count() as u64;
        let stored = commit::pack(&commit::Header { previous, position, events, ..header }, &text);
        (previous, position) = (commit::hash(&stored), position + events);
        forged.extend(archive::frame(&stored));
    }
    service.write("forged.archive", [forged, archive::closing(chain.tip.number)].concat());
}

fn is_request(event: &Event) -> bool {
    matches!(event, Event::RequestRaised(_))
}

#[test]
fn the_chain_is_checked_live_and_in_a_file() {
    let mut service = exported(HOT);
    let (status, head) = (service.get("/v1/status"), head(&service));
    let expected = json!({"head": head, "position": status["position"], "commits": status["commits"]});
    assert_has(&service.run(&["--json", "audit", "verify"]).lines()[0], expected.clone());
    service.accept(reading(3, 90.0));
    assert!(service.run(&["audit", "verify", "--head", &head]).text().contains("is all there"));
    let later = self::head(&service);
    service.stop();

    assert_has(&service.run(&["--json", "audit", "verify", "site.archive"]).lines()[0], expected);
    service.run(&["audit", "verify", "site.archive", "--head", &later]).fails(1, "is missing");
    let mut bytes = fs::read(service.path("site.archive")).unwrap();
    bytes[40] ^= 1;
    service.write("site.archive", bytes);
    for check in ["verify", "replay"] {
        service.run(&["audit", check, "site.archive"]).fails(1, "commit 1 is bad");
        service.run(&["audit", check, "rules.toml"]).fails(1, "Techlog archive");
        service.run(&["audit", check, "nowhere"]).fails(1, "cannot read nowhere");
        service.run(&["audit", check]).fails(3, "cannot be reached");
    }
}

#[test]
fn a_replay_finds_what_a_forger_with_good_hashes_did() {
    let service = exported(HOT);
    assert!(service.run(&["audit", "replay", "site.archive"]).text().contains("follows from its inputs"));
    let raised = service.list("events?type=request.raised").remove(0);
    let request: Event = serde_json::from_value(json!({"request.raised": raised["data"]})).unwrap();
    let is_first_reading = |cause: &Cause| json!(cause.input).to_string().contains("10:00:00Z");
    type Forge<'f> = &'f dyn Fn(&mut Cause);
    let forgeries: [(Forge, &str); 4] = [
        (&|cause| cause.derived.retain(|event| !is_request(event)), "where the rules give request.raised"),
        (
            &|cause| cause.derived.extend(is_first_reading(cause).then(|| request.clone())),
            "which the rules do not give",
        ),
        (
            &|cause| {
                if is_first_reading(cause) {
                    (cause.input, cause.derived) = (request.clone(), Vec::new());
                }
            },
            "commit 2, position",
        ),
        (
            &|cause| {
                *cause =
                    serde_json::from_str(&json!(cause).to_string().replace("Cool P-7", "Paint P-7")).unwrap()
            },
            "has other content",
        ),
    ];
    for (forgery, report) in forgeries {
        forge(&service, forgery);
        service.run(&["audit", "verify", "forged.archive"]).text();
        service.run(&["audit", "verify", "forged.archive", "--head", &head(&service)]).fails(1, "rewritten");
        service.run(&["audit", "replay", "forged.archive"]).fails(1, report);
    }
    forge(&service, |cause| {
        if cause.derived.iter().any(is_request) {
            (cause.unjudged, cause.derived) = (true, Vec::new());
        }
    });
    assert!(
        service.run(&["audit", "replay", "forged.archive"]).stderr.contains("rules were off for 1 input")
    );
}

#[test]
fn a_replay_finds_inputs_that_the_service_would_have_refused() {
    let service = Service::with("", &[]);
    for command in [
        json!({"type": "request.raise", "asset": "P-7", "title": "Look"}),
        json!({"type": "request.complete", "id": "WR-1"}),
        json!({"type": "request.raise", "asset": "P-7", "title": "Look again"}),
        json!({"type": "request.accept", "id": "WR-2"}),
        json!({"type": "message.create", "id": "M-1", "message_type": "field input"}),
        json!({"type": "message.approve", "id": "M-1"}),
    ] {
        service.accept(command);
    }
    service.run(&["audit", "export", "site.archive"]).text();
    service.run(&["audit", "replay", "site.archive"]).text();
    for (event, old, new, report) in [
        ("request.accepted", "WR-2", "WR-1", "cannot have written request.accepted of WR-1"),
        ("request.completed", "WR-1", "WR-9", "cannot have written request.completed of WR-9"),
        ("request.raised", "WR-2", "WR-1", "cannot have written request.raised of WR-1"),
        (
            "message.approved",
            "message.approved",
            "message.acknowledged",
            "cannot have written message.acknowledged",
        ),
        ("request.accepted", r#""recorded_at":"20"#, r#""recorded_at":"19"#, "`recorded_at` goes back"),
    ] {
        forge(&service, |cause| {
            if cause.input.type_name() == event {
                *cause = serde_json::from_str(&json!(cause).to_string().replace(old, new)).unwrap();
            }
        });
        service.run(&["audit", "replay", "forged.archive"]).fails(1, report);
    }
}

#[test]
fn a_replay_uses_the_rules_then_in_force() {
    let service = exported(HOT);
    service.write("later.toml", HOT.replace("100", "50"));
    service.run(&["rules", "apply", "later.toml"]).text();
    service.accept(json!({"asset": "P-8", "values": {"temperature": 90}}));
    assert_eq!(service.list("requests").len(), 2);
    assert_eq!(service.run(&["--json", "audit", "replay"]).lines()[0]["differences"], 0);
}

#[test]
fn a_checkpoint_holds_only_with_the_sites_key_and_its_history() {
    let (mut service, other) = (exported(HOT), Service::with(HOT, &[]));
    let signed = |service: &Service| service.run(&["audit", "checkpoint"]).lines().remove(0);
    let (checkpoint, foreign) = (signed(&service), signed(&other));
    service.stop();
    service.start();
    assert_eq!(signed(&service)["public_key"], checkpoint["public_key"]);
    let verify = |checkpoint: &Value, key: &Value| {
        service.write("kept.json", checkpoint.to_string());
        service.run(&[
            "audit",
            "verify",
            "site.archive",
            "--checkpoint",
            "kept.json",
            "--public-key",
            key.as_str().unwrap(),
        ])
    };
    assert!(verify(&checkpoint, &checkpoint["public_key"]).text().contains("is all there"));
    service.write("site.pub", format!("\u{feff}{}\r\n", checkpoint["public_key"].as_str().unwrap()));
    verify(&checkpoint, &json!("site.pub")).text();
    verify(&checkpoint, &foreign["public_key"]).fails(1, "not signed by this key");
    verify(&checkpoint, &json!("abc")).fails(1, "64 hex digits");
    verify(&foreign, &foreign["public_key"]).fails(1, "no commit has the hash");
    for (field, value) in
        [("position", json!(1)), ("head", foreign["head"].clone()), ("site", json!("north"))]
    {
        let mut changed = checkpoint.clone();
        changed[field] = value;
        verify(&changed, &checkpoint["public_key"]).fails(1, "has been changed");
    }
}

#[test]
fn a_restore_gives_the_same_head_and_views_and_sends_nothing_again() {
    let (original, mut restored) = (exported(HOT), Service::with("", &["--timezone", "Europe/Rome"]));
    let archive = fs::read(original.path("site.archive")).unwrap();
    restored.write("cut.archive", &archive[..archive.len() - 20]);
    restored.run(&["audit", "restore", "cut.archive"]).fails(1, "nothing was restored");
    restored.write("site.archive", archive);
    restored.run(&["audit", "restore", "site.archive"]).text();
    assert_eq!(head(&restored), head(&original));
    for kind in
        ["assets", "observations", "episodes", "evaluations", "messages", "requests", "rules", "events"]
    {
        assert_eq!(restored.list(kind), original.list(kind), "{kind}");
    }
    for service in [&original, &restored] {
        service.run(&["audit", "restore", "site.archive"]).fails(1, "has history");
    }
    restored.kill();
    restored.start();
    assert_eq!(restored.send(reading(1, 104.0))[0]["status"], "duplicate");
    restored.accept(json!({"type": "request.accept", "id": "WR-1"}));
    let producer = restored.producer();
    let sent = found("the new notice", || Some(producer.out()).filter(|out| !out.is_empty()));
    assert_eq!(sent.iter().map(|(subject, _)| subject).collect::<Vec<_>>(), ["request.accepted"]);
}

#[test]
fn the_time_until_a_restored_site_is_used_is_an_outage() {
    let original = exported(&format!("{HOT}[[rule]]\nid = \"quiet\"\nsilent = {{ for = \"1h\" }}"));
    let (mut restored, last) = (Service::with("", &[]), original.list("events").pop().unwrap());
    restored.run(&["audit", "restore", original.path("site.archive").to_str().unwrap()]).text();
    restored.stop();
    restored.start();
    assert_eq!(head(&restored), head(&original));
    restored.accept(reading(3, 90.0));
    assert_has(
        &json!(restored.list("events?type=service.resumed")),
        json!([{"data": {"from": last["recorded_at"]}}]),
    );
}
