//! What is doubtful in a payload that was taken all the same. `doctor` and the console show it.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;

use techlog_model::Id;

/// A piece of advice, and the part of the settings that it is about, which may be empty.
pub type NoteKey = (&'static str, Id);

/// The first finding for each piece of advice, so that a large payload makes few.
#[derive(Default)]
pub struct Notes {
    findings: RefCell<BTreeMap<NoteKey, String>>,
    skipped_records: Cell<u64>,
}

impl Notes {
    pub fn add(&self, advice: &'static str, found: impl FnOnce() -> String) {
        self.add_about("", advice, found);
    }

    /// Keeps a finding for each `setting`, such as a path of a mapping. That must come from the settings, and
    /// never from a payload, so that the findings stay few.
    pub fn add_about(&self, setting: &str, advice: &'static str, found: impl FnOnce() -> String) {
        self.findings.borrow_mut().entry((advice, setting.into())).or_insert_with(found);
    }

    /// Counts a record that the settings say to pass over.
    pub fn count_skipped(&self) {
        self.skipped_records.update(|count| count + 1);
    }

    pub fn skipped_records(&self) -> u64 {
        self.skipped_records.get()
    }

    pub fn add_unset_clock(&self, time: impl std::fmt::Display) {
        self.add("set the device's clock", || {
            format!("the time {time} is of a clock that was never set, so the time of receipt was taken")
        });
    }

    pub fn is_empty(&self) -> bool {
        self.findings.borrow().is_empty()
    }

    /// Each advice with its finding.
    pub fn take(&self) -> BTreeMap<NoteKey, String> {
        self.findings.take()
    }
}
