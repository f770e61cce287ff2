//! Thinning: each slice of the period keeps its lowest and highest reading, so no spike is lost.

use techlog_domain::{Span, Time};

const SLICES: usize = 600;
/// A gap of this many usual steps breaks the line, since nothing is known of it.
const GAP_STEPS: i64 = 8;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Point {
    pub at: Time,
    pub value: f64,
}

/// Takes any number of readings, in any order, in constant memory.
pub struct ChartSeries {
    pub(super) from: Time,
    pub(super) to: Time,
    slices_per_micro: f64,
    /// The lowest and the highest reading of each slice.
    slices: Vec<Option<(Point, Point)>>,
    readings: u64,
}

impl ChartSeries {
    pub fn new(from: Time, to: Time) -> ChartSeries {
        let to = to.max(from + Span::TICK);
        let slices_per_micro = SLICES as f64 / (to - from).micros().max(1) as f64;
        ChartSeries { from, to, slices_per_micro, slices: vec![None; SLICES], readings: 0 }
    }

    /// A reading outside the period is left out.
    #[inline]
    pub fn add(&mut self, at: Time, value: f64) {
        if at < self.from || at > self.to || !value.is_finite() {
            return;
        }
        let index = ((at - self.from).micros() as f64 * self.slices_per_micro) as usize;
        let point = Point { at, value };
        let (low, high) = self.slices[index.min(SLICES - 1)].get_or_insert((point, point));
        if value < low.value {
            *low = point;
        } else if value >= high.value {
            *high = point;
        }
        self.readings += 1;
    }

    pub fn readings(&self) -> u64 {
        self.readings
    }

    pub(super) fn extremes(&self) -> Option<(f64, f64)> {
        let each = self.slices.iter().flatten().map(|(low, high)| (low.value, high.value));
        each.reduce(|(low, high), (lower, higher)| (low.min(lower), high.max(higher)))
    }

    /// The points that were kept, in time order, split where the readings stop for a while.
    pub(super) fn runs(&self) -> Vec<Vec<Point>> {
        let mut points: Vec<Point> =
            self.slices.iter().flatten().flat_map(|(low, high)| [*low, *high]).collect();
        points.sort_by_key(|point| point.at);
        points.dedup();
        let step = |earlier: &Point, later: &Point| (later.at - earlier.at).micros();
        let mut steps: Vec<i64> = points.windows(2).map(|pair| step(&pair[0], &pair[1])).collect();
        steps.sort_unstable();
        let slice = (self.to - self.from).micros() / SLICES as i64;
        let longest =
            steps.get(steps.len() / 2).map_or(0, |usual| slice.max(*usual).saturating_mul(GAP_STEPS));
        points.chunk_by(|earlier, later| step(earlier, later) <= longest).map(Vec::from).collect()
    }
}
