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
mod gauge;
mod metrics;
mod model;
mod quantity;
mod sort;
mod syntax;
#[cfg(test)]
mod tests;
mod trigger;
mod writing;

pub use error::RuleError;
pub use expression::*;
pub use gauge::Gauge;
pub use model::*;
pub use quantity::baseline as parse_baseline;
pub use writing::{metric_in_expression, unused_id};
