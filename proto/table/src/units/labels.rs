//! Phases, directions, sides and numbered parts, whose letters could also spell a unit.

use std::collections::HashSet;

use super::beside;
use super::written::{self, Split};
use crate::layout::heading::key;

/// Each first word is a unit, but is a label if one of its counterparts stands beside it, as `in` beside
/// `out`.
const PAIRED_LABELS: [(&str, &str); 9] = [
    ("in", "out"),
    ("min", "max avg mean"),
    ("hp", "lp ip"),
    ("rad", "ax axi axial tan"),
    ("rh", "lh"),
    ("mv", "hv lv pv sv"),
    ("sec", "pri prim"),
    ("day", "night"),
    ("pa", "pb"),
];
/// Of those, the ones that are in doubt even with no counterpart beside them.
const USUAL_LABELS: [&str; 3] = ["in", "min", "hp"];
/// The conductors that a voltage is taken between.
const PHASE_PAIRS: &str = "A/B B/C C/A A/C A/N B/N C/N U/V V/W W/U R/S S/T T/R L/L L/N";

/// Nobody logs gigateslas: `GT` and `TC` are initials, though a prefix and a unit could spell them.
pub fn is_initials(text: &str) -> bool {
    let in_use = ["MW", "GW", "TW", "MJ", "GJ", "TJ", "MB", "GB", "TB", "MN", "MV", "ML", "MM"];
    matches!(text.as_bytes(), [b'M' | b'G' | b'T', b'A'..=b'Z']) && !in_use.contains(&text)
}

fn is_letter(text: &str) -> bool {
    text.chars().count() == 1 && text.chars().all(|c| c.is_lowercase() || c.is_uppercase())
}

/// The one or two letters of `L1` or `TT-2`, and what follows them.
fn numbered(text: &str) -> Option<(&str, &str)> {
    let (letters, rest) = text.split_at(text.find(|c: char| !c.is_alphabetic())?);
    let digits = rest.strip_prefix(['-', '.']).unwrap_or(rest);
    let is_number = !digits.is_empty() && digits.bytes().all(|byte| byte.is_ascii_digit());
    (is_number && (1..=2).contains(&letters.chars().count())).then_some((letters, rest))
}

/// `L1` is a phase and `P-2` a pump. The powers that people write are those of a length, as in `m3`, and
/// negative ones in small letters, as in `s-1`.
fn is_numbered_label(text: &str) -> bool {
    numbered(text).is_some_and(|(letters, power)| {
        let small = letters.to_lowercase();
        let is_length = small.ends_with(['m', 'м']) || ["ft", "in", "yd"].contains(&small.as_str());
        !(is_length && ["2", "3", "4"].contains(&power) || small == letters && power.starts_with('-'))
    })
}

/// Whether it is no unit, whatever it stands beside.
pub fn is_label(text: &str) -> bool {
    let is_pair = |(one, other)| is_numbered_label(one) && (is_numbered_label(other) || other == "N");
    is_numbered_label(text)
        || text
            .split_once('/')
            .is_some_and(|parts| is_pair(parts) || PHASE_PAIRS.split(' ').any(|it| it == text))
}

/// Labels of one kind, such as the letters of phases. If one heading has such a label, the same name with
/// another of that kind has one too.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Family {
    Letters,
    /// `M3` is a volume, or the third motor.
    Numbered,
    Paired(&'static str),
}

impl Family {
    fn of(text: &str) -> Option<Family> {
        let paired = PAIRED_LABELS.iter().find(|(unit, _)| unit.eq_ignore_ascii_case(text));
        let is_in_capitals = |(letters, _): (&str, &str)| letters.chars().all(char::is_uppercase);
        match paired {
            Some((unit, _)) => Some(Family::Paired(unit)),
            None if is_label(text) || numbered(text).is_some_and(is_in_capitals) => Some(Family::Numbered),
            None => is_letter(text).then_some(Family::Letters),
        }
    }
}

/// Whether it may as well be a phase, a direction, a side or a part.
pub fn may_be_label(text: &str) -> bool {
    match Family::of(text) {
        Some(Family::Paired(unit)) => USUAL_LABELS.contains(&unit),
        family => family.is_some(),
    }
}

/// The names that have labels among one table's headings: beside `Motor (B)`, `Motor (A)` is not in amperes.
#[derive(Default)]
pub struct Labels(HashSet<(String, Family)>);

impl Labels {
    pub fn among<'a>(headings: impl Iterator<Item = &'a str>) -> Labels {
        let label = |Split { name, unit }: Split| {
            let is_counterpart = |words: &str| words.split(' ').any(|word| word.eq_ignore_ascii_case(&unit));
            let family = match PAIRED_LABELS.iter().find(|(_, others)| is_counterpart(others)) {
                Some((unit, _)) => Family::Paired(unit),
                None => Family::of(&unit).filter(|family| {
                    !matches!(family, Family::Paired(_)) && beside(&name, &unit).is_none()
                })?,
            };
            Some((key(&name), family))
        };
        Labels(headings.flat_map(set_apart).filter_map(label).collect())
    }

    fn has(&self, name: &str, text: &str) -> bool {
        Family::of(text).is_some_and(|family| self.0.contains(&(key(name), family)))
    }

    /// `Pressure (bar)` is `Pressure` in `bar`. A bracket that holds no known unit stays in the name.
    pub fn split(&self, written: &str) -> Option<Split> {
        let units = set_apart(written).into_iter().filter(|Split { name, unit }| !self.has(name, unit));
        let units =
            units.filter_map(|Split { name, unit }| Some(Split { unit: beside(&name, &unit)?, name }));
        // In `Vibration (mm/s) (V)` the letter is a direction.
        units.min_by_key(|split| may_be_label(&split.unit))
    }
}

fn set_apart(written: &str) -> Vec<Split> {
    let mut found = written::bracketed(written);
    found.extend(written::after_a_mark(written));
    found
}
