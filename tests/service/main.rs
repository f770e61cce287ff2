//! The built binary against a real broker.

mod bad_input;
mod delivery;
mod demo;
mod devices;
mod access;
mod bad_input;
mod delivery;
mod demo;
mod harness;
mod import;
mod audit;
mod bad_input;
mod delivery;
mod demo;
mod faults;
mod harness;
mod history;
mod r#loop;
mod manual;
mod records;
mod rules;
mod settings;
