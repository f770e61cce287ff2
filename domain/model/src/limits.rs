//! Every bound on input, by name. The manual states each one.

use crate::Span;

pub const BODY_BYTES: usize = 8 << 20;
pub const COMMAND_BYTES: usize = 256 << 10;
pub const COMMANDS_PER_BODY: usize = 200_000;
pub const SPARKPLUG_BYTES: usize = 4 << 20;
pub const SPARKPLUG_METRICS: usize = 100_000;
pub const ID_BYTES: usize = 512;
/// A longer title is shortened, since every notice and list repeats it.
pub const TITLE_CHARS: usize = 1_000;
/// Of a name or a description, a search reads this much.
pub const SEARCHED_CHARS: usize = 1_000;
pub const COMMENT_CHARS: usize = 10_000;
pub const VALUES_PER_OBSERVATION: usize = 2_000;
pub const NESTING: usize = 64;
pub const RULES: usize = 10_000;
pub const RULE_FILE_BYTES: usize = 4 << 20;
pub const WINDOW_SAMPLES: usize = 100_000;
pub const PAGE_RECORDS: usize = 1_000;
/// Of each list in a report of the fleet.
pub const REPORT_ROWS: usize = 10_000;
pub const SERIES_POINTS: usize = 600_000;
/// Beyond this many, an asset's metrics are stored but held for the rules only if one names them.
pub const HELD_METRICS_PER_ASSET: usize = 10_000;
pub const PROPERTIES_PER_ITEM: usize = 1_000;
pub const PROPERTY_BYTES: usize = 1_024;
/// Of one property of one item, the rules see this many values, the latest.
pub const PROPERTY_VALUES_RECALLED: usize = 256;
/// Of one asset, the rules see this many baselines of a metric, the latest.
pub const REBASELINES_RECALLED: usize = 256;
/// How far up the assets that an asset is fitted to are followed.
pub const FITTING_DEPTH: usize = 1_000;
pub const PHOTO_BYTES: usize = 10 << 20;
/// Those that have been removed do not count.
pub const PHOTOS_PER_ITEM: usize = 50;
pub const CLOCK_AHEAD: Span = Span::minutes(15);
/// On each side of one relationship, and for the requests of one order.
pub const SET_MEMBERS: usize = 100;
/// With the records that it captures, so that it fits a broker's default payload limit.
pub const MESSAGE_BYTES: usize = 900 << 10;
pub const ENVELOPES_PER_MESSAGE: usize = 100;
