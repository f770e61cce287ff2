//! One file for each kind of rule, with its own state and its step for what arrives in time order.

mod counter;
pub mod every_time;
pub mod every_use;
pub mod recurs;
pub mod report;
pub mod silent;
pub mod when;
pub mod when_state;
