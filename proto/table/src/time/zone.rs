//! A time zone or a fixed offset, and the ways in which files and options write one.

use std::fmt;

use chrono::{NaiveDate, Offset, TimeZone};
use chrono_tz::{TZ_VARIANTS, Tz};
use techlog_domain::text::suggestion;

use crate::error::OptionError;
use crate::stamp;

/// The two names of a zone that changes its clocks.
const PAIRS: [(&str, Tz); 9] = [
    ("EST/EDT", Tz::America__New_York),
    ("CST/CDT", Tz::America__Chicago),
    ("MST/MDT", Tz::America__Denver),
    ("PST/PDT", Tz::America__Los_Angeles),
    ("GMT/BST", Tz::Europe__London),
    ("WET/WEST", Tz::Europe__Lisbon),
    ("CET/CEST", Tz::Europe__Berlin),
    ("MEZ/MESZ", Tz::Europe__Berlin),
    ("EET/EEST", Tz::Europe__Helsinki),
];

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Zone {
    Named(Tz),
    Fixed(i32),
}

impl Zone {
    pub fn of(zone: Tz) -> Zone {
        if zone == Tz::UTC { Zone::Fixed(0) } else { Zone::Named(zone) }
    }

    pub fn given(text: &str) -> Result<Zone, OptionError> {
        let names = || TZ_VARIANTS.iter().map(|zone| zone.name());
        let named = TZ_VARIANTS.iter().find(|zone| zone.name().eq_ignore_ascii_case(text.trim()));
        let zone = named.copied().map(Zone::of).or_else(|| stamp::zone_offset(text).map(Zone::Fixed));
        zone.ok_or_else(|| OptionError::UnknownZone { zone: text.into(), nearest: suggestion(text, names()) })
    }

    pub fn named(word: &str) -> Option<Zone> {
        let is_pair =
            |(pair, _): &&(&str, Tz)| word.split('/').all(|name| pair.split('/').any(|it| it == name));
        let pair = PAIRS.iter().filter(|_| word.contains('/')).find(is_pair).map(|(_, zone)| *zone);
        let region = || word.parse().ok().filter(|_| word.contains('/'));
        let offset = || stamp::zone_offset(&word.replace(".5", ":30")).map(Zone::Fixed);
        pair.or_else(region).map(Zone::of).or_else(offset)
    }

    /// Whether this is `zone`, or the offset that `zone` had in the winter or the summer of that year.
    pub fn may_be(self, zone: Tz, year: i32) -> bool {
        let offset_in = |month: u32| {
            let noon = NaiveDate::from_ymd_opt(year, month, 1)?.and_hms_opt(12, 0, 0)?;
            Some(Zone::Fixed(zone.offset_from_utc_datetime(&noon).fix().local_minus_utc()))
        };
        [Some(Zone::of(zone)), offset_in(1), offset_in(7)].contains(&Some(self))
    }

    /// A cell of a column of zones. A bare number counts `unit_seconds`.
    pub fn in_cell(cell: &str, unit_seconds: i32) -> Option<Zone> {
        let seconds = || Some(cell.replace(',', ".").parse::<f64>().ok()? * f64::from(unit_seconds));
        // An offset of 3,600 or more can only be in seconds, whatever the heading says.
        let large = || cell.parse::<f64>().ok().filter(|it| it.abs() >= 3600.0);
        let counted = || large().or_else(seconds).filter(|it| it.abs() <= 14.0 * 3600.0 && it % 900.0 == 0.0);
        let unsigned = || stamp::zone_offset(&format!("+{cell}")).filter(|_| cell.contains(':'));
        let written =
            || Zone::named(&cell.replace(' ', "")).filter(|_| unit_seconds == 3600 || cell.contains(':'));
        counted().map(|it| it as i32).or_else(unsigned).map(Zone::Fixed).or_else(written)
    }
}

impl fmt::Display for Zone {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Zone::Named(zone) => zone.fmt(f),
            Zone::Fixed(0) => f.write_str("UTC"),
            Zone::Fixed(seconds) => {
                let (sign, minutes) = (if *seconds < 0 { '-' } else { '+' }, seconds.abs() / 60);
                write!(f, "UTC{sign}{:02}:{:02}", minutes / 60, minutes % 60)
            }
        }
    }
}
