//! The stretches of a file that each have a header of their own, and how their cells map to the table's columns.

use std::ops::RangeInclusive;

use foldhash::HashMap;

use super::TableLayout;
use crate::error::ScanError;
use crate::raw_row::{CellSpan, Flaw, RawRow};
use crate::source::{RowVisitor, TableSource};

#[derive(Default)]
pub struct Sections {
    /// The lines of each header, the first too, with the number of its arrangement.
    pub headers: Vec<(RangeInclusive<u64>, usize)>,
    arrangements: Vec<Arrangement>,
    numbers: HashMap<Arrangement, usize>,
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Arrangement {
    /// For each of a row's cells, its column among the headings of all the headers.
    pub columns: Vec<usize>,
    /// The number of cells up to the last one that has a name.
    pub named: usize,
}

impl Sections {
    pub fn add(&mut self, lines: RangeInclusive<u64>, arrangement: Arrangement) {
        let number = *self.numbers.entry(arrangement).or_insert_with_key(|arrangement| {
            self.arrangements.push(arrangement.clone());
            self.arrangements.len() - 1
        });
        self.headers.push((lines, number));
    }

    pub fn scan(
        &self,
        source: &mut TableSource,
        layout: &TableLayout,
        visit: RowVisitor,
    ) -> Result<(), ScanError> {
        let (mut passed, mut cells) = (0, Vec::new());
        source.scan(&layout.shape, &mut |record| {
            passed +=
                self.headers[passed..].iter().take_while(|(lines, _)| *lines.start() <= record.line).count();
            let header = passed.checked_sub(1).map(|index| &self.headers[index]);
            let Some((_, number)) = header.filter(|(lines, _)| *lines.end() < record.line) else {
                return Ok(true);
            };
            let Arrangement { columns, named } = &self.arrangements[*number];
            cells.clear();
            cells.resize(layout.headings.len(), CellSpan::new(0, 0));
            columns.iter().zip(record.cells).for_each(|(column, cell)| cells[*column] = *cell);
            let is_uneven = record.cells.len() < *named || record.filled() > columns.len();
            let width = Flaw::Width { cells: record.cells.len() as u16, columns: columns.len() as u16 };
            visit(RawRow { cells: &cells, flaw: record.flaw.or(is_uneven.then_some(width)), ..record })
        })
    }
}
