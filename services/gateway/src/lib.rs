//! Techlog's ways in: NATS, HTTP and the console, and who may use them.

mod bodies;
mod caller;
pub mod chart;
pub mod http;
pub mod nats;
mod question;
mod tokens;

pub use caller::Caller;
pub use tokens::Tokens;
