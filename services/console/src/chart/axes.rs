//! Where times and values fall on a chart, and round ones to label.

use chrono::{DateTime, Datelike, Months, NaiveDate, NaiveDateTime, TimeDelta, TimeZone};
use chrono_tz::Tz;
use maud::{Markup, html};
use techlog_domain::Time;
use techlog_domain::text::figure;

use super::Shade;

const MOST_TIME_TICKS: i64 = 8;
const HOUR: i64 = 3_600;
const DAY: i64 = 24 * HOUR;
const STEP_SECONDS: [i64; 18] = [
    1,
    5,
    15,
    30,
    60,
    120,
    300,
    600,
    900,
    1_800,
    HOUR,
    3 * HOUR,
    6 * HOUR,
    12 * HOUR,
    DAY,
    2 * DAY,
    7 * DAY,
    14 * DAY,
];
const STEP_MONTHS: [i64; 10] = [1, 2, 3, 6, 12, 24, 60, 240, 1_200, 24_000];
/// The narrowest band, in per cent of the width, so that an instant can still be seen.
const NARROWEST_BAND: f64 = 0.3;

pub struct ValueAxis {
    low: f64,
    high: f64,
}

impl ValueAxis {
    pub fn around(values: impl Iterator<Item = f64>) -> ValueAxis {
        // Beyond this, the distance between two values would not be finite.
        let values = values.map(|value| value.clamp(-1e300, 1e300));
        let (low, high) = values.fold((f64::MAX, f64::MIN), |(low, high), v| (low.min(v), high.max(v)));
        let flat = high - low <= (high.abs() * 1e-9).max(1e-200);
        let margin = if flat { (high.abs() * 0.1).max(1.0) } else { (high - low) * 0.1 };
        ValueAxis { low: low - margin, high: high + margin }
    }

    pub fn share(&self, value: f64) -> f64 {
        ((value - self.low) / (self.high - self.low)).clamp(0.0, 1.0)
    }

    pub fn ticks(&self) -> impl Iterator<Item = (f64, String)> {
        let rough = (self.high - self.low) / 6.0;
        let power = 10_f64.powf(rough.log10().floor());
        let step =
            [1.0, 2.0, 5.0].map(|n| n * power).into_iter().find(|s| *s >= rough).unwrap_or(10.0 * power);
        let (first, decimals) = ((self.low / step).ceil(), (-step.log10().floor()).max(0.0) as usize);
        let values =
            (0..7).map(move |n| (first + f64::from(n)) * step + 0.0).filter(|value| *value <= self.high);
        values.map(move |value| match value.abs() < 1e8 && decimals <= 6 {
            true => (value, format!("{value:.decimals$}")),
            false => (value, figure(value)),
        })
    }
}

pub struct TimeAxis {
    pub from: Time,
    pub to: Time,
    pub zone: Tz,
}

impl TimeAxis {
    pub fn share(&self, at: Time) -> f64 {
        ((at - self.from).micros() as f64 / (self.to - self.from).micros().max(1) as f64).clamp(0.0, 1.0)
    }

    /// Draws a shaded period, or nothing if it is off the axis.
    pub fn band(&self, shade: &Shade, class: &str, y: f64, height: f64) -> Markup {
        let end = shade.to.unwrap_or(self.to);
        let x = (100.0 * self.share(shade.from)).min(100.0 - NARROWEST_BAND);
        let width = (100.0 * self.share(end) - x).max(NARROWEST_BAND);
        html! {
            @if shade.from <= self.to && end >= self.from {
                rect class=(class) x=(format!("{x:.2}%")) width=(format!("{width:.2}%")) y=(y) height=(height) {
                    title { (shade.label) }
                }
            }
        }
    }

    /// The axis itself. A narrow screen hides every other label.
    pub fn ticks(&self, y: f64) -> Markup {
        html! {
            line.axis x1="0" x2="100%" y1=(y) y2=(y) {}
            @for (index, (at, label)) in self.round_times().into_iter().enumerate() {
                @let x = format!("{:.2}%", 100.0 * self.share(at));
                line.axis x1=(x) x2=(x) y1=(y) y2=(y + 4.0) {}
                text.time.minor[index % 2 == 1] x=(x) y=(y + 17.0) { (label) }
            }
        }
    }

    /// The times to label, which are round numbers in the site's zone.
    pub(super) fn round_times(&self) -> Vec<(Time, String)> {
        let start = self.from.utc().with_timezone(&self.zone).naive_local();
        let least = (self.to - self.from).as_seconds() as i64 / MOST_TIME_TICKS;
        let step = STEP_SECONDS.into_iter().find(|step| *step >= least);
        let placed = (0..MOST_TIME_TICKS + 4).filter_map(|n| {
            let (local, format) = match step {
                Some(step) => by_seconds(start, step, n)?,
                None => by_months(start, least, n)?,
            };
            let at = Time::from_utc(self.zone.from_local_datetime(&local).earliest()?.to_utc())?;
            (self.from <= at && at <= self.to).then(|| (at, local.format(format).to_string()))
        });
        placed.collect()
    }
}

fn by_seconds(start: NaiveDateTime, step: i64, n: i64) -> Option<(NaiveDateTime, &'static str)> {
    let seconds = start.and_utc().timestamp().div_euclid(step) * step;
    let local =
        DateTime::from_timestamp(seconds, 0)?.naive_utc().checked_add_signed(TimeDelta::seconds(n * step))?;
    let format = match step {
        _ if local.time() == chrono::NaiveTime::MIN => "%-d %b",
        ..60 => "%H:%M:%S",
        _ => "%H:%M",
    };
    Some((local, format))
}

fn by_months(start: NaiveDateTime, least_seconds: i64, n: i64) -> Option<(NaiveDateTime, &'static str)> {
    let step = STEP_MONTHS.into_iter().find(|months| months * 30 * DAY >= least_seconds)?;
    let month = (i64::from(start.year()) * 12 + i64::from(start.month0())) / step * step + n * step;
    let date = NaiveDate::from_ymd_opt(0, 1, 1)?.checked_add_months(Months::new(month.try_into().ok()?))?;
    Some((date.into(), if step >= 12 { "%Y" } else { "%b %Y" }))
}
