//! The syntax of one line: `measurement,tag=text field=1.5,other="text" 1767607200000000000`.

use std::borrow::Cow;

use techlog_model::text::excerpt;
use techlog_model::{Datum, limits};

const MOST_TAGS: usize = 256;

#[derive(Debug, PartialEq, thiserror::Error)]
pub enum LineSyntaxError {
    #[error("it does not start with a measurement")]
    NoMeasurement,
    #[error("the tag `{0}` needs a name, `=` and a text")]
    IncompleteTag(String),
    #[error("the tag `{0}` is given twice")]
    TagTwice(String),
    #[error("it has more than the limit of {MOST_TAGS} tags or {} fields", limits::VALUES_PER_OBSERVATION)]
    TooMany,
    #[error("`{0}` is no field such as rpm=900; a space in a name or a tag needs a backslash before it")]
    IncompleteField(String),
    #[error("the value `{value}` of `{field}` is no number, truth value or text in double quotes")]
    InvalidValue { field: String, value: String },
    #[error("the text of `{0}` has no closing quote")]
    OpenQuote(String),
    #[error("`{0}` follows the fields, and is no whole number for a time")]
    InvalidTime(String),
}

/// One is reused for every line of a body, so that its vectors are allocated only once.
#[derive(Debug, Default)]
pub struct ParsedLine<'a> {
    /// The measurement with its tags, as they are written.
    pub series: &'a str,
    pub measurement: Cow<'a, str>,
    pub tags: Vec<(Cow<'a, str>, Cow<'a, str>)>,
    pub fields: Vec<(Cow<'a, str>, Datum)>,
    pub time: Option<i64>,
}

impl<'a> ParsedLine<'a> {
    /// Reads the line that starts `text`, and gives what follows it. A quoted text may run over several.
    pub fn read(&mut self, text: &'a str) -> Result<&'a str, LineSyntaxError> {
        let mut rest = text;
        self.read_series(&mut rest)?;
        self.series = &text[..text.len() - rest.len()];
        rest = rest.trim_start_matches(' ');
        self.fields.clear();
        while self.fields.is_empty() || skip(&mut rest, b',') {
            if self.fields.len() == limits::VALUES_PER_OBSERVATION {
                return Err(LineSyntaxError::TooMany);
            }
            let field = name(&mut rest, true);
            if field.is_empty() || !skip(&mut rest, b'=') {
                return Err(LineSyntaxError::IncompleteField(excerpt(&field)));
            }
            let value =
                if skip(&mut rest, b'"') { quoted(&mut rest, &field) } else { bare(&mut rest, &field) }?;
            self.fields.push((field, value));
        }
        let (ending, next) = rest.split_at(memchr::memchr(b'\n', rest.as_bytes()).unwrap_or(rest.len()));
        let time = Some(ending.trim_ascii()).filter(|time| !time.is_empty());
        let whole = |time: &str| time.parse().ok().filter(|_| ending.starts_with(' '));
        self.time = time
            .map(|time| whole(time).ok_or_else(|| LineSyntaxError::InvalidTime(excerpt(time))))
            .transpose()?;
        Ok(next)
    }

    fn read_series(&mut self, rest: &mut &'a str) -> Result<(), LineSyntaxError> {
        self.measurement =
            Some(name(rest, false)).filter(|it| !it.is_empty()).ok_or(LineSyntaxError::NoMeasurement)?;
        self.tags.clear();
        while skip(rest, b',') {
            let tag = name(rest, true);
            let text = if skip(rest, b'=') { name(rest, false) } else { "".into() };
            if tag.is_empty() || text.is_empty() {
                return Err(LineSyntaxError::IncompleteTag(excerpt(&tag)));
            }
            if self.tags.iter().any(|(earlier, _)| *earlier == tag) {
                return Err(LineSyntaxError::TagTwice(excerpt(&tag)));
            }
            if self.tags.len() == MOST_TAGS {
                return Err(LineSyntaxError::TooMany);
            }
            self.tags.push((tag, text));
        }
        Ok(())
    }
}

#[inline]
fn skip(rest: &mut &str, mark: u8) -> bool {
    let is_there = rest.as_bytes().first() == Some(&mark);
    *rest = &rest[usize::from(is_there)..];
    is_there
}

/// Takes the text up to the first unescaped byte for which `is_end` holds. A backslash is removed only before
/// a byte of `escaped`.
#[inline]
fn until<'a>(rest: &mut &'a str, is_end: impl Fn(u8) -> bool, escaped: &[u8]) -> Cow<'a, str> {
    let (bytes, mut end, mut start, mut unescaped) = (rest.as_bytes(), 0, 0, String::new());
    while bytes.get(end).is_some_and(|byte| !is_end(*byte)) {
        if bytes[end] == b'\\' && bytes.get(end + 1).is_some_and(|next| escaped.contains(next)) {
            unescaped += &rest[start..end];
            (start, end) = (end + 1, end + 1);
        }
        end += 1;
    }
    let last = &rest[start..end];
    *rest = &rest[end..];
    if start == 0 { last.into() } else { (unescaped + last).into() }
}

#[inline]
fn name<'a>(rest: &mut &'a str, is_key: bool) -> Cow<'a, str> {
    until(rest, |byte| matches!(byte, b',' | b' ' | b'\n') || byte == b'=' && is_key, b", =\\")
}

fn quoted(rest: &mut &str, field: &str) -> Result<Datum, LineSyntaxError> {
    let text = until(rest, |byte| byte == b'"', b"\"\\");
    skip(rest, b'"')
        .then(|| Datum::Text(text.into()))
        .ok_or_else(|| LineSyntaxError::OpenQuote(excerpt(field)))
}

#[inline]
fn bare(rest: &mut &str, field: &str) -> Result<Datum, LineSyntaxError> {
    let end = rest.bytes().position(|byte| matches!(byte, b',' | b' ' | b'\n' | b'\r')).unwrap_or(rest.len());
    let written;
    (written, *rest) = rest.split_at(end);
    let digits = || &written[..written.len() - 1];
    let datum = match written.as_bytes() {
        [.., b'0'..=b'9' | b'.'] => written.parse().ok().filter(|it: &f64| it.is_finite()).map(Datum::Number),
        [.., b'i'] => digits().parse().ok().map(Datum::whole),
        [.., b'u'] => digits().parse().ok().map(Datum::unsigned),
        b"t" | b"T" | b"true" | b"True" | b"TRUE" => Some(Datum::Flag(true)),
        b"f" | b"F" | b"false" | b"False" | b"FALSE" => Some(Datum::Flag(false)),
        _ => None,
    };
    datum.ok_or_else(|| LineSyntaxError::InvalidValue { field: excerpt(field), value: excerpt(written) })
}
