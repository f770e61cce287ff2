//! PLCS files out of one site and into another.

mod foreign;
mod revisions;

use crate::harness::*;

const KINDS: &str = "assets models observations relationships consequences states state-types ascriptions \
    conditions evaluations messages envelopes requests orders activities people organisations documents projects resources";

/// The fields that an export says it does not carry.
const NOT_CARRIED: &str = "position recorded_at by actor queued_position episode episodes notify";

fn full_site() -> Service {
    let service = Service::with(include_str!("../../step/rules.toml"), &[]);
    service.accept(include_str!("../../step/every_kind.jsonl"));
    until("the messages to be sent", || service.list("envelopes?status=queued").is_empty());
    service
}

fn carried(value: &mut Value) {
    match value {
        Value::String(id) if id.starts_with("message-status-") => id.clear(),
        Value::Array(members) => members.iter_mut().for_each(carried),
        Value::Object(fields) => {
            fields.retain(|name, _| !NOT_CARRIED.split(' ').any(|left| left == name));
            fields.iter_mut().filter(|(name, _)| *name != "record").for_each(|(_, field)| carried(field));
        }
        _ => {}
    }
}

fn records(service: &Service, kind: &str) -> Vec<String> {
    let mut records = service.list(kind);
    records.iter_mut().for_each(carried);
    let mut records: Vec<String> = records.iter().map(Value::to_string).collect();
    records.sort();
    records
}

fn ids(service: &Service, kind: &str) -> Vec<String> {
    service.list(kind).iter().map(|record| record["id"].as_str().unwrap().into()).collect()
}

fn export(service: &Service, flags: &[&str]) -> String {
    service.run(&[&["step", "export", "out.stp"], flags].concat()).text();
    std::fs::read_to_string(service.path("out.stp")).unwrap()
}

fn import(service: &Service, file: impl AsRef<[u8]>, flags: &[&str]) -> Run {
    service.write("in.stp", file);
    service.run(&[&["--json", "step", "import", "in.stp"], flags].concat())
}

fn site_of(file: &str) -> Service {
    let service = Service::with("", &[]);
    let counts = import(&service, file, &[]).lines().remove(0);
    assert_eq!((&counts["refused"], &counts["not_kept"]), (&json!(0), &json!({})));
    service
}

fn plcs(data: &str) -> String {
    format!(
        "ISO-10303-21;\nHEADER;\nFILE_NAME('','2026-01-20T00:00:00Z',(''),(''),'','','');\n\
         FILE_SCHEMA(('AP239_PRODUCT_LIFE_CYCLE_SUPPORT_ARM_LF'));\nENDSEC;\nDATA;\n{data}\nENDSEC;\nEND-ISO-10303-21;\n"
    )
}

#[test]
fn every_kind_of_record_comes_back_and_a_second_import_changes_nothing() {
    let origin = full_site();
    let file = export(&origin, &[]);
    let copy = Service::with(include_str!("../../step/rules.toml"), &[]);
    assert_eq!(import(&copy, &file, &[]).lines()[0]["not_kept"], json!({}));
    for kind in KINDS.split_whitespace() {
        let (before, after) = (records(&origin, kind), records(&copy, kind));
        assert!(!before.is_empty() && before.len() == after.len(), "{kind}: {before:#?} {after:#?}");
        before.iter().zip(&after).for_each(|(before, after)| assert_eq!(before, after));
    }
    assert_eq!((copy.list("episodes").len(), copy.producer().out().len()), (0, 0));
    for site in [&copy, &origin] {
        let position = site.get("/v1/status")["position"].clone();
        assert_has(&import(site, &file, &[]).lines()[0], json!({"accepted": 0, "refused": 0}));
        assert_eq!(site.get("/v1/status")["position"], position);
    }
    // The fault is still there, and so is the request that the file brought for it.
    copy.accept(json!({"asset": "P-7", "values": {"oil_pressure": 1.2}}));
    assert_eq!(ids(&copy, "requests"), ids(&origin, "requests"));
    assert_has(&json!(copy.list("episodes")), json!([{"request": "WR-2"}]));
    copy.run(&["audit", "replay"]).text();
}

#[test]
fn a_part_of_a_site_comes_with_what_it_refers_to() {
    let origin = full_site();
    let asset = site_of(&export(&origin, &["--asset", "P-9"]));
    assert_eq!(
        [ids(&asset, "assets"), ids(&asset, "models"), ids(&asset, "requests")],
        [["P-9"], ["CP-200"], ["WR-5"]]
    );
    assert_has(&json!(asset.list("observations")), json!([{"security": "confidential"}]));

    let hour = site_of(&export(&origin, &["--from", "2026-01-08T01:00:00Z", "--to", "2026-01-08T02:00:00Z"]));
    assert_has(&json!(hour.list("observations")), json!([{"id": "R-18"}, {"description": "Sharp edge"}]));

    let message = site_of(&export(&origin, &["--message", "M-1"]));
    assert_eq!(
        ["messages", "observations", "evaluations"].map(|kind| ids(&message, kind)),
        [["M-1"], ["R-17"], ["E-1"]]
    );
    assert!(ids(&message, "consequences").contains(&"to-check".into()));

    origin.run(&["step", "export", "none.stp", "--message", "M-9"]).fails(1, "there is no message `M-9`");
    assert!(!origin.path("none.stp").exists());
    assert_eq!(origin.call("GET", "/v1/step?message=M-1&asset=P-7").send().unwrap().status(), 400);
}

#[test]
fn an_export_holds_nothing_above_the_callers_clearance() {
    let mut origin = full_site();
    let secrets = ["P-9", "cipher", "picture disagree", "Wrong skid", "M-2"];
    let whole = export(&origin, &[]);
    assert!(secrets.iter().all(|secret| whole.contains(secret)));
    for (name, role) in [("operations", "admin"), ("guest", "viewer")] {
        origin.token = Some(origin.run(&["token", "create", name, "--role", role]).text().trim().into());
    }
    let seen = export(&origin, &[]);
    assert_eq!(secrets.iter().find(|secret| seen.contains(**secret)), None);
    assert_eq!(records(&site_of(&seen), "observations"), records(&origin, "observations"));
    origin.run(&["step", "export", "out.stp", "--asset", "P-9"]).fails(1, "there is no asset `P-9`");
    import(&origin, &seen, &[]).fails(1, "this caller has viewer");

    let other_levels = Service::with("", &["--security-levels", "open,restricted"]);
    import(&other_levels, &whole, &[]).fails(1, "add it to `security_levels`");
    assert!(other_levels.list("assets").is_empty());
}

#[test]
fn a_text_too_long_for_one_string_is_cut_and_comes_back_whole() {
    let origin = Service::with("", &[]);
    let texts =
        ["a".repeat(32_767), "a".repeat(100_000), "ü'\\🔧x".repeat(9_000), "See ...[techlog:text-1]".into()];
    for (index, text) in texts.iter().enumerate() {
        origin.accept(json!({"id": format!("R-{index}"), "asset": "P-7", "description": text, "values": {"note": text.get(..200)}}));
    }
    origin.accept(json!({"type": "message.create", "message_type": "/NULL", "contents": [{"kind": "observation", "id": "R-1"}]}));
    let file = export(&origin, &[]);
    let strings = file.lines().flat_map(|line| line.split("','").flat_map(|part| part.split("',(")));
    let longest = strings.map(|string| string.rsplit("('").next().unwrap().len()).max().unwrap();
    assert_eq!(longest + 2, 32_769);
    let copy = site_of(&file);
    for kind in ["observations", "messages"] {
        assert_eq!(records(&copy, kind), records(&origin, kind));
    }
}

#[test]
fn a_propertys_earlier_values_and_who_said_what_come_back() {
    let copy = site_of(&export(&full_site(), &[]));
    let comments = json!([{"text": "Seal ordered", "by": "stores"}, {"text": "/IGNORE", "by": "fitter"}]);
    assert_has(&copy.get("/v1/requests/WR-2"), json!({"assignee": "second shift", "comments": comments}));
    assert_has(&copy.get("/v1/messages/M-4")["approvals"], json!([{"approver": {"person": "planner"}}]));
    let changes = copy.list("events?type=asset.registered&asset=P-7");
    let changes = changes.iter().map(|event| &event["data"]).filter(|data| data["properties"].is_object());
    assert_eq!(
        json!(Vec::from_iter(changes.map(|data| [&data["at"], &data["properties"]]))),
        json!([
            ["2025-01-01T00:00:00Z", {"criticality": "B", "oil_pressure": 3, "spare": true}],
            ["2026-01-03T00:00:00Z", {"criticality": "A", "spare": null}],
        ])
    );
}

#[test]
fn an_approval_that_release_0_1_0_logged_is_exported_with_its_sender() {
    let service = Service::with("", &[]);
    let fields = json!({"status": "approved", "at": "2026-01-10T00:00:00Z", "by": "chief"});
    service
        .accept(json!({"type": "message.create", "id": "M-1", "message_type": "note", "at": "2026-01-09"}));
    // Like that release's event, a tracked move has no approval.
    let mut track = fields.clone();
    (track["type"], track["id"]) = (json!("message.track"), json!("M-1"));
    service.call("POST", "/v1/commands?rules=false").json(&track).send().unwrap();
    let file = export(&service, &[]);
    assert!(file.contains("=APPROVING_PERSON_ORGANIZATION(") && file.contains("=PERSON('chief',"), "{file}");
    assert_has(&site_of(&file).get("/v1/messages/M-1")["history"][1], fields);
}
