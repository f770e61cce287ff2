//! The clear-text encoding of ISO 10303-21, editions 1 to 3, for any schema.

mod grammar;
mod reader;
mod statements;
#[cfg(test)]
mod tests;
mod text;
mod writer;

pub use reader::{GuessedText, StepHeader, StepReader};
use serde::{Deserialize, Serialize};
pub(crate) use text::fitting_start;
pub use writer::StepWriter;

/// The standard's limit on a string as it is written, with its apostrophes.
pub const STRING_BYTES: usize = 32_769;
/// Without its comments and line ends.
pub const INSTANCE_BYTES: usize = 8 << 20;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Param {
    Unset,
    Derived,
    Integer(i64),
    /// Always finite.
    Real(f64),
    Text(String),
    /// Its hex digits.
    Binary(String),
    /// An enumeration's item or a truth value, in upper case.
    Word(String),
    Ref(u64),
    List(Vec<Param>),
    Typed(String, Box<Param>),
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Entity {
    /// In upper case.
    pub name: String,
    pub params: Vec<Param>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Instance {
    pub number: u64,
    pub line: u64,
    /// More than one for a complex instance.
    pub entities: Vec<Entity>,
}

impl Instance {
    /// A complex instance's entities are joined by `+`.
    pub fn type_name(&self) -> String {
        self.entities.iter().map(|part| &*part.name).collect::<Vec<_>>().join("+")
    }
}

impl Param {
    pub(crate) fn word(word: &str) -> Param {
        Param::Word(word.into())
    }

    pub(crate) fn text(&self) -> Option<&str> {
        if let Param::Text(text) = self { Some(text) } else { None }
    }

    /// Visits each text within it, as a parameter that may be replaced.
    pub(crate) fn each_text(&mut self, visit: &mut impl FnMut(&mut Param)) {
        match self {
            Param::Text(_) => visit(self),
            Param::List(members) => members.iter_mut().for_each(|member| member.each_text(visit)),
            Param::Typed(_, value) => value.each_text(visit),
            _ => {}
        }
    }

    /// The members of a list, or else itself.
    pub(crate) fn members(&self) -> &[Param] {
        match self {
            Param::List(members) => members,
            Param::Unset => &[],
            single => std::slice::from_ref(single),
        }
    }
}

impl From<&str> for Param {
    fn from(text: &str) -> Param {
        Param::Text(text.into())
    }
}

impl<T: Into<Param>> From<Option<T>> for Param {
    fn from(value: Option<T>) -> Param {
        value.map_or(Param::Unset, Into::into)
    }
}

impl<T: Into<Param>> From<Vec<T>> for Param {
    fn from(members: Vec<T>) -> Param {
        Param::List(members.into_iter().map(Into::into).collect())
    }
}
