mod restarts;

use serde_json::json;
use techlog_domain::Span;

use super::*;

fn file(source: &str) -> ApplyRules {
    ApplyRules { file_name: "rules.toml".into(), source: source.into(), by_flag: false }
}

fn start() -> Time {
    "2020-01-06T00:00:00Z".parse().unwrap()
}

/// Runs a rule on one reading of `p` every `step`.
fn tried(body: &str, step: Span, readings: &[u8]) -> Backtest {
    let source = format!("[[rule]]\nid = 'low'\nrequest = {{ title = 'Look' }}\n{body}");
    let (mut backtest, mut at) = (Backtest::start(Settings::default(), file(&source)).unwrap(), start());
    for p in readings {
        let reading = json!({"asset": "P-7", "at": at, "values": {"p": p}});
        backtest.submit(techlog_wire::command::from_value(reading).unwrap()).unwrap();
        at = at + step;
    }
    backtest.finish().unwrap();
    backtest
}

#[test]
fn a_summary_counts_an_unended_episode_up_to_the_end_of_the_history() {
    let summary = tried("when = 'p < 2'", Span::minutes(10), &[3, 1, 1, 3, 1, 1]).summary();
    let (assets, active) = (vec![("P-7".into(), 2)], Span::minutes(30));
    assert_eq!(
        summary,
        [RuleSummary { rule: "low".into(), episodes: 2, requests: 1, assets, active, chatter: None }]
    );
}

#[test]
fn three_quick_returns_are_chatter_at_any_rate_of_readings() {
    let chatter = |body, step, readings: &[u8]| tried(body, step, readings).summary().remove(0).chatter;
    let (flicker, apart) = ([1, 3].repeat(4), [1, 3, 3, 3, 3, 3, 3].repeat(4));
    let found = Some(Chatter { quick_returns: 3, worst_asset: "P-7".into() });
    assert_eq!(chatter("when = 'p < 2'", Span::days(1), &flicker), found);
    assert_eq!(chatter("when = 'p < 2'", Span::minutes(1), &apart), found);
    assert_eq!(chatter("when = 'p < 2'", Span::days(1), &apart), None);
    assert_eq!(chatter("when = 'p < 2'\nclear = 'p > 3'", Span::days(1), &flicker), None);
    assert_eq!(chatter("report = 'p < 2'", Span::minutes(1), &flicker), None);
}

#[test]
fn a_comparison_tells_added_dropped_and_moved_episodes_apart() {
    let run = |body| tried(body, Span::minutes(1), &[0, 9, 1, 9, 2, 9, 1, 0, 9, 0]);
    let comparison = run("when = 'p in [0, 2]'").compare(&run("when = 'p in [0, 1]'"));
    let told = |change: &EpisodeChange| format!("{} {}", change.word(), change.episode().fired_at - start());
    assert_eq!(
        comparison.changes.iter().map(told).collect::<Vec<_>>(),
        ["dropped 2m", "added 4m", "moved 7m"]
    );
    assert_eq!(comparison.changes[2].shift().as_deref(), Some("fires 1m later"));
    assert_eq!(comparison.unchanged, 2);
}
