//! The built binary against a real broker.

mod demo;
mod bad_input;
mod delivery;
mod harness;
mod r#loop;
mod manual;
mod records;
