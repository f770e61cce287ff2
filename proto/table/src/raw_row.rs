//! One row of cells, whatever kind of file it came from.

#[derive(Clone, Copy, Debug)]
pub struct CellSpan {
    pub start: usize,
    pub end: usize,
    /// A workbook's own number: its decimal mark is not in doubt.
    pub exact: bool,
}

impl CellSpan {
    pub fn new(start: usize, end: usize) -> CellSpan {
        CellSpan { start, end, exact: false }
    }
}

/// A value that a file of typed columns holds, and that need not be written out only to be read again.
#[derive(Clone, Copy, Debug)]
pub enum TypedCell {
    /// It is in the row's text, or it is empty.
    Text,
    Number(f64),
    Whole(i64),
    /// Microseconds from 1970.
    Time {
        micros: i64,
        is_utc: bool,
    },
}

/// The columns whose numbers, or whose times, are needed only as such and never as text.
#[derive(Default)]
pub struct TypedColumns {
    pub numbers: Vec<usize>,
    pub time: Option<usize>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Flaw {
    UnclosedQuote,
    /// It does not fit the header that it stands under, where the file has several.
    Width {
        cells: u16,
        columns: u16,
    },
}

#[derive(Clone, Copy)]
pub struct RawRow<'a> {
    pub line: u64,
    pub text: &'a str,
    pub cells: &'a [CellSpan],
    /// By column, or else empty. The cell of a typed value has no text.
    pub typed: &'a [TypedCell],
    pub flaw: Option<Flaw>,
    /// It is the last line of a text file, and has no line end.
    pub is_unended: bool,
}

impl<'a> RawRow<'a> {
    #[inline(always)]
    pub fn new(line: u64, text: &'a str, cells: &'a [CellSpan]) -> RawRow<'a> {
        RawRow { line, text, cells, typed: &[], flaw: None, is_unended: false }
    }

    #[inline(always)]
    pub fn typed(&self, column: usize) -> TypedCell {
        self.typed.get(column).copied().unwrap_or(TypedCell::Text)
    }

    /// The cells as one line of prose.
    pub fn words(&self) -> String {
        Vec::from_iter(self.iter().filter(|cell| !cell.is_empty())).join(" ")
    }

    pub fn has_same_cells(&self, other: RawRow) -> bool {
        self.iter().take(self.filled()).eq(other.iter().take(other.filled()))
    }

    /// The trimmed cell, which is empty past the end of the row.
    #[inline(always)]
    pub fn get(&self, column: usize) -> &'a str {
        self.cells.get(column).map_or("", |cell| trim(&self.text[cell.start..cell.end]))
    }

    pub fn is_exact(&self, column: usize) -> bool {
        self.cells.get(column).is_some_and(|cell| cell.exact)
    }

    pub fn iter(self) -> impl Iterator<Item = &'a str> {
        (0..self.cells.len()).map(move |column| self.get(column))
    }

    /// The number of cells up to the last that holds anything.
    pub fn filled(&self) -> usize {
        (0..self.cells.len()).rfind(|column| !self.get(*column).is_empty()).map_or(0, |last| last + 1)
    }

    /// Empty, a ruled line such as `-----`, or a code fence.
    pub fn is_decoration(&self) -> bool {
        let ruled = |cell: &str| cell.bytes().all(|byte| b"-=_+|: ".contains(&byte));
        self.iter().all(ruled) || (self.filled() == 1 && self.get(0).starts_with("```"))
    }

    pub fn copy_to(self, buffer: &mut RawRowBuf) {
        buffer.clear();
        buffer.line = self.line;
        buffer.text += self.text;
        buffer.cells.extend_from_slice(self.cells);
    }

    pub fn to_buf(self) -> RawRowBuf {
        RawRowBuf { line: self.line, text: self.text.into(), cells: self.cells.into() }
    }
}

#[inline(always)]
fn trim(cell: &str) -> &str {
    let plain = |byte: &u8| (0x21..0x7f).contains(byte);
    if cell.as_bytes().first().is_none_or(plain) && cell.as_bytes().last().is_none_or(plain) {
        return cell;
    }
    trim_padded(cell)
}

fn trim_padded(cell: &str) -> &str {
    // Joined files leave byte-order marks inside; loggers pad with NUL, and DOS ends with Ctrl-Z.
    cell.trim_matches(|c: char| c.is_whitespace() || matches!(c, '\u{feff}' | '\u{200b}' | '\0' | '\x1a'))
}

#[derive(Clone, Debug, Default)]
pub struct RawRowBuf {
    pub line: u64,
    pub text: String,
    pub cells: Vec<CellSpan>,
}

impl RawRowBuf {
    pub fn view(&self) -> RawRow<'_> {
        RawRow::new(self.line, &self.text, &self.cells)
    }

    pub fn clear(&mut self) {
        self.text.clear();
        self.cells.clear();
    }

    /// Makes a cell of the text added since the last one.
    pub fn end_cell(&mut self, exact: bool) {
        let start = self.cells.last().map_or(0, |cell| cell.end);
        self.cells.push(CellSpan { start, end: self.text.len(), exact });
    }

    pub fn push(&mut self, cell: &str) {
        self.text += cell;
        self.end_cell(false);
    }

    pub fn pad_to(&mut self, width: usize) {
        while self.cells.len() < width {
            self.end_cell(false);
        }
    }
}
