//! The names that release 0.1.0 gave to columns. A site that uses one keeps it.

use std::collections::HashSet;

use techlog_domain::units::Unit;

use super::labels::is_initials;
use super::written::bracketed;
use crate::layout::heading::key;

/// Returns each heading without its unit, as release 0.1.0 did: it looked only in brackets, and took a
/// phase's letter for a unit too.
pub fn released_names(headings: &[&str]) -> Vec<String> {
    let greatest: HashSet<String> =
        headings.iter().filter_map(|written| Some(key(written).strip_suffix("max")?.to_owned())).collect();
    let is_unit = |text: &str| {
        text.parse::<f64>().is_err() && !is_initials(text) && Unit::parse_as_released(text).is_some()
    };
    let name = |written: &&str| {
        let is_least = key(written).strip_suffix("min").is_some_and(|name| greatest.contains(name));
        let split = bracketed(written).into_iter().find(|split| !is_least && is_unit(&split.unit));
        split.map_or_else(|| written.to_string(), |split| split.name)
    };
    headings.iter().map(name).collect()
}
