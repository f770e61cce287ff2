//! Techlog's records, rules and decisions. Nothing here touches a file, a socket or the clock.

mod id;
pub mod limits;
pub mod rules;
pub mod text;
mod time;
pub mod units;
mod value;

pub use id::Id;
pub use time::{Span, Time, When};
pub use value::{Datum, Value, Values, metric_name};
