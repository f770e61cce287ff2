//! Every format at Techlog's edge: commands in, CloudEvents out, commits, archives and the contract.

pub mod access;
pub mod answers;
pub mod archive;
pub mod body;
pub mod chain;
pub mod checkpoint;
pub mod cloud_event;
pub mod command;
#[cfg(test)]
mod command_reference;
pub mod commit;
pub mod contract;
pub mod entry;
mod frames;
pub mod headers;
pub mod json;
pub mod notes;
mod outgoing_event;
pub mod parameters;
pub mod path;
mod reading;
mod route_arguments;
pub mod routes;
mod run;
pub mod senml;
pub mod stencil;
pub mod subject;
pub mod webhook;

pub use frames::{Framed, Frames};
