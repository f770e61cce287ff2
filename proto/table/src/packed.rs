//! The form of a checked row while it waits in the spill. It lives no longer than one import.

use smol_str::SmolStr;
use techlog_domain::{Datum, Id, Time, Value, Values};

use crate::Row;
use crate::cells::Content;
use crate::plan::Metric;

/// A row is its line, its asset and then any number of these, each a tag and what the tag calls for.
pub mod tag {
    pub const NUMBER: u8 = 0;
    pub const NULL: u8 = 1;
    pub const FALSE: u8 = 2;
    pub const TRUE: u8 = 3;
    pub const WIDE: u8 = 4;
    pub const TEXT: u8 = 5;
    pub const ID: u8 = 6;
    pub const MODEL: u8 = 7;
    pub const CLASS: u8 = 8;
    pub const DESCRIPTION: u8 = 9;
}

#[inline]
pub fn put_start(out: &mut Vec<u8>, line: u64, asset: &str) {
    out.extend_from_slice(&line.to_le_bytes());
    put_text(out, asset);
}

#[inline]
fn put_text(out: &mut Vec<u8>, text: &str) {
    out.extend_from_slice(&(text.len() as u32).to_le_bytes());
    out.extend_from_slice(text.as_bytes());
}

pub fn put_field(out: &mut Vec<u8>, tag: u8, text: &str) {
    out.push(tag);
    put_text(out, text);
}

/// The tag shares a word with the metric's number.
#[inline]
pub fn put_value(out: &mut Vec<u8>, metric: usize, content: &Content) {
    let mut put = |tag: u8| out.extend_from_slice(&((metric as u32) << 8 | u32::from(tag)).to_le_bytes());
    match content {
        Content::Datum(Datum::Number(number)) => {
            put(tag::NUMBER);
            out.extend_from_slice(&number.to_le_bytes());
        }
        Content::Datum(Datum::Wide(number)) => {
            put(tag::WIDE);
            out.extend_from_slice(&number.to_le_bytes());
        }
        Content::Datum(Datum::Null) => put(tag::NULL),
        Content::Datum(Datum::Flag(flag)) => put(if *flag { tag::TRUE } else { tag::FALSE }),
        Content::Datum(Datum::Text(text)) => put_value(out, metric, &Content::Text(text)),
        Content::Text(text) => {
            put(tag::TEXT);
            put_text(out, text);
        }
    }
}

pub type Pairs = Vec<(Id, Value)>;

/// The row without its values, and those in the order in which they were put.
#[inline]
pub fn unpack(at: Time, bytes: &[u8], metrics: &[Metric], last_asset: &mut Id) -> Option<(Row, Pairs)> {
    let mut bytes = Bytes(bytes);
    let line = u64::from_le_bytes(bytes.take()?);
    let asset = bytes.counted()?;
    if asset != last_asset.as_bytes() {
        *last_asset = Id::new(str::from_utf8(asset).ok()?);
    }
    let (asset, values) = (last_asset.clone(), Values::default());
    let mut row =
        Row { line, id: None, asset, model: None, at, classes: Vec::new(), description: None, values };
    let mut values = Vec::with_capacity(metrics.len().min(bytes.0.len() / 4));
    while let Some(&kind) = bytes.0.first() {
        if kind >= tag::ID {
            bytes.take::<1>()?;
            match (kind, bytes.text()?) {
                (tag::ID, id) => row.id = Some(Id::new(id)),
                (tag::MODEL, model) => row.model = Some(Id::new(model)),
                (tag::CLASS, class) => row.classes.push(Id::new(class)),
                (_, description) => row.description = Some(description.into()),
            }
            continue;
        }
        let metric = metrics.get(u32::from_le_bytes(bytes.take()?) as usize >> 8)?;
        let datum = match kind {
            tag::NUMBER => Datum::Number(f64::from_le_bytes(bytes.take()?)),
            tag::WIDE => Datum::Wide(i64::from_le_bytes(bytes.take()?)),
            tag::TEXT => Datum::Text(SmolStr::new(bytes.text()?)),
            tag::NULL => Datum::Null,
            flag => Datum::Flag(flag == tag::TRUE),
        };
        values.push((metric.name.clone(), Value { datum, unit: metric.unit.clone() }));
    }
    Some((row, values))
}

struct Bytes<'a>(&'a [u8]);

impl<'a> Bytes<'a> {
    #[inline]
    fn take<const N: usize>(&mut self) -> Option<[u8; N]> {
        let taken;
        (taken, self.0) = self.0.split_first_chunk()?;
        Some(*taken)
    }

    #[inline]
    fn counted(&mut self) -> Option<&'a [u8]> {
        let length = u32::from_le_bytes(self.take()?) as usize;
        let taken;
        (taken, self.0) = self.0.split_at_checked(length)?;
        Some(taken)
    }

    fn text(&mut self) -> Option<&'a str> {
        str::from_utf8(self.counted()?).ok()
    }
}
