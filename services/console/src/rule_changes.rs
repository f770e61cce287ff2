//! What an edited rule file would do: what it keeps, what starts afresh, and what would fall due.

use std::collections::BTreeMap;

use maud::{Markup, html};
use techlog_domain::rules::{Rule, RuleSet};
use techlog_domain::text::counted;
use techlog_domain::{Effect, Id, Refusal, RuleChange};

use super::parts::{ROWS, badge, card, notice};
use super::{Visit, rules};

/// `old` is the file in force.
pub async fn preview(visit: &Visit, old: &str, new: &str) -> Result<Markup, Refusal> {
    let preview = visit.http.engine.preview_rules(rules::file(new), &visit.caller.origin()).await?;
    let [old, new] = [old, new].map(|source| RuleSet::parse(source).unwrap_or_default().rules);
    let [before, after] =
        [&old, &new].map(|rules| BTreeMap::from_iter(rules.iter().map(|rule| (&rule.id, rule))));
    let changed = Vec::from_iter(preview.rules.iter().filter(|change| change.effect != Effect::Unchanged));
    Ok(html! {
        (notice(html! { "The file is valid. It has " (counted(new.len() as u64, "rule")) ", with " (counted(changed.len() as u64, "change")) "." }))
        @if !changed.is_empty() {
            (card("Changes", html! { @for change in changed { (entry(change, [&before, &after])) } }))
        }
        @if preview.services_due > 0 {
            (card("What falls due", html! {
                p { (counted(preview.services_due, "service")) " will fall due." }
                ul { @for service in preview.due.iter().take(ROWS) { li { (service.told()) } } }
            }))
        }
    })
}

fn entry(change: &RuleChange, files: [&BTreeMap<&Id, &Rule>; 2]) -> Markup {
    let [before, after] = files
        .map(|rules| Vec::from_iter(rules.get(&change.rule).iter().flat_map(|rule| rule.source.lines())));
    html! {
        div.entry {
            p { b { (change.rule) } " " (badge(change.effect.as_str())) " " (change.told()) }
            @if before == after { p.muted { "Something that it uses has changed." } } @else {
                pre.difference {
                    @for line in before.iter().filter(|line| !after.contains(line)) { del { "− " (line) } }
                    @for line in after.iter().filter(|line| !before.contains(line)) { ins { "+ " (line) } }
                }
            }
        }
    }
}
