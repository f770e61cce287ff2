//! PLCS files out of one site and into another.

use crate::harness::*;

const KINDS: &str = "assets models observations relationships consequences states state-types ascriptions \
    conditions evaluations messages envelopes requests orders activities people organisations documents projects";

/// The fields that an export says it does not carry.
const NOT_CARRIED: &str = "position recorded_at by actor queued_position episode episodes notify";

fn full_site() -> Service {
    let service = Service::with(include_str!("../step/rules.toml"), &[]);
    service.accept(include_str!("../step/every_kind.jsonl"));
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
    let copy = Service::with(include_str!("../step/rules.toml"), &[]);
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

const FIRST_EDITION: &str = "#20=OBSERVATION_CONSEQUENCE('OC-1','Repair',#10,#21,'corrective');
#21=WORK_REQUEST('WR-1','1',$,'Change the bearing');
#22=AFFECTED_ITEMS_ASSIGNMENT(#21,(#2));
#23=WORK_REQUEST_STATUS('Accepted',#21);
#1=PRODUCT_AS_INDIVIDUAL('F-3',$,$);
#2=PRODUCT_AS_REALIZED('as built',$,#1);
#3=PRODUCT_AS_INDIVIDUAL_VIEW('v',$,$,#4,(),#2);
#4=VIEW_DEFINITION_CONTEXT('support','in use',$);
#5=ASSIGNED_PROPERTY($,'Vibration',$,#3);
#6=PROPERTY_REPRESENTATION($,#5,#7,$);
#7=PROPERTY_VALUE_REPRESENTATION($,'',$,#30,(#8));
#8=NUMERICAL_ITEM_WITH_UNIT('',#9,ANY_NUMBER_VALUE(7.5));
#9=UNIT('mm/s',.F.);
#30=NUMERICAL_REPRESENTATION_CONTEXT('','',$,$);
#10=OBSERVATION('O-1','Rough','At 40 \\X\\B0C',(#2),(),(),$,(#5));
#11=DATE_OR_DATE_TIME_ASSIGNMENT(#12,'Observed',(#10));
#12=DATE_TIME(#13,#14);
#13=CALENDAR_DATE(2026,1,5);
#14=LOCAL_TIME(23,30,$,#15);
#15=TIME_OFFSET(3,30,.BEHIND.);
#16=CONDITION('Runs rough',$);
#17=CONDITION_EVALUATION('Judged',$,.T.,#16);
#40=SKILL('Fitter',$);
#41=SKILL('Welder',$);";

#[test]
fn another_tools_first_edition_is_read_and_what_is_not_kept_is_counted() {
    let rules = "[[rule]]\nid = 'rough'\nwhen = 'vibration > 5'\nrequest = { title = 'Look at {asset}' }";
    let service = Service::with(rules, &[]);
    let run = import(&service, plcs(FIRST_EDITION), &[]);
    assert!(run.stderr.contains("lacks 2 times; 2026-01-20T00:00:00Z stands in"), "{run:?}");
    assert_eq!(run.lines()[0]["not_kept"], json!({"SKILL": 2, "VIEW_DEFINITION_CONTEXT": 1}));
    let observation = json!({
        "asset": "F-3",
        "at": "2026-01-06T03:00:00Z",
        "description": "At 40 °C",
        "values": {"vibration": {"value": 7.5, "unit": "mm/s"}},
        "consequences": [{"requests": {"id": "WR-1"}}],
    });
    assert_has(&json!(service.list("observations")), json!([observation]));
    assert_has(&json!(service.list("requests")), json!([{"asset": "F-3", "status": "accepted"}]));
    assert_has(&json!(service.list("evaluations")), json!([{"condition": "Runs rough", "result": "true"}]));

    let as_windows_saves_it = format!("\u{feff}{}", plcs(FIRST_EDITION).replace('\n', " /* */\r\n"));
    let utf16: Vec<u8> = as_windows_saves_it.encode_utf16().flat_map(u16::to_le_bytes).collect();
    assert_has(&import(&service, utf16, &[]).lines()[0], json!({"accepted": 0}));
}

#[test]
fn a_files_request_is_never_taken_for_the_sites_own_of_the_same_id() {
    let service = Service::with("", &[]);
    service.accept(json!({"type": "request.raise", "asset": "P-7", "title": "Ours"}));
    import(&service, plcs(FIRST_EDITION), &[]).fails(1, "--prefix");
    assert_has(&json!(service.list("requests")), json!([{"status": "open", "consequences": []}]));
    import(&service, plcs(FIRST_EDITION), &["--prefix", "depot-"]).text();
    let theirs =
        json!({"status": "accepted", "asset": "F-3", "consequences": [{"observation": "depot-O-1"}]});
    assert_has(&service.get("/v1/requests/depot-WR-1"), theirs);

    import(&service, export(&full_site(), &[]), &["--prefix", "fleet-"]).text();
    assert_has(
        &service.get("/v1/requests/WR-1"),
        json!({"title": "Ours", "consequences": [], "messages": ["MSG-1"]}),
    );
}

#[test]
fn a_bad_file_is_refused_whole_with_its_line() {
    let service = Service::with("", &[]);
    let after_an_asset = |data: &str| plcs(&format!("#1=PRODUCT_AS_INDIVIDUAL('P-7','',$);\n{data}"));
    for (file, said) in [
        (
            after_an_asset("").replace("AP239_PRODUCT_LIFE_CYCLE_SUPPORT_ARM_LF", "IFC4"),
            "4: the file's schema is `IFC4`",
        ),
        ("asset,time\nP-7,now\n".into(), "1: this is not a STEP file"),
        (after_an_asset("").replace("END-ISO-10303-21;", ""), "9: the file ends before"),
        (after_an_asset("#2=PRODUCT_AS_REALIZED('A',$,#9);"), "8: #2 refers to #9, which is not in the file"),
        (after_an_asset("#2=CLASSIFICATION_ASSIGNMENT(#1,(#9),$);"), "8: #2 refers to #9"),
        (after_an_asset("#1=SKILL('',$);"), "8: #1 is defined twice"),
        (after_an_asset("#2=CALENDAR_DATE(2026,2,30);"), "8: #2: this CALENDAR_DATE does not exist"),
        (after_an_asset("#2=WORK_REQUEST('WR-1');"), "8: #2: WORK_REQUEST has 1 attributes here, and 4"),
        (
            after_an_asset(&format!("#2=A{};", "(".repeat(100_000))),
            "8: lists are nested over the limit of 64",
        ),
        (after_an_asset(&format!("#2=A('{}');", "a".repeat(9 << 20))), "8: this instance is over the limit"),
    ] {
        import(&service, file, &[]).fails(1, &format!("in.stp:{said}"));
    }
    assert!(service.list("assets").is_empty());
}
