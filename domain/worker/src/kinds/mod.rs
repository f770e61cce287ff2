//! One file for each kind of rule, with its own state and its step for what arrives in time order.

pub mod every;
pub mod recurs;
pub mod report;
pub mod silent;
pub mod when;
