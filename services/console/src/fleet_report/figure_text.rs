//! Estimates as people read them, on a page or in a terminal: with their interval, and no false precision.

use std::fmt;

use techlog_domain::query::Reliability;

pub const DAY_SECONDS: f64 = 86_400.0;

pub struct FigureText {
    pub value: String,
    pub interval: Option<String>,
}

impl fmt::Display for FigureText {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.interval {
            Some(interval) => write!(f, "{} ({interval})", self.value),
            None => f.write_str(&self.value),
        }
    }
}

/// Writes a duration in one unit, with a decimal only if the number is below ten.
pub fn duration(seconds: f64) -> String {
    let units = [(DAY_SECONDS, "d"), (3_600.0, "h"), (60.0, "m")];
    let (size, unit) = units.into_iter().find(|(size, _)| seconds >= *size).unwrap_or((1.0, "s"));
    let count = seconds / size;
    format!("{count:.*}{unit}", usize::from(count < 9.95))
}

fn estimate([value, low, high]: [Option<f64>; 3], write: fn(f64) -> String) -> Option<FigureText> {
    let interval = low.zip(high).map(|(low, high)| format!("{} to {}", write(low), write(high)));
    Some(FigureText { value: write(value?), interval })
}

/// Without a fault there is only a lower bound.
pub fn mtbf(row: &Reliability) -> Option<FigureText> {
    let at_least = || Some(FigureText { value: format!("over {}", duration(row.mtbf_low?)), interval: None });
    estimate([row.mtbf, row.mtbf_low, row.mtbf_high], duration).or_else(at_least)
}

pub fn shape(row: &Reliability) -> Option<FigureText> {
    estimate([row.weibull_shape, row.weibull_shape_low, row.weibull_shape_high], |shape| {
        format!("{shape:.2}")
    })
}

pub fn scale(row: &Reliability) -> Option<FigureText> {
    estimate([row.weibull_scale, row.weibull_scale_low, row.weibull_scale_high], duration)
}
