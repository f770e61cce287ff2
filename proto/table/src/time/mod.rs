//! From a row's time cells to its instant.

mod clock;
pub mod columns;
mod date_order;
mod repeated_hours;
pub mod stamp;
mod wording;
mod zone;

pub use clock::{Clock, Instant, Notation};
pub use date_order::settle_dates;
pub use repeated_hours::RepeatedHours;
pub use stamp::Order;
pub use zone::{Zone, ZoneSource};
