//! One cause in the making.

use crate::Event;
use crate::store::{Ledger, View};

pub(crate) struct Turn<'a> {
    pub ledger: Ledger<'a>,
    pub derived: Vec<Event>,
    pub quiet: bool,
    pub require_approval: bool,
    /// Of the release that first decided this cause.
    pub semantics: u32,
    /// Whether the derived events may have to give way to those in the log.
    revocable: bool,
}

impl<'a> Turn<'a> {
    pub fn new(ledger: Ledger<'a>, quiet: bool, require_approval: bool, revocable: bool) -> Self {
        Turn { ledger, derived: Vec::new(), quiet, require_approval, semantics: super::SEMANTICS, revocable }
    }

    pub fn view(&self) -> &dyn View {
        self.ledger.view()
    }

    /// The event takes effect at once, so that the next decision sees it.
    pub fn emit(&mut self, event: Event) {
        if self.revocable && self.derived.is_empty() {
            self.ledger.start_journal();
        }
        self.ledger.stamp.position += 1;
        event.evolve(&mut self.ledger);
        self.derived.push(event);
    }

    /// Takes the derived events back, applies others after the input at `position`, and returns the first.
    pub fn replace_with(&mut self, position: u64, logged: &[Event]) -> Vec<Event> {
        self.ledger.roll_back();
        self.ledger.stamp.position = position;
        self.revocable = false;
        let expected = std::mem::take(&mut self.derived);
        logged.iter().for_each(|event| self.emit(event.clone()));
        expected
    }
}
