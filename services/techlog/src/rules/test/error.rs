//! Mistakes in how a test is written, as opposed to a test that fails.

use techlog_domain::Refusal;
use techlog_domain::text::excerpt;

/// A `hint` suggests a correction, or is empty.
#[derive(Debug, thiserror::Error)]
pub enum TestError {
    #[error("a test needs steps, and `episodes` or `requests`; write [] to expect none")]
    Incomplete,
    #[error("no rule has the id `{}`{hint}", excerpt(id))]
    UnknownRule { id: String, hint: String },
    #[error("the rule file does not name the metric `{}`{hint}", excerpt(metric))]
    UnknownMetric { metric: String, hint: String },
    #[error("unknown {record} field `{}`{hint}", excerpt(field))]
    UnknownField { record: &'static str, field: String, hint: String },
    #[error(
        "`{}` is not a time; write one from the start, like \"0s\" or \"2d 10h\", or 2026-01-05T10:00:00Z",
        excerpt(.0)
    )]
    InvalidTime(String),
    #[error("an observation in a test needs `at`, such as at = \"0s\"")]
    NoTime,
    #[error("{0}")]
    InvalidId(String),
    #[error(transparent)]
    InvalidCommand(#[from] Refusal),
}
