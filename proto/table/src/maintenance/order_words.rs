//! What the words in a work order's status, type and priority mean.

use techlog_domain::records::request::Priority;

use super::usual;
use crate::Options;

fn words(cell: &str) -> Vec<String> {
    cell.split(|c: char| !c.is_alphanumeric()).map(str::to_lowercase).collect()
}

fn is_denied(cell: &str) -> bool {
    words(cell).iter().any(|word| ["not", "non", "no", "nicht", "не", "partially", "be"].contains(&&**word))
        || cell.contains('%')
}

pub fn has_word(cell: &str, list: &str) -> bool {
    !is_denied(cell) && words(cell).iter().any(|word| list.split(' ').any(|known| known == word))
}

pub fn is_same_type(one: &str, other: &str) -> bool {
    one.trim().to_lowercase() == other.to_lowercase()
}

pub fn is_planned(work_type: &str, options: &Options) -> bool {
    if !options.planned.is_empty() {
        return options.planned.iter().any(|given| is_same_type(given, work_type));
    }
    let is_it = |word: &String| {
        usual::PLANNED_CODES.contains(&&**word)
            || usual::IS_PLANNED.split(' ').any(|start| word.starts_with(start))
    };
    words(work_type).iter().any(is_it)
        && !has_word(work_type, "corrective repair breakdown failure failed fault")
        && !is_denied(work_type)
}

/// A number is left alone: 1 is the highest in one system, and the lowest in the next.
pub fn priority(cell: &str) -> Priority {
    let levels = [
        ("urgent emergency critical immediate highest very", Priority::Urgent),
        ("high hoch", Priority::High),
        ("low lowest niedrig", Priority::Low),
    ];
    let is_very_low = has_word(cell, "very") && has_word(cell, "low");
    levels
        .iter()
        .skip(usize::from(is_very_low))
        .find(|(list, _)| has_word(cell, list))
        .map_or(Priority::Normal, |it| it.1)
}
