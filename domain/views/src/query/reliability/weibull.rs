//! The Weibull distribution that fits a set of lives best, by maximum likelihood.
//!
//! The best scale follows from the shape, so only the shape is searched for. The likelihood is concave in
//! it, with censored and truncated lives too, and so has one peak at most.

use super::lives::Life;

/// A shape and a scale can fit any two faults exactly, so a fit needs three.
const FEWEST_FAULTS: usize = 3;
/// A likelihood that still rises at either end has no peak worth stating, as when all lives are equal.
const SHAPES: (f64, f64) = (0.01, 1_000.0);
const MOST_STEPS: usize = 100;
const TOLERANCE: f64 = 1e-9;
/// The standard normal's 97.5th percentile, for intervals of 95%.
const STANDARD_ERRORS: f64 = 1.959_963_984_540_054;

#[derive(Clone, Copy)]
pub(super) struct Estimate {
    pub value: f64,
    pub low: f64,
    pub high: f64,
}

impl Estimate {
    /// The interval is symmetric about the logarithm, which keeps it above zero.
    fn from_logarithm(logarithm: f64, variance: f64) -> Option<Estimate> {
        let margin = STANDARD_ERRORS * variance.sqrt();
        let [value, low, high] = [logarithm, logarithm - margin, logarithm + margin].map(f64::exp);
        (low > 0.0 && high.is_finite()).then_some(Estimate { value, low, high })
    }
}

#[derive(Clone, Copy)]
pub(super) struct WeibullFit {
    pub shape: Estimate,
    /// In the unit of the lives.
    pub scale: Estimate,
}

/// Each age is the logarithm of its share of the longest, so that no power of one overflows.
struct Likelihood {
    log_longest: f64,
    log_ends: Vec<f64>,
    /// The entry ages of the lives that were not watched from their beginning.
    log_entries: Vec<f64>,
    faults: f64,
    mean_log_fault_age: f64,
}

/// The likelihood about one shape, at the best scale for it.
struct Profile {
    slope: f64,
    /// How sharply it bends, which at the peak is the inverse of the shape's variance.
    information: f64,
    log_scale: f64,
    /// How that changes with the shape.
    log_scale_slope: f64,
}

impl Likelihood {
    fn new(lives: &[&Life], fault_ages: &[f64]) -> Likelihood {
        let log_longest = lives.iter().map(|life| life.end_age).fold(0.0, f64::max).ln();
        let logarithm = |age: f64| age.ln() - log_longest;
        let faults = fault_ages.len() as f64;
        Likelihood {
            log_longest,
            log_ends: lives.iter().map(|life| logarithm(life.end_age)).collect(),
            log_entries: lives
                .iter()
                .map(|life| life.entry_age)
                .filter(|age| *age > 0.0)
                .map(logarithm)
                .collect(),
            faults,
            mean_log_fault_age: fault_ages.iter().copied().map(logarithm).sum::<f64>() / faults,
        }
    }

    fn profile(&self, shape: f64) -> Profile {
        let ends = power_sums(&self.log_ends, shape);
        let entries = power_sums(&self.log_entries, shape);
        let [total, first, second] = std::array::from_fn(|order| ends[order] - entries[order]);
        let mean = first / total;
        let log_scale = (total / self.faults).ln() / shape;
        Profile {
            slope: self.faults * (1.0 / shape + self.mean_log_fault_age - mean),
            information: self.faults * (1.0 / (shape * shape) + second / total - mean * mean),
            log_scale: log_scale + self.log_longest,
            log_scale_slope: (mean - log_scale) / shape,
        }
    }

    /// Newton's method, which halves the range instead whenever a step would leave it.
    fn best_shape(&self) -> Option<f64> {
        let (mut low, mut high) = SHAPES;
        let has_peak = self.profile(low).slope > 0.0 && self.profile(high).slope < 0.0;
        let mut shape = has_peak.then_some(1.0)?;
        for _ in 0..MOST_STEPS {
            let Profile { slope, information, .. } = self.profile(shape);
            *(if slope > 0.0 { &mut low } else { &mut high }) = shape;
            let next = shape + slope / information;
            if (next - shape).abs() <= TOLERANCE * shape {
                return Some(next);
            }
            shape = if low < next && next < high { next } else { (low * high).sqrt() };
        }
        None
    }
}

/// The sum of each age to the power of the shape, and its first two derivatives by the shape.
fn power_sums(log_ages: &[f64], shape: f64) -> [f64; 3] {
    log_ages.iter().fold([0.0; 3], |[total, first, second], log_age| {
        let power = (shape * log_age).exp();
        [total + power, first + power * log_age, second + power * log_age * log_age]
    })
}

/// `fault_ages` are the ends of those lives that a fault ended. The rest are censored.
pub(super) fn fit(lives: &[&Life], fault_ages: &[f64]) -> Option<WeibullFit> {
    if fault_ages.len() < FEWEST_FAULTS {
        return None;
    }
    let likelihood = Likelihood::new(lives, fault_ages);
    let shape = likelihood.best_shape()?;
    let peak = likelihood.profile(shape);
    let shape_variance = 1.0 / peak.information;
    let variance_at_known_shape = 1.0 / (likelihood.faults * shape * shape);
    let log_scale_variance = variance_at_known_shape + peak.log_scale_slope.powi(2) * shape_variance;
    Some(WeibullFit {
        shape: Estimate::from_logarithm(shape.ln(), shape_variance / (shape * shape))?,
        scale: Estimate::from_logarithm(peak.log_scale, log_scale_variance)?,
    })
}
