//! What a program needs to write a rule that reads back as it was meant.

use crate::RuleSet;

/// The metric's name, in backticks if it would otherwise be read as a number or a word of the language.
pub fn metric_in_expression(metric: &str) -> String {
    let bare = RuleSet::parse(&format!("[[rule]]\nid = 'trial'\nwhen = '{metric} > 0'"));
    let is_read = bare.is_ok_and(|rules| rules.metrics.iter().any(|named| named.name.as_str() == metric));
    if is_read { metric.into() } else { format!("`{metric}`") }
}

/// The id that is `wanted`, or else the same with a number after it.
pub fn unused_id(wanted: &str, is_taken: impl Fn(&str) -> bool) -> String {
    let mut ids = [wanted.to_owned()].into_iter().chain((2..).map(|number| format!("{wanted}-{number}")));
    ids.find(|id| !is_taken(id)).unwrap_or_default()
}
