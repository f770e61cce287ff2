//! The built binary against a real broker.

mod harness;
mod r#loop;
mod manual;
