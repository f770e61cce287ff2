//! Runs or reaches `nats-server`, and lays out a site's streams.
//!
//! [`Embedded`] supervises a server of our own, [`Access`] says how to reach any server, and
//! [`Link`] is an open connection with the site's streams in place. [`MqttAccess`] reaches a plant's own broker.

mod access;
mod blocks;
mod config;
mod devices;
mod download;
mod embedded;
mod error;
mod keep_alive;
mod link;
mod locate;
mod mqtt;
mod photos;
mod process;
mod raw;
mod server_output;
mod server_urls;
mod site_name;
mod store;
mod streams;
mod supervisor;
mod tls;
mod version;

pub use access::Access;
pub use devices::{CAPTURED, DeviceListener};
pub use embedded::{Embedded, EmbeddedOptions, Login};
pub use error::{ConfirmError, Error, LinkSettingError};
pub use link::{Link, LinkOptions};
pub use locate::find_server;
pub use mqtt::{MqttAccess, MqttError, MqttEvent, MqttMessage, MqttSession};
pub use photos::{Inventory, PhotoStore, StoredObject};
pub use raw::{RawClient, RawMessage, RawSubscription};
pub use store::BrokerFiles;
pub use streams::{OUT_MAX_AGE, OUT_MAX_BYTES, REJECTED_MAX_BYTES, REJECTED_MAX_MESSAGES};
pub use tls::{TlsFault, TlsFiles};
