//! The rule language: a TOML file of metrics and rules, read and checked into a `RuleSet`.

mod check;
mod circles;
mod classes;
mod dimension;
mod entry;
mod error;
mod expression;
mod file;
mod fingerprint;
mod metrics;
mod model;
mod quantity;
mod syntax;
#[cfg(test)]
mod tests;
mod trigger;

pub use error::RuleError;
pub use expression::*;
pub use model::*;
pub use quantity::{duration as parse_duration, wait as parse_wait};
