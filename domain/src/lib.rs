//! A site: Techlog's decisions, rules worker and projectors, put together. Nothing here touches a file,
//! a socket or the clock.
//!
//! A [`Site`] turns a [`Command`] into a [`Cause`]: one input [`Event`] and all that follows from it.
//! [`Projectors`] fold those events into the views, and [`query`] reads them back. This crate also
//! passes on what the layers below it export, so that the services need only one.

mod backtest;
mod derivation;
mod facts;
mod follow;
mod history;
mod numbers;
mod pieces;
mod questions;
mod rule_file;
mod site;
mod system_commands;
mod take_input;
#[cfg(test)]
mod tests;

pub use backtest::BacktestSite;
pub use follow::{Divergence, Scrutiny};
pub use rule_file::{check_destinations, outline_rules};
pub use site::{Handled, ReadingsHandled, Site};
pub use techlog_model::*;
pub use techlog_rules as rules;
pub use techlog_views::{Guard, Projectors, projectors, query, store};
pub use techlog_worker::{BlindSpot, Diagnosis, Due, Effect, NewestMetric, RuleChange, Survey, Surveyed};
