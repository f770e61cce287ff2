//! Techlog's plain data: ids, times, units, readings in columns, records, commands and events.
//!
//! Nothing here reads a store, a file or the clock.

mod asset_map;
pub mod cache;
mod cause;
mod command;
mod commands;
pub mod content_id;
mod entry;
mod event;
mod id;
pub mod limits;
mod named_metrics;
mod position;
pub mod quality;
pub mod readings;
mod receipt;
mod receipts;
mod record;
pub mod records;
mod reference;
mod sort_order;
mod span;
mod submission;
mod system_command;
pub mod text;
mod time;
pub mod units;
mod value;
mod when;
mod words;

pub use asset_map::AssetMap;
pub use cause::Cause;
pub use chrono_tz::Tz;
pub use command::Command;
pub use commands::{Commands, CommandsBuilder, ParsedCommand, Part};
pub use entry::{LogEntry, ReadingRun};
pub use event::{Change, Event};
pub use id::{Id, digest};
pub use named_metrics::NamedMetrics;
pub use position::{LogPosition, Stamp};
pub use receipt::{Code, Declined, Receipt, Refusal, Status};
pub use receipts::Receipts;
pub use record::{AnyRecord, Record};
pub use reference::{Kind, Ref};
pub use sort_order::SortOrder;
pub use span::Span;
pub use submission::{CommandTimes, Origin, Submission};
pub use system_command::SystemCommand;
pub use time::Time;
pub use value::{Datum, Value, Values, metric_name};
pub use when::When;

/// The version of the rule semantics. Raise it with any change that can derive other events from
/// the same inputs, so that a replay does not take a correction for a forgery.
///
/// 2 shortens long titles, and lets a correction of the clock take the log's time back. 3 judges
/// late data by revising history, and corrects waits, repairs, silence, services and edits of rules.
pub const SEMANTICS: u32 = 3;
