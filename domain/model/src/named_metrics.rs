//! The metrics that the rules in force declare or name.

use foldhash::HashMap;

use crate::Id;

/// Shared by the rules worker, which needs each metric's slot, and the inputs, which only ask whether a rule
/// names it.
#[derive(Debug, Default)]
pub struct NamedMetrics {
    slots: HashMap<Id, usize>,
}

impl NamedMetrics {
    pub fn contains(&self, metric: &str) -> bool {
        self.slots.contains_key(metric)
    }

    /// The metric's index in the order that they were given.
    #[inline]
    pub fn slot(&self, metric: &str) -> Option<usize> {
        self.slots.get(metric).copied()
    }
}

impl FromIterator<Id> for NamedMetrics {
    fn from_iter<I: IntoIterator<Item = Id>>(metrics: I) -> Self {
        NamedMetrics { slots: metrics.into_iter().zip(0..).collect() }
    }
}
