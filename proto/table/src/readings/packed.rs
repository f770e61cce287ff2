//! The form of a checked row while it waits in the spill. It lives no longer than one import.

use smol_str::SmolStr;
use techlog_domain::readings::{Cell, CellKind};
use techlog_domain::{Datum, Id, Time, Value, Values};

use super::spill::Spilled;
use crate::ObservationRow;
use crate::cells::CellContent;
use crate::number::ShortNumber;

/// A row is its line and its asset, then its other fields, then its values. Each of those starts with a tag.
pub mod tag {
    /// The tags below this one are short numbers, and give their count of decimals.
    pub const NUMBER: u8 = 16;
    pub const NULL: u8 = 17;
    pub const FALSE: u8 = 18;
    pub const TRUE: u8 = 19;
    pub const WIDE: u8 = 20;
    pub const TEXT: u8 = 21;
    pub const ID: u8 = 22;
    pub const MODEL: u8 = 23;
    pub const CLASS: u8 = 24;
    pub const DESCRIPTION: u8 = 25;
}

#[inline(always)]
fn put_count(out: &mut Vec<u8>, mut count: u64) {
    while count >= 0x80 {
        out.push(count as u8 | 0x80);
        count >>= 7;
    }
    out.push(count as u8);
}

#[inline]
fn put_text(out: &mut Vec<u8>, text: &str) {
    put_count(out, text.len() as u64);
    out.extend_from_slice(text.as_bytes());
}

#[inline]
pub fn put_start(out: &mut Vec<u8>, line: u64, asset: &str) {
    put_count(out, line);
    put_text(out, asset);
}

pub fn put_field(out: &mut Vec<u8>, tag: u8, text: &str) {
    out.push(tag);
    put_text(out, text);
}

#[inline(always)]
pub fn put_short(out: &mut Vec<u8>, metric: usize, short: ShortNumber) {
    out.push(short.decimals);
    put_count(out, metric as u64);
    put_count(out, short.digits.unsigned_abs() << 1 | u64::from(short.digits < 0));
}

#[inline(always)]
pub fn put_number(out: &mut Vec<u8>, metric: usize, number: f64) {
    out.push(tag::NUMBER);
    put_count(out, metric as u64);
    out.extend_from_slice(&number.to_le_bytes());
}

pub fn put_value(out: &mut Vec<u8>, metric: usize, content: &CellContent) {
    let (tag, word, text) = match content {
        CellContent::Text(text) => (tag::TEXT, None, Some(*text)),
        CellContent::Datum(datum) | CellContent::Measured(datum, _) => match datum {
            Datum::Number(number) => (tag::NUMBER, Some(number.to_le_bytes()), None),
            Datum::Wide(number) => (tag::WIDE, Some(number.to_le_bytes()), None),
            Datum::Null => (tag::NULL, None, None),
            Datum::Flag(flag) => (if *flag { tag::TRUE } else { tag::FALSE }, None, None),
            Datum::Text(text) => (tag::TEXT, None, Some(text.as_str())),
        },
    };
    out.push(tag);
    put_count(out, metric as u64);
    out.extend_from_slice(word.as_ref().map_or(&[], |word| word));
    text.into_iter().for_each(|text| put_text(out, text));
}

pub type Pairs = Vec<(Id, Value)>;

/// Reads a row in two steps, so that each part is built where it will stay.
pub struct Unpacker<'a>(Spilled<'a>);

impl<'a> Unpacker<'a> {
    #[inline(always)]
    pub fn new(spilled: &Spilled<'a>) -> Unpacker<'a> {
        Unpacker(*spilled)
    }

    /// The row without its values.
    #[inline(always)]
    pub fn row(&mut self) -> Option<ObservationRow> {
        let at = Time::saturating_from_micros(self.0.at);
        let (line, asset, values) =
            (self.0.offsets.lines + self.count()?, Id::new(self.text()?), Values::default());
        let mut row = ObservationRow {
            line,
            id: None,
            asset,
            model: None,
            at,
            classes: Vec::new(),
            description: None,
            values,
        };
        while self.0.bytes.first().is_some_and(|kind| *kind >= tag::ID) {
            match (self.take()?, self.text()?) {
                ([tag::ID], id) => row.id = Some(Id::new(id)),
                ([tag::MODEL], model) => row.model = Some(Id::new(model)),
                ([tag::CLASS], class) => row.classes.push(Id::new(class)),
                (_, description) => row.description = Some(description.into()),
            }
        }
        Some(row)
    }

    pub fn is_empty(&self) -> bool {
        self.0.bytes.is_empty()
    }

    /// The next value, with the number of its metric. A text goes to the end of `texts`.
    #[inline(always)]
    pub fn cell(&mut self, texts: &mut Vec<SmolStr>) -> Option<(usize, CellKind, Cell)> {
        let (kind, metric) = self.head()?;
        if kind < tag::NUMBER {
            return Some((metric, CellKind::Number, Cell::of_number(self.short(kind)?)));
        }
        self.datum(kind).map(|datum| (metric, CellKind::of(&datum), Cell::new(&datum, texts)))
    }

    /// A value's tag and metric.
    #[inline(always)]
    fn head(&mut self) -> Option<(u8, usize)> {
        let [kind] = self.take()?;
        Some((kind, self.0.offsets.metrics + self.count()? as usize))
    }

    #[inline(always)]
    fn short(&mut self, decimals: u8) -> Option<f64> {
        let signed = self.count()? as i64;
        let digits = if signed & 1 == 1 { -(signed >> 1) } else { signed >> 1 };
        Some(ShortNumber { digits, decimals }.value())
    }

    /// The values, in the order in which they were put.
    pub fn values(&mut self, blanks: &[(Id, Value)]) -> Option<Pairs> {
        let mut values = Pairs::with_capacity(blanks.len().min(self.0.bytes.len() / 2));
        while !self.is_empty() {
            let (kind, metric) = self.head()?;
            let datum = self.datum(kind)?;
            let (name, blank) = blanks.get(metric)?;
            values.push((name.clone(), Value { datum, unit: blank.unit.clone() }));
        }
        Some(values)
    }

    #[inline(never)]
    fn datum(&mut self, kind: u8) -> Option<Datum> {
        Some(match kind {
            ..tag::NUMBER => Datum::Number(self.short(kind)?),
            tag::NUMBER => Datum::Number(f64::from_le_bytes(self.take()?)),
            tag::WIDE => Datum::Wide(i64::from_le_bytes(self.take()?)),
            tag::TEXT => Datum::Text(SmolStr::new(self.text()?)),
            tag::NULL => Datum::Null,
            flag => Datum::Flag(flag == tag::TRUE),
        })
    }

    #[inline(always)]
    fn take<const N: usize>(&mut self) -> Option<[u8; N]> {
        let taken;
        (taken, self.0.bytes) = self.0.bytes.split_first_chunk()?;
        Some(*taken)
    }

    #[inline(always)]
    fn count(&mut self) -> Option<u64> {
        let (mut count, mut shift) = (0, 0);
        loop {
            let [byte] = self.take()?;
            count |= u64::from(byte & 0x7f).checked_shl(shift)?;
            if byte < 0x80 {
                return Some(count);
            }
            shift += 7;
        }
    }

    #[inline]
    fn text(&mut self) -> Option<&'a str> {
        let length = self.count()? as usize;
        let taken;
        (taken, self.0.bytes) = self.0.bytes.split_at_checked(length)?;
        str::from_utf8(taken).ok()
    }
}
