//! The unit of each column: in its heading, in a row of its own, or in a remark above the table.

mod columns;
mod faults;
mod labels;
mod quantity;
mod released;
mod remarks;
mod written;

use techlog_domain::units::Unit;

pub use self::columns::UnitColumns;
pub use self::faults::UnitFault;
pub use self::labels::{Labels, may_be_label};
use self::labels::{is_initials, is_label};
pub use self::quantity::fits;
pub use self::released::released_names;
pub use self::remarks::read_remarks;
pub use self::written::{Split, is_sure, within_name};
use crate::layout::heading::{self, Heading};
use crate::{OptionError, Options};

/// Hardly any plant measures in these.
const SELDOM_UNITS: [&str; 6] = ["B", "H", "P", "S", "T", "a"];

pub fn is_unit(text: &str) -> bool {
    text.parse::<f64>().is_err() && !is_initials(text) && !is_label(text) && Unit::parse(text).is_some()
}

pub fn unbracketed(text: &str) -> &str {
    let inside = |(open, close)| text.strip_prefix(open)?.strip_suffix(close);
    [('[', ']'), ('(', ')'), ('（', '）')].into_iter().find_map(inside).map_or(text, str::trim)
}

/// The unit that `text` stands for beside this name, if it is not a label.
pub fn beside(name: &str, text: &str) -> Option<String> {
    let text = ["in ", "en ", "в "]
        .iter()
        .find_map(|word| text.strip_prefix(word).filter(|it| is_sure(it)))
        .unwrap_or(text);
    if !may_be_label(text) || is_label(text) {
        return is_unit(text).then(|| text.into());
    }
    // A heading in capitals has `RUNTIME (H)` and `LEVEL (M)`.
    let small = Some(text.to_lowercase()).filter(|small| ["h", "m", "s", "t", "in"].contains(&&**small));
    match fits(name, text) {
        Some(true) => Some(text.into()),
        Some(false) => small.filter(|small| fits(name, small) == Some(true)),
        None => (is_unit(text) && !SELDOM_UNITS.contains(&text)).then(|| text.into()),
    }
}

/// Parts each heading's unit from its name.
pub fn read_headings(headings: &mut [Heading]) {
    let labels = Labels::among(headings.iter().map(|heading| heading.written.as_str()));
    for heading in headings {
        match labels.split(&heading.written) {
            Some(Split { name, unit }) => (heading.name, heading.unit) = (name, Some(unit)),
            None => heading.unknown_unit = unknown_in(&heading.written),
        }
    }
}

/// What square brackets hold is meant as a unit, and so is anything with a slash or a degree sign.
fn unknown_in(written: &str) -> Option<String> {
    let is_meant = |unit: &String| written.contains(&format!("[{unit}]")) || unit.contains(['/', '°']);
    let held = written::bracketed(written).into_iter().map(|split| split.unit);
    held.filter(|unit| unit.contains(char::is_alphabetic) && !may_be_label(unit) && !unit.contains("S/N"))
        .find(is_meant)
}

/// Gives a column a unit from outside its heading. A letter in the heading that was taken for a unit must
/// then be a label, and goes back into the name.
pub fn give(heading: &mut Heading, unit: &str) {
    if heading.unit.as_deref().is_some_and(|own| may_be_label(own) && own != unit) {
        (heading.name, heading.unit) = (heading.written.clone(), None);
    }
    heading.unit.get_or_insert_with(|| unit.into());
    heading.unknown_unit = None;
}

/// Each `--unit`: a column or a metric, and its unit if it has one.
pub fn given(options: &Options) -> Result<Vec<(&str, Option<&str>)>, OptionError> {
    let read = |written| {
        let (name, unit) = str::rsplit_once(written, '=').map(|(name, unit)| (name.trim(), unit.trim()))?;
        let unit = Some(unit).filter(|unit| !["", "none"].contains(unit));
        unit.is_none_or(|unit| Unit::parse(unit).is_some()).then_some((name, unit))
    };
    options
        .unit
        .iter()
        .map(|written| read(written).ok_or_else(|| OptionError::InvalidUnit(written.clone())))
        .collect()
}

/// Applies each `--unit` to its column. With `--metric-column` or `--tag`, a name that fits no column is left
/// for the metrics.
pub fn apply_given(headings: &mut [Heading], options: &Options) -> Result<(), OptionError> {
    for (name, unit) in given(options)? {
        let columns = heading::matching(headings, name);
        if columns.is_empty() && options.metric_column.is_none() && options.tag.is_empty() {
            return Err(heading::not_found(headings, name, "--unit"));
        }
        for heading in
            headings.iter_mut().enumerate().filter(|(at, _)| columns.contains(at)).map(|(_, it)| it)
        {
            if unit.is_none() {
                heading.name.clone_from(&heading.written);
            }
            (heading.unit, heading.unknown_unit, heading.is_unit_settled) =
                (unit.map(String::from), None, true);
        }
    }
    Ok(())
}
