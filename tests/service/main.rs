//! The built binary against a real broker.

mod demo;
mod harness;
mod r#loop;
mod manual;
