//! PLCS files: the syntax of ISO 10303-21, and the mapping between records and the AP239 ARM.
//!
//! What the ARM has no place for is written as a classification of the record, with the role
//! `techlog:FIELD`. Such a field wins over the standard's attributes when the file is read back.
//! Some facts are also restated in the standard's form for other tools, and the reader passes over those.

mod error;
mod export;
mod import;
mod long_texts;
pub mod p21;
mod words;

pub use error::{Error, ErrorKind, SchemaError, SyntaxError};
pub use export::{NOT_CARRIED, Scope, export};
pub use import::{Import, Options, Remainder, Step};
