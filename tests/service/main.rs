//! The built binary against a real broker.

mod bad_input;
mod delivery;
mod demo;
mod devices;
mod harness;
mod import;
mod r#loop;
mod manual;
mod records;
mod rules;
mod settings;
