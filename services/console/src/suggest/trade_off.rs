//! Failures caught against false alarms, as a suggested rule's limit moves.

use std::collections::BTreeSet;

use maud::{Markup, html};
use techlog_domain::text::counted;
use techlog_engine::backtest::Failures;
use techlog_learning::{Alternative, Suggestion};

use crate::Visit;
use crate::parts::{self, or_dash, table};

pub const SCRIPT: &str = include_str!("trade_off.js");

const HEIGHT: f64 = 170.0;

pub fn card(visit: &Visit, suggestion: &Suggestion, failures: &Failures) -> Markup {
    let (alternatives, failures) = (&suggestion.alternatives, failures.count() as u64);
    let suggested = alternatives.iter().position(|it| it.is_suggested).unwrap_or_default();
    let told = |it: &Alternative| {
        let lead =
            it.mean_lead.map(|lead| format!(", on average {} ahead", lead.roughly())).unwrap_or_default();
        format!(
            "catches {} of {}, with {}{lead}",
            it.caught,
            counted(failures, "failure"),
            counted(it.false_alarms, "false alarm")
        )
    };
    let rows = html! {
        @for it in alternatives {
            tr data-told=(told(it)) {
                td.what { code { (it.when) } @if it.is_suggested { " " span.badge.good { "suggested" } } }
                td.number { (it.caught) } td.number { (it.false_alarms) }
                td.number { (or_dash(it.mean_lead.map(|lead| lead.roughly()))) }
            }
        }
    };
    let controls = html! {
        div.trade-off {
            (chart(alternatives, suggested, failures))
            label { span.unseen { "The limit" } input type="range" name="choice" min="0" max=(alternatives.len() - 1) value=(suggested); }
            p { output { code { (alternatives[suggested].when) } " " span { (told(&alternatives[suggested])) } } }
            details { summary { "Each limit" } (table("Each limit", &["Rule", "#Caught", "#False alarms", "#Mean lead"], rows)) }
        }
    };
    parts::card(
        "Choose the limit",
        html! {
            p { "On what the search did not see, the suggested limit " (suggestion.judged.told()) ". The chart is of the whole history." }
            (super::to_editor(visit, alternatives.iter().map(|it| &it.proposal), controls))
        },
    )
}

/// False alarms beyond twice the failures run off the top, or they would flatten the rest.
fn chart(alternatives: &[Alternative], suggested: usize, failures: u64) -> Markup {
    let most_false = alternatives.iter().map(|it| it.false_alarms).max().unwrap_or_default();
    let top = most_false.clamp(failures, 2 * failures).max(1);
    let last = (alternatives.len() - 1).max(1);
    let (x, y) = (
        |index: usize| format!("{:.2}%", 100.0 * index as f64 / last as f64),
        |count: u64| HEIGHT * (1.0 - count as f64 / top as f64),
    );
    let points = |count: fn(&Alternative) -> u64| {
        let each = alternatives
            .iter()
            .enumerate()
            .map(|(index, it)| format!("{index},{:.1}", y(count(it).min(100 * top))));
        Vec::from_iter(each).join(" ")
    };
    html! {
        figure.chart {
            figcaption { span.key.caught { "━ failures caught" } span.key.false { "╍ false alarms" } }
            svg.plot role="img" aria-label="Failures caught and false alarms, by the limit" width="100%" height=(HEIGHT + 22.0) {
                @for count in BTreeSet::from([0, failures / 2, failures, top]) {
                    line.grid x1="0" x2="100%" y1=(y(count)) y2=(y(count)) {}
                    text.value x="-8" y=(y(count)) dy="4" { (count) }
                }
                @for (nth, index) in (0..alternatives.len()).step_by(last.div_ceil(6)).enumerate() {
                    text.time.minor[nth % 2 == 1] x=(x(index)) y=(HEIGHT + 17.0) { (alternatives[index].limit) }
                }
                svg.clipped y="-2" width="100%" height=(HEIGHT + 4.0) viewBox={ "0 -2 " (last) " " (HEIGHT + 4.0) } preserveAspectRatio="none" {
                    polyline.count.false points=(points(|it| it.false_alarms)) {}
                    polyline.count.caught points=(points(|it| it.caught)) {}
                }
                line.chosen x1=(x(suggested)) x2=(x(suggested)) y1="0" y2=(HEIGHT) {}
            }
        }
    }
}
