//! Inputs: what devices and gateways send, read as commands.
//!
//! An [`Input`] is made from a few lines of [`InputSettings`], often over a [preset](PRESETS). A [`Router`]
//! says which input a topic belongs to. Nothing here touches the network, a file or the clock.

mod device_time;
mod error;
mod groups;
mod gzip;
mod input;
mod json;
mod line_protocol;
mod lookup;
mod metrics;
mod output;
mod pattern;
mod presets;
mod quality;
mod router;
mod settings;
pub mod sparkplug;
mod topic;

pub use device_time::Precision;
pub use error::SettingError;
pub use gzip::is_gzip;
pub use input::{Context, Input, InputMessage};
pub use presets::{PRESETS, preset};
pub use router::{Router, TopicRoute};
pub use settings::{Format, InputSettings};
pub use topic::{TopicFilter, TopicPattern};
