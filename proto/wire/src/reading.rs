//! Decodes a reading, which nearly every command is, straight into cells.
//!
//! It gives up at anything unusual, right or wrong. [`crate::command::parse`] then says what is wrong.

use std::sync::Arc;

use foldhash::HashMap;
use jiter::{Jiter, NumberAny, NumberInt, Peek};
use smol_str::SmolStr;
use techlog_model::readings::{Cell, CellKind, Field, Reading, Shape};
use techlog_model::records::observation::RecordObservation;
use techlog_model::text::same_bytes;
use techlog_model::{Command, CommandsBuilder, Datum, Id, Submission, Time, When, metric_name};

use crate::stencil::{Stencil, short_number};

/// UTF-8 never has this byte, so it can separate the names in `ReadingSpelling::written`.
const SEPARATOR: u8 = 0xff;
/// Sparse data can have any number of spellings, so they are forgotten once they take this much.
const REMEMBERED_BYTES: usize = 1 << 20;

/// A place in the text that differs from one reading to the next.
#[derive(Clone, Copy)]
enum ReadingGap {
    Asset,
    Time,
    Id,
    /// With its place among the values as they are written.
    Number(usize),
}

/// What one way of writing the names, kinds and units of a reading stands for.
struct ReadingSpelling {
    written: Vec<u8>,
    shape: Arc<Shape>,
    /// For each field, its place among the values as they are written.
    places: Vec<usize>,
    /// The inverse of `places`: for each value as it is written, the index of its field.
    fields: Vec<usize>,
}

/// Holds the reading that it decoded last.
#[derive(Default)]
pub struct ReadingDecoder {
    head: ReadingHead,
    /// The names, kinds and units of the values, and then the model.
    written: Vec<u8>,
    data: Vec<Datum>,
    spelling: Option<Arc<ReadingSpelling>>,
    spellings: HashMap<Vec<u8>, Arc<ReadingSpelling>>,
    remembered_bytes: usize,
    last_time: LastTime,
    stencil: Stencil<ReadingGap>,
    cells: Vec<Cell>,
    texts: Vec<SmolStr>,
}

#[derive(Default)]
struct ReadingHead {
    asset: Option<Id>,
    at: Option<When>,
    id: Option<Id>,
    model: Option<Id>,
    by: Option<Id>,
}

/// None if the field was given before.
fn set<T>(field: &mut Option<T>, value: T) -> Option<()> {
    field.replace(value).is_none().then_some(())
}

fn id(json: &mut Jiter) -> Option<Id> {
    json.next_str().ok()?.parse().ok()
}

fn datum(json: &mut Jiter) -> Option<Datum> {
    let peek = json.peek().ok()?;
    match peek {
        Peek::Null => json.known_null().ok().map(|()| Datum::Null),
        Peek::True | Peek::False => json.known_bool(peek).ok().map(Datum::Flag),
        Peek::String => json.known_str().ok().map(|text| Datum::Text(text.into())),
        _ => match json.known_number(peek).ok()? {
            NumberAny::Int(NumberInt::Int(whole)) => Some(Datum::whole(whole)),
            NumberAny::Float(number) => number.is_finite().then_some(Datum::Number(number)),
        },
    }
}

/// Remembers the last time that was parsed, since the readings of one instant come together.
#[derive(Default)]
struct LastTime(Option<(String, When)>);

impl LastTime {
    fn read(&mut self, json: &mut Jiter) -> Option<When> {
        let peek = json.peek().ok()?;
        if peek != Peek::String {
            let time = match json.known_number(peek).ok()? {
                NumberAny::Int(NumberInt::Int(count)) => Time::from_whole_epoch(count),
                NumberAny::Float(count) => Time::from_epoch(count),
            };
            return time.map(When::Instant);
        }
        let text = json.known_str().ok()?;
        match &mut self.0 {
            Some((last, when)) if same_bytes(last.as_bytes(), text.as_bytes()) => Some(*when),
            last => Some(last.insert((text.into(), text.parse().ok()?)).1),
        }
    }
}

/// Reads a value, and notes in the stencil that the next reading may have another there.
fn in_gap<T>(
    (json, stencil): (&mut Jiter, &mut Stencil<ReadingGap>),
    gap: ReadingGap,
    read: impl FnOnce(&mut Jiter) -> Option<T>,
) -> Option<T> {
    json.peek().ok()?;
    let (start, value) = (json.current_index(), read(json)?);
    stencil.note(start..json.current_index(), gap);
    Some(value)
}

impl ReadingDecoder {
    /// Decodes the reading at the start of `bytes`, and gives how many bytes it takes.
    #[inline]
    pub fn decode(&mut self, bytes: &[u8]) -> Option<usize> {
        self.decode_like_the_last(bytes).or_else(|| self.decode_afresh(bytes))
    }

    fn decode_like_the_last(&mut self, bytes: &[u8]) -> Option<usize> {
        let ReadingDecoder { stencil, head, last_time, cells, spelling, .. } = self;
        let fields = &spelling.as_ref()?.fields;
        stencil.fit(bytes, |gap, rest| {
            if let ReadingGap::Number(place) = gap
                && let Some((cell, length)) = short_number(rest)
            {
                cells[fields[place]] = cell;
                return Some(length);
            }
            let json = &mut Jiter::new(rest);
            match gap {
                ReadingGap::Asset => head.asset = Some(id(json)?),
                ReadingGap::Time => head.at = Some(last_time.read(json)?),
                ReadingGap::Id => head.id = Some(id(json)?),
                ReadingGap::Number(place) => match datum(json)? {
                    Datum::Number(number) => cells[fields[place]] = Cell::of_number(number),
                    _ => return None,
                },
            }
            Some(json.current_index())
        })
    }

    fn decode_afresh(&mut self, bytes: &[u8]) -> Option<usize> {
        let json = &mut Jiter::new(bytes);
        self.stencil.forget();
        self.head = ReadingHead::default();
        self.written.clear();
        self.data.clear();
        let mut key = json.next_object_bytes().ok()?;
        while let Some(name) = key {
            match name {
                b"asset" => {
                    set(&mut self.head.asset, in_gap((json, &mut self.stencil), ReadingGap::Asset, id)?)?
                }
                b"at" => {
                    let at = in_gap((json, &mut self.stencil), ReadingGap::Time, |json| {
                        self.last_time.read(json)
                    })?;
                    set(&mut self.head.at, at)?
                }
                b"values" if self.data.is_empty() => self.values(json)?,
                b"id" => set(&mut self.head.id, in_gap((json, &mut self.stencil), ReadingGap::Id, id)?)?,
                b"model" => set(&mut self.head.model, id(json)?)?,
                b"by" => set(&mut self.head.by, id(json)?)?,
                b"type" => (json.next_str().ok()? == crate::command::DEFAULT_TYPE).then_some(())?,
                _ => return None,
            }
            key = json.next_key_bytes().ok()?;
        }
        self.head.asset.as_ref().filter(|_| !self.data.is_empty())?;
        self.arrange()?;
        self.stencil.learn(&bytes[..json.current_index()]);
        Some(json.current_index())
    }

    fn value(&mut self, json: &mut Jiter) -> Option<Datum> {
        json.peek().ok()?;
        let (start, datum) = (json.current_index(), datum(json)?);
        // A whole number too large for a float needs another kind of cell, so it stays part of the fixed
        // text.
        if matches!(datum, Datum::Number(_)) {
            self.stencil.note(start..json.current_index(), ReadingGap::Number(self.data.len()));
        }
        Some(datum)
    }

    fn values(&mut self, json: &mut Jiter) -> Option<()> {
        let mut key = Some(json.next_object().ok()??);
        while let Some(name) = key {
            self.written.extend_from_slice(name.as_bytes());
            self.written.push(SEPARATOR);
            let datum = match json.peek().ok()? {
                Peek::Object => self.measured(json)?,
                _ => self.value(json)?,
            };
            self.written.extend_from_slice(&[CellKind::of(&datum) as u8, SEPARATOR]);
            self.data.push(datum);
            key = json.next_key().ok()?;
        }
        Some(())
    }

    /// A value that is written as `{"value": 190, "unit": "kPa"}`.
    fn measured(&mut self, json: &mut Jiter) -> Option<Datum> {
        let (mut value, mut unit) = (None, None);
        let mut key = json.next_object_bytes().ok()?;
        while let Some(name) = key {
            match name {
                b"value" => set(&mut value, self.value(json)?)?,
                b"unit" => {
                    set(&mut unit, self.written.extend_from_slice(json.next_str().ok()?.trim().as_bytes()))?
                }
                _ => return None,
            }
            key = json.next_key_bytes().ok()?;
        }
        value
    }

    /// Puts the values in the order of their shape.
    fn arrange(&mut self) -> Option<()> {
        self.written.extend_from_slice(self.head.model.as_deref().unwrap_or_default().as_bytes());
        if self.spelling.as_ref().is_none_or(|last| last.written != self.written) {
            self.spelling = Some(self.spellings.get(&self.written).cloned().or_else(|| self.learn())?);
        }
        self.cells.clear();
        self.texts.clear();
        let places = self.spelling.as_ref()?.places.iter();
        self.cells.extend(places.map(|place| Cell::new(&self.data[*place], &mut self.texts)));
        Some(())
    }

    #[cold]
    fn learn(&mut self) -> Option<Arc<ReadingSpelling>> {
        let mut words = self.written.split(|byte| *byte == SEPARATOR);
        let field = |datum: &Datum| {
            let metric = metric_name(str::from_utf8(words.next()?).ok()?).ok()?;
            let (_kind, unit) = words.next()?.split_last()?;
            let unit = Some(str::from_utf8(unit).ok()?).filter(|unit| !unit.is_empty()).map(SmolStr::new);
            Some(Field { metric, unit, kind: CellKind::of(datum) })
        };
        let (shape, places) =
            Shape::sorted(self.head.model.clone(), self.data.iter().map(field).collect::<Option<_>>()?)?;
        let mut fields = vec![0; places.len()];
        places.iter().enumerate().for_each(|(field, place)| fields[*place] = field);
        let spelling =
            Arc::new(ReadingSpelling { written: self.written.clone(), shape: shape.into(), places, fields });
        if let Some(before) = self.spelling.take() {
            if self.remembered_bytes > REMEMBERED_BYTES {
                (self.spellings, self.remembered_bytes) = (HashMap::default(), 0);
            }
            self.remembered_bytes += before.written.len();
            self.spellings.insert(before.written.clone(), before);
        }
        Some(spelling)
    }

    fn reading(&self, at: Time) -> Option<Reading<'_>> {
        let (asset, shape) = (self.head.asset.as_ref()?, &self.spelling.as_ref()?.shape);
        Some(Reading {
            asset,
            at,
            shape,
            cells: &self.cells,
            texts: &self.texts,
            own_id: None,
            details: None,
        })
    }

    /// The reading goes in columns if it is plain: it has an exact time, and no id or sender.
    #[inline]
    pub fn add_to(&self, commands: &mut CommandsBuilder) {
        let plain = match self.head {
            ReadingHead { at: Some(When::Instant(at)), id: None, by: None, .. } => self.reading(at),
            _ => None,
        };
        match plain {
            Some(reading) => commands.push_reading(&reading),
            None => commands.push(Ok(self.submission())),
        }
    }

    pub fn asset(&self) -> Option<&Id> {
        self.head.asset.as_ref()
    }

    pub fn submission(&self) -> Submission {
        let ReadingHead { asset, at, id, model, by } = &self.head;
        let record = RecordObservation {
            id: id.clone(),
            asset: asset.clone(),
            model: model.clone(),
            at: *at,
            values: self.reading(Time::MIN).map(|reading| reading.values()).unwrap_or_default(),
            ..RecordObservation::default()
        };
        Submission { by: by.clone(), ..Command::RecordObservation(record.into()).into() }
    }
}

#[cfg(test)]
mod tests {
    use rand::rngs::StdRng;
    use rand::seq::{IndexedRandom, SliceRandom};
    use rand::{Rng, SeedableRng};
    use serde_json::json;

    use super::*;

    const NAMES: &str = r#""a" "A" "b" "Oil.Pressure" "oil_pressure" "t\u00b0" "%" """#;
    const DATA: &str =
        r#"1 -0.5 1e3 1.10 9007199254740993 18446744073709551615 1e999 null true "x" "\ud800" 01 NaN [1]"#;
    const TIMES: &str = r#""2026-01-05T10:00:00.5+01:00" "2026-01-05T10:00" 1767607200 1767607200123 1767607200123456999 1.5e9 "soon" null 1e30"#;
    const IDS: &str = r#""P-7" "P-7" "P-7" "\tQ\"" "" 7 null"#;

    fn pick(random: &mut StdRng, choices: &'static str) -> &'static str {
        let choices: Vec<&str> = choices.split(' ').collect();
        choices.choose(random).unwrap()
    }

    fn command(random: &mut StdRng) -> String {
        let value = |random: &mut StdRng| match (
            pick(random, NAMES),
            pick(random, DATA),
            random.random_range(0..8),
        ) {
            (name, datum, 0) => format!(r#"{name}: {{"unit": " bar ", "value": {datum}}}"#),
            (name, datum, 1) => format!(r#"{name}: {{"value": {datum}, "unit": {}}}"#, pick(random, IDS)),
            (name, datum, _) => format!("{name}:{datum}"),
        };
        let values: Vec<String> = (0..random.random_range(0..4)).map(|_| value(random)).collect();
        let mut fields = vec![
            format!(r#""values":{{{}}}"#, values.join(",")),
            format!(r#""asset":{}"#, pick(random, IDS)),
        ];
        for (name, choices) in
            [("at", TIMES), ("at", TIMES), ("id", IDS), ("model", IDS), ("by", IDS), ("type", IDS)]
        {
            fields
                .extend(random.random_ratio(1, 5).then(|| format!(r#""{name}": {}"#, pick(random, choices))));
        }
        fields.shuffle(random);
        format!("{{{}}}", fields.join(",\n"))
    }

    #[test]
    fn a_reading_that_is_written_like_the_last_is_read_as_it_would_be_alone() {
        let (random, mut decoder) = (&mut StdRng::seed_from_u64(2), ReadingDecoder::default());
        let number = |random: &mut StdRng| match random.random_range(0..20) {
            0 => pick(random, DATA).to_owned(),
            _ => (0..random.random_range(1..19))
                .map(|_| pick(random, "0 0 1 2 3 4 5 6 7 8 9 9 9 . -"))
                .collect(),
        };
        let mut alike = 0;
        for _ in 0..60_000 {
            let (asset, at, b, a) = (pick(random, IDS), pick(random, TIMES), number(random), number(random));
            let values = format!(r#"{{"b": {b},"mode":"run","a":{{"value":{a},"unit":"bar"}}}}"#);
            let text = format!(r#"{{"asset":{asset},"at":{at},"values":{values},"id":"r{}"}}"#, a.len());
            let mut alone = ReadingDecoder::default();
            let is_alike = decoder.decode_like_the_last(text.as_bytes()).is_some();
            // Only sound readings are learned from, so that most of the others meet a stencil.
            match alone.decode(text.as_bytes()) {
                None => assert!(!is_alike, "{text}"),
                length => {
                    assert_eq!(decoder.decode(text.as_bytes()), length, "{text}");
                    assert_eq!(decoder.cells, alone.cells, "{text}");
                    assert_eq!(json!(decoder.submission()), json!(alone.submission()), "{text}");
                }
            }
            alike += usize::from(is_alike);
        }
        assert!(alike > 1_000, "only {alike} were alike");
    }

    #[test]
    fn whatever_it_takes_is_what_the_general_parser_reads() {
        let (random, mut decoder) = (&mut StdRng::seed_from_u64(1), ReadingDecoder::default());
        let (mut commands, mut expected) = (CommandsBuilder::default(), Vec::new());
        for text in (0..20_000).map(|_| command(random)) {
            if let Some(length) = decoder.decode(text.as_bytes()) {
                assert_eq!(length, text.len());
                expected.push(crate::command::parse(text.as_bytes()));
                assert_eq!(json!(Ok::<_, ()>(decoder.submission())), json!(expected.last()), "{text}");
                decoder.add_to(&mut commands);
            }
        }
        assert!(expected.len() > 500, "only {} were taken", expected.len());
        assert_eq!(json!(commands.finish()), json!(expected));
    }
}
