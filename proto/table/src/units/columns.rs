//! A column that gives the unit of a value in each row: `Temp Unit`, or the `Unit` that follows the value.

use foldhash::HashMap;

use super::{fits, is_unit};
use crate::layout::TableLayout;
use crate::layout::heading::UNIT;
use crate::layout::sample::{is_number, mostly};

/// They are indexed, as a historian's table may have thousands.
#[derive(Default)]
pub struct UnitColumns<'a> {
    /// By the key of the heading that each is named after.
    named: HashMap<&'a str, Vec<usize>>,
    /// By the last column of numbers before each.
    following: HashMap<usize, Vec<usize>>,
}

impl<'a> UnitColumns<'a> {
    pub fn among(layout: &'a TableLayout, free: &[usize]) -> UnitColumns<'a> {
        let (mut found, mut last_value) = (UnitColumns::default(), None);
        for &column in free {
            let heading = &layout.headings[column];
            for name in UNIT.split(' ').filter_map(|word| heading.key.strip_suffix(word)) {
                found.named.entry(name).or_default().push(column);
            }
            if let Some(value) = last_value.filter(|_| heading.rank(UNIT).is_some()) {
                found.following.entry(value).or_default().push(column);
            }
            last_value = mostly(&layout.sample, column, is_number).then_some(column).or(last_value);
        }
        found
    }

    pub fn of(&self, layout: &TableLayout, value: usize) -> Option<usize> {
        let (heading, rows) = (&layout.headings[value], &layout.sample);
        if heading.is_unit_settled || !mostly(rows, value, is_number) {
            return None;
        }
        let suits = |unit: &str| is_unit(unit) && fits(&heading.name, unit).unwrap_or(true);
        let first =
            |columns: &Vec<usize>| columns.iter().copied().find(|column| mostly(rows, *column, suits));
        [self.named.get(heading.key.as_str()), self.following.get(&value)]
            .into_iter()
            .flatten()
            .filter_map(first)
            .min()
    }
}
