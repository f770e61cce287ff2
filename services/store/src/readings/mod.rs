//! The readings: the newest in memory, and the rest in Parquet segments, sorted by asset and time.

mod columns;
mod recent;
mod search;
mod segment;
mod time_index;

pub use recent::RecentReadings;
pub use search::{PositionSearch, TimeSearch};
pub use segment::{Segment, SegmentCache, SegmentEntry};
