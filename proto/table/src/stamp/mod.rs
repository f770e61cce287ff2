//! The usual spellings of a date and a time.

mod wording;

use chrono::{DateTime, Datelike, NaiveDate};

use self::wording::{MONTHS, WEEKDAYS, ZONES};

pub const SECOND: i64 = 1_000_000;
pub const DAY: i64 = 86_400 * SECOND;

/// A reading of a clock, in microseconds from 1970 on that clock, with its offset in seconds if it gave one.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct WallTime {
    pub wall: i64,
    pub offset: Option<i32>,
}

impl WallTime {
    /// Swaps the day and the month, if that gives a valid date.
    pub fn swapped(self) -> Option<WallTime> {
        let day = DateTime::from_timestamp_micros(self.wall)?.date_naive();
        let swapped = date(day.year().into(), day.day().into(), day.month().into())?;
        Some(WallTime { wall: swapped + self.wall.rem_euclid(DAY), ..self })
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum DateOrder {
    Day,
    Month,
    Year,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Spelled {
    Plain(WallTime),
    /// What it is when the day, the month or the year comes first: index it by `DateOrder`.
    ByOrder([Option<WallTime>; 3]),
}

#[inline]
pub fn parse(text: &str) -> Option<Spelled> {
    iso(text.as_bytes()).map(Spelled::Plain).or_else(|| loose(text))
}

/// `2026-01-05T10:00:00`, with any fraction and offset: most rows of most files.
#[inline(always)]
fn iso(bytes: &[u8]) -> Option<WallTime> {
    let (head, rest) = bytes.split_first_chunk::<19>()?;
    if [head[4], head[7], head[13], head[16]] != *b"--::" || !matches!(head[10], b'T' | b' ') {
        return None;
    }
    let two = |at: usize| {
        let (tens, ones) = (head[at].wrapping_sub(b'0'), head[at + 1].wrapping_sub(b'0'));
        (tens < 10 && ones < 10).then(|| i64::from(tens * 10 + ones))
    };
    let wall = date(two(0)? * 100 + two(2)?, two(5)?, two(8)?)? + clock(two(11)?, two(14)?, two(17)?)?;
    let mut rest = Cursor(rest);
    let wall = wall + rest.fraction();
    let offset = match rest.0 {
        [] => None,
        [b'Z'] => Some(0),
        _ => Some(rest.offset().filter(|_| rest.0.is_empty())?),
    };
    Some(WallTime { wall, offset })
}

#[inline(always)]
fn date(year: i64, month: i64, day: i64) -> Option<i64> {
    let date = NaiveDate::from_ymd_opt(year.try_into().ok()?, month.try_into().ok()?, day.try_into().ok()?)?;
    Some(i64::from(date.to_epoch_days()) * DAY)
}

#[inline(always)]
fn clock(hour: i64, minute: i64, second: i64) -> Option<i64> {
    let sound = (hour < 24 && minute < 60 && second <= 60) || (hour, minute, second) == (24, 0, 0);
    sound.then_some(((hour * 60 + minute) * 60 + second) * SECOND)
}

/// Whether this is a time of day and nothing more.
pub fn is_clock(text: &str) -> bool {
    if text.len() > 60 {
        return false;
    }
    let text = wording::of_clock(text);
    let mut cursor = Cursor(text.as_bytes());
    let is_marked = text.contains([':', 'h', 'm', 'M']);
    is_marked && cursor.time_of_day().is_some() && (cursor.zone(), cursor.0.is_empty()).1
}

/// Whether a cell has more than a date.
pub fn tells_time_of_day(text: &str) -> bool {
    let has_time = |stamp: WallTime| stamp.offset.is_some() || stamp.wall.rem_euclid(DAY) > 0;
    text.contains(':')
        || match parse(text) {
            Some(Spelled::Plain(stamp)) => has_time(stamp) || text.len() > 8 && text.parse::<u64>().is_ok(),
            Some(Spelled::ByOrder(readings)) => readings.into_iter().flatten().any(has_time),
            None => text.parse::<f64>().is_ok_and(|count| count.fract() != 0.0 || text.len() > 8),
        }
}

/// As in ISO 8601, which is also how a workbook's real dates are written out.
pub fn is_year_first(text: &str) -> bool {
    text.as_bytes().get(4) == Some(&b'-') && text.bytes().take(4).all(|byte| byte.is_ascii_digit())
}

/// Databases give a date a time of midnight, even beside the real time of day.
pub fn without_midnight(text: &str) -> &str {
    let midnights = [
        " 00:00:00",
        " 0:00:00",
        "T00:00:00",
        "T00:00:00.000",
        " 00:00:00.000",
        " 00:00",
        " 0:00",
        " 12:00:00 AM",
    ];
    midnights.iter().find_map(|midnight| text.strip_suffix(midnight)).unwrap_or(text)
}

/// An offset or a zone's unambiguous short name, in seconds east.
pub fn zone_offset(text: &str) -> Option<i32> {
    let mut cursor = Cursor(text.as_bytes());
    cursor.zone().filter(|_| cursor.0.is_empty())
}

fn loose(text: &str) -> Option<Spelled> {
    if text.len() > 100 {
        return None;
    }
    let text = &*wording::plain(text);
    if let Some(stamp) = compact(text).or_else(|| epoch(text)).or_else(|| month(text)) {
        return Some(Spelled::Plain(stamp));
    }
    let mut cursor = Cursor(text.as_bytes());
    let (parts, mut time, mut offset) = cursor.date_parts()?;
    if time.is_none() {
        // Hungarian and Korean end a date with a dot.
        if cursor.0 == b"." || cursor.0.starts_with(b". ") {
            cursor.skip(b".");
        }
        cursor.skip(b" ,Tt_-:@");
        cursor.word_from(&["at", "à", "um", "в", "kl"]);
        cursor.skip(b".");
        cursor.skip(b" ");
        time = if cursor.0.is_empty() { Some(0) } else { cursor.time_of_day() };
        offset = cursor.zone();
    }
    let time = time.filter(|_| cursor.0.is_empty())?;
    let stamp = |year: DatePart, month: DatePart, day: DatePart| {
        let (year, day) = (year.year()?, Some(day).filter(|day| (1..=2).contains(&day.digits))?);
        Some(WallTime { wall: date(year, month.value, day.value)? + time, offset })
    };
    let [a, b, c] = parts;
    match (a.digits, b.digits) {
        (4, _) => stamp(a, b, c).map(Spelled::Plain),
        (0, _) => stamp(c, a, b).map(Spelled::Plain),
        (_, 0) => stamp(c, b, a).map(Spelled::Plain),
        _ => {
            // A date that starts with a two-digit year always pads its month and day to two digits.
            let padded = parts.iter().all(|part| part.digits == 2);
            let readings = [stamp(c, b, a), stamp(c, a, b), stamp(a, b, c).filter(|_| padded)];
            readings.iter().any(Option::is_some).then_some(Spelled::ByOrder(readings))
        }
    }
}

/// `20260105`, `202601051000` and `20260105T100000Z`.
fn compact(text: &str) -> Option<WallTime> {
    let mut cursor = Cursor(text.as_bytes());
    let (year, month, day) = (cursor.digits(4)?, cursor.digits(2)?, cursor.digits(2)?);
    let mut wall = date(year, month, day).filter(|_| (1800..2200).contains(&year))?;
    cursor.skip(b"T _-");
    if cursor.0.iter().take(3).any(|byte| *byte == b':') {
        wall += cursor.time_of_day()?;
    } else if !cursor.0.is_empty() {
        wall +=
            clock(cursor.digits(2)?, cursor.digits(2)?, cursor.digits(2).unwrap_or(0))? + cursor.fraction();
    }
    let offset = cursor.zone();
    cursor.0.is_empty().then_some(WallTime { wall, offset })
}

/// `2026-01` is the first of that month.
fn month(text: &str) -> Option<WallTime> {
    let mut cursor = Cursor(text.as_bytes());
    let year = cursor.digits(4).filter(|year| (1900..2200).contains(year) && cursor.mark(b"-"))?;
    let wall = date(year, cursor.digits(2)?, 1)?;
    cursor.0.is_empty().then_some(WallTime { wall, offset: None })
}

/// Seconds, milliseconds, microseconds or nanoseconds: from 1973 to 5138 their sizes do not overlap.
fn epoch(text: &str) -> Option<WallTime> {
    // NumPy and R write seconds as `1.7676072e+09`.
    if text.ends_with("e+09") || text.ends_with("E+09") {
        return epoch(&format!("{:.6}", text.parse::<f64>().ok()?));
    }
    let mut cursor = Cursor(text.as_bytes());
    let DatePart { value, digits } = cursor.number()?;
    let fraction = cursor.fraction();
    let wall = match digits {
        9..=11 => value * SECOND + fraction,
        12 | 13 => value * 1000 + fraction / 1000,
        16 => value,
        19 => value / 1000,
        _ => return None,
    };
    cursor.0.is_empty().then_some(WallTime { wall, offset: Some(0) })
}

/// A number of a date. A month's name has no digits.
#[derive(Clone, Copy)]
struct DatePart {
    value: i64,
    digits: usize,
}

impl DatePart {
    fn year(self) -> Option<i64> {
        match self.digits {
            4 => Some(self.value),
            2 => Some(self.value + if self.value < 69 { 2000 } else { 1900 }),
            _ => None,
        }
    }
}

fn starts_one_of(names: &str, word: &[u8]) -> bool {
    let starts =
        |name: &str| name.as_bytes().get(..word.len()).is_some_and(|start| start.eq_ignore_ascii_case(word));
    word.len() >= 3 && names.split(' ').any(starts)
}

#[derive(Clone, Copy)]
struct Cursor<'a>(&'a [u8]);

impl<'a> Cursor<'a> {
    #[inline]
    fn take(&mut self, wanted: impl Fn(&u8) -> bool) -> &'a [u8] {
        let taken;
        (taken, self.0) = self.0.split_at(self.0.iter().take_while(|byte| wanted(byte)).count());
        taken
    }

    fn skip(&mut self, marks: &[u8]) {
        self.take(|byte| marks.contains(byte));
    }

    /// Steps over one of `marks` if a digit follows it.
    #[inline]
    fn mark(&mut self, marks: &[u8]) -> bool {
        let found = matches!(self.0, [mark, b'0'..=b'9', ..] if marks.contains(mark));
        self.0 = &self.0[usize::from(found)..];
        found
    }

    fn word(&mut self) -> &'a [u8] {
        self.take(|byte| byte.is_ascii_alphabetic() || !byte.is_ascii())
    }

    fn word_from(&mut self, words: &[&str]) -> Option<usize> {
        let mut ahead = *self;
        let word = ahead.word();
        let found = words.iter().position(|known| known.as_bytes().eq_ignore_ascii_case(word))?;
        *self = ahead;
        Some(found)
    }

    fn number(&mut self) -> Option<DatePart> {
        let digits = self.take(u8::is_ascii_digit);
        let value = digits
            .iter()
            .try_fold(0_i64, |sum, digit| sum.checked_mul(10)?.checked_add((digit - b'0').into()));
        value.filter(|_| !digits.is_empty()).map(|value| DatePart { value, digits: digits.len() })
    }

    fn digits(&mut self, count: usize) -> Option<i64> {
        let (digits, rest) = self.0.split_at_checked(count)?;
        let part = Cursor(digits).number().filter(|part| part.digits == count)?;
        self.0 = rest;
        Some(part.value)
    }

    fn up_to_two_digits(&mut self) -> Option<i64> {
        self.number().filter(|part| part.digits <= 2).map(|part| part.value)
    }

    #[inline]
    fn fraction(&mut self) -> i64 {
        if !self.mark(b".,") {
            return 0;
        }
        let digits = self.take(u8::is_ascii_digit);
        (0..6).fold(0, |sum, at| sum * 10 + digits.get(at).map_or(0, |digit| i64::from(digit - b'0')))
    }

    /// The date's three parts and, for `Mon Jan 5 10:00:00 UTC 2026`, the time and offset among them.
    fn date_parts(&mut self) -> Option<([DatePart; 3], Option<i64>, Option<i32>)> {
        let mut ahead = *self;
        if starts_one_of(WEEKDAYS, ahead.word()) {
            ahead.skip(b" ,.");
            *self = ahead;
        }
        let first = self.date_part(false)?;
        let second = self.date_part(first.digits == 0)?;
        let mut ahead = *self;
        let (mut time, mut offset) = (None, None);
        if first.digits == 0 && ahead.number().is_some() && ahead.mark(b":") {
            time = Some(self.time_of_day()?);
            offset = self.zone();
            self.skip(b" ");
        }
        Some(([first, second, self.number()?], time, offset)).filter(|_| first.digits + second.digits > 0)
    }

    fn date_part(&mut self, after_month: bool) -> Option<DatePart> {
        let part = if self.0.first()?.is_ascii_digit() {
            let number = self.number()?;
            self.word_from(&["st", "nd", "rd", "th"]);
            number
        } else {
            let word = self.word();
            let mut months = (1..).zip(MONTHS).filter(|(_, names)| starts_one_of(names, word));
            DatePart { value: months.next().filter(|_| months.next().is_none())?.0, digits: 0 }
        };
        // Between two numbers a bare comma divides cells, not the parts of a date.
        if part.digits > 0 && matches!(self.0, [b',', b'0'..=b'9', ..]) && !after_month {
            return None;
        }
        self.skip(b"-/., ");
        Some(part)
    }

    fn time_of_day(&mut self) -> Option<i64> {
        let mut hour = self.up_to_two_digits()?;
        let in_words = matches!(self.0, [b'h' | b'H', ..]);
        let minute = match self.mark(b":.hH") {
            true => Some(self.up_to_two_digits()?),
            false => self.word_from(&["h"]).map(|_| 0),
        };
        let marks: &[u8] = if in_words { b":.m" } else { b":." };
        let second = if minute.is_some() && self.mark(marks) { self.up_to_two_digits()? } else { 0 };
        // `9h30m` and `9h30m15s`.
        self.word_from(if in_words { &["m", "mn", "min", "s"] } else { &[] });
        let fraction = if self.mark(b":") { self.digits(3)? * 1000 } else { self.fraction() };
        let mut ahead = *self;
        ahead.skip(b" ");
        let half = ahead.take(|byte| b"aApPmM.".contains(byte));
        let is = |names: [&str; 2]| names.iter().any(|name| name.as_bytes().eq_ignore_ascii_case(half));
        if is(["am", "a.m."])
            || is(["pm", "p.m."])
            || minute.is_some() && ahead.0.is_empty() && is(["a", "p"])
        {
            hour = Some(hour % 12).filter(|_| hour <= 12)?
                + if half[0].eq_ignore_ascii_case(&b'p') { 12 } else { 0 };
            *self = ahead;
        } else {
            minute?;
        }
        Some(clock(hour, minute.unwrap_or(0), second)? + fraction)
    }

    fn zone(&mut self) -> Option<i32> {
        let mut ahead = *self;
        ahead.skip(b" ");
        let named = ahead.word_from(&ZONES.map(|(name, _)| name)).map(|found| ZONES[found].1 * 3600);
        let offset = match named {
            None => ahead.offset()?,
            Some(0) => ahead.offset().unwrap_or(0),
            Some(named) => named,
        };
        // Go writes `+0100 CET`.
        if named.is_none() && ahead.0.starts_with(b" ") {
            ahead.skip(b" ");
            ahead.word();
        }
        *self = ahead;
        Some(offset)
    }

    fn offset(&mut self) -> Option<i32> {
        let mut ahead = *self;
        let sign = if self.0.starts_with(b"-") { -1 } else { 1 };
        let number = ahead.mark(b"+-").then(|| ahead.number())??;
        let (hours, minutes) = match number.digits {
            1 | 2 => (number.value, if ahead.mark(b":") { ahead.digits(2)? } else { 0 }),
            4 => (number.value / 100, number.value % 100),
            _ => return None,
        };
        let seconds = (hours < 24 && minutes < 60).then_some(sign * (hours * 3600 + minutes * 60) as i32)?;
        *self = ahead;
        Some(seconds)
    }
}
