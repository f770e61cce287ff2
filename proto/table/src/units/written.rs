//! The places in a heading, or a line of prose, where a unit may stand.

use std::ops::Range;

use super::quantity::{fits, is_temperature};
use super::{is_unit, may_be_label};
use crate::layout::heading::key;

/// Units that are more often what a column counts, so that `Starts, count` and `GPS, lat` keep their names.
const COUNTED: &str = "count counts cycle cycles ratio lat lon day days week year ph rh rev";

/// A heading, taken apart.
pub struct Split {
    pub name: String,
    pub unit: String,
}

impl Split {
    /// None if nothing would be left for a name.
    fn new(before: &str, unit: &str, after: &str) -> Option<Split> {
        let name = format!("{} {}", before.trim(), after.trim());
        (!key(&name).is_empty()).then(|| Split { name: name.trim().into(), unit: unit.trim().into() })
    }
}

/// What each bracket holds, the last first.
pub fn bracketed(written: &str) -> Vec<Split> {
    let mut found = Vec::new();
    for (open, close) in [('[', ']'), ('(', ')'), ('（', '）'), ('［', '］')] {
        // Units have brackets of their own, such as [in_i] and bar(g), so the outer ones count.
        for (start, _) in written.rmatch_indices(open).take(4) {
            let (before, inside) = (&written[..start], &written[start + open.len_utf8()..]);
            let ends = inside.match_indices(close).take(2);
            let is_balanced = |text: &str| text.matches(open).count() == text.matches(close).count();
            let ends = ends.filter(|(end, _)| is_balanced(before) && is_balanced(&inside[..*end]));
            found.extend(ends.filter_map(|(end, _)| {
                Split::new(before, &inside[..end], &inside[end + close.len_utf8()..])
            }));
        }
    }
    found
}

/// What follows a comma, a dash or `in`, as in `Temp, °F`, the last first.
pub fn after_a_mark(written: &str) -> Vec<Split> {
    let mut found = Vec::new();
    for mark in [",", ";", " / ", "/", " - ", " – ", ":", " in ", " en ", " в "] {
        for (start, _) in written.rmatch_indices(mark).take(3) {
            let (before, rest) = (&written[..start], &written[start + mark.len()..]);
            let whole = rest.find([',', ';']).unwrap_or(rest.len());
            let ends = [Some(whole), rest[..whole].find(" (")].into_iter().flatten();
            // A logger's serial number would give each logger a metric of its own.
            let kept = |after| if str::contains(after, "S/N") { "" } else { after };
            let splits = ends.filter_map(|end| Split::new(before, &rest[..end], kept(&rest[end..])));
            let is_outside = before.matches(['(', '[']).count() == before.matches([')', ']']).count();
            found.extend(splits.filter(|Split { name, unit }| match mark {
                _ if !is_outside => false,
                "," => !COUNTED.split(' ').any(|word| word.eq_ignore_ascii_case(unit)),
                // In `Flow m3/h` it belongs to the unit.
                "/" => is_sure(unit),
                // A label is given too, since it shows what the letters of the other headings are.
                _ if may_be_label(unit) => fits(name, unit).is_some(),
                _ => is_sure(unit) || fits(name, unit) == Some(true),
            }));
        }
    }
    found
}

/// `°F` and `Celsius` are units wherever they stand.
pub fn is_sure(unit: &str) -> bool {
    !may_be_label(unit) && is_temperature(unit)
}

/// A unit among other words.
pub struct Mention {
    pub place: Range<usize>,
    pub unit: String,
    /// As in `above 80 °C`, it belongs to that number and not to a column.
    pub follows_number: bool,
}

/// Finds the units in a text, the last first. Each is as long as it can be, so that `degrees F` is not `F`.
pub fn mentioned(text: &str) -> Vec<Mention> {
    let (mut words, mut found) = (words(text), Vec::new());
    words.drain(..words.len().saturating_sub(64));
    while let Some(last) = words.last().cloned() {
        let span = |count: usize| Some(words.get(words.len().checked_sub(count)?)?.start..last.end);
        let is_one = |unit: &str| {
            // `oil pressure` is two words, though `m s` would be a product.
            let parts = unit.split([' ', '_']).count();
            is_unit(unit)
                && (parts == 1 || is_temperature(unit) || unit.contains(" per ") || has_reference(unit))
        };
        let count = (1..=3).rev().find(|count| span(*count).is_some_and(|place| is_one(&text[place])));
        let is_preposition =
            |place: &Range<usize>| &text[place.clone()] == "in" && !key(&text[place.end..]).is_empty();
        found.extend(count.and_then(span).filter(|place| !is_preposition(place)).map(|place| Mention {
            unit: text[place.clone()].replace('_', " "),
            follows_number: text[..place.start].trim_end().ends_with(|c: char| c.is_ascii_digit()),
            place,
        }));
        words.truncate(words.len() - count.unwrap_or(1));
    }
    found
}

fn has_reference(unit: &str) -> bool {
    techlog_domain::units::Unit::parse(unit).is_some_and(|unit| !unit.references().is_empty())
}

fn words(text: &str) -> Vec<Range<usize>> {
    let mut words: Vec<Range<usize>> = Vec::new();
    for (at, c) in
        text.char_indices().filter(|(_, c)| !c.is_whitespace() && !"_()[]{}<>,;:=\"'#|-".contains(*c))
    {
        let is_sign = |word: &Range<usize>| "°º℃℉".contains(c) && !text[word.clone()].ends_with(['/', 'Â']);
        match words.last_mut().filter(|word| word.end == at && !is_sign(word)) {
            Some(word) => word.end = at + c.len_utf8(),
            None => words.push(at..at + c.len_utf8()),
        }
    }
    words
}

/// A unit that is not set apart, and so is part of the name: `Temp °F`, or `pressure_psi`.
pub fn within_name(name: &str) -> Option<Split> {
    let scale = [("_c", "C"), ("_f", "F")]
        .iter()
        .find_map(|(end, unit)| Split::new(name.strip_suffix(end)?, unit, ""));
    if let Some(split) = scale.filter(|it| fits(&it.name, &it.unit) == Some(true)) {
        return Some(split);
    }
    mentioned(name).into_iter().find_map(|Mention { place, unit, follows_number }| {
        let split = Split::new(&name[..place.start], &unit, &name[place.end..])?;
        let (fit, is_last) = (fits(&split.name, &unit), key(&name[place.end..]).is_empty());
        let is_unit = match is_sure(&unit) {
            true => fit == Some(true) || !follows_number,
            false => is_last && fit.unwrap_or(!may_be_label(&unit)),
        };
        is_unit.then_some(split)
    })
}
