//! One row of reliability figures, with their uncertainty.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use statrs::distribution::{ChiSquared, ContinuousCDF};
use techlog_model::{Id, words};

use super::exposure::Exposure;
use super::weibull::{self, Estimate};
use crate::projectors::FaultTotals;
use crate::query::links::share;

/// The chance that is left on each side of an interval of 95%.
const TAIL: f64 = 0.025;
/// With fewer faults, the shape's interval is narrower than it should be.
const FEWEST_FAULTS_FOR_A_PATTERN: usize = 5;
/// An interval that includes 1 means random failures only if it also lies within these shapes.
const NEARLY_RANDOM_SHAPES: (f64, f64) = (0.5, 2.0);

words!(
    /// What the interval of the Weibull shape says.
    FailurePattern {
        WearsOut = "wears_out",
        FailsAtRandom = "fails_at_random",
        FailsEarly = "fails_early",
        TooFewToTell = "too_few_to_tell",
    }
);

impl FailurePattern {
    fn of(shape: Option<Estimate>, faults: usize) -> FailurePattern {
        let (least, most) = NEARLY_RANDOM_SHAPES;
        match shape.filter(|_| faults >= FEWEST_FAULTS_FOR_A_PATTERN) {
            Some(shape) if shape.low > 1.0 => FailurePattern::WearsOut,
            Some(shape) if shape.high < 1.0 => FailurePattern::FailsEarly,
            Some(shape) if least < shape.low && shape.high < most => FailurePattern::FailsAtRandom,
            _ => FailurePattern::TooFewToTell,
        }
    }

    pub fn in_words(self) -> String {
        self.as_str().replace('_', " ")
    }
}

/// Times are in seconds. Each `_low` and `_high` is an end of an interval of 95%. A figure that cannot be
/// worked out is null.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct Reliability {
    /// The asset, model or class.
    pub id: Id,
    /// The assets that had a fault.
    pub assets: u64,
    pub faults: u64,
    /// The assets that were in service in the period, with a fault or without.
    pub exposed_assets: u64,
    /// Their time in service, added up.
    pub exposure: f64,
    /// The exposure divided by the faults.
    pub mtbf: Option<f64>,
    pub mtbf_low: Option<f64>,
    pub mtbf_high: Option<f64>,
    pub failure_pattern: FailurePattern,
    pub weibull_shape: Option<f64>,
    pub weibull_shape_low: Option<f64>,
    pub weibull_shape_high: Option<f64>,
    /// The age by which 63% of lives have ended.
    pub weibull_scale: Option<f64>,
    pub weibull_scale_low: Option<f64>,
    pub weibull_scale_high: Option<f64>,
    /// The exposed assets whose start was assumed, since the faults on record go back before it was known.
    pub assumed_starts: u64,
    /// The faults whose request is not completed.
    pub unfinished: u64,
    /// The faults whose request is completed.
    pub repairs: u64,
    /// The mean gap from one fault of an asset to its next. It leaves out each asset with fewer than two.
    pub mean_seconds_between_faults: Option<f64>,
    /// From the raising to the completion, so waiting is included. It leaves out each repair that was done
    /// before its request was raised.
    pub mean_seconds_to_repair: Option<f64>,
    /// Of the repairs that repeat no earlier one and are effective or ineffective, the share that are
    /// effective.
    pub first_time_fix_rate: Option<f64>,
}

/// The MTBF at which a chi-square of these degrees of freedom has this probability.
fn mtbf_bound(exposure: f64, degrees: u64, probability: f64) -> Option<f64> {
    let quantile = ChiSquared::new(degrees as f64).ok()?.inverse_cdf(probability);
    Some(2.0 * exposure / quantile).filter(|bound| bound.is_normal())
}

impl Reliability {
    pub(super) fn new(id: Id, totals: &FaultTotals, exposures: &[&Exposure]) -> Reliability {
        let [assets, faults, repairs] =
            [totals.assets, totals.faults, totals.repairs].map(|count| count as u64);
        let mean = |total: f64, count: u64| (count > 0).then(|| total / count as f64);
        let exposure = exposures.iter().fold(0.0, |sum, part| sum + part.seconds);
        let lives = Vec::from_iter(exposures.iter().flat_map(|part| &part.lives));
        let fault_ages = exposures.iter().filter_map(|part| part.fault_ages.get(&id));
        let fault_ages = Vec::from_iter(fault_ages.flatten().copied());
        let fit = weibull::fit(&lives, &fault_ages);
        Reliability {
            id,
            assets,
            faults,
            exposed_assets: exposures.iter().map(|part| part.assets).sum(),
            exposure,
            mtbf: mean(exposure, faults).filter(|mtbf| *mtbf > 0.0),
            // The period ends at a time and not at a fault, so the next fault may have been just about to come.
            mtbf_low: mtbf_bound(exposure, 2 * faults + 2, 1.0 - TAIL),
            mtbf_high: mtbf_bound(exposure, 2 * faults, TAIL),
            failure_pattern: FailurePattern::of(fit.map(|fit| fit.shape), fault_ages.len()),
            weibull_shape: fit.map(|fit| fit.shape.value),
            weibull_shape_low: fit.map(|fit| fit.shape.low),
            weibull_shape_high: fit.map(|fit| fit.shape.high),
            weibull_scale: fit.map(|fit| fit.scale.value),
            weibull_scale_low: fit.map(|fit| fit.scale.low),
            weibull_scale_high: fit.map(|fit| fit.scale.high),
            assumed_starts: exposures.iter().map(|part| part.assumed_starts).sum(),
            unfinished: faults - repairs,
            repairs,
            mean_seconds_between_faults: mean(totals.span_seconds(), faults - assets),
            mean_seconds_to_repair: mean(totals.repair_seconds(), totals.timed_repairs as u64),
            first_time_fix_rate: share(totals.first_fixes_that_held as u64, totals.first_fixes as u64),
        }
    }

    /// What a reader must be told if any of these rows rests on an assumed start.
    pub fn assumption(rows: &[Reliability]) -> Option<String> {
        rows.iter().any(|row| row.assumed_starts > 0).then(|| {
            "some faults are older than their assets' first record, so the start of service is assumed: the start of \
             those faults or of the period, or a later date of installation"
                .into()
        })
    }
}
