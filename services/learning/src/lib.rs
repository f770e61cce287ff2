//! Suggests rules from past readings. What comes out is always a plain rule file, for a person to read.
//!
//! With failures, `holdout` sets some aside, and `search` tries each `candidate` on the rest: it works out a
//! `signal`, and a `sweep` scores all its limits in one pass. The real evaluator then judges the choice on what
//! was set aside, and `chance` says whether that could be luck. Without failures, `normal` proposes rules on
//! each asset's own baseline.

mod candidate;
mod chance;
mod holdout;
mod normal;
mod proposal;
mod samples;
mod search;
mod signal;
mod statistics;
mod suggestion;
mod sweep;
#[cfg(test)]
mod tests;

pub use normal::suggest_from_baseline;
pub use proposal::Proposal;
pub use samples::Samples;
pub use suggestion::{Alternative, Suggestion, suggest_from_failures};
use techlog_domain::Refusal;

/// Is told how many parts of the work are done, and of how many.
pub type ProgressCallback<'a> = &'a (dyn Fn(u64, u64) + Sync);

/// Why there is no rule to suggest.
#[derive(Debug, thiserror::Error)]
pub enum NoSuggestion {
    #[error(
        "too few failures: {found} within the data, and it takes at least {needed} at different times to choose \
         a rule and then judge it. A baseline needs none"
    )]
    TooFewFailures { found: usize, needed: usize },
    #[error("found nothing: no metric has numbers that vary, so there is no limit to set")]
    NoMetric,
    #[error(
        "found nothing that beats chance: no limit on any metric caught more failures than it gave false alarms"
    )]
    NoLimit,
    #[error("found nothing that beats chance: {0}")]
    NoBetterThanChance(String),
    #[error("found nothing: no metric has a normal level to hold it to.\n{}", .0.join("\n"))]
    NoNormalLevel(Vec<String>),
    #[error(transparent)]
    Refused(#[from] Refusal),
}
