//! Columns that only spaces divide.

use std::ops::Range;

use crate::raw_row::{CellSpan, RawRow};

#[derive(Clone, Debug, PartialEq)]
pub struct Spacing {
    /// The number of spaces that separate two cells. If it is two, a cell may hold single spaces.
    least_gap: usize,
    /// Whether a time of day belongs to the date before it.
    joins_clock: bool,
    /// Where each heading stands, in characters. It places the cells of a row that has empty ones.
    ruler: Vec<Range<usize>>,
}

impl Spacing {
    pub const ALL: [Spacing; 3] = [Spacing::new(2, false), Spacing::new(1, true), Spacing::new(1, false)];

    const fn new(least_gap: usize, joins_clock: bool) -> Spacing {
        Spacing { least_gap, joins_clock, ruler: Vec::new() }
    }

    pub fn measure(&mut self, header: RawRow) {
        self.ruler = places(header.text, header.cells);
    }

    pub fn split(&self, line: &str, cells: &mut Vec<CellSpan>) {
        let bytes = line.as_bytes();
        let is_space = |at: usize| matches!(bytes.get(at), None | Some(b' ' | b'\t'));
        let is_gap =
            |at: usize| is_space(at) && (self.least_gap == 1 || bytes[at] == b'\t' || is_space(at + 1));
        // A header may be written as a comment, but a row that is commented out must stay so.
        let is_wordy = || !line.split(' ').any(|word| word.starts_with(|c: char| c.is_ascii_digit()));
        let mut at = usize::from(line.starts_with("# ") && self.ruler.is_empty() && is_wordy());
        while let Some(start) = (at..bytes.len()).find(|at| !is_space(*at)) {
            let quoted = line[start..].strip_prefix('"').and_then(|rest| rest.find('"'));
            if let Some(length) = quoted {
                cells.push(CellSpan::new(start + 1, start + 1 + length));
                at = start + length + 2;
                continue;
            }
            at = (start..bytes.len()).find(|at| is_gap(*at)).unwrap_or(bytes.len());
            match cells.last_mut() {
                Some(last) if self.continues(&line[last.start..last.end], &line[start..at]) => last.end = at,
                _ => cells.push(CellSpan::new(start, at)),
            }
        }
        if cells.len() < self.ruler.len()
            && let Some(placed) = self.place(line, cells)
        {
            *cells = placed;
        }
    }

    fn continues(&self, before: &str, word: &str) -> bool {
        if before.len() > 64 {
            return false;
        }
        let starts_with_digit = |text: &str| text.starts_with(|c: char| c.is_ascii_digit());
        let is_clock = |text: &str| starts_with_digit(text) && text.contains(':');
        let is_date = starts_with_digit(before) && before.matches(['-', '/', '.']).count() == 2;
        let is_unit =
            word.starts_with(['[', '(']) && word.ends_with([']', ')']) && !starts_with_digit(before);
        (self.least_gap == 1 && is_unit)
            || (is_clock(before) && ["AM", "PM"].iter().any(|half| word.eq_ignore_ascii_case(half)))
            || (self.joins_clock && is_date && !before.contains(':') && is_clock(word))
    }

    /// Puts each cell under the one heading that it overlaps, if every cell has one of its own.
    fn place(&self, line: &str, cells: &[CellSpan]) -> Option<Vec<CellSpan>> {
        // Single spaces divide cells without lining them up.
        if !line.contains("  ") && self.ruler.windows(2).all(|pair| pair[1].start - pair[0].end < 2) {
            return None;
        }
        let mut placed = Vec::new();
        for (cell, place) in cells.iter().zip(places(line, cells)) {
            let column = self.ruler.partition_point(|heading| heading.end <= place.start);
            let overlaps =
                |column: usize| self.ruler.get(column).is_some_and(|heading| heading.start < place.end);
            if column < placed.len() || !overlaps(column) || overlaps(column + 1) {
                return None;
            }
            placed.resize(column, CellSpan::new(0, 0));
            placed.push(*cell);
        }
        placed.resize(self.ruler.len(), CellSpan::new(0, 0));
        Some(placed)
    }
}

fn places(line: &str, cells: &[CellSpan]) -> Vec<Range<usize>> {
    let (mut bytes, mut characters) = (0, 0);
    let mut advance = |to: usize| {
        characters += line[bytes..to].chars().count();
        bytes = to;
        characters
    };
    cells.iter().map(|cell| advance(cell.start)..advance(cell.end)).collect()
}
