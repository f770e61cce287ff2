//! A key and its value in the TOML document, read as one type or another with its place kept.

use techlog_model::text::excerpt;
use techlog_model::{Datum, Id, Span};
use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::error::{Checked, Mistake, TextRange, unknown};
use super::quantity;

#[derive(Clone, Copy)]
pub struct TomlEntry<'a> {
    pub key: &'a str,
    key_start: usize,
    key_end: usize,
    value: &'a Spanned<DeValue<'a>>,
    source: &'a str,
}

pub struct TomlTable<'a> {
    /// In file order.
    pub entries: Vec<TomlEntry<'a>>,
    pub place: TextRange,
}

impl<'a> TomlTable<'a> {
    pub fn new(table: &'a DeTable<'a>, place: TextRange, source: &'a str) -> TomlTable<'a> {
        let entries = table.iter().map(|(key, value)| TomlEntry {
            key: key.get_ref(),
            key_start: key.span().start,
            key_end: key.span().end,
            value,
            source,
        });
        let mut entries: Vec<_> = entries.collect();
        entries.sort_by_key(|entry| entry.key_start);
        TomlTable { entries, place }
    }

    pub fn only(self, keys: &[&str]) -> Checked<Self> {
        match self.entries.iter().find(|entry| !keys.contains(&entry.key)) {
            Some(stray) => Err(stray.wrong_key(unknown("key", stray.key, keys))),
            None => Ok(self),
        }
    }

    pub fn get(&self, key: &str) -> Option<TomlEntry<'a>> {
        self.entries.iter().find(|entry| entry.key == key).copied()
    }

    pub fn optional<T>(
        &self,
        key: &str,
        read: impl FnOnce(TomlEntry<'a>) -> Checked<T>,
    ) -> Checked<Option<T>> {
        self.get(key).map(read).transpose()
    }

    pub fn required(&self, key: &str, example: &str) -> Checked<TomlEntry<'a>> {
        let missing =
            || Mistake::at(&self.place, format!("`{key}` is missing; add it, as in `{key} = {example}`"));
        self.get(key).ok_or_else(missing)
    }
}

impl<'a> TomlEntry<'a> {
    pub fn place(self) -> TextRange {
        self.value.span()
    }

    pub fn wrong(self, message: impl Into<String>) -> Mistake {
        Mistake::at(&self.place(), message)
    }

    pub fn wrong_key(self, message: impl Into<String>) -> Mistake {
        Mistake::at(&(self.key_start..self.key_end), message)
    }

    pub fn must_be(self, what: &str) -> Mistake {
        self.wrong(format!("`{}` must be {what}", excerpt(self.key)))
    }

    pub fn table(self) -> Checked<TomlTable<'a>> {
        let table =
            self.value.get_ref().as_table().ok_or_else(|| self.must_be("a table of keys and values"))?;
        Ok(TomlTable::new(table, self.place(), self.source))
    }

    pub fn is_list(self) -> bool {
        self.value.get_ref().is_array()
    }

    /// The items of a list. A lone value is a list of one.
    pub fn items(self) -> Vec<TomlEntry<'a>> {
        match self.value.get_ref() {
            DeValue::Array(items) => items.iter().map(|value| TomlEntry { value, ..self }).collect(),
            _ => vec![self],
        }
    }

    pub fn text(self) -> Checked<&'a str> {
        self.value.get_ref().as_str().ok_or_else(|| self.must_be("text in quotes"))
    }

    pub fn parsed<T>(self, example: &str, parse: impl FnOnce(&str) -> Result<T, String>) -> Checked<T> {
        let text = self.text().map_err(|_| self.must_be(&format!("text in quotes, like \"{example}\"")))?;
        parse(text).map_err(|message| self.wrong(message))
    }

    pub fn duration(self) -> Checked<Span> {
        self.parsed("10m", quantity::duration)
    }

    pub fn flag(self) -> Checked<bool> {
        self.value.get_ref().as_bool().ok_or_else(|| self.must_be("true or false"))
    }

    pub fn datum(self) -> Checked<Datum> {
        let datum = match self.value.get_ref() {
            DeValue::String(text) => Some(Datum::Text(text.as_ref().into())),
            DeValue::Boolean(flag) => Some(Datum::Flag(*flag)),
            DeValue::Integer(whole) => {
                i64::from_str_radix(whole.as_str(), whole.radix()).ok().map(Datum::whole)
            }
            DeValue::Float(float) => {
                float.as_str().parse().ok().filter(|n: &f64| n.is_finite()).map(Datum::Number)
            }
            _ => return Err(self.must_be("a number, text, true or false")),
        };
        datum.ok_or_else(|| self.must_be("a finite number of a usual size"))
    }

    pub fn number(self) -> Checked<f64> {
        let value = self.value.get_ref();
        let number = if value.is_integer() || value.is_float() { self.datum()?.number() } else { None };
        number.ok_or_else(|| self.must_be("a number"))
    }

    pub fn count(self) -> Checked<usize> {
        quantity::count(self.number()?).map_err(|message| self.wrong(message))
    }

    /// A number is taken as it is written, so that the model `1.10` is not `1.1`.
    pub fn id(self) -> Checked<Id> {
        let written = match self.value.get_ref() {
            DeValue::Integer(_) | DeValue::Float(_) => &self.source[self.place()],
            _ => self.text()?,
        };
        written.parse().map_err(|message: String| self.wrong(message))
    }

    pub fn ids(self) -> Checked<Vec<Id>> {
        let mut seen = foldhash::HashSet::default();
        let ids: Vec<Id> = self.items().into_iter().map(TomlEntry::id).collect::<Checked<_>>()?;
        Ok(ids.into_iter().filter(|id| seen.insert(id.clone())).collect())
    }

    /// Reads text that has a grammar of its own, and places a mistake within it in the file.
    pub fn within<T>(self, read: impl FnOnce(&str) -> Checked<T>) -> Checked<T> {
        let text = self.text()?;
        read(text).map_err(|Mistake { place, message }| {
            let in_file =
                |offset| self.place().start + written_offset(&self.source[self.place()], text, offset);
            Mistake { place: in_file(place.start)..in_file(place.end), message }
        })
    }

    /// A table's text, from its header to the end of its last value and any comment beside that.
    pub fn lines(self) -> &'a str {
        let end = last_byte(self.value);
        let after = &self.source[end..];
        let comment = after.trim_start_matches([' ', '\t']).starts_with('#');
        let end = end + if comment { after.lines().next().map_or(0, str::len) } else { 0 };
        &self.source[self.place().start..end]
    }
}

/// The end of the last value in a table. The recursion is safe, because the TOML parser limits the depth.
fn last_byte(value: &Spanned<DeValue>) -> usize {
    let inner = value.get_ref().as_table().and_then(|table| table.values().map(last_byte).max());
    value.span().end.max(inner.unwrap_or(0))
}

/// Where byte `offset` of `text` is in `written`, the TOML string with its quotes and escapes.
fn written_offset(written: &str, text: &str, offset: usize) -> usize {
    let escapes = written.starts_with('"');
    let mut rest = match written.strip_prefix("\"\"\"").or_else(|| written.strip_prefix("'''")) {
        Some(body) => body.strip_prefix("\r\n").or_else(|| body.strip_prefix('\n')).unwrap_or(body),
        None => written.get(1..).unwrap_or_default(),
    };
    let mut characters = text[..text.floor_char_boundary(offset)].chars();
    loop {
        while escapes && rest.strip_prefix('\\').is_some_and(|next| next.starts_with([' ', '\t', '\r', '\n']))
        {
            rest = rest[1..].trim_start_matches([' ', '\t', '\r', '\n']);
        }
        let Some(character) = characters.next() else { return written.len() - rest.len() };
        let bytes = match rest.as_bytes() {
            [b'\\', b'x', ..] if escapes => 4,
            [b'\\', b'u', ..] if escapes => 6,
            [b'\\', b'U', ..] if escapes => 10,
            [b'\\', ..] if escapes => 2,
            [b'\r', b'\n', ..] if character == '\n' => 2,
            _ => character.len_utf8(),
        };
        rest = rest.get(bytes..).unwrap_or_default();
    }
}
