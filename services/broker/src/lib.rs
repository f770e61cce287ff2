//! Runs or reaches `nats-server`, and lays out a site's streams.
//!
//! [`Embedded`] supervises a server of our own, [`Access`] says how to reach any server, and
//! [`Link`] is an open connection with the site's streams in place.

mod access;
mod blocks;
mod config;
mod download;
mod embedded;
mod error;
mod link;
mod locate;
mod process;
mod raw;
mod site_name;
mod store;
mod streams;
mod supervisor;
mod version;

pub use access::Access;
pub use embedded::{Embedded, EmbeddedOptions, Login};
pub use error::{ConfirmError, Error, SettingError};
pub use link::{Link, LinkOptions};
pub use locate::find_server;
pub use raw::{Message, RawClient, Subscription};
pub use store::Store;
pub use streams::{OUT_MAX_AGE, OUT_MAX_BYTES, REJECTED_MAX_BYTES, REJECTED_MAX_MESSAGES};
