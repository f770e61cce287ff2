//! The built binary against a real broker.

mod bad_input;
mod delivery;
mod demo;
mod harness;
mod r#loop;
mod manual;
mod records;
mod rules;
