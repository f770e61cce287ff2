//! The id that an observation gets from its content. `docs/format.md` defines it, with test vectors.

use std::sync::Arc;

use sha2::{Digest, Sha256};
use smol_str::SmolStr;

use crate::id::json;
use crate::readings::{CellKind, Reading, Shape};
use crate::records::observation::{Details, Observation};
use crate::{Datum, Id, Time};

const PREFIX: &str = "obs-";
const TAG_BYTES: usize = 6;
const DIGEST_BYTES: usize = 10;

/// The part of a content id that stands for the asset.
pub type AssetTag = [u8; TAG_BYTES];

pub fn tag(asset: &str) -> AssetTag {
    let hash = Sha256::digest(asset);
    std::array::from_fn(|index| hash[index])
}

#[inline]
fn push_text(bytes: &mut Vec<u8>, text: &[u8]) {
    bytes.extend_from_slice(&(text.len() as u32).to_be_bytes());
    bytes.extend_from_slice(text);
}

#[inline]
fn push_hex<const N: usize>(text: &mut Vec<u8>, bytes: &[u8; N]) {
    let digit = |nibble: u8| b"0123456789abcdef"[usize::from(nibble)];
    text.extend_from_slice(bytes.map(|byte| [digit(byte >> 4), digit(byte & 15)]).as_flattened());
}

/// Overwrites the numbers in the encoded values of an earlier reading of the same shape.
#[inline]
fn replace_numbers(mut values: &mut [u8], reading: &Reading) {
    for (field, cell) in reading.shape.fields.iter().zip(reading.cells) {
        let number = &mut values[size_of::<u32>() + field.metric.len() + 1..];
        number[..8].copy_from_slice(&cell.number().to_be_bytes());
        values = &mut number[8 + size_of::<u32>() + field.unit.as_ref().map_or(0, SmolStr::len)..];
    }
}

/// Writes ids, with one buffer for any number of them.
#[derive(Default)]
pub struct ContentIdWriter {
    content: Vec<u8>,
    /// The last time and its decimal digits, kept because the readings of one instant come together.
    time: (Option<Time>, Vec<u8>),
    /// The last shape that has only numbers, with its encoded values, for `replace_numbers` to reuse.
    numbers: Option<(Arc<Shape>, Vec<u8>)>,
}

impl ContentIdWriter {
    pub fn write(&mut self, reading: &Reading, id: &mut Vec<u8>) {
        self.begin(reading.asset, reading.shape.model.as_ref(), reading.at, reading.details);
        match self.numbers.as_mut().filter(|(shape, _)| Arc::ptr_eq(shape, reading.shape)) {
            Some((_, values)) => {
                replace_numbers(values, reading);
                self.content.extend_from_slice(values);
            }
            None => self.add_values(reading),
        }
        self.finish(reading.asset, reading.at, id);
    }

    fn add_values(&mut self, reading: &Reading) {
        let (start, fields) = (self.content.len(), &reading.shape.fields);
        for (index, field) in fields.iter().enumerate() {
            self.add(&field.metric, &reading.datum(index), field.unit.as_ref());
        }
        // Nothing is cached for the first id, since many writers are made for one id alone.
        if self.time.0.is_some() && fields.iter().all(|field| field.kind == CellKind::Number) {
            self.numbers = Some((reading.shape.clone(), self.content[start..].into()));
        }
    }

    #[inline]
    fn begin(&mut self, asset: &str, model: Option<&Id>, at: Time, details: Option<&Details>) {
        let bytes = &mut self.content;
        bytes.clear();
        bytes.reserve(192);
        push_text(bytes, asset.as_bytes());
        push_text(bytes, model.map_or("", Id::as_str).as_bytes());
        bytes.extend_from_slice(&at.micros().to_be_bytes());
        push_text(bytes, details.map(json).unwrap_or_default().as_bytes());
    }

    #[inline]
    fn add(&mut self, metric: &str, datum: &Datum, unit: Option<&SmolStr>) {
        let bytes = &mut self.content;
        push_text(bytes, metric.as_bytes());
        match datum {
            Datum::Null => bytes.push(b'0'),
            Datum::Flag(flag) => bytes.push(if *flag { b't' } else { b'f' }),
            Datum::Number(number) => {
                bytes.push(b'n');
                // Adding zero turns -0 into 0.
                bytes.extend_from_slice(&(number + 0.0).to_be_bytes());
            }
            Datum::Wide(number) => {
                bytes.push(b'i');
                bytes.extend_from_slice(&number.to_be_bytes());
            }
            Datum::Text(text) => {
                bytes.push(b's');
                push_text(bytes, text.as_bytes());
            }
        }
        push_text(bytes, unit.map_or("", SmolStr::as_str).as_bytes());
    }

    #[inline]
    fn finish(&mut self, asset: &str, at: Time, id: &mut Vec<u8>) {
        let (tag, hash) = (tag(asset), Sha256::digest(&self.content));
        id.extend_from_slice(PREFIX.as_bytes());
        push_hex(id, &tag);
        id.push(b'-');
        if self.time.0.replace(at) != Some(at) {
            self.time.1.clear();
            self.time.1.extend_from_slice(itoa::Buffer::new().format(at.micros()).as_bytes());
        }
        id.extend_from_slice(&self.time.1);
        id.push(b'-');
        push_hex::<DIGEST_BYTES>(id, &std::array::from_fn(|index| hash[index]));
    }
}

fn spelled(write: impl FnOnce(&mut ContentIdWriter, &mut Vec<u8>)) -> Id {
    let mut id = Vec::with_capacity(64);
    write(&mut ContentIdWriter::default(), &mut id);
    Id::new(str::from_utf8(&id).unwrap_or_default())
}

pub fn of_reading(reading: &Reading) -> Id {
    spelled(|speller, id| speller.write(reading, id))
}

pub fn of_observation(observation: &Observation) -> Id {
    let (asset, at) = (observation.asset_or_none(), observation.at);
    spelled(|speller, id| {
        speller.begin(asset, observation.model.as_ref(), at, observation.details.as_deref());
        observation
            .values
            .iter()
            .for_each(|(metric, value)| speller.add(metric, &value.datum, value.unit.as_ref()));
        speller.finish(asset, at, id);
    })
}

/// What the content ids of an asset's observations start with.
pub fn start(asset: &str) -> String {
    format!("{PREFIX}{}", hex::encode(tag(asset)))
}

/// The asset's tag and the time, if `id` has the form of a content id.
pub fn parts(id: &str) -> Option<(AssetTag, Time)> {
    let (written_tag, rest) = id.strip_prefix(PREFIX)?.split_once('-')?;
    let (micros, digest) = rest.rsplit_once('-')?;
    let mut tag = AssetTag::default();
    hex::decode_to_slice(written_tag, &mut tag).ok()?;
    hex::decode_to_slice(digest, &mut [0; DIGEST_BYTES]).ok()?;
    Some((tag, Time::from_micros(micros.parse().ok()?)?))
}
