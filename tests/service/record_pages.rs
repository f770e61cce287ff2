//! The pages of an order, an asset and an observation show what is stored, and their forms store what is meant.

use crate::harness::*;

fn with_an_order() -> Service {
    let service = Service::with("", &["--timezone", "Europe/Rome"]);
    let raise = |title| json!({"type": "request.raise", "asset": "P-7", "title": title, "at": "2026-01-05T07:00:00Z"});
    service.accept(json!([
        raise("Fix the seal"), raise("Paint it"),
        {"type": "order.issue", "id": "4711", "name": "Winter stop", "requests": ["WR-1", "WR-2"], "at": "2026-01-05T08:00:00Z"},
        {"type": "request.cancel", "id": "WR-2"},
        {"type": "activity.record", "id": "job", "name": "Strip down", "order": "4711"},
        {"id": "R-1", "asset": "P-7", "description": "Weeping"},
        {"type": "consequence.record", "observation": "R-1", "requests": {"kind": "order", "id": "4711"}, "role": "preventive"},
    ]));
    service
}

#[test]
fn an_order_shows_its_work_and_is_completed_from_its_page() {
    let service = with_an_order();
    assert!(service.open("/requests/WR-1").html.contains("href=\"/orders/4711\""));
    service.open("/orders/4711").says(
        200,
        &[
            "Fix the seal WR-1 P-7 normal ordered",
            "cancelled",
            "Strip down done",
            "Weeping",
            "preventive",
            "Issued 5 Jan 2026 09:00",
        ],
    );
    let form = |at| [("note", "New seal"), ("failure_code", "seal leak"), ("at", at)];
    let refused = service.submit("/orders/4711", &form("2999-01-01T00:00"));
    assert!(refused.status >= 400 && refused.html.contains("role=\"alert\""));
    assert_eq!(
        ["note", "failure_code", "at"].map(|name| refused.field(name)),
        ["New seal", "seal leak", "2999-01-01T00:00"]
    );

    let done = service.submit("/orders/4711", &form("2026-01-06T12:00"));
    done.says(
        200,
        &["The order is completed", "Completed 6 Jan 2026 12:00", "failure code seal leak New seal"],
    );
    assert!(!done.text().contains("Complete the order"));
    assert_has(
        &json!(service.list("requests")),
        json!([{"status": "completed", "finished_at": "2026-01-06T11:00:00Z", "note": "New seal"}, {"status": "cancelled"}]),
    );
    service
        .submit("/orders/4711", &[("note", "Also the bearing")])
        .says(409, &["changed nothing", "Also the bearing"]);
    service.accept(json!({"type": "request.reopen", "id": "WR-1"}));
    service.open("/orders/4711").says(200, &["Complete the order"]);
    service.submit("/orders/4712", &[]).says(404, &["there is no order `4712`"]);
}

#[test]
fn an_observation_shows_its_setting_its_notes_and_every_consequence() {
    let service = with_an_order();
    let item = json!({"kind": "observation", "id": "R-2"});
    let leads_to = |kind, id: &str| json!({"type": "consequence.record", "observation": "R-2", "requests": {"kind": kind, "id": id}});
    let addresses = [
        "https://files.invalid/a b",
        "javascript:alert(1)",
        " JavaScript:alert(2)",
        "data:text/html,x",
        "//files.invalid",
    ];
    service.accept(json!([
        {
            "id": "R-2", "asset": "P-7", "description": "Smoke", "classes": ["fire"], "observed_by": ["camera-3"],
            "values": serde_json::Map::from_iter((1..=12).map(|number| (format!("m{number}"), json!(number)))),
            "observer": {"person": "night-shift", "organisation": "plant"}, "contexts": [{"kind": "project", "id": "refit"}],
            "about": [{"kind": "document", "id": "manual", "role": "reference"}], "observed_during": "job",
            "files": addresses.map(|address| json!({"name": "photo", "address": address, "hash": "c0ffee"})),
        },
        {"type": "approval.assign", "item": item, "status": "checked", "approver": {"person": "day-shift"}, "purpose": "Insurance"},
        {"type": "class.assign", "item": item, "class": "safety"},
        {"type": "date.assign", "item": item, "role": "review", "date": "2026-03-01"},
        {"type": "party.assign", "item": item, "role": "owner", "organisation": "plant"},
        {"type": "observation.relate", "relating": "R-2", "related": "R-1", "role": "follows"},
        leads_to("request", "WR-1"), leads_to("order", "4711"), leads_to("activity", "job"),
    ]));
    let page = service.open("/observations/R-2");
    page.says(
        200,
        &[
            "Smoke fire",
            "m9 9",
            "Observer night-shift of plant",
            "Recorder asset camera-3",
            "Context project refit",
        ],
    )
    .says(200, &["About document manual · reference", "During activity job", "javascript:alert(1)", "c0ffee"])
    .says(
        200,
        &[
            "checked by day-shift Insurance",
            "Class safety",
            "2026-03-01 review",
            "plant owner",
            "follows : this one → R-1",
        ],
    )
    .says(200, &["Fix the seal ordered", "Winter stop issued", "Strip down done"]);
    let links = page.html.split(" href=\"").skip(1).filter_map(|rest| rest.split('"').next());
    let outside =
        Vec::from_iter(links.filter(|link| link.starts_with("//") || !link.starts_with(['/', '#'])));
    assert_eq!(outside, ["https://files.invalid/a%20b"]);

    for id in (0..60).map(|number| format!("more-{number}")) {
        service.accept(
            json!([{"type": "activity.record", "id": id, "name": "Sweep"}, leads_to("activity", &id)]),
        );
    }
    let first = service.open("/observations/R-2");
    let next = first.html.split_once("rel=\"next\" href=\"").unwrap().1.split('"').next().unwrap();
    let second = service.open(&format!("/observations/R-2{next}"));
    assert_eq!((first.text() + &second.text()).matches("Sweep").count(), 60);
}

#[test]
fn a_refusal_gives_a_time_to_type_as_the_look_up_takes_it() {
    let service = with_an_order();
    let look_up = |as_of| service.open(&format!("/audit/record?kind=request&id=WR-1&as_of={as_of}"));
    look_up("4102444800").says(400, &["as in 2100-01-01T00:00:00Z"]);
    look_up("2100-01-01T00:00:00Z").says(200, &["Fix the seal"]);
}

fn with_a_line() -> Service {
    let service = Service::with("", &[]);
    service.accept(json!([
        {"type": "model.register", "id": "CP-40", "properties": {"limit": {"value": 4.5, "unit": "mm/s"}}},
        {"type": "asset.register", "id": "line", "fitted_to": "hall", "properties": {"criticality": "A"}},
        {"type": "asset.register", "id": "P-7", "name": "Feed pump", "model": "CP-40", "fitted_to": "line"},
        {"type": "asset.register", "id": "M-1", "name": "Motor"},
    ]));
    service
}

#[test]
fn a_property_is_stored_as_it_was_meant_or_refused_with_what_was_typed() {
    let service = with_a_line();
    let set = |name, kind, value, unit| {
        let typed =
            [("form", "properties"), ("property", name), ("kind", kind), ("value", value), ("unit", unit)];
        service.submit("/assets/P-7", &typed)
    };
    service
        .open("/assets/P-7")
        .says(200, &["criticality A from asset line", "limit 4.5 mm/s from model CP-40"]);
    for (kind, value, unit, cause) in [
        ("number", "007", "", "leading zero"),
        ("number", "1,5", "bar", "has a comma"),
        ("number", "4 bar", "", "without its unit"),
        ("text", "4", "bar", "only a number has a unit"),
        ("true or false", "yes", "", "neither true nor false"),
        ("text", " ", "", "give the property a value"),
    ] {
        let page = set("Bay", kind, value, unit);
        page.says(400, &[cause]);
        assert_eq!(["property", "value", "unit"].map(|name| page.field(name)), ["Bay", value.trim(), unit]);
    }
    set("%", "text", "x", "").says(400, &["a letter or a digit"]);
    assert_eq!(service.get("/v1/assets/P-7")["properties"], Value::Null);

    set("Bay", "text", "007", "").says(200, &["bay 007"]);
    set("word", "text", "true", "");
    set("Is spare", "true or false", "False", "");
    set("serial", "number", "9007199254740993", "");
    assert!(
        !set("limit", "number", "7.10", "mm/s").says(200, &["limit 7.1 mm/s"]).text().contains("from model")
    );
    assert_eq!(
        service.get("/v1/assets/P-7")["properties"],
        json!({"bay": "007", "is_spare": false, "limit": {"value": 7.1, "unit": "mm/s"}, "serial": 9_007_199_254_740_993_u64, "word": "true"})
    );
    let change = service.open("/assets/P-7?edit=bay");
    assert!(change.field("value") == "007" && change.html.contains("<option selected>text<"));
    service
        .submit("/assets/P-7", &[("form", "properties"), ("remove", "limit")])
        .says(200, &["4.5 mm/s from model"]);
}

#[test]
fn a_planner_renames_an_asset_and_fits_and_takes_off_parts() {
    let service = with_a_line();
    let change =
        |form, fields: &[(&str, &str)]| service.submit("/assets/P-7", &[&[("form", form)], fields].concat());
    let whole_of = |part| service.get(&format!("/v1/assets/{part}"))["fitted_to"].take();
    change("naming", &[("name", "007"), ("model", "CP-50")])
        .says(200, &["007 Model CP-50", "Fitted to line in hall"]);
    assert_eq!(
        change("naming", &[("name", "Spare")])
            .says(400, &["model can be changed, but not removed"])
            .field("name"),
        "Spare"
    );

    assert_eq!(
        change("parts", &[("part", "m-1")]).says(404, &["there is no asset `m-1`"]).field("part"),
        "m-1"
    );
    change("parts", &[("part", "line")]).says(409, &["fitted to another asset"]);
    assert!(change("parts", &[("part", "hall")]).text().contains("inside itself"));
    change("parts", &[("part", "M-1")]).says(200, &["M-1 Motor Take off"]);
    change("parts", &[("part", "S-1"), ("new", "on")]);
    assert_eq!([whole_of("M-1"), whole_of("S-1")], ["P-7", "P-7"]);

    service.accept(json!({"type": "asset.register", "id": "S-1", "fitted_to": "line"}));
    change("parts", &[("take_off", "S-1"), ("whole", "P-7")]).says(409, &["fitted elsewhere since"]);
    change("parts", &[("take_off", "M-1"), ("whole", "P-7")]).says(200, &["Nothing is fitted to it"]);
    assert_eq!([whole_of("M-1"), whole_of("S-1")], [Value::Null, json!("line")]);
    service.submit("/assets/P-8", &[("form", "naming"), ("name", "Typo")]).says(404, &["there is no asset"]);
    assert_eq!(service.list("assets").len(), 5);
}
