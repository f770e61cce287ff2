//! From a row's time cells to its instant.

mod clock;
pub mod columns;
mod date_order;
mod notation;
mod repeated_hours;
mod zone;
mod zone_source;

pub use clock::{RowClock, RowInstant};
pub use date_order::settle_dates;
pub use notation::Notation;
pub use repeated_hours::RepeatedHours;
pub use zone::Zone;
pub use zone_source::ZoneSource;
