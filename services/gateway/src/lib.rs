//! Techlog's NATS and HTTP interfaces, and their access control.

mod bodies;
mod caller;
pub mod http;
pub mod nats;
mod question;
mod tokens;

pub use caller::Caller;
pub use question::Question;
pub use tokens::{TokenError, Tokens};
