//! Why a file could not be read.

use techlog_domain::Id;
use techlog_domain::limits::NESTING;

use crate::p21::INSTANCE_BYTES;
use crate::words::SCHEMA;

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error("{line}: {kind}")]
pub struct Error {
    pub line: u64,
    pub kind: ErrorKind,
}

impl Error {
    pub(crate) fn new(line: u64, kind: impl Into<ErrorKind>) -> Error {
        Error { line, kind: kind.into() }
    }
}

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum ErrorKind {
    /// The file is not valid ISO 10303-21.
    #[error(transparent)]
    Syntax(#[from] SyntaxError),
    /// The file is not valid AP239.
    #[error(transparent)]
    Schema(#[from] SchemaError),
    /// The file may be valid, but it conflicts with the site's settings.
    #[error(
        "#{number} is classified `{level}`, and this site's levels are {}; add it to `security_levels`",
        known.join(", ")
    )]
    UnknownLevel { number: u64, level: String, known: Vec<Id> },
    #[error("{cause}")]
    Io { cause: String },
    #[error("the temporary copy of the file failed ({cause}); make room in TMPDIR")]
    TempFile { cause: String },
}

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum SyntaxError {
    #[error("this is not a STEP file, which starts with `ISO-10303-21;`; Part 28 XML is not supported")]
    NotStep,
    #[error("expected `HEADER;`")]
    NoHeader,
    #[error("expected `DATA;` or `END-ISO-10303-21;`")]
    UnknownSection,
    #[error("expected {wanted} at `{found}`")]
    Unexpected { wanted: &'static str, found: String },
    #[error("the number {0} is too large")]
    NumberTooLarge(String),
    #[error("lists are nested over the limit of {NESTING} deep")]
    TooDeep,
    #[error("this instance is over the limit of {INSTANCE_BYTES} bytes; look for a missing `'` or `;`")]
    InstanceTooLarge,
    #[error("after `\\X{width}\\` come characters of {digits} hex digits each, and then `\\X0\\`")]
    InvalidEscape { width: char, digits: usize },
    #[error("a text never ends; close it with `'`")]
    UnclosedText,
    #[error("a text never ends; close it with `'`, or copy the file again if it was cut short")]
    EndsInText,
    #[error("a comment never ends; close it with `*/`")]
    EndsInComment,
    #[error("the file ends before `END-ISO-10303-21;`, so it was cut short; copy or export it again")]
    CutShort,
}

/// `number` is that of the instance at fault.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum SchemaError {
    #[error(
        "the file's schema is `{named}`; only PLCS files of `{SCHEMA}`, or of a DEX of it, can be imported"
    )]
    OtherSchema { named: String },
    #[error("the file's schema is `{named}`, and it is a MIM; only the ARM of AP239 can be imported")]
    Mim { named: String },
    #[error("#{number}: {entity} has {found} attributes here, and {wanted} in AP239")]
    AttributeCount { number: u64, entity: String, found: usize, wanted: usize },
    #[error("#{number}: this {entity} does not exist; it takes {wanted}")]
    InvalidTime { number: u64, entity: String, wanted: &'static str },
    #[error("#{number} refers to #{to}, which is not in the file")]
    DanglingReference { number: u64, to: u64 },
    #[error("#{number} is defined twice; renumber one")]
    DefinedTwice { number: u64 },
    #[error("#{number} is not valid JSON: {cause}")]
    InvalidJson { number: u64, cause: String },
}
