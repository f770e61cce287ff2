//! Where people are told that a rule cannot fire.

use super::*;

const DOOR: &str = r#"{"asset": "D-1", "at": "2025-01-05T10:00:00Z", "values": {"open": 1}}
{"asset": "D-1", "at": "2025-01-05T18:00:00Z", "values": {"open": 0}}"#;

#[test]
fn a_backtest_that_could_see_nothing_says_so_and_still_succeeds() {
    let files = [("rules.toml", &*rule("door", "when = 'open == 1'\nfor = '10m'")), ("input.jsonl", DOOR)];
    let run = run_with(&files, &["backtest", "--json", "--rules", "rules.toml", "input.jsonl"]);
    assert_eq!((run.code, run.stdout.as_str()), (Some(0), ""));
    assert!(
        run.stderr.contains("door on D-1: It gave up 1 wait") && run.stderr.contains("`on_change`"),
        "{}",
        run.stderr
    );
}

#[test]
fn so_does_one_that_ends_as_a_wait_begins() {
    let (rules, opened) = (rule("door", "when = 'open == 1'\nfor = '10m'"), DOOR.lines().next().unwrap());
    let run = run_with(
        &[("rules.toml", &rules), ("in.jsonl", opened)],
        &["backtest", "--rules", "rules.toml", "in.jsonl"],
    );
    assert!(
        run.stderr
            .contains("door on D-1: Its wait of 10m began at 2025-01-05T10:00:00Z, and the history ends"),
        "{run:?}"
    );
}

#[test]
fn so_do_a_backtest_s_report_and_the_console_s_backtest() {
    let (service, source) = (Service::with("", &[]), rule("door", "when = 'open == 1'\nfor = '10m'"));
    service.write("door.jsonl", DOOR);
    service.write("door.toml", &source);
    service.run(&["import", "door.jsonl"]).text();
    service.run(&["backtest", "--rules", "door.toml", "--report", "door.html"]).text();
    let in_console = service.call("POST", "/rules/backtest").form(&[("source", source)]).send().unwrap();
    for page in [std::fs::read_to_string(service.path("door.html")).unwrap(), in_console.text().unwrap()] {
        assert!(page.contains("It gave up 1 wait of 10m"), "{page}");
    }
}

#[test]
fn they_are_listed_counted_and_noted_after_an_import() {
    let service = Service::with(&rule("hot", "when = 't > 90'\nassets = ['D-1']"), &[]);
    service.write("door.jsonl", DOOR);
    let import = service.run(&["import", "door.jsonl"]);
    assert!(
        import.code == Some(0) && import.stderr.contains("hot on D-1: It cannot judge: t was never sent"),
        "{}",
        import.stderr
    );
    let listed = service.run(&["list", "blind-spots", "--json"]).lines();
    assert_has(&json!(listed), json!([{"rule": "hot", "asset": "D-1"}]));
    assert!(listed[0]["remedy"].is_string() && service.list("blind-spots?rule=other").is_empty());
    assert_eq!(service.producer().ask("query.blind-spots", "{}")["items"], json!(listed));
    until("the metric", || service.metric("blind_spots") == 1.0);
    let page = |path| service.call("GET", path).send().unwrap().text().unwrap();
    assert!(
        page("/").contains(r#"<a href="/blind-spots">1 blind spot</a>"#)
            && page("/blind-spots").contains("t was never sent")
    );

    service.accept(json!({"asset": "D-1", "values": {"t": 20}}));
    until("the metric", || service.metric("blind_spots") == 0.0);
    service.run(&["list", "blind-spots", "--status", "open"]).fails(1, "no `status` filter");
}

#[test]
fn a_large_fleet_s_are_all_listed() {
    let rules = String::from_iter((0..50).map(|number| rule(&format!("r{number}"), "when = 'p > 9'")));
    let service = Service::with(&(rules + &rule("limit", "when = 'p > property(\"limit\")'")), &[]);
    service.accept(Value::from_iter(
        (0..450).map(|number| json!({"asset": format!("P-{number}"), "values": {"p": 1}})),
    ));
    assert_eq!(service.list("blind-spots?limit=200").len(), 450);
}

#[test]
fn a_backtest_of_a_file_says_that_it_has_neither_the_site_s_register_nor_its_zone() {
    let rules = rule("hot", "when = 't > 90'\nmodels = ['M']");
    let notes = |at: &str, flags: &[&str]| {
        let files = [("rules.toml", &*rules), ("in.csv", &format!("asset,time,t\nP-7,{at},20\n"))];
        run_with(&files, &[&["backtest", "--rules", "rules.toml", "in.csv"], flags].concat()).stderr
    };
    let told = notes("2025-01-05 10:00", &[]);
    for part in ["`M`, which the backtest's data does not have", "runs on an empty site", "read as UTC"] {
        assert!(told.contains(part), "{told}");
    }
    assert_eq!(notes("2025-01-05 10:00", &["--model", "M", "--timezone", "UTC"]), "");
    for at in ["2025-01-05T10:00:00Z", "1736071200"] {
        assert_eq!(notes(at, &["--model", "M"]), "");
    }
}
