//! The time and value of each point of a chart's line, in few bytes, for `readout.js`.

use chrono_tz::Tz;

use super::ChartSeries;

/// Both are lists of numbers with spaces between, in the order of the line's points.
pub struct Readout {
    /// Each time is in seconds since the one before, on the site's clocks, so that a browser need not know
    /// the zone.
    pub times: String,
    pub values: String,
}

impl Readout {
    pub fn of(series: &ChartSeries, zone: Tz) -> Readout {
        let (mut times, mut values, mut before_millis) = (Vec::new(), Vec::new(), 0);
        for point in series.runs().concat() {
            let millis = point.at.utc().with_timezone(&zone).naive_local().and_utc().timestamp_millis();
            times.push(((millis - before_millis) as f64 / 1e3).to_string());
            values.push(without_noise(point.value));
            before_millis = millis;
        }
        Readout { times: times.join(" "), values: values.join(" ") }
    }
}

/// Twelve digits keep any meter's reading, and drop what a conversion of units leaves behind them.
fn without_noise(value: f64) -> String {
    let rounded: f64 = format!("{value:.11e}").parse().unwrap_or(value);
    match rounded.abs() {
        0.0 | 1e-6..1e12 => rounded.to_string(),
        _ => format!("{rounded:e}"),
    }
}
