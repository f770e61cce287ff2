//! What is doubtful in a payload that was taken all the same. `doctor` and the console show it.

use std::cell::RefCell;
use std::collections::BTreeMap;

/// The first finding for each piece of advice, so that a large payload makes few.
#[derive(Default)]
pub struct Notes(RefCell<BTreeMap<&'static str, String>>);

impl Notes {
    pub fn add(&self, advice: &'static str, found: impl FnOnce() -> String) {
        self.0.borrow_mut().entry(advice).or_insert_with(found);
    }

    pub fn add_unset_clock(&self, time: impl std::fmt::Display) {
        self.add("set the device's clock", || {
            format!("the time {time} is of a clock that was never set, so the time of receipt was taken")
        });
    }

    pub fn is_empty(&self) -> bool {
        self.0.borrow().is_empty()
    }

    /// Each advice with its finding.
    pub fn take(&self) -> BTreeMap<&'static str, String> {
        self.0.take()
    }
}
