//! A `--map` file: the options as TOML, in which a number may stand for text and one value for a list.

use std::path::Path;

use serde::{Deserialize, Deserializer};
use techlog_domain::When;
use techlog_domain::text::suggestion;

use crate::{Error, OptionError, Options, text};

const MAP_BYTES: usize = 1 << 20;

pub fn read(path: &Path) -> Result<Options, Error> {
    let source = text::read_to_string(path, MAP_BYTES)?;
    toml::from_str(&source).map_err(|error: toml::de::Error| {
        let before = error.span().and_then(|span| source.get(..span.start)).unwrap_or_default();
        let line = before.matches('\n').count() + 1;
        // serde names an unknown field, and the known ones, only in its message.
        let mut quoted = error.message().split('`').skip(1).step_by(2);
        let cause = match quoted.next().filter(|_| error.message().starts_with("unknown field")) {
            Some(key) => {
                let nearest = suggestion(key, quoted.filter(|known| !known.contains('_')));
                OptionError::UnknownMapKey { line, key: key.into(), nearest }
            }
            None => OptionError::InvalidMap { line, cause: techlog_domain::text::printable(error.message()) },
        };
        Error::new(path, cause)
    })
}

fn scalar<E: serde::de::Error>(value: toml::Value) -> Result<String, E> {
    match value {
        toml::Value::String(text) => Ok(text),
        toml::Value::Array(_) | toml::Value::Table(_) => Err(E::custom("expected text or a number")),
        other => Ok(other.to_string()),
    }
}

pub fn one_text<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<String>, D::Error> {
    scalar(toml::Value::deserialize(deserializer)?).map(Some)
}

pub fn texts<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<String>, D::Error> {
    match toml::Value::deserialize(deserializer)? {
        toml::Value::Array(values) => values.into_iter().map(scalar).collect(),
        value => Ok(vec![scalar(value)?]),
    }
}

pub fn names<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<String>, D::Error> {
    Ok(match texts(deserializer)?.as_slice() {
        [list] => list.split(',').map(String::from).collect(),
        names => names.to_vec(),
    })
}

pub fn when<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<When>, D::Error> {
    one_text(deserializer)?.map(|text| text.parse().map_err(serde::de::Error::custom)).transpose()
}
