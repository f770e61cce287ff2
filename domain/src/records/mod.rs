//! One file for each record: its shape, the commands that ask for it, and the events that evolve it.

pub mod activity;
pub mod annotation;
pub mod ascription;
pub mod asset;
pub mod clock;
pub mod condition;
pub mod consequence;
pub(crate) mod content_id;
pub mod destination;
pub mod envelope;
pub mod episode;
pub mod evaluation;
pub(crate) mod imported;
pub mod loss;
pub mod message;
pub mod named;
pub mod notice;
pub mod observation;
pub mod order;
pub mod rejection;
pub mod relationship;
pub mod request;
pub mod rule;
pub mod security;
pub mod settings;
pub mod shelf;
pub mod state;
pub mod state_type;
#[cfg(test)]
mod tests;
pub mod token;
