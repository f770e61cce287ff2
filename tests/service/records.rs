//! The records and their links, as the manual's worked examples tell them.

use crate::harness::*;

#[test]
fn an_evaluation_leads_to_work_and_the_work_to_the_next_request() {
    let service = Service::with(
        r#"
        [metrics.oil_pressure]
        unit = "bar"
        [[rule]]
        id = "low-oil"
        when = "oil_pressure < 2 bar"
        request = { title = "Check the oil on {asset}" }
        [[rule]]
        id = "leak"
        report = 'class == "leak"'
        request = { title = "Find the leak on {asset}" }"#,
        &[],
    );
    let reading = &service.accept(json!({"asset": "V-1", "values": {"oil_pressure": 1.9}}))[0]["id"];
    let evaluation = service.list("evaluations?rule=low-oil&status=true").remove(0);
    let used = json!({"value": 1.9, "item": {"id": reading}, "related": {"parameter": "oil_pressure"}});
    assert_has(&evaluation, json!({"asset": "V-1", "version": 1, "parameters": [used]}));
    let check = json!({"kind": "activity", "id": "oil-check"});
    service.accept(json!([
        {"type": "order.issue", "id": "WO-1", "requests": ["WR-1"]},
        {"type": "activity.record", "id": "oil-check", "name": "Oil check", "asset": "V-1", "order": "WO-1"},
        {"type": "evaluation.assign", "id": evaluation["id"], "item": check},
        {"id": "R-1", "asset": "V-1", "description": "Sump weeping", "classes": ["leak"], "observed_during": "oil-check"},
        {"type": "request.complete", "id": "WR-1"},
    ]));
    let first =
        json!({"status": "completed", "orders": ["WO-1"], "consequences": [{"observation": reading}]});
    assert_has(&service.get("/v1/requests/WR-1"), first);
    assert_has(&service.get("/v1/orders/WO-1"), json!({"activities": ["oil-check"]}));
    let during = json!({"evaluations": [evaluation["id"]], "observations": ["R-1"]});
    assert_has(&service.get("/v1/activities/oil-check"), during);
    assert_has(&service.get("/v1/observations/R-1"), json!({"consequences": [{"requests": {"id": "WR-2"}}]}));
    assert_has(&service.get("/v1/requests/WR-2"), json!({"title": "Find the leak on V-1", "status": "open"}));
}

#[test]
fn single_faults_lead_to_repairs_and_their_composite_to_a_design_change() {
    let service = Service::with("", &[]);
    service.accept(json!({"id": "seals", "model": "CP-200", "description": "Seals fail early"}));
    for (day, asset) in [(1, "P-1"), (2, "P-2"), (3, "P-3")] {
        let (id, at) = (format!("R-{day}"), format!("2026-01-0{day}"));
        service.accept(json!([
            {"id": id, "asset": asset, "model": "CP-200", "at": at, "description": "Seal weeping", "classes": ["leak"]},
            {"type": "observation.relate", "relating": id, "related": "seals", "role": "observed instance"},
            {"type": "request.raise", "asset": asset, "title": "Replace the seal"},
            {"type": "consequence.record", "observation": id, "requests": {"kind": "request", "id": format!("WR-{day}")}},
        ]));
    }
    service.accept(json!([
        {"type": "request.raise", "model": "CP-200", "title": "Redesign the seal"},
        {"type": "consequence.record", "observation": "seals", "requests": {"kind": "request", "id": "WR-4"}},
        {"type": "request.complete", "id": "WR-1"},
    ]));
    assert_has(
        &service.get("/v1/observations/seals"),
        json!({"members": ["R-1", "R-2", "R-3"], "asset": null}),
    );
    assert_has(&service.get("/v1/observations/R-2"), json!({"parents": ["seals"]}));
    let design = json!({"asset": null, "model": "CP-200", "consequences": [{"observation": "seals"}]});
    assert_has(&service.get("/v1/requests/WR-4"), design);
    let tree = &service.get("/v1/observations/seals/tree")["totals"];
    let (first, last) = ("2026-01-01T00:00:00Z", "2026-01-03T00:00:00Z");
    assert_has(
        tree,
        json!({"occurrences": 3, "assets": 3, "first_at": first, "last_at": last, "unfinished_requests": 3}),
    );
    assert_eq!(
        service.run(&["show", "observation", "seals", "--tree"]).text().matches("Seal weeping").count(),
        3
    );

    for (search, found) in [
        ("text=WEEPING+seal", 3),
        ("class=leak&asset=P-2", 1),
        ("model=CP-200&from=2026-01-02&to=2026-01-03", 2),
    ] {
        assert_eq!(service.list(&format!("observations?{search}")).len(), found, "{search}");
    }
    let over_nats = service.producer().ask("query.observations", json!({"class": "leak"}));
    assert_eq!(over_nats, service.get("/v1/observations?class=leak"));
}

#[test]
fn a_diagnosis_rules_one_cause_out_and_confirms_the_other() {
    let service = Service::with("", &[]);
    for id in ["inoperable", "tank empty", "battery flat", "fuel fault"] {
        service.accept(json!({"type": "state_type.define", "id": id}));
    }
    let ascribe = |state_type, status| json!({"type": "state.ascribe", "state": "S", "state_type": state_type, "status": status});
    service.accept(json!([
        {"type": "state_type.relate", "name": "causes", "relating": "tank empty", "related": "inoperable"},
        {"type": "state_type.relate", "name": "causes", "relating": "battery flat", "related": "inoperable"},
        {"type": "state_type.relate", "name": "contains", "relating": "fuel fault", "related": "tank empty"},
        {"type": "state.observe", "id": "S", "asset": "G-1", "state_type": "inoperable", "at": "2026-01-05T08:00:00Z"},
        ascribe("tank empty", "suspected"),
        ascribe("battery flat", "suspected"),
    ]));
    let open = json!({"current_states": ["inoperable"], "likely_causes": ["battery flat", "tank empty"]});
    assert_has(&service.get("/v1/assets/G-1"), open);
    service.accept(json!([ascribe("battery flat", "ruled_out"), ascribe("tank empty", "confirmed")]));
    let settled = json!({
        "current_states": ["fuel fault", "inoperable", "tank empty"],
        "likely_causes": ["tank empty"],
        "likely_effects": ["inoperable"],
    });
    assert_has(&service.get("/v1/assets/G-1"), settled);
    service.accept(json!({"type": "state.end", "id": "S", "at": "2026-01-05T09:00:00Z"}));
    let ended =
        json!({"current_states": [], "timeline": [{"id": "S"}], "seconds_in_state": {"inoperable": 3600.0}});
    assert_has(&service.get("/v1/assets/G-1"), ended);
}

#[test]
fn any_record_takes_approvals_classes_dates_parties_and_security() {
    let service = Service::with("", &[]);
    service.run(&["report", "P-7", "Seal weeping", "--class", "leak"]).text();
    service.run(&["request", "raise", "P-7", "Replace the seal"]).text();
    let report = service.list("observations").remove(0);
    for (kind, id) in [("request", "WR-1"), ("asset", "P-7"), ("observation", report["id"].as_str().unwrap())]
    {
        let item = json!({"kind": kind, "id": id});
        service.accept(json!([
            {"type": "approval.assign", "item": item, "status": "approved", "approver": {"person": "planner"}},
            {"type": "class.assign", "item": item, "class": "urn:iso:14224:ELP"},
            {"type": "date.assign", "item": item, "role": "due", "date": "2026-03-01"},
            {"type": "party.assign", "item": item, "role": "owner", "organisation": "works"},
            {"type": "security.assign", "item": item, "level": "restricted"},
        ]));
        let notes = json!({
            "approvals": [{"status": "approved", "approver": {"person": "planner"}}],
            "dates": [{"role": "due", "date": "2026-03-01"}],
            "parties": [{"role": "owner", "organisation": "works"}],
            "security": "restricted",
        });
        assert_has(&service.run(&["show", kind, id, "--json"]).lines()[0], notes);
        assert_has(&json!(service.list(&format!("{kind}s?class=urn:iso:14224:ELP"))), json!([{"id": id}]));
    }
}

#[test]
fn a_wrong_link_or_move_is_refused_and_leaves_no_event() {
    let service = Service::with("", &[]);
    let member = |relating, related| json!({"type": "observation.relate", "relating": relating, "related": related, "role": "observed instance"});
    service.accept(json!([
        {"id": "A", "asset": "P-7", "description": "One"}, {"id": "B", "asset": "P-7", "description": "Two"}, member("A", "B"),
        {"type": "asset.register", "id": "seal", "fitted_to": "P-7"},
        {"type": "request.raise", "asset": "P-7", "title": "Look"}, {"type": "request.accept", "id": "WR-1"},
        {"type": "state_type.define", "id": "running"}, {"type": "state_type.define", "id": "stopped"},
        {"type": "state_type.define", "id": "scrapped"},
        {"type": "state_type.relate", "name": "leads to", "relating": "running", "related": "stopped"},
        {"type": "state.observe", "asset": "P-7", "state_type": "running"},
        {"type": "condition.define", "id": "C", "parameters": [{"name": "limit"}]},
    ]));
    until("the request's message", || service.list("messages?status=sent").len() == 1);
    let before = service.get("/v1/status")["position"].clone();
    for (command, code, allowed) in [
        (member("A", "C"), "not_found", "there is no observation `C`"),
        (member("B", "A"), "cycle", "already inside"),
        (json!({"type": "asset.register", "id": "P-7", "fitted_to": "seal"}), "cycle", "`removed`"),
        (json!({"id": "A", "asset": "P-7", "description": "Other"}), "id_taken", "a new id"),
        (json!({"type": "request.accept", "id": "WR-1"}), "forbidden_move", "ordered, completed"),
        (
            json!({"type": "state.transition", "asset": "P-7", "from": "running", "to": "scrapped"}),
            "forbidden_move",
            "leads to stopped",
        ),
        (
            json!({"type": "evaluation.record", "condition": "C", "result": true, "parameters": [{"related": {"parameter": "x"}}]}),
            "not_found",
            "it has: limit",
        ),
        (json!({"type": "request.acept", "id": "WR-1"}), "unknown_type", "`request.accept`"),
    ] {
        let error = &service.send(&command)[0]["error"];
        assert!(
            error["code"] == code && error["message"].as_str().unwrap().contains(allowed),
            "{command}: {error}"
        );
    }
    assert_eq!(service.get("/v1/status")["position"], before);
}

#[test]
fn a_very_deep_tree_is_totalled_and_drawn() {
    const DEPTH: usize = 10_000;
    let service = Service::with("", &[]);
    let id = |level| format!("O-{level}");
    let reports = (0..=DEPTH)
        .map(|level| json!({"id": id(level), "asset": "P-7", "name": "Fault", "at": 1_700_000_000 + level}));
    service.accept(Value::from_iter(reports));
    let link = |member, composite| json!({"type": "observation.relate", "relating": id(member), "related": id(composite), "role": "observed instance"});
    // It grows at both ends, since a search for cycles in one direction is slow at one of them.
    service.accept(Value::from_iter(
        (0..DEPTH / 2).rev().chain(DEPTH / 2..DEPTH).map(|level| link(level + 1, level)),
    ));
    assert_eq!(service.send(link(0, DEPTH))[0]["error"]["code"], "cycle");
    assert_has(&service.get("/v1/observations/O-0/tree")["totals"], json!({"occurrences": 1, "assets": 1}));
    assert!(service.run(&["show", "observation", "O-0", "--tree"]).text().contains("O-9"));
}
