//! Small figures that the searches share.

/// The value that this share of them lies at or below. None if there are none.
pub fn quantile(values: impl IntoIterator<Item = f64>, share: f64) -> Option<f64> {
    let mut values = Vec::from_iter(values.into_iter().filter(|value| value.is_finite()));
    let index = (values.len().checked_sub(1)? as f64 * share).round() as usize;
    Some(*values.select_nth_unstable_by(index, f64::total_cmp).1)
}

pub fn median(values: impl IntoIterator<Item = f64>) -> Option<f64> {
    quantile(values, 0.5)
}

/// The mean and the sample standard deviation, of at least two values.
pub fn mean_and_spread(values: &[f32]) -> (f64, f64) {
    let first = f64::from(values[0]);
    // Counted from the first value, equal ones have a spread of exactly zero.
    let distances = || values.iter().map(move |value| f64::from(*value) - first);
    let mean = distances().sum::<f64>() / values.len() as f64;
    let squares: f64 = distances().map(|distance| (distance - mean).powi(2)).sum();
    (first + mean, (squares / (values.len() - 1) as f64).sqrt())
}

/// To a power of ten that is no more than `precision`, so that it is short to write.
pub fn rounded(value: f64, precision: f64) -> f64 {
    let exponent = precision.log10().floor();
    let steps = (value / 10_f64.powf(exponent)).round();
    format!("{steps}e{exponent}").parse().unwrap_or(value) + 0.0
}

/// 1, 2, 5, 10, 20, 50 and so on, up to `most`.
pub fn round_counts(most: usize) -> impl Iterator<Item = usize> {
    (0..6)
        .flat_map(|power| [1, 2, 5].map(|first| first * 10_usize.pow(power)))
        .filter(move |count| *count <= most)
}
