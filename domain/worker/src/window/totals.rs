//! The sum, the least and the greatest of some samples.

use super::samples::{Sample, Summary};
use crate::doubt::Doubt;

#[derive(Clone, Copy)]
pub struct SampleTotals {
    pub sum: f64,
    pub min: f64,
    pub max: f64,
}

impl Default for SampleTotals {
    fn default() -> Self {
        SampleTotals { sum: 0.0, min: f64::INFINITY, max: f64::NEG_INFINITY }
    }
}

impl SampleTotals {
    /// The mean of equal values must be that value, whatever the rounding of their sum.
    pub fn mean(self, count: usize) -> Result<f64, Doubt> {
        self.sum
            .is_finite()
            .then(|| (self.sum / count as f64).max(self.min).min(self.max))
            .ok_or(Doubt::NotFinite)
    }
}

impl Summary for SampleTotals {
    #[inline(always)]
    fn with(self, Sample { value, .. }: Sample) -> SampleTotals {
        self.merge(SampleTotals { sum: value, min: value, max: value })
    }

    #[inline(always)]
    fn merge(self, other: SampleTotals) -> SampleTotals {
        // No sample is NaN, and `f64::min` is slower because it must allow for one.
        let min = if other.min < self.min { other.min } else { self.min };
        let max = if other.max > self.max { other.max } else { self.max };
        SampleTotals { sum: self.sum + other.sum, min, max }
    }
}
