//! A cell that is merged down a column. A workbook stores its value in the first row alone.

use std::collections::BTreeMap;

use crate::raw_row::{CellSpan, RawRowBuf};

#[derive(Clone)]
pub struct MergedCell {
    pub first_line: u64,
    pub last_line: u64,
    pub column: usize,
}

struct Carried {
    last_line: u64,
    text: String,
    exact: bool,
}

/// Gives each row the values that reach down to it.
pub struct MergedValues<'a> {
    /// In the order of their first lines.
    coming: &'a [MergedCell],
    by_column: BTreeMap<usize, Carried>,
}

impl<'a> MergedValues<'a> {
    pub fn new(cells: &'a [MergedCell]) -> MergedValues<'a> {
        MergedValues { coming: cells, by_column: BTreeMap::new() }
    }

    pub fn fill(&mut self, row: &mut RawRowBuf) {
        self.by_column.retain(|_, carried| carried.last_line >= row.line);
        row.pad_to(self.by_column.last_key_value().map_or(0, |(column, _)| column + 1));
        for (&column, Carried { text, exact, .. }) in &self.by_column {
            let start = row.text.len();
            row.text += text;
            row.cells[column] = CellSpan { start, end: row.text.len(), exact: *exact };
        }
        let begun;
        (begun, self.coming) =
            self.coming.split_at(self.coming.partition_point(|it| it.first_line <= row.line));
        for &MergedCell { first_line, last_line, column } in begun {
            let text = row.view().get(column);
            if first_line == row.line && !text.is_empty() {
                let carried = Carried { last_line, text: text.into(), exact: row.view().is_exact(column) };
                self.by_column.insert(column, carried);
            }
        }
    }
}
