//! How each column writes its numbers, which only the whole file can settle: its decimal mark, and whether the
//! letters after a number are its unit.

use smol_str::SmolStr;
use techlog_domain::units::Unit;

use crate::cells::Cells;
use crate::error::ScanError;
use crate::layout::TableLayout;
use crate::limits::CELL_UNITS;
use crate::number::{self, Marks, NumberSpelling};
use crate::source::{Separator, TableShape, TableSource};
use crate::{Decimal, Options, units};

#[derive(Clone, Default)]
struct NumberEvidence {
    numbers: u64,
    texts: u64,
    point: bool,
    comma: bool,
    open_comma: bool,
    /// What follows a number, and whether it is a unit.
    endings: Vec<(SmolStr, bool)>,
    /// The cells that end in a unit.
    measured: u64,
    /// `2A` may be a bay. `2 A` and `2.5A` are not.
    shows_letters_as_units: bool,
}

impl NumberEvidence {
    fn take(&mut self, cell: &str, is_exact: bool, name: &str) {
        let Some((number, spelling)) =
            NumberSpelling::of(cell).map(|it| (cell, it)).or_else(|| self.take_unit(cell, name))
        else {
            // Words such as `offline` stand in for readings, and do not make a column one of text.
            self.texts += u64::from(cell.contains(|c: char| c.is_ascii_digit()));
            return;
        };
        // On their own, `(1)` and `12-` are labels. Among numbers they are negative.
        let is_label = cell == number && cell.ends_with([')', '-']) && !cell.contains(['.', ',']);
        *(if is_label { &mut self.texts } else { &mut self.numbers }) += 1;
        if !is_exact {
            self.point |= spelling.proves() == Some(Decimal::Point);
            self.comma |= spelling.proves() == Some(Decimal::Comma)
                && (number.contains(',') || number.matches('.').count() == 2);
            self.open_comma |= spelling.is_open() && number.contains(',');
        }
    }

    fn take_unit<'a>(&mut self, cell: &'a str, name: &str) -> Option<(&'a str, NumberSpelling)> {
        let (number, unit) = number::with_unit(cell)?;
        if self.endings.len() < CELL_UNITS && !self.endings.iter().any(|(known, _)| known == unit) {
            let is_unit = units::is_unit(unit)
                && units::beside("", unit).or(units::beside(name, unit)).as_deref() == Some(unit);
            self.endings.push((unit.into(), is_unit));
            self.shows_letters_as_units |= units::may_be_label(unit) && units::fits(name, unit) == Some(true);
        }
        self.endings.iter().find(|(known, is_unit)| known == unit && *is_unit)?;
        self.measured += 1;
        self.shows_letters_as_units |= number.len() + unit.len() < cell.len() || number.contains(['.', ',']);
        Some((number, NumberSpelling::of(number)?))
    }

    /// Returns the units that the column's cells may have. A column that holds every metric may mix them. In
    /// any other, `2 A` beside `3 C` is a label.
    fn settle_units(&mut self, is_long: bool) -> Vec<SmolStr> {
        let mut found =
            Vec::from_iter(self.endings.iter().filter(|(_, is_unit)| *is_unit).map(|(it, _)| it.clone()));
        let parsed = Vec::from_iter(found.iter().filter_map(|unit| Unit::parse(unit)));
        let are_alike = is_long || parsed.iter().all(|unit| unit.conversion_to(&parsed[0]).is_some());
        if found.iter().all(|unit| units::may_be_label(unit)) && !(are_alike && self.shows_letters_as_units) {
            (self.numbers, self.texts) = (self.numbers - self.measured, self.texts + self.measured);
            found.clear();
        }
        found
    }
}

/// Settles each column's decimal mark and units by its own cells, or else by the other columns. `long` is the
/// value column of a table with one value a row.
pub fn settle(
    source: &mut TableSource,
    (layout, options): (&TableLayout, &Options),
    (value_columns, long): (&[usize], Option<usize>),
    cells: &mut Cells,
) -> Result<(), ScanError> {
    let mut columns = vec![NumberEvidence::default(); layout.headings.len()];
    layout.each_row(source, |record| {
        for &column in value_columns {
            let cell = record.get(column);
            if !cell.is_empty() && !cells.is_null(cell) {
                columns[column].take(cell, record.is_exact(column), &layout.headings[column].name);
            }
        }
    })?;
    let mut units =
        Vec::from_iter(columns.iter_mut().enumerate().map(|(at, seen)| seen.settle_units(long == Some(at))));
    let numeric = |column: usize| columns[column].numbers >= columns[column].texts || long == Some(column);
    let anywhere =
        |test: fn(&NumberEvidence) -> bool| (0..columns.len()).any(|at| numeric(at) && test(&columns[at]));
    let file = (anywhere(|seen| seen.point), anywhere(|seen| seen.comma));
    let commas_divide = layout.shape == TableShape::Delimited(Separator::Byte(b','));
    let marks =
        |(column, seen): (usize, &NumberEvidence)| match ((seen.point, seen.comma), file, options.decimal) {
            _ if !numeric(column) => Marks::Text,
            (.., Some(given)) => Marks::Decimal(given),
            ((true, false), ..) | ((false, false), (true, false), _) => Marks::Decimal(Decimal::Point),
            ((false, true), ..) => Marks::Decimal(Decimal::Comma),
            // Where commas divide the cells, another column's `"1,5"` may well be a list.
            ((false, false), (false, true), _) if commas_divide && !seen.open_comma => Marks::Open,
            ((false, false), (false, true), _) => Marks::Decimal(Decimal::Comma),
            ((false, false), (_, comma), _) if !seen.open_comma && (!comma || commas_divide) => {
                Marks::Decimal(Decimal::Point)
            }
            _ => Marks::Open,
        };
    cells.marks = columns.iter().enumerate().map(marks).collect();
    units.iter_mut().enumerate().filter(|(column, _)| !numeric(*column)).for_each(|(_, units)| units.clear());
    cells.units = Some(units);
    Ok(())
}
