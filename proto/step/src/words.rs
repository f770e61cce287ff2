//! The roles and names that the writer and the reader must agree on.

use techlog_domain::Kind;

/// Starts the name of the system in the header of an export.
pub const SYSTEM: &str = "Techlog";
pub const SCHEMA: &str = "AP239_PRODUCT_LIFE_CYCLE_SUPPORT_ARM_LF";

/// Starts the role of a classification that holds one of a record's fields.
pub const FIELD: &str = "techlog:";
/// The description of a class whose id is JSON, not plain text.
pub const JSON: &str = "JSON";
/// The role of a class that was assigned after the record was made.
pub const ADDED: &str = "added";

/// The role of a classification whose items are only for other tools, so that an import passes over them.
pub const RESTATED: &str = "techlog:restated";
/// The description of a class that holds a further piece of a long text.
pub const CONTINUED: &str = "techlog:continued";
/// What the OASIS DEXs write for an attribute whose value is assigned instead, or is missing.
const PLACEHOLDERS: [&str; 2] = ["/IGNORE", "/NULL"];

pub const ID: &str = "id";
pub const HASH: &str = "hash";
pub const SUBJECT: &str = "subject";
pub const MODEL: &str = "model";
pub const VALUES: &str = "measured values";
pub const OBSERVER: &str = "observer";
pub const FITTED_TO: &str = "fitted to";
pub const STATUS: &str = "status";
pub const CONTEXT: &str = "context";
pub const CRITERION: &str = "criterion";
pub const FAILURE_CODE: &str = "failure code";
pub const ASSIGNEE: &str = "assigned to";
pub const AUTHOR: &str = "author";
pub const COMMENT: &str = "comment";
pub const WITHDRAWN: &str = "withdrawn after late data";

pub const OBSERVED: &str = "observed";
pub const RETRACTED: &str = "retracted";
pub const RETIRED: &str = "retired";
pub const START: &str = "start";
pub const END: &str = "end";
pub const ASCRIBED: &str = "ascribed";
pub const EVALUATED: &str = "evaluated";
pub const CREATED: &str = "created";
pub const QUEUED: &str = "queued";
pub const RAISED: &str = "raised";
pub const FINISHED: &str = "finished";
pub const ISSUED: &str = "issued";
pub const ENTERED_SERVICE: &str = "entered service";
pub const REBASELINED: &str = "rebaselined";
pub const DUE: &str = "due by";

/// The roles of a record's own times. A user's date in one of them must not be read back as that time.
pub fn own_times(kind: Kind) -> &'static [&'static str] {
    match kind {
        Kind::Asset => &[RETIRED, ENTERED_SERVICE, REBASELINED],
        Kind::Observation => &[OBSERVED, RETRACTED],
        Kind::State | Kind::Activity => &[START, END],
        Kind::Ascription => &[ASCRIBED],
        Kind::Evaluation => &[EVALUATED],
        Kind::Message => &[CREATED],
        Kind::Envelope => &[QUEUED],
        Kind::Request => &[RAISED, FINISHED, DUE],
        Kind::Order => &[ISSUED, FINISHED],
        _ => &[],
    }
}

pub fn is_placeholder(text: &str) -> bool {
    PLACEHOLDERS.iter().any(|placeholder| text.trim().eq_ignore_ascii_case(placeholder))
}
