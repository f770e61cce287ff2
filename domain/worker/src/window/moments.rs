//! The spread of some values and their least-squares line, in a form that two sets can be merged in.
//!
//! It keeps squared distances from the mean, and never raw sums of squares, which would cancel.
//! The method is that of Chan, Golub and LeVeque (1979).

use serde::{Deserialize, Serialize};
use techlog_model::{Span, Time};

use super::samples::{Sample, Summary};
use crate::doubt::Doubt;

/// A smaller correlation is only a rounding error, whose sign would depend on the order of the sums.
const ROUNDING: f64 = 1e-12;

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Moments {
    /// The number of samples, or the seconds for which steps held.
    weight: f64,
    /// The means are distances from here, so that a late date or a large value costs no digits.
    origin: Sample,
    mean_seconds: f64,
    mean_value: f64,
    time_squares: f64,
    value_squares: f64,
    products: f64,
}

/// A least-squares line, as it stands at one time.
#[derive(Clone, Copy)]
pub struct Line {
    pub level: f64,
    pub change_per_day: f64,
}

impl Summary for Moments {
    fn with(self, sample: Sample) -> Moments {
        self.merge(Moments { weight: 1.0, origin: sample, ..Moments::default() })
    }

    fn merge(self, other: Moments) -> Moments {
        if self.weight == 0.0 {
            return other;
        } else if other.weight == 0.0 {
            return self;
        }
        let weight = self.weight + other.weight;
        let share = other.weight / weight;
        let seconds =
            (other.origin.at - self.origin.at).as_seconds() + (other.mean_seconds - self.mean_seconds);
        let value = (other.origin.value - self.origin.value) + (other.mean_value - self.mean_value);
        let pull = self.weight * share;
        Moments {
            weight,
            origin: self.origin,
            mean_seconds: self.mean_seconds + seconds * share,
            mean_value: self.mean_value + value * share,
            time_squares: self.time_squares + other.time_squares + seconds * seconds * pull,
            value_squares: self.value_squares + other.value_squares + value * value * pull,
            products: self.products + other.products + seconds * value * pull,
        }
    }
}

impl Moments {
    /// A value that held for some seconds from its time on.
    pub fn of_step(start: Sample, seconds: f64) -> Moments {
        Moments {
            weight: seconds.max(0.0),
            origin: start,
            mean_seconds: seconds / 2.0,
            time_squares: seconds.powi(3) / 12.0,
            ..Moments::default()
        }
    }

    pub fn count(self) -> usize {
        self.weight as usize
    }

    pub fn mean(self) -> f64 {
        self.origin.value + self.mean_value
    }

    pub fn sample_deviation(self) -> Result<f64, Doubt> {
        self.deviation(self.weight - 1.0)
    }

    /// The deviation of steps, which are weighted by time and so need no correction for their number.
    pub fn deviation_over_time(self) -> Result<f64, Doubt> {
        self.deviation(self.weight)
    }

    fn deviation(self, divisor: f64) -> Result<f64, Doubt> {
        if divisor > 0.0 { Ok((self.value_squares / divisor).sqrt()) } else { Err(Doubt::TooFewValues) }
    }

    pub fn line(self, now: Time) -> Result<Line, Doubt> {
        if self.time_squares <= 0.0 {
            return Err(Doubt::TooFewValues);
        } else if !self.value_squares.is_finite() {
            return Err(Doubt::NotFinite);
        }
        let is_flat = self.products.abs() <= ROUNDING * self.time_squares.sqrt() * self.value_squares.sqrt();
        let per_second = if is_flat { 0.0 } else { self.products / self.time_squares };
        let seconds = (now - self.origin.at).as_seconds() - self.mean_seconds;
        Ok(Line {
            level: self.mean() + per_second * seconds,
            change_per_day: per_second * Span::days(1).as_seconds(),
        })
    }
}
