//! How well rules warned of failures, as the console and a backtest's report both show it.

use maud::{Markup, html};
use techlog_domain::text::counted;
use techlog_engine::backtest::{Failures, Score, Scores};

pub const HEADINGS: [&str; 6] = ["Rule", "#Failures", "#Caught", "#Missed", "#False alarms", "#Median lead"];

/// What was scored against, and what was left out of that.
pub fn introduction(failures: &Failures) -> Markup {
    html! {
        p {
            (counted(failures.count() as u64, "failure")) ". One is caught if a rule fired on its asset "
            (failures.period.told()) ". An alarm is false if no failure followed within " (failures.period.horizon) ". "
            "A rule is held to every failure of the assets that it runs on, whatever the cause."
        }
        @for note in failures.notes() { p.notice.warn { (note) "." } }
    }
}

/// The cells of each row. Where the `old` rules had another figure, it stands before the new one.
pub fn rows(new: &Scores, old: Option<&Scores>) -> Vec<Markup> {
    let find = |scores: &'_ Scores, rule: &str| {
        Some(scores.rules.iter().find(|it| it.rule.as_str() == rule)?.score.clone())
    };
    let mut rows = Vec::from_iter(
        new.rules
            .iter()
            .map(|it| row(html! { (it.rule) }, &it.score, old.and_then(|old| find(old, &it.rule)).as_ref())),
    );
    let removed = old.iter().flat_map(|old| &old.rules).filter(|it| find(new, &it.rule).is_none());
    rows.extend(removed.map(|it| row(html! { (it.rule) span.muted { " (removed)" } }, &it.score, None)));
    rows.push(row(html! { b { "All rules together" } }, &new.together, old.map(|old| &old.together)));
    rows
}

fn row(name: Markup, new: &Score, old: Option<&Score>) -> Markup {
    let figures = |score: &Score| {
        let counts =
            [score.failures, score.caught, score.missed, score.false_alarms].map(|count| count.to_string());
        Vec::from_iter(
            counts.into_iter().chain([score.median_lead.map_or("–".into(), |lead| lead.roughly())]),
        )
    };
    html! {
        td { (name) }
        @for (is, was) in figures(new).iter().zip(figures(old.unwrap_or(new))) {
            td.number { @if *is == was { (is) } @else { span.muted { (was) " → " } b { (is) } } }
        }
    }
}
