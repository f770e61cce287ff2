//! What a rule works out of a metric before it compares that with a limit.
//!
//! A search needs hundreds of these over the whole history, so they are running sums and not the rules
//! worker's windows. Each sum starts again once in a window's length, so a spike leaves no lasting error.

use techlog_domain::Time;

/// Each window is of this many samples.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Signal {
    Average(usize),
    Stddev(usize),
    Slope(usize),
}

impl Signal {
    /// `metric` is written as an expression needs it.
    pub fn written(self, metric: &str) -> String {
        match self {
            Signal::Average(1) => metric.into(),
            Signal::Average(count) => format!("avg({metric}, {count} samples)"),
            Signal::Stddev(count) => format!("stddev({metric}, {count} samples)"),
            Signal::Slope(count) => format!("slope({metric}, {count} samples)"),
        }
    }

    /// Adds one result for each value. It is NaN until the window is full.
    pub fn append_to(self, results: &mut Vec<f32>, times: &[Time], values: &[f32]) {
        let (Signal::Average(count) | Signal::Stddev(count) | Signal::Slope(count)) = self;
        results.extend(std::iter::repeat_n(f32::NAN, values.len().min(count - 1)));
        for first in (0..values.len().saturating_sub(count - 1)).step_by(count.max(RESTART_EVERY)) {
            let end = values.len().min(first + count.max(RESTART_EVERY) + count - 1);
            let (times, values) = (&times[first..end], &values[first..end]);
            match self {
                Signal::Average(1) => results.extend(values),
                Signal::Average(_) => averages(results, values, count),
                Signal::Stddev(_) => slide(results, (times, values), count, WindowSums::stddev),
                Signal::Slope(_) => slide(results, (times, values), count, WindowSums::slope),
            }
        }
    }
}

/// Starting a short window's sums again more often than this would cost more than sliding them.
const RESTART_EVERY: usize = 64;

fn averages(results: &mut Vec<f32>, values: &[f32], count: usize) {
    let mut sum: f64 = values[..count - 1].iter().copied().map(f64::from).sum();
    results.extend(values[count - 1..].iter().zip(values).map(|(newest, oldest)| {
        let whole = sum + f64::from(*newest);
        sum += f64::from(*newest) - f64::from(*oldest);
        (whole / count as f64) as f32
    }));
}

/// Days and values are counted from the first point after each restart, which keeps these sums small.
#[derive(Clone, Copy, Default)]
struct WindowSums {
    days: f64,
    values: f64,
    day_squares: f64,
    value_squares: f64,
    products: f64,
}

impl WindowSums {
    #[inline(always)]
    fn add(&mut self, (day, value): (f64, f64), sign: f64) {
        self.days += sign * day;
        self.values += sign * value;
        self.day_squares += sign * day * day;
        self.value_squares += sign * value * value;
        self.products += sign * day * value;
    }

    fn stddev(self, count: f64) -> f64 {
        ((count * self.value_squares - self.values * self.values).max(0.0) / (count * (count - 1.0))).sqrt()
    }

    fn slope(self, count: f64) -> f64 {
        let slope = (count * self.products - self.days * self.values)
            / (count * self.day_squares - self.days * self.days);
        if slope.is_finite() { slope } else { f64::NAN }
    }
}

#[inline(always)]
fn slide(
    results: &mut Vec<f32>,
    (times, values): (&[Time], &[f32]),
    count: usize,
    result: impl Fn(WindowSums, f64) -> f64,
) {
    let point =
        |index: usize| ((times[index] - times[0]).as_days(), f64::from(values[index]) - f64::from(values[0]));
    let mut sums = WindowSums::default();
    (0..count - 1).for_each(|index| sums.add(point(index), 1.0));
    results.extend((count - 1..values.len()).map(|newest| {
        sums.add(point(newest), 1.0);
        let whole = sums;
        sums.add(point(newest + 1 - count), -1.0);
        result(whole, count as f64) as f32
    }));
}
