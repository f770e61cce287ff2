//! Techlog's views: the projectors that fold events into them, and the queries that read them.
//!
//! Nothing here runs a rule. Every key is kept in versions by position, so a [`store::View`] of the
//! past is read just as one of the present is.

mod guard;
pub mod projectors;
pub mod query;
pub mod store;

pub use guard::Guard;
pub use projectors::Projectors;
