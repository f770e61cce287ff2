//! Scores, suggested rules, forecasts and baselines.

use super::*;

const DAY: f64 = 86_400.0;
const PERIOD: [&str; 4] = ["--horizon", "5d", "--notice", "1d"];

fn january(day: u32) -> String {
    format!("2025-01-{day:02}T00:00:00Z")
}

/// A reading of 1 for each day of January, but of 9 on the days that are named.
fn peaks(asset: &str, days: &[u32]) -> String {
    let p = |day| if days.contains(&day) { 9 } else { 1 };
    (1..=31).map(|day| format!("{asset},{},{}\n", january(day), p(day))).collect()
}

fn failures(each: &[(&str, u32)]) -> String {
    each.iter().fold("asset,time\n".into(), |file, (asset, day)| format!("{file}{asset},{}\n", january(*day)))
}

fn backtest(readings: &str, failures: &str, flags: &[&str]) -> Run {
    let (new, old) = (rule("high", "when = 'p > 5'"), rule("high", "when = 'p > 50'"));
    let readings = format!("asset,time,p\n{readings}");
    let files = [("new.toml", &*new), ("old.toml", &old), ("in.csv", &readings), ("failed.csv", failures)];
    let start = ["backtest", "--rules", "new.toml", "in.csv", "--failures", "failed.csv"];
    run_with(&files, &[&start[..], &PERIOD, flags].concat())
}

fn of_kind(lines: &[Value], kind: &str) -> Value {
    lines.iter().find(|line| line["kind"] == kind).cloned().unwrap_or_default()
}

#[track_caller]
fn check_score(warned_on: &[u32], failed_on: &[u32], expected: Value) {
    let failed = Vec::from_iter(failed_on.iter().map(|day| ("A", *day)));
    let lines = backtest(&peaks("A", warned_on), &failures(&failed), &["--json"]).lines();
    assert_has(&of_kind(&lines, "score"), expected);
}

#[test]
fn a_warning_is_in_time_from_the_horizon_until_the_notice() {
    check_score(&[15], &[20], json!({"rule": "high", "caught": 1, "false": 0, "median_lead": 5.0 * DAY}));
    check_score(&[19], &[20], json!({"failures": 1, "caught": 1, "missed": 0, "median_lead": DAY}));
    check_score(&[14], &[20], json!({"caught": 0, "missed": 1, "false": 1, "median_lead": null}));
    check_score(&[20], &[20], json!({"caught": 0, "missed": 1, "false": 0}));
}

#[test]
fn an_alarm_is_false_only_if_the_data_goes_on_for_the_horizon() {
    check_score(&[26], &[20], json!({"false": 1}));
    check_score(&[27], &[20], json!({"false": 0}));
}

#[test]
fn the_lead_is_that_of_the_first_warning_and_one_warning_can_catch_two_failures() {
    check_score(&[16, 18], &[20], json!({"caught": 1, "false": 0, "median_lead": 4.0 * DAY}));
    check_score(&[16], &[18, 21], json!({"caught": 2, "median_lead": 3.5 * DAY}));
}

#[test]
fn failures_that_cannot_be_scored_are_counted_and_named() {
    let listed =
        failures(&[("A", 20), ("A", 20), ("B", 3)]) + "A,2024-06-01T00:00:00Z\nA,2099-01-01T00:00:00Z\n";
    let run = backtest(&peaks("A", &[17]), &listed, &["--json"]);
    for note in [
        "1 failure left out, on an unknown asset, which has no readings here: B at 2025-01-03",
        "2 failures left out, outside the asset's data: A at 2024-06-01T00:00:00Z, A at 2099",
        "1 failure left out, listed twice",
    ] {
        assert!(run.stderr.contains(note), "{note} in {}", run.stderr);
    }
    let lines = run.lines();
    assert_has(&of_kind(&lines, "score"), json!({"failures": 1, "caught": 1}));
    assert_has(&of_kind(&lines, "failures"), json!({"on_unknown_assets": [{"asset": "B"}]}));
}

#[test]
fn the_old_rules_are_scored_beside_the_new_and_the_report_plots_each_asset() {
    let folder = tempfile::tempdir().unwrap();
    let report = folder.path().join("report.html");
    let (readings, failed) = (peaks("A", &[3, 17]) + &peaks("<b>", &[]), failures(&[("A", 20), ("<b>", 9)]));
    let flags = ["--against", "old.toml", "--report", report.to_str().unwrap()];

    let text = backtest(&readings, &failed, &flags).text();

    let rows = Vec::from_iter(text.lines().map(|line| Vec::from_iter(line.split_whitespace()).join(" ")));
    assert!(rows.windows(2).any(|pair| pair == ["high 2 1 1 1 3d", "high (old) 2 0 2 0 -"]), "{text}");
    let page = std::fs::read_to_string(report).unwrap();
    for part in
        ["A false alarm on A", "A warning in time on A", "3d after a warning", "&lt;b&gt; failed on 9 Jan"]
    {
        assert!(page.contains(part), "{part} in {page}");
    }
    let lines = backtest(&readings, &failed, &["--json", "--against", "old.toml"]).lines();
    assert_has(&of_kind(&lines, "old_score"), json!({"rule": "high", "caught": 0, "missed": 2}));
}

#[test]
fn on_the_services_history_only_completed_faults_are_failures() {
    let service = Service::with("", &[]);
    service.write("in.csv", format!("asset,time,p\n{}", peaks("A", &[8, 18])));
    service.run(&["import", "in.csv"]).text();
    for (day, end) in [(10, "complete"), (20, "reject"), (25, "accept")] {
        let (id, at) = (format!("F-{day}"), january(day));
        service.accept(json!({"type": "request.raise", "id": id, "asset": "A", "title": "Mend", "at": at}));
        service.accept(json!({"type": format!("request.{end}"), "id": id, "at": at}));
    }
    let edited = rule("high", "when = 'p > 5'");
    service.write("new.toml", &edited);

    let lines = service.run(&[&["backtest", "--json", "--rules", "new.toml"][..], &PERIOD].concat()).lines();

    assert_has(&of_kind(&lines, "score"), json!({"failures": 1, "caught": 1, "false": 1}));
    let page = service.submit("/rules/backtest", &[("source", &edited), ("horizon", "5d")]);
    page.says(200, &["high 1 1 0 1 2d", "A false alarm on A"]);
}

#[test]
fn planned_work_among_the_failures_is_warned_of_and_can_be_named() {
    let orders = "Asset,Order type,Created on\nA,PM01,2025-01-20\nA,PM02,2025-01-10\n";
    let readings = peaks("A", &[18]);
    let warning = "the work types `PM01`, `PM02` count as faults; --planned";
    assert!(backtest(&readings, orders, &[]).stderr.contains(warning));

    let service = Service::with("", &[]);
    service.write("in.csv", format!("asset,time,p\n{readings}"));
    service.write("orders.csv", orders);
    service.write("new.toml", rule("high", "when = 'p > 5'"));
    service.run(&["import", "in.csv"]).text();
    let scoring =
        [&["--failures", "orders.csv", "--planned", "PM02", "--timezone", "UTC"][..], &PERIOD].concat();
    for input in [&[][..], &["in.csv"]] {
        let run = service.run(&[&["backtest", "--json", "--rules", "new.toml"], input, &scoring].concat());
        assert_has(&of_kind(&run.lines(), "score"), json!({"failures": 1, "caught": 1}));
        service.run(&[&["rules", "suggest"], input, &scoring].concat()).fails(1, "planned work (`PM02`)");
    }
    service.run(&["backtest", "--rules", "new.toml", "--planned", "PM02"]).fails(2, "needs --failures");
}

fn example(name: &str) -> String {
    std::fs::read_to_string(repository(&format!("examples/{name}.csv"))).unwrap()
}

fn suggest(input: (&str, &str), failures: &str) -> Run {
    let args = ["--json", "rules", "suggest", input.0, "--failures", "failed.csv", "--horizon", "21d"];
    run_with(&[input, ("failed.csv", failures)], &args)
}

/// The fans' history as commands, newest first.
fn fan_commands() -> String {
    let command = |line: &str| {
        let [fan, day, vibration, current] = Vec::from_iter(line.split(','))[..] else { panic!("{line}") };
        let value = |text: &str, unit| json!({"value": text.parse::<f64>().unwrap(), "unit": unit});
        let values = json!({"vibration": value(vibration, "mm/s"), "current": value(current, "A")});
        format!("{}\n", json!({"asset": fan, "at": day, "values": values}))
    };
    Vec::from_iter(example("fans").lines().skip(1).map(command)).into_iter().rev().collect()
}

#[test]
fn a_table_commands_and_the_services_history_give_the_same_suggestion() {
    let failed = example("fan-failures");
    let from_table = suggest(("in.csv", &example("fans")), &failed).lines();
    assert_has(&from_table[0], json!({"judged": {"failures": 4, "caught": 4, "false": 0}}));
    assert_eq!(suggest(("in.jsonl", &fan_commands()), &failed).lines(), from_table);

    let service = Service::with("", &[]);
    service.accept(fan_commands());
    for (id, (fan, day)) in failed.lines().skip(1).filter_map(|line| line.split_once(',')).enumerate() {
        let id = format!("F{id}");
        service.accept(json!({"type": "request.raise", "id": id, "asset": fan, "title": "Mend", "at": day}));
        service.accept(json!({"type": "request.complete", "id": id, "at": day}));
    }
    assert_eq!(service.run(&["--json", "rules", "suggest", "--horizon", "21d"]).lines(), from_table);
    service.submit("/rules/suggest", &[("horizon", "21d")]).says(200, &["caught 4 of 4 failures"]);
    service.submit("/rules/suggest", &[("baseline", "30d")]).says(200, &["spread(vibration)"]);
    service.accept(json!({"type": "asset.register", "id": "F-1", "model": "FAN"}));
    service
        .submit("/rules/suggest", &[("baseline", "30d"), ("model", "FAN")])
        .says(200, &["models = [\"FAN\"]"]);
    let of_model = service.run(&["rules", "suggest", "--baseline", "30d", "--model", "FAN"]).text();
    assert!(of_model.contains("models = [\"FAN\"]") && of_model.contains("history of 1 asset"), "{of_model}");
    service
        .run(&["rules", "suggest", "--baseline", "30d", "--model", "CP-9"])
        .fails(1, "no asset is of the model `CP-9`");
    service.accept(Value::from_iter(
        (2..=10).map(|fan| json!({"type": "asset.register", "id": format!("F-{fan}"), "model": "FAN"})),
    ));
    let scoped = service.run(&["--json", "rules", "suggest", "--horizon", "21d", "--model", "FAN"]).lines();
    assert_eq!(scoped[0]["judged"], from_table[0]["judged"]);
    assert!(scoped[0]["source"].as_str().unwrap().contains("models = [\"FAN\"]"));
    service.submit("/rules/suggest", &[("model", "CP-9")]).says(404, &["no asset is of the model"]);
}

#[test]
fn with_no_rule_to_suggest_nothing_is_printed_that_could_be_applied() {
    let few = String::from_iter(example("fan-failures").split_inclusive('\n').take(4));
    let run = suggest(("in.jsonl", &fan_commands()), &few);
    run.fails(1, "too few failures: 3 within the data");
    assert_eq!(run.stdout, "");
}

#[test]
fn a_request_from_a_forecast_draws_its_line_and_its_date() {
    let service = Service::with(&rule("filling", "when = 'until_above(p, 20, 5 samples) < 14d'"), &[]);
    service.accept(Value::from_iter(
        (1..=8).map(|day| json!({"asset": "A", "at": january(day), "values": {"p": day}})),
    ));

    let page = service.open("/requests/WR-1");

    page.says(200, &["stood at 7, rising by 1 a day. At that pace it passes 20 on 20 Jan 2025"]);
    assert!(page.html.contains("The line of the forecast") && page.html.contains(">20 Jan 2025</text>"));
    assert!(service.run(&["why", "WR-1"]).text().contains("passes 20 on 2025-01-20"));
}

#[test]
fn a_baseline_and_a_rebaseline_outlast_a_restart() {
    let rules =
        format!("metrics.p.baseline = '2 samples'\n{}", rule("drift", "when = 'p > baseline(p) + 1'"));
    let mut service = Service::with(&rules, &[]);
    service.accept(json!([reading(0, 1.0), reading(1, 3.0)]));
    service.run(&["asset", "rebaseline", "P-7", "--at", "2025-01-05T10:02:00Z"]).text();
    service.accept(reading(3, 10.0));
    service.restart();
    service.accept(json!([reading(4, 12.0), reading(5, 11.5)]));
    assert!(service.list("requests").is_empty());

    service.accept(reading(6, 12.5));

    assert!(service.run(&["why", "WR-1"]).text().contains("baseline(p) = 11"));
    assert!(service.run(&["history", "asset", "P-7"]).text().contains("asset.rebaselined"));
    service.run(&["audit", "replay"]).text();
}
