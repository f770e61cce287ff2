//! Techlog's records, rules and decisions. Nothing here touches a file, a socket or the clock.
//!
//! A [`Site`] turns a [`Command`] into a [`Cause`]: one input [`Event`] and all that follows from
//! it. Events evolve the records in a [`store::Store`], and [`query`] reads them back.

mod admissible;
mod command;
mod desk;
mod event;
#[cfg(test)]
mod given;
mod id;
pub mod limits;
pub mod query;
mod receipt;
pub mod records;
mod reference;
pub mod rules;
mod site;
mod span;
pub mod store;
pub mod text;
mod time;
mod trial;
pub mod units;
mod value;
mod worker;

pub use command::{Command, Duty, Origin, Submission};
pub use event::{Cause, Event};
pub use id::Id;
pub use receipt::{Code, Receipt, Refusal, Status};
pub use reference::{Kind, Ref};
pub use site::{Divergence, Handled, Moment, Site, Tally};
pub use span::Span;
pub use time::{Time, When};
pub use trial::Trial;
pub use value::{Datum, Value, Values, metric_name};
pub use worker::{Diagnosis, OLDEST_REPLAYED_SEMANTICS, SEMANTICS, Timer};
