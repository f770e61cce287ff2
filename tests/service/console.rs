//! What the console's pages hold. `tests/outside/test_console.py` works them in a browser.

use crate::harness::*;
use crate::r#loop::{HOT, reading};

#[track_caller]
fn page(service: &Service, address: &str) -> String {
    let answer = service.call("GET", address).send().unwrap();
    assert_eq!(answer.status(), 200, "{address}");
    answer.text().unwrap()
}

/// The value of each attribute that follows `start`.
fn values(page: &str, start: &str) -> Vec<String> {
    page.split(start).skip(1).map(|rest| rest.split('"').next().unwrap().replace("&amp;", "&")).collect()
}

/// The ids on every page of the queue.
fn queue(service: &Service, query: &str) -> Vec<String> {
    let (mut next, mut ids) = (Some(query.to_owned()), Vec::new());
    while let Some(query) = next {
        let page = page(service, &format!("/{query}"));
        ids.extend(values(&page, "data-key=\""));
        next = values(&page, "rel=\"next\" href=\"").pop();
    }
    ids
}

#[test]
fn the_queue_is_by_priority_and_then_age_over_all_its_pages() {
    let service = Service::with("", &[]);
    // The urgent ones fill a page exactly, and each request is older than the one before.
    let raise = |number: u64| {
        let (priority, asset) = (if number > 70 { "urgent" } else { "low" }, format!("P-{}", number % 2));
        json!({"type": "request.raise", "asset": asset, "title": "Look", "priority": priority, "at": 1_700_000_000 - number})
    };
    service.accept(Value::from_iter((1..=121).map(raise)));
    service.accept(json!({"type": "request.complete", "id": "WR-121"}));
    assert_eq!(queue(&service, ""), Vec::from_iter((1..=120).rev().map(|number| format!("WR-{number}"))));
    assert_eq!(queue(&service, "?asset=P-0&text=look").len(), 60);
    assert_eq!(queue(&service, "?priority=low").len(), 70);
    assert_eq!(queue(&service, "?status=completed"), ["WR-121"]);
    assert_eq!(queue(&service, "?text=wr-7"), ["WR-7"]);
}

#[test]
fn a_thinned_chart_keeps_a_spike_until_it_is_retracted() {
    let service = Service::with("", &[]);
    let reading = |index: u64| json!({"asset": "P-7", "at": 1_700_000_000 + index, "values": {"heat": if index == 1_234 { 900 } else { 20 }}});
    let spike = service.accept(Value::from_iter((0..5_000).map(reading))).remove(1_234)["id"].take();
    let chart = page(&service, "/assets/P-7");
    assert!(chart.contains("readings, from 20 to 900"), "{chart}");
    assert!(values(&chart, "class=\"series\" d=\"")[0].matches('L').count() < 2_500);
    assert!(
        page(&service, "/assets/P-7?from=1700002000&to=1700002009").contains("10 readings, from 20 to 20")
    );
    service.accept(json!({"type": "observation.retract", "id": spike}));
    assert!(page(&service, "/assets/P-7").contains("readings, from 20 to 20"));
}

#[test]
fn a_request_shows_the_rule_that_fired_after_it_has_changed() {
    let rules = |limit| {
        format!(
            "[[rule]]\nid = 'hot'\nwhen = 'avg(heat, 3 samples) > {limit}'\nrequest = {{ title = 'Cool it' }}"
        )
    };
    let service = Service::with(&rules(90), &[]);
    service.accept(json!(
        [91, 92, 94]
            .map(|heat| json!({"asset": "P-7", "at": 1_700_000_000 + heat, "values": {"heat": heat}}))
    ));
    service.write("new.toml", rules(120));
    service.run(&["rules", "apply", "new.toml"]).text();
    let evidence = page(&service, "/requests/WR-1");
    for shown in ["Version 1", ">limit 90<", ">92.333<"] {
        assert!(evidence.contains(shown), "{shown} is not in {evidence}");
    }
    assert!(page(&service, "/assets/P-7").contains(">limit 120<"));
}

#[test]
fn a_form_that_is_sent_twice_counts_once_and_a_stale_edit_is_refused() {
    let service = Service::with("", &[]);
    let post = |path, body: String| service.call("POST", path).body(body).send().unwrap().status();
    let hidden =
        |address, name| values(&page(&service, address), &format!("name=\"{name}\" value=\"")).remove(0);
    let report = format!("key={}&asset=P-7&description=Weeping", hidden("/report", "key"));
    assert_eq!([post("/report", report.clone()), post("/report", report)], [200, 200]);
    assert_eq!(service.list("observations").len(), 1);

    let base = hidden("/rules", "base");
    let edit = |id| format!("base={base}&source=[[rule]]%0D%0Aid='{id}'%0D%0Awhen='heat>9'");
    assert_eq!([post("/rules/apply", edit("first")), post("/rules/apply", edit("second"))], [200, 409]);
    assert_has(&json!(service.list("rules")), json!([{"id": "first"}]));
}

#[test]
fn a_planner_raises_a_request_from_a_report_that_no_rule_took_up() {
    let service = Service::with("", &[]);
    service.accept(json!({"id": "R-1", "asset": "P-7", "description": "Guard rail is loose"}));
    assert!(page(&service, "/observations/R-1").contains("Raise work"));
    let form = "observation=R-1&asset=P-7&title=Fix+the+rail&priority=high";
    let evidence = service.call("POST", "/requests").body(form).send().unwrap().text().unwrap();
    assert!(evidence.contains("Guard rail is loose"), "{evidence}");
    assert_has(
        &service.get("/v1/requests/WR-1"),
        json!({"priority": "high", "consequences": [{"observation": "R-1"}]}),
    );
}

#[test]
fn a_refusal_and_the_health_banner_give_their_times_in_the_sites_zone() {
    let (webhook, mut service) = (Webhook::start(), Service::new(&["--config", "techlog.toml"]));
    let chat = format!("[webhooks.chat]\nurl = '{}'\npreset = 'slack'", webhook.url);
    service.write(
        "techlog.toml",
        format!("timezone = 'Asia/Tokyo'\nrules = 'rules.toml'\nretries = []\n{chat}"),
    );
    service.write("rules.toml", HOT);
    service.start();
    service.accept(reading(0, 104.0));

    let too_early = service.submit("/requests/WR-1", &[("action", "complete"), ("at", "2026-01-04T08:00")]);
    too_early.says(400, &["5 Jan 2026 19:00:00 JST"]);

    webhook.next().answer("500 Internal Server Error");
    service.until_fault("outbox", "has failed 1 time since");
    service.open("/due").says(200, &["JST: the webhook answered 500"]);
}

#[test]
fn a_request_shows_its_assets_name_and_the_limit_that_was_its_own() {
    let rules = "[metrics.oil]\nunit = 'bar'\n[[rule]]\nid = 'low'\nwhen = 'oil < property(\"least\")'\n\
                 request = { title = 'Top up' }";
    let service = Service::with(rules, &[]);
    let register = |least: u32| json!({"type": "asset.register", "id": "P-7", "name": "Feed pump", "properties": {"least": {"value": least, "unit": "kPa"}}});
    service.accept(json!([register(250), {"asset": "P-7", "values": {"oil": 1.5}}]));
    service.accept(register(400));
    service
        .open("/requests/WR-1")
        .says(200, &["P-7 Feed pump", "oil 1.5 property(least) 250 kPa", "limit 2.5"]);
    service.open("/").says(200, &["P-7 Feed pump"]);
}

#[test]
fn the_fleet_asks_for_a_recurs_rule_only_if_it_has_none() {
    let service = Service::with("", &[]);
    service.open("/fleet").says(200, &["Add a rule"]);
    service.write("new.toml", "[[rule]]\nid = 'again'\nrecurs = { count = 2, within = '1d' }");
    service.run(&["rules", "apply", "new.toml"]).text();
    service.open("/fleet").says(200, &["come back often enough"]);
}
