//! `techlog backtest`, for people and on the service's own history.

use super::*;

fn flickering() -> String {
    (0..8).map(|minute| format!("{}\n", reading(minute, [1.9, 2.1][minute as usize % 2]))).collect()
}

fn on_flickering(flags: &[&str]) -> Run {
    let (old, new) = (rule("low", "when = 'p < 2'"), rule("low", "when = 'p < 2'\nclear = 'p > 3'"));
    let files = [("old.toml", old.as_str()), ("new.toml", &new), ("in.jsonl", &flickering())];
    run_with(&files, &[&["backtest", "in.jsonl"], flags].concat())
}

#[test]
fn people_get_a_summary_that_points_out_chatter() {
    let text = on_flickering(&["--rules", "old.toml"]).text();
    assert_eq!(
        text.lines().nth(1).unwrap().split_whitespace().collect::<Vec<_>>(),
        ["low", "4", "1", "1", "4m"]
    );
    assert!(text.contains("low chatters: 3 of its 4 episodes"), "{text}");
    assert!(!on_flickering(&["--rules", "new.toml"]).text().contains("chatters"));
}

#[test]
fn against_shows_what_a_change_does() {
    let flags = ["--rules", "new.toml", "--against", "old.toml", "--json"];
    let text = on_flickering(&flags[..4]).text();
    assert!(
        text.contains("0 episodes added, 3 dropped, 1 moved") && text.contains("no longer clears"),
        "{text}"
    );
    let lines = on_flickering(&flags).lines();
    let moved = json!({"kind": "change", "change": "moved", "episode": {"cleared_at": null}, "was": {"cleared_at": "2025-01-05T10:01:00Z"}});
    assert_has(
        &json!(lines[..4]),
        json!([{"kind": "episode"}, {"kind": "request"}, moved, {"change": "dropped"}]),
    );
}

#[test]
fn a_report_is_one_page_with_the_series_the_limits_and_the_episodes() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("report.html");
    let (rules, input) = (rule("<b>low", "when = 'p < 2'"), flickering().replace("P-7", "<script>"));
    let args = ["backtest", "--rules", "r.toml", "in.jsonl", "--report", path.to_str().unwrap()];
    run_with(&[("r.toml", &rules), ("in.jsonl", &input)], &args).text();
    let page = std::fs::read_to_string(path).unwrap();
    for part in ["8 readings, from 1.9 to 2.1", ">limit 2<", "&lt;script&gt;: p", "class=\"series\""] {
        assert!(page.contains(part), "{part} in {page}");
    }
    assert_eq!(page.matches("class=\"shade\"").count(), 4);
    assert!(["<script", "<b>low", "src=", "http"].iter().all(|part| !page.contains(part)), "{page}");
}

#[test]
fn a_report_never_overwrites_the_history() {
    on_flickering(&["--rules", "old.toml", "--report", "in.jsonl"]).fails(2, "would overwrite in.jsonl");
}

#[test]
fn on_the_services_history_a_completion_follows_its_fault_and_nothing_changes() {
    let old = rule("low", "when = 'p < 2'");
    let service = Service::with(&old, &[]);
    let completion = json!({"type": "request.complete", "id": "WR-1", "at": "2025-01-05T10:05:00Z"});
    service.accept(json!([reading(0, 9.0), reading(1, 1.0), completion, reading(6, 1.0)]));
    until("the messages to be sent", || {
        service.list("messages").iter().all(|message| message["status"] == "sent")
    });
    let before = service.get("/v1/status")["head"].clone();

    service.write("new.toml", rule("high", "when = 'p > 8'") + &old);
    let lines =
        service.run(&["backtest", "--json", "--rules", "new.toml", "--against", "rules.toml"]).lines();
    let requests = json!([
        {"id": "WR-1", "rule": "high", "status": "open"},
        {"id": "WR-2", "rule": "low", "status": "completed", "outcome": "ineffective"},
        {"id": "WR-3", "rule": "low", "repeat_of": "WR-2"},
        {"change": "added", "episode": {"rule": "high"}},
    ]);
    assert_has(&json!(lines[3..]), requests);
    assert_eq!(service.get("/v1/status")["head"], before);

    service.write("typo.toml", rule("low", "when = 'pp < 2'"));
    service.run(&["backtest", "--rules", "typo.toml"]).fails(1, "`pp`, which the input never carries");
}
