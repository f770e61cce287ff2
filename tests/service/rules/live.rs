//! Rules in a running service, with its real clock.

use techlog_domain::Span;
use techlog_engine::now;

use super::*;

#[test]
fn the_clock_ends_a_shelf_and_notices_silence_and_a_replay_agrees_without_waiting() {
    let service =
        Service::with(&(rule("low", "when = 'p < 2'") + &rule("quiet", "silent = { for = '1s' }")), &[]);
    let shelf =
        json!({"type": "rule.shelve", "rule": "low", "until": now() + Span::seconds(3), "reason": "test"});
    service.accept(json!([shelf, {"asset": "P-7", "values": {"p": 1}}]));
    until("both requests", || service.list("requests").len() == 2);
    assert_eq!(service.list("requests?rule=low")[0]["raised_at"], shelf["until"]);
    assert_eq!(service.list("events?type=timer.fired").len(), 2);
    service.run(&["audit", "replay"]).text();
}

#[test]
fn a_shelf_outlasts_a_kill_and_why_not_names_it() {
    let mut service = Service::with(&rule("low", "when = 'p < 2'"), &[]);
    let shelf = json!({"type": "rule.shelve", "asset": "P-7", "until": now() + Span::days(1), "reason": "new sensor"});
    service.accept(json!([shelf, {"asset": "P-7", "values": {"p": 1}}]));
    service.kill();
    service.start();
    let text = service.run(&["why-not", "low", "P-7"]).text();
    assert!(
        text.contains("is true") && text.contains("shelved until") && text.contains("new sensor"),
        "{text}"
    );
    assert!(service.list("requests").is_empty());
    service.accept(json!({"type": "rule.unshelve", "asset": "P-7"}));
    assert_eq!(service.list("requests").len(), 1);
    service.run(&["why-not", "lov", "P-7"]).fails(1, "did you mean `low`?");
}

#[test]
fn why_explains_every_kind_of_rule() {
    let kinds = [
        ("when = 'avg(p, 2 samples) > 1'", "avg(p, 2 samples) = 3"),
        ("report = 'description contains \"drip\"'", "\"Seal drips\""),
        ("recurs = { count = 2, within = '1h' }", "2 or more occurrences within 1h"),
        ("silent = { for = '10m' }", "no known value for more than 10m"),
        ("every = { metric = 'p', amount = 4 }", "p has risen by 4 or more"),
        ("every = { time = '90d' }", "90d has passed"),
    ];
    let rules: String =
        (0..).zip(kinds).map(|(number, (body, _))| rule(&format!("r{number}"), body)).collect();
    let service = Service::with(&rules, &[]);
    for mut observation in [reading(0, 1.0), reading(30, 5.0)] {
        (observation["description"], observation["classes"]) = (json!("Seal drips"), json!(["leak"]));
        service.accept(observation);
    }
    for (number, (body, evidence)) in (0..).zip(kinds) {
        let request = found(body, || service.list(&format!("requests?rule=r{number}")).pop());
        let text = service.run(&["why", request["id"].as_str().unwrap()]).text();
        assert!(text.contains(body) && text.contains(evidence), "{text}");
    }
}

#[test]
fn the_rules_in_force_stay_after_a_refused_file() {
    let service = Service::with(&rule("low", "when = 'p < 2'"), &[]);
    let source = "metrics.p.unit = 'bar'\n".to_owned() + &rule("low", "when = 'p < 2 degC'");
    let answer = service.call("PUT", "/v1/rule-file").json(&json!({"source": source})).send().unwrap();
    assert_eq!(answer.status(), 422);
    assert!(answer.text().unwrap().contains("they measure different things"));
    service.accept(reading(0, 1.0));
    assert_has(&json!(service.list("episodes")), json!([{"rule": "low", "version": 1}]));
}
