//! Shares the writer between the inbox and the jobs, by commands and not by messages.
//!
//! One slice of a large body is as much work as a thousand single commands. Strict alternation
//! would let one of those through for each slice.

use crate::work::SLICE_COMMANDS;

/// Neither side saves up more than one slice while it is idle.
const MOST_LEAD: isize = SLICE_COMMANDS as isize;

#[derive(Default)]
pub struct FairShare {
    /// How many more commands have been taken from the inbox than from jobs.
    inbox_lead: isize,
    taken: usize,
}

impl FairShare {
    /// Whether the inbox goes first when both have work waiting.
    pub fn inbox_is_next(&self) -> bool {
        self.inbox_lead < 0
    }

    /// How many commands have been taken from the inbox and the jobs together.
    pub fn taken(&self) -> usize {
        self.taken
    }

    pub fn note_job(&mut self, commands: usize) {
        self.inbox_lead = self.inbox_lead.saturating_sub_unsigned(commands).max(-MOST_LEAD);
        self.taken += commands;
    }

    pub fn note_inbox(&mut self, commands: usize) {
        self.inbox_lead = self.inbox_lead.saturating_add_unsigned(commands).min(MOST_LEAD);
        self.taken += commands;
    }
}
