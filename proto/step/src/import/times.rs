//! Dates and times.

use chrono::{NaiveDate, NaiveTime, TimeDelta};
use techlog_domain::Time;

use super::node::ArmInstance;
use crate::SchemaError;
use crate::p21::Param;

fn whole(param: &Param) -> Option<u32> {
    match param {
        Param::Unset => Some(0),
        Param::Integer(number) => (*number).try_into().ok(),
        _ => None,
    }
}

fn day(params: &[Param]) -> Option<NaiveDate> {
    let [year, month, day] = params else { return None };
    NaiveDate::from_ymd_opt(
        whole(year).filter(|year| (1..=9999).contains(year))? as i32,
        whole(month)?,
        whole(day)?,
    )
}

fn since_midnight(params: &[Param]) -> Option<TimeDelta> {
    let [hour, minute, second, _zone] = params else { return None };
    let second = if let Param::Real(second) = second { *second } else { whole(second)?.into() };
    let minutes = NaiveTime::from_hms_opt(whole(hour)?, whole(minute)?, 0)? - NaiveTime::MIN;
    (0.0..=60.0).contains(&second).then(|| minutes + TimeDelta::microseconds((second * 1e6).round() as i64))
}

fn ahead_of_utc(params: &[Param]) -> Option<TimeDelta> {
    let [hours, minutes, Param::Word(sense)] = params else { return None };
    let offset = NaiveTime::from_hms_opt(whole(hours)?, whole(minutes)?, 0)? - NaiveTime::MIN;
    match sense.as_str() {
        "AHEAD" => Some(offset),
        "BEHIND" => Some(-offset),
        _ => offset.is_zero().then_some(offset),
    }
}

pub fn check(number: u64, entity: &str, params: &[Param]) -> Result<(), SchemaError> {
    let wanted = match entity {
        "CALENDAR_DATE" if day(params).is_none() => "a year, a month and a day of that month",
        "LOCAL_TIME" if since_midnight(params).is_none() => "an hour, a minute, a second and a zone",
        "TIME_OFFSET" if ahead_of_utc(params).is_none() => "hours, minutes, and .AHEAD., .BEHIND. or .EXACT.",
        _ => return Ok(()),
    };
    Err(SchemaError::InvalidTime { number, entity: entity.into(), wanted })
}

/// As commands take it. A date alone stays a date, for the site's zone to place.
pub fn written(node: &ArmInstance) -> Option<String> {
    match node.name {
        "CALENDAR_DATE" => Some(day(&node.keep().params)?.to_string()),
        "DATE_TIME" => {
            let (date, clock) = (node.keep().link(0)?, node.link(1)?);
            let zone = clock.keep().link(3)?;
            let local = day(&date.keep().params)?.and_time(NaiveTime::MIN) + since_midnight(&clock.params)?;
            Some(Time::from_utc((local - ahead_of_utc(&zone.keep().params)?).and_utc())?.to_string())
        }
        _ => None,
    }
}
