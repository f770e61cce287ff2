//! Every bound on input, by name. The manual states those that users are likely to meet.

use crate::Span;

pub const BODY_BYTES: usize = 8 << 20;
pub const COMMAND_BYTES: usize = 256 << 10;
pub const COMMANDS_PER_BODY: usize = 200_000;
pub const SPARKPLUG_BYTES: usize = 4 << 20;
pub const SPARKPLUG_METRICS: usize = 100_000;
pub const ID_BYTES: usize = 512;
/// A longer title is shortened, since every notice and list repeats it. The whole of a title that a person
/// wrote goes into the description.
pub const TITLE_CHARS: usize = 1_000;
/// A search reads this much of a name or a description.
pub const SEARCHED_CHARS: usize = 1_000;
pub const COMMENT_CHARS: usize = 10_000;
pub const VALUES_PER_OBSERVATION: usize = 2_000;
pub const NESTING: usize = 64;
pub const RULES: usize = 10_000;
pub const RULE_FILE_BYTES: usize = 4 << 20;
pub const WINDOW_SAMPLES: usize = 100_000;
pub const PAGE_RECORDS: usize = 1_000;
/// Each list in a fleet report is cut to this length.
pub const REPORT_ROWS: usize = 10_000;
pub const SERIES_POINTS: usize = 600_000;
/// Beyond this many, an asset's metrics are stored but held for the rules only if one names them.
pub const HELD_METRICS_PER_ASSET: usize = 10_000;
pub const PROPERTIES_PER_ITEM: usize = 1_000;
pub const PROPERTY_BYTES: usize = 1_024;
/// The rules see only the latest values of a property, up to this many.
pub const PROPERTY_VALUES_RECALLED: usize = 256;
/// The rules see only the latest baselines of an asset's metric, up to this many.
pub const REBASELINES_RECALLED: usize = 256;
/// The chain from an asset up through its parents is followed this far.
pub const FITTING_DEPTH: usize = 1_000;
pub const PHOTO_BYTES: usize = 10 << 20;
/// Removed photos do not count.
pub const PHOTOS_PER_ITEM: usize = 50;
pub const CLOCK_AHEAD: Span = Span::minutes(15);
/// It applies to each side of a relationship, and to the requests of one order.
pub const SET_MEMBERS: usize = 100;
/// It includes the captured records, so that a message fits a broker's default payload limit.
pub const MESSAGE_BYTES: usize = 900 << 10;
pub const ENVELOPES_PER_MESSAGE: usize = 100;
