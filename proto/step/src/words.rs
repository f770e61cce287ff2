//! The roles and names that the writer and the reader must agree on.

pub const SCHEMA: &str = "AP239_PRODUCT_LIFE_CYCLE_SUPPORT_ARM_LF";

/// Starts the role of a classification that holds one of a record's fields.
pub const FIELD: &str = "techlog:";
/// The description of a class whose id is JSON, not plain text.
pub const JSON: &str = "JSON";
/// The role of a class that was assigned after the record was made.
pub const ADDED: &str = "added";

pub const ID: &str = "id";
pub const HASH: &str = "hash";
pub const SUBJECT: &str = "subject";
pub const MODEL: &str = "model";
pub const VALUES: &str = "measured values";
pub const OBSERVER: &str = "observer";
pub const FITTED_TO: &str = "fitted to";
pub const STATUS: &str = "status";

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

/// The roles of records' own times. A user's date in one of them must not be read back as that time.
pub const OWN_TIMES: [&str; 12] = [
    OBSERVED, RETRACTED, RETIRED, START, END, ASCRIBED, EVALUATED, CREATED, QUEUED, RAISED, FINISHED, ISSUED,
];
