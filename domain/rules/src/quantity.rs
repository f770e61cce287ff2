//! Durations, counts and units, which are written alike in keys and in expressions.

use techlog_model::text::{excerpt, nearest};
use techlog_model::units::Unit;
use techlog_model::{Span, limits};

use super::{Interval, Wait};

const LONGEST_YEARS: i64 = 100;

pub fn duration(written: &str) -> Result<Span, String> {
    match written.parse()? {
        Span::ZERO => Err("a duration must be longer than zero".into()),
        long if long > Span::days(LONGEST_YEARS * 366) => {
            Err(format!("a duration can be at most {LONGEST_YEARS} years"))
        }
        span => Ok(span),
    }
}

/// Reads `90d`, `6 months` or `1 year`.
pub fn interval(written: &str) -> Result<Interval, String> {
    let singular = written.trim().trim_end_matches('s');
    let counted =
        |(word, months): (&str, u32)| Some((singular.strip_suffix(word)?.trim().parse::<u32>(), months));
    match [("month", 1), ("year", 12)].into_iter().find_map(counted) {
        None => duration(written).map(Interval::Fixed),
        Some((Ok(count @ 1..), months)) if i64::from(count) * i64::from(months) <= LONGEST_YEARS * 12 => {
            Ok(Interval::Months(count * months))
        }
        Some(_) => {
            Err(format!("write a whole number of months or years, from 1 month to {LONGEST_YEARS} years"))
        }
    }
}

pub fn count(number: f64) -> Result<usize, String> {
    if number.fract() == 0.0 && (1.0..=limits::WINDOW_SAMPLES as f64).contains(&number) {
        Ok(number as usize)
    } else {
        Err(format!("a count must be a whole number from 1 to {}", limits::WINDOW_SAMPLES))
    }
}

/// Reads `10m` or `5 samples`.
pub fn wait(written: &str) -> Result<Wait, String> {
    let written = written.trim();
    let samples = written.strip_suffix("samples").or_else(|| written.strip_suffix("sample"));
    match samples.and_then(|number| number.trim().parse().ok()) {
        Some(number) => count(number).map(Wait::Samples),
        None if written.parse::<Span>().is_ok() => duration(written).map(Wait::Time),
        None => Err(format!(
            "`{}` is not a duration or a number of samples; write it like 30s, 10m, 2h or 5 samples",
            excerpt(written)
        )),
    }
}

pub fn unit(written: &str) -> Result<Unit, String> {
    Unit::parse(written).ok_or_else(|| unknown_unit(written, &[]))
}

/// `words` are what else could have been meant in its place.
pub fn unknown_unit(written: &str, words: &[&'static str]) -> String {
    let remedy = match nearest(written, words.iter().copied().chain(Unit::spellings())) {
        Some(near) => format!("did you mean `{near}`?"),
        None => "write a UCUM code or a usual spelling, like bar, degC or mm/s".into(),
    };
    format!("unknown unit `{}`; {remedy}", excerpt(written))
}

/// How much a baseline is learnt from.
pub fn baseline(text: &str) -> Result<Wait, String> {
    match wait(text)? {
        Wait::Samples(1) => Err("one sample has no spread; take at least two".into()),
        length => Ok(length),
    }
}
