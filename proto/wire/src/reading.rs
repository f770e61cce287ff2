//! Decodes a reading, which nearly every command is, straight into cells.
//!
//! It gives up at anything unusual, right or wrong. [`crate::command::parse`] then says what is wrong.

use std::sync::Arc;

use foldhash::HashMap;
use jiter::{Jiter, NumberAny, NumberInt, Peek};
use smol_str::SmolStr;
use techlog_model::readings::{Cell, CellKind, Field, Reading, Shape};
use techlog_model::records::observation::RecordObservation;
use techlog_model::{Command, CommandsBuilder, Datum, Id, Submission, Time, When, metric_name};

/// No UTF-8 has this byte, so it can part the names in a spelling.
const SEPARATOR: u8 = 0xff;
/// Sparse data can have any number of spellings, so they are forgotten once they take this much.
const REMEMBERED_BYTES: usize = 1 << 20;

/// What one way of writing the names, kinds and units of a reading stands for.
struct Spelling {
    written: Vec<u8>,
    shape: Arc<Shape>,
    /// For each field, its place among the values as they are written.
    places: Vec<usize>,
}

/// Holds the reading that it decoded last.
#[derive(Default)]
pub struct ReadingDecoder {
    head: Head,
    /// The names, kinds and units of the values, and then the model.
    written: Vec<u8>,
    data: Vec<Datum>,
    spelling: Option<Arc<Spelling>>,
    spellings: HashMap<Vec<u8>, Arc<Spelling>>,
    remembered_bytes: usize,
    /// The readings of one instant come together.
    last_time: Option<(String, When)>,
    cells: Vec<Cell>,
    texts: Vec<SmolStr>,
}

#[derive(Default)]
struct Head {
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

fn datum(json: &mut Jiter, peek: Peek) -> Option<Datum> {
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

impl ReadingDecoder {
    /// Decodes the reading at the start of `bytes`, and gives how many bytes it takes.
    pub fn decode(&mut self, bytes: &[u8]) -> Option<usize> {
        let json = &mut Jiter::new(bytes);
        self.head = Head::default();
        self.written.clear();
        self.data.clear();
        let mut key = json.next_object_bytes().ok()?;
        while let Some(name) = key {
            match name {
                b"asset" => set(&mut self.head.asset, id(json)?)?,
                b"at" => self.time(json).and_then(|at| set(&mut self.head.at, at))?,
                b"values" if self.data.is_empty() => self.values(json)?,
                b"id" => set(&mut self.head.id, id(json)?)?,
                b"model" => set(&mut self.head.model, id(json)?)?,
                b"by" => set(&mut self.head.by, id(json)?)?,
                b"type" => (json.next_str().ok()? == crate::command::DEFAULT_TYPE).then_some(())?,
                _ => return None,
            }
            key = json.next_key_bytes().ok()?;
        }
        self.head.asset.as_ref().filter(|_| !self.data.is_empty())?;
        self.arrange()?;
        Some(json.current_index())
    }

    fn time(&mut self, json: &mut Jiter) -> Option<When> {
        let peek = json.peek().ok()?;
        if peek != Peek::String {
            return Time::from_epoch(json.known_number(peek).ok()?.into()).map(When::Instant);
        }
        let text = json.known_str().ok()?;
        match &mut self.last_time {
            Some((last, when)) if last == text => Some(*when),
            last => Some(last.insert((text.into(), text.parse().ok()?)).1),
        }
    }

    fn values(&mut self, json: &mut Jiter) -> Option<()> {
        let mut key = Some(json.next_object().ok()??);
        while let Some(name) = key {
            self.written.extend_from_slice(name.as_bytes());
            self.written.push(SEPARATOR);
            let datum = match json.peek().ok()? {
                Peek::Object => self.measured(json)?,
                peek => datum(json, peek)?,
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
                b"value" => json.peek().ok().and_then(|peek| set(&mut value, datum(json, peek)?))?,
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
    fn learn(&mut self) -> Option<Arc<Spelling>> {
        let mut words = self.written.split(|byte| *byte == SEPARATOR);
        let field = |datum: &Datum| {
            let metric = metric_name(str::from_utf8(words.next()?).ok()?).ok()?;
            let (_kind, unit) = words.next()?.split_last()?;
            let unit = Some(str::from_utf8(unit).ok()?).filter(|unit| !unit.is_empty()).map(SmolStr::new);
            Some(Field { metric, unit, kind: CellKind::of(datum) })
        };
        let (shape, places) =
            Shape::sorted(self.head.model.clone(), self.data.iter().map(field).collect::<Option<_>>()?)?;
        let spelling = Arc::new(Spelling { written: self.written.clone(), shape: shape.into(), places });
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
            Head { at: Some(When::Instant(at)), id: None, by: None, .. } => self.reading(at),
            _ => None,
        };
        match plain {
            Some(reading) => commands.push_reading(&reading),
            None => commands.push(Ok(self.submission())),
        }
    }

    pub fn submission(&self) -> Submission {
        let Head { asset, at, id, model, by } = &self.head;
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
    const TIMES: &str =
        r#""2026-01-05T10:00:00.5+01:00" "2026-01-05T10:00" 1767607200 1767607200123 1.5e9 "soon" null 1e30"#;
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
