//! From a value's cell to its datum.

use smol_str::SmolStr;
use techlog_domain::Datum;

use crate::error::{Ambiguity, BadCell, CellError};
use crate::number::{self, Marks, NumberSpelling, ShortNumber};
use crate::{Decimal, Options};

/// What programs and spreadsheets write for no value, in any case.
const NULLS: [&str; 25] = [
    "1.#inf",
    "-1.#inf",
    "1.#ind",
    "-1.#ind",
    "1.#qnan",
    "-1.#qnan",
    "nan",
    "-nan",
    "na",
    "n/a",
    "null",
    "inf",
    "+inf",
    "-inf",
    "infinity",
    "-infinity",
    "#n/a",
    "#nv",
    "#div/0!",
    "#value!",
    "#num!",
    "#ref!",
    "#name?",
    "#null!",
    "\\n",
];

pub fn is_usual_null(cell: &str) -> bool {
    NULLS.iter().any(|null| null.eq_ignore_ascii_case(cell))
}

/// A datum whose text is still in the row.
pub enum CellContent<'a> {
    Datum(Datum),
    Text(&'a str),
    /// A number with the unit that follows it in the cell.
    Measured(Datum, &'a str),
}

pub struct Cells {
    pub marks: Vec<Marks>,
    /// For each column, the units that its cells may have. None until the file has been surveyed.
    pub units: Option<Vec<Vec<SmolStr>>>,
    missing_texts: Vec<String>,
    missing_numbers: Vec<Datum>,
}

impl Cells {
    pub fn new(columns: usize, options: &Options) -> Cells {
        let missing_texts: Vec<String> = options.missing.iter().map(|text| text.trim().into()).collect();
        let number = |text: &String| {
            number::plain(text).or_else(|| NumberSpelling::of(text).filter(|s| !s.is_open())?.comma)
        };
        let missing_numbers = missing_texts.iter().filter_map(number).collect();
        let first = if options.decimal == Some(Decimal::Comma) {
            Marks::Decimal(Decimal::Comma)
        } else {
            Marks::Unsurveyed
        };
        Cells { marks: vec![first; columns], units: None, missing_texts, missing_numbers }
    }

    pub fn is_null(&self, cell: &str) -> bool {
        is_usual_null(cell) || self.missing_texts.iter().any(|missing| missing.eq_ignore_ascii_case(cell))
    }

    /// Whether a typed number is a real reading: it is finite, and `--missing` does not name it.
    #[inline(always)]
    pub fn is_known(&self, number: f64) -> bool {
        number.is_finite() && !self.missing_numbers.iter().any(|missing| missing.number() == Some(number))
    }

    /// Most cells are short plain numbers, which need no more than this.
    #[inline(always)]
    pub fn read_short(&self, cell: &str, column: usize) -> Option<ShortNumber> {
        let has_point = matches!(self.marks[column], Marks::Unsurveyed | Marks::Decimal(Decimal::Point));
        let is_missing = |short: &ShortNumber| {
            self.missing_numbers.iter().any(|missing| missing.number() == Some(short.value()))
        };
        ShortNumber::parse(cell).filter(|short| (has_point || short.decimals == 0) && !is_missing(short))
    }

    pub fn read<'a>(&self, cell: &'a str, column: usize, exact: bool) -> Result<CellContent<'a>, CellError> {
        let marks = self.marks[column];
        let point_in_doubt = matches!(marks, Marks::Open | Marks::Decimal(Decimal::Comma)) && !exact;
        match number::plain(cell).filter(|_| !point_in_doubt || !cell.contains('.')) {
            Some(number) => Ok(self.unless_missing(number)),
            None => self.read_other(cell, column),
        }
    }

    #[inline]
    pub fn unless_missing(&self, number: Datum) -> CellContent<'static> {
        CellContent::Datum(if self.missing_numbers.contains(&number) { Datum::Null } else { number })
    }

    fn read_other<'a>(&self, cell: &'a str, column: usize) -> Result<CellContent<'a>, CellError> {
        let marks = self.marks[column];
        if self.is_null(cell) {
            return Ok(CellContent::Datum(Datum::Null));
        }
        if let Some(flag) = ["false", "true"].iter().position(|flag| flag.eq_ignore_ascii_case(cell)) {
            return Ok(CellContent::Datum(Datum::Flag(flag == 1)));
        }
        let Some(spelling) = NumberSpelling::of(cell).filter(|_| marks != Marks::Text) else {
            return self.read_measured(cell, column);
        };
        // Without a decimal comma in the file, 192.168.100.200 is an address.
        if marks != Marks::Decimal(Decimal::Comma) && cell.matches('.').count() > 2 && !cell.contains(',') {
            return Ok(CellContent::Text(cell));
        }
        let number = match marks {
            Marks::Unsurveyed => return Err(CellError::Ambiguous(Ambiguity::Numbers)),
            Marks::Decimal(Decimal::Point) => spelling.point,
            Marks::Decimal(Decimal::Comma) => spelling.comma,
            _ if spelling.is_open() => {
                return Err(BadCell::AmbiguousMark.into());
            }
            _ => spelling.point.or(spelling.comma),
        };
        let number = number.ok_or(BadCell::OtherMark)?;
        Ok(self.unless_missing(number))
    }

    fn read_measured<'a>(&self, cell: &'a str, column: usize) -> Result<CellContent<'a>, CellError> {
        let Some((number, unit)) = number::with_unit(cell) else { return Ok(CellContent::Text(cell)) };
        let units = self.units.as_ref().ok_or(CellError::Ambiguous(Ambiguity::Numbers))?;
        if !units[column].iter().any(|known| known == unit) {
            return Ok(CellContent::Text(cell));
        }
        Ok(match self.read(number, column, false)? {
            CellContent::Datum(datum) => CellContent::Measured(datum, unit),
            _ => CellContent::Text(cell),
        })
    }
}
