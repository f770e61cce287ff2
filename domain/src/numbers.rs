//! The numbers of generated ids, such as the 7 of `WR-7`. Kept in memory because a firing takes several.

use serde::{Deserialize, Serialize};
use techlog_model::{Event, Id, Kind};
use techlog_views::store::View;

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
struct LastNumber {
    last: u64,
    /// No record has a higher number. Users may choose ids of the generated form.
    highest: u64,
}

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct IdNumbers([LastNumber; Kind::ALL.len()]);

impl IdNumbers {
    pub fn next_id(&self, kind: Kind) -> Id {
        Id::numbered(kind.prefix().unwrap_or_default(), self.0[kind as usize].last + 1)
    }

    /// Call it once the event has been projected.
    pub fn pass(&mut self, view: &dyn View, event: &Event) {
        for (kind, id) in event.created().into_iter().flatten() {
            let digits = kind
                .prefix()
                .and_then(|prefix| id.strip_prefix(prefix))
                .filter(|digits| !digits.starts_with(['0', '+']));
            let (Some(number), counter) =
                (digits.and_then(|digits| digits.parse().ok()), &mut self.0[kind as usize])
            else {
                continue;
            };
            counter.highest = counter.highest.max(number);
            if number == counter.last + 1 {
                self.skip(view, kind, 1);
            }
        }
        if let Event::NumbersSkipped(skipped) = event {
            Kind::ALL
                .iter()
                .filter(|kind| kind.prefix().is_some())
                .for_each(|kind| self.skip(view, *kind, skipped.count.into()));
        }
    }

    /// Moves on by `count`, and then until the next number is free.
    fn skip(&mut self, view: &dyn View, kind: Kind, count: u64) {
        let index = kind as usize;
        self.0[index].last += count;
        while self.0[index].last < self.0[index].highest && view.exists(&kind.with(&self.next_id(kind))) {
            self.0[index].last += 1;
        }
    }
}
