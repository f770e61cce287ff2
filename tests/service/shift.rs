//! Running a shift from the console: triage, the queue, search and signing in by a code.

use crate::harness::*;

const RULES: &str = r#"
    [[rule]]
    id = "low-oil"
    when = "oil < 2"
    request = { title = "Check the oil on {asset}" }

    [[rule]]
    id = "leak"
    report = 'class == "leak"'
    request = { title = "Find the leak on {asset}" }
"#;

fn low_oil(asset: &str) -> Value {
    json!({"asset": asset, "values": {"oil": 1}})
}

fn report(id: &str, text: &str) -> Value {
    json!({"id": id, "asset": "P-7", "description": text})
}

fn request(service: &Service, number: u32) -> Value {
    service.get(&format!("/v1/requests/WR-{number}"))
}

#[test]
fn a_report_stands_on_the_front_page_until_it_is_answered() {
    let service = Service::with(RULES, &[]);
    service.accept(json!([
        report("R-1", "Smoke from the motor"),
        report("R-2", "More smoke"),
        report("R-3", "Steam")
    ]));
    let front = service.open("/");
    front.says(200, &["3 reports to triage", "Smoke from the motor"]);

    let key = service.open("/observations/R-1").field("key");
    let raise = |title| {
        let fields = [
            ("observation", "R-1"),
            ("back", "/"),
            ("key", &key),
            ("title", title),
            ("priority", "high"),
            ("to", "Night shift"),
        ];
        service.submit("/requests", &fields)
    };
    raise("Inspect the motor")
        .says(200, &["The report is in WR-1 , assigned to Night shift", "2 reports to triage"]);
    raise("Look at the motor").says(409, &["work has just been raised on this report"]);
    assert_has(
        &json!(service.list("requests")),
        json!([{"status": "accepted", "priority": "high", "asset": "P-7"}]),
    );

    service
        .submit("/observations/R-2", &[("action", "add"), ("other", "wr-1")])
        .says(200, &["The report is in WR-1"]);
    service.open("/requests/WR-1").says(200, &["Smoke from the motor", "More smoke"]);
    service.accept(json!({"type": "request.complete", "id": "WR-1"}));
    service
        .submit("/observations/R-3", &[("action", "add"), ("request", "WR-1")])
        .says(409, &["reopen it first"]);
    service.submit("/triage", &[("pick-a", "R-3")]).says(400, &["say why"]);
    let dismissed = service.submit("/triage", &[("pick-a", "R-3"), ("reason", "Only steam")]);
    assert!(!dismissed.says(200, &["Dismissed 1 report"]).text().contains("to triage"));
    service.open("/observations/R-3").says(200, &["Dismissed: Only steam"]);
}

#[test]
fn a_request_shows_each_report_that_its_rule_has_gathered() {
    let service = Service::with(RULES, &[]);
    let texts = ["It drips", "It sprays on the switchgear", "A puddle", "A pool", "A lake", "A sea"];
    for text in texts {
        service.accept(json!({"asset": "P-7", "description": text, "classes": ["leak"]}));
    }
    service.open("/requests/WR-1").says(200, &texts);
}

#[test]
fn a_form_undoes_no_other_planners_change_and_a_refusal_gives_the_text_back() {
    let service = Service::with(RULES, &[]);
    service.accept(json!([{"type": "asset.register", "id": "P-7", "name": "Main pump"}, low_oil("P-7"), {"type": "request.cancel", "id": "WR-1"}]));
    service.submit(
        "/assets/P-7",
        &[("form", "naming"), ("shown_name", "Pump"), ("name", "Pump"), ("model", "CP-40")],
    );
    assert_has(&service.get("/v1/assets/P-7"), json!({"name": "Main pump", "model": "CP-40"}));
    service
        .submit("/requests/WR-1", &[("action", "complete"), ("note", "New <seal>")])
        .says(409, &["What you wrote", "New <seal>"]);
}

#[test]
fn a_report_on_a_classified_asset_keeps_its_photo_out_of_its_senders_sight() {
    let mut service = Service::with("", &[]);
    let admin = Some(service.create_token("admin", "admin"));
    service.token = admin.clone();
    service.accept(json!({"type": "asset.register", "id": "S-1", "security": "secret"}));
    service.token = Some(service.create_token("fitter", "technician"));
    let fields = [
        ("name=\"asset\"", &b"S-1"[..]),
        ("name=\"description\"", b"Smoke"),
        ("name=\"photos\"; filename=\"a.jpg\"", &jpeg("seal")),
    ];
    assert!(
        !service
            .submit_multipart("/report", multipart(&fields))
            .says(200, &["The report is recorded"])
            .text()
            .contains("not all")
    );
    assert_eq!(service.list("photos").len(), 0);
    service.open("/search?text=smoke").says(200, &["Nothing fits"]);
    service.token = admin;
    assert_eq!(service.list("photos").len(), 1);
}

#[test]
fn the_report_form_asks_before_it_makes_a_twin_and_knows_a_kind_in_any_case() {
    let service = Service::with(RULES, &[]);
    service.accept(json!({"type": "asset.register", "id": "P-104", "name": "Feed pump"}));
    let send = |asset, more: &[(&str, &str)]| {
        service.submit(
            "/report",
            &[&[("asset", asset), ("description", "It drips"), ("class", "Leak")], more].concat(),
        )
    };
    for typed in ["p-104", "P 104", "feed pump"] {
        let asked = send(typed, &[("asked", "another"), ("which", "another")]);
        assert_eq!(
            asked.says(409, &["Which do you mean?", "P-104, Feed pump"]).field("description"),
            "It drips"
        );
    }
    assert_eq!(service.list("observations").len(), 0);
    send("p-104", &[("asked", "p-104"), ("which", "P-104")]).says(200, &["Find the leak on P-104"]);
    send("p104", &[("asked", "p104"), ("which", "p104")]).says(200, &["Find the leak on p104"]);
    send("P-105", &[]).says(200, &["Find the leak on P-105"]);
    assert!(service.open("/report/assets?asset=PUMP").html.contains(r#"<option value="P-104">Feed pump"#));
    assert!(service.open("/report").html.contains(r#"<option value="leak">"#));
}

#[test]
fn a_report_and_a_comment_stand_though_their_photo_is_refused() {
    let service = Service::with(RULES, &[]);
    service.accept(low_oil("P-7"));
    let (good, bad) = (jpeg("seal"), b"<svg onload=alert(1)>");
    let photos =
        [("name=\"photos\"; filename=\"a.jpg\"", &bad[..]), ("name=\"photos\"; filename=\"b.jpg\"", &good)];
    let send = |address, fields: [(&str, &[u8]); 2]| {
        service.submit_multipart(address, multipart(&[fields, photos].concat()))
    };
    send("/report", [("name=\"asset\"", b"P-7"), ("name=\"description\"", b"Smoke")])
        .says(200, &["The report is recorded", "not all of its photos are stored: `a.jpg`"]);
    send("/requests/WR-1", [("name=\"action\"", b"comment"), ("name=\"text\"", b"Seal ordered")])
        .says(400, &["the comment is stored, but not all photos are"]);
    assert_eq!([service.list("photos").len(), service.list("observations?status=untriaged").len()], [2, 1]);
    assert!(
        service.open("/requests/WR-1").says(200, &["Seal ordered"]).html.contains("/v1/photos/PH-2/file")
    );
    assert!(!service.submit("/photos/PH-2", &[("back", "/requests/WR-1")]).html.contains("PH-2/file"));
    service.assert_no_photo("PH-2", 404, "removed");
}

#[test]
fn an_assignment_sends_only_what_was_changed() {
    let service = Service::with(RULES, &[]);
    let due = "2026-02-01T08:30:00Z";
    service.accept(
        json!([low_oil("P-7"), {"type": "request.assign", "id": "WR-1", "to": "Day shift", "due": due}]),
    );
    let page = service.open("/requests/WR-1");
    let shown =
        ["shown_to", "shown_due", "shown_priority", "due", "priority"].map(|name| (name, page.field(name)));
    service.accept(json!({"type": "request.prioritise", "id": "WR-1", "priority": "urgent"}));
    let fields =
        shown.iter().map(|(name, value)| (*name, value.as_str())).chain([("action", "assign"), ("to", "")]);
    service.submit("/requests/WR-1", &Vec::from_iter(fields)).says(200, &["WR-1 is now open"]);
    assert_has(&request(&service, 1), json!({"assignee": null, "due": due, "priority": "urgent"}));
    service.run(&["request", "assign", "WR-1", "--no-due"]).text();
    assert_eq!(request(&service, 1)["due"], Value::Null);
}

#[test]
fn several_requests_are_acted_on_at_once_and_each_refusal_is_named() {
    let service = Service::with(RULES, &[]);
    service.accept(
        json!([low_oil("P-1"), low_oil("P-2"), low_oil("P-3"), {"asset": "P-2", "values": {"oil": 3}}]),
    );
    let act = |action, more: &[(&str, &str)]| {
        service
            .submit("/queue", &[&[("action", action), ("pick-a", "WR-1"), ("pick-b", "WR-2")], more].concat())
    };
    let asked = act("reject", &[]);
    assert!(
        !asked
            .says(200, &["The fault of WR-1 is still active. It will stay quiet"])
            .text()
            .contains("fault of WR-2")
    );
    assert_eq!(request(&service, 1)["status"], "open");

    let confirmed = ("confirmed", "yes");
    act("assign", &[confirmed, ("to", "Night shift"), ("due", "2026-01-05")])
        .says(200, &["Done for 2 requests"]);
    act("accept", &[]).says(200, &["Done for 2 requests"]);
    act("prioritise", &[confirmed, ("priority", "high")]);
    act("order", &[confirmed, ("number", "4711")]);
    let planned = json!({"assignee": "Night shift", "priority": "high", "orders": ["4711"]});
    assert_has(
        &json!(service.list("requests")),
        json!([planned, planned, {"assignee": null, "status": "open"}]),
    );
    assert!(!service.open("/?status=overdue").says(200, &["on P-1", "on P-2"]).text().contains("on P-3"));

    let rejected = service.submit("/requests/WR-1", &[("action", "reject")]);
    rejected.says(200, &["WR-1 is now rejected. Its fault is still active. It will stay quiet"]);
    act("complete", &[confirmed, ("failure_code", "seal leak")]).says(409, &["1 of 2", "`WR-1` is rejected"]);
    assert_has(&request(&service, 2), json!({"status": "completed", "failure_code": "seal leak"}));
    assert!(service.run(&["request", "reject", "WR-3"]).stderr.contains("will stay quiet"));
}

#[test]
fn a_search_goes_across_assets_requests_and_orders() {
    let service = Service::with(RULES, &[]);
    service.accept(json!([
        {"type": "asset.register", "id": "P-104", "name": "Boiler feed pump"},
        low_oil("P-104"),
        low_oil("C-1"),
        {"type": "order.issue", "id": "4711", "requests": ["WR-1"], "name": "Spoiled gasket"},
    ]));
    service
        .open("/search?text=OIL")
        .says(200, &["Boiler feed pump", "Check the oil on C-1", "Spoiled gasket"]);
    service.accept(report("R-1", "Smoke from the motor"));
    service.open("/search?text=MOK+p-7").says(200, &["Smoke from the motor"]);
    service.open("/search?text=oil+zz").says(200, &["Nothing fits"]);
    assert!(!service.open("/?text=hec+104").says(200, &["on P-104"]).text().contains("on C-1"));
    assert!(!service.open("/assets?text=FEED").says(200, &["P-104"]).text().contains("C-1"));
}

#[test]
fn a_technician_has_work_of_their_own_and_decides_nothing() {
    let mut service = Service::with(RULES, &[]);
    service.token = Some(service.create_token("admin", "admin"));
    service.accept(json!([low_oil("P-1"), low_oil("P-2"), report("R-1", "Smoke"), {"type": "request.assign", "id": "WR-2", "to": "Fitter"}]));
    service.token = Some(service.create_token("fitter", "technician"));
    let front = service.open("/");
    assert!(!front.says(200, &["mine 1", "1 report to triage", "Complete"]).text().contains("Reject"));
    assert!(!service.open("/?assignee=fitter").says(200, &["on P-2"]).text().contains("on P-1"));
    for action in ["accept", "order", "reject", "cancel", "assign"] {
        service
            .submit("/requests/WR-2", &[("action", action), ("to", "Other")])
            .says(403, &["needs the role planner"]);
    }
    for action in ["add", "dismiss"] {
        let fields = [("action", action), ("request", "WR-1"), ("reason", "Steam")];
        service.submit("/observations/R-1", &fields).says(403, &["needs the role planner"]);
    }
    service
        .submit("/requests/WR-2", &[("action", "comment"), ("text", "On my way")])
        .says(200, &["On my way", "fitter"]);
    service.submit("/requests/WR-2", &[("action", "complete")]).says(200, &["WR-2 is now completed"]);
}

#[test]
fn a_code_from_the_people_page_signs_in_once_and_not_by_being_opened() {
    let mut service = Service::with("", &[]);
    service.submit("/people", &[("name", "fitter")]).says(409, &["admin"]);
    service.token = Some(service.create_token("admin", "admin"));
    let page = service.submit("/people", &[("name", "fitter")]);
    let code = page
        .says(200, &["Have fitter scan this"])
        .html
        .split("?code=")
        .nth(1)
        .unwrap()
        .split('"')
        .next()
        .unwrap();
    service.token = None;
    for _ in 0..2 {
        service
            .open(&format!("/sign-in?code={code}"))
            .says(200, &["signs you in as fitter , with the role technician"]);
    }
    let client = reqwest::blocking::Client::builder().no_proxy().redirect(reqwest::redirect::Policy::none());
    let signed_in =
        client.build().unwrap().post(format!("{}/sign-in", service.http)).body(format!("code={code}")).send();
    let cookie =
        signed_in.unwrap().headers()["set-cookie"].to_str().unwrap().split(';').next().unwrap().to_owned();
    assert!(
        service
            .call("GET", "/")
            .header("cookie", cookie)
            .send()
            .unwrap()
            .text()
            .unwrap()
            .contains("<b>fitter</b>")
    );
    service.submit("/sign-in", &[("code", code)]).says(401, &["used"]);
}

#[test]
fn the_command_line_catches_a_planners_slips_and_completes_an_order() {
    let service = Service::with("", &[]);
    service.accept(report("R-1", "Smoke"));
    let raise = |asset| service.run(&["request", "raise", asset, "Look", "--report", "R-1"]).stderr;
    assert_eq!(raise("P-7"), "");
    assert!(raise("P-9").contains("the report R-1 is about P-7, but this request is on P-9"));
    service.run(&["request", "assign", "WR-1", "--due", "tomorrow"]).fails(2, "a date as in 2026-01-05,");

    service.run(&["request", "order", "WR-1", "WR-2"]).text();
    service.run(&["request", "complete", "WO-1"]).fails(1, "use `techlog order complete WO-1`");
    service.run(&["request", "complete", "WO-2"]).fails(1, "there is no request");
    let flags =
        ["--at", "2026-01-05T10:00:00Z", "--note", "New seal", "--failure-code", "seal", "--by", "fitter"];
    assert_eq!(
        service.run(&[&["order", "complete", "WO-1"], &flags[..]].concat()).text(),
        "WO-1 completed\n"
    );
    let done = json!({"finished_at": "2026-01-05T10:00:00Z", "note": "New seal", "failure_code": "seal"});
    assert_has(&request(&service, 2), done);
    assert_eq!(service.list("events?type=order.completed")[0]["by"], "fitter");
}
