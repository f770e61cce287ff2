//! Editing rules on a running site, and what a planner does with the work that is to come.

use super::*;

fn services(hours: u32, title: &str) -> String {
    let by_use = rule("hours", &format!("every = {{ metric = 'p', amount = {hours} }}"));
    by_use + &rule("yearly", "every = { time = '50 years' }").replace("Look at", title)
}

#[test]
fn apply_says_beforehand_what_is_kept_and_what_falls_due() {
    let service = Service::with(&services(250, "Inspekt"), &[]);
    service.accept(json!([reading(0, 0.0), reading(40, 240.0)]));
    let due = service.run(&["list", "due", "--json"]).lines();
    assert_has(
        &json!(due),
        json!([{"rule": "hours", "used": 240.0, "due": "2025-01-05T10:41:40Z"}, {"due": "2075-01-05T10:00:00Z"}]),
    );
    assert_eq!(service.list("due?to=2025-01-05").len(), 1);

    service.write("new.toml", services(200, "Inspect") + &rule("high", "when = 'p > 100'"));
    let told = service.run(&["rules", "apply", "new.toml", "--dry-run"]).text();
    for part in [
        "hours: Keeps its count",
        "yearly: Keeps its state",
        "high: Starts afresh on 1 asset",
        "true now on 1 asset",
        "hours on P-7, with its next reading: it is at 240 of 200",
    ] {
        assert!(told.contains(part), "{told}");
    }
    assert_eq!(service.list("rules").len(), 2);
    assert!(service.run(&["rules", "apply", "new.toml"]).text().contains("1 service will fall due"));
    service.accept(reading(50, 241.0));
    assert_has(&json!(service.list("requests")), json!([{"rule": "hours"}, {"rule": "high"}]));
    assert_eq!(service.list("due?rule=yearly"), due[1..]);
    service.run(&["audit", "replay"]).text();
}

#[test]
fn a_date_completes_at_the_end_of_its_day_and_the_completion_can_be_taken_back() {
    let service = Service::with(&rule("low", "when = 'p < 2'"), &["--timezone", "Europe/Rome"]);
    service.accept(reading(0, 1.0));
    service.run(&["request", "complete", "WR-1", "--at", "2025-01-04"]).fails(1, "before its fault began");
    service.run(&["request", "complete", "WR-1", "--at", "2025-01-05"]).text();
    assert_eq!(service.get("/v1/requests/WR-1")["finished_at"], "2025-01-05T22:59:59.999999Z");
    assert_eq!(service.run(&["list", "requests", "--to", "2025-01-05", "--json"]).lines().len(), 1);
    service.run(&["request", "reopen", "WR-1"]).text();
    assert_has(&service.get("/v1/requests/WR-1"), json!({"status": "open", "outcome": null}));

    service.run(&["asset", "retire", "P-7"]).text();
    assert_eq!(service.list("requests?status=flagged").len(), 1);
    service.run(&["asset", "reinstate", "P-7"]).text();
    assert!(service.list("requests?status=flagged").is_empty());
    service.run(&["audit", "replay"]).text();
}

#[test]
fn apply_warns_of_a_metric_that_no_asset_has_sent() {
    let service = Service::with("", &[]);
    service.accept(json!({"asset": "P-7", "values": {"vibration": 2}}));
    service.write("new.toml", rule("a", "when = 'vibraton > 4'") + &rule("b", "when = 'vibration > 4'"));
    for flags in [&["--dry-run"][..], &[]] {
        let run = service.run(&[&["rules", "apply", "new.toml"], flags].concat());
        assert_eq!(run.stderr, "note: no asset has sent the metric `vibraton`; did you mean `vibration`?\n");
    }
}
