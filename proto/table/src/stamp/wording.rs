//! The words in dates and times, and what programs and languages put around them.

use std::borrow::Cow;

/// English, German, French, Spanish, Italian, Portuguese and Dutch. Any start of three letters will do.
pub const MONTHS: [&str; 12] = [
    "january januar janvier enero gennaio janeiro januari",
    "february februar février febrero febbraio fevereiro februari",
    "march märz mrz mars marzo março maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august août agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember décembre diciembre dicembre dezembro",
];
pub const WEEKDAYS: &str = "monday tuesday wednesday thursday friday saturday sunday";
/// CST, BST and IST each name more than one zone.
pub const ZONES: [(&str, i32); 32] = [
    ("z", 0),
    ("utc", 0),
    ("gmt", 0),
    ("wet", 0),
    ("west", 1),
    ("cet", 1),
    ("cest", 2),
    ("mez", 1),
    ("mesz", 2),
    ("eet", 2),
    ("eest", 3),
    ("jst", 9),
    ("est", -5),
    ("edt", -4),
    ("mst", -7),
    ("mdt", -6),
    ("pst", -8),
    ("pdt", -7),
    ("akst", -9),
    ("akdt", -8),
    ("hst", -10),
    ("brt", -3),
    ("sast", 2),
    ("msk", 3),
    ("hkt", 8),
    ("sgt", 8),
    ("awst", 8),
    ("kst", 9),
    ("aest", 10),
    ("aedt", 11),
    ("nzst", 12),
    ("nzdt", 13),
];

/// Chinese, Japanese and Korean say which half of the day before the hour.
const HALVES: [(&str, &str); 6] =
    [("上午", "am"), ("下午", "pm"), ("午前", "am"), ("午後", "pm"), ("오전", "am"), ("오후", "pm")];
/// What may end a time of day, and the way that `stamp` reads it.
const ENDINGS: [(&str, &str); 8] = [
    ("a. m.", "am"),
    ("p. m.", "pm"),
    ("a. m", "am"),
    ("p. m", "pm"),
    ("vorm.", "am"),
    ("nachm.", "pm"),
    (" uhr", ""),
    (" hrs", ""),
];

/// A time of day, with or without a date before it.
pub fn of_clock(text: &str) -> Cow<'_, str> {
    let mut text = if text.is_ascii() { Cow::Borrowed(text) } else { Cow::Owned(narrowed(text)) };
    let respelled = |(ending, usual): &(&str, &str)| {
        let (rest, end) = text.split_at_checked(text.len().checked_sub(ending.len())?)?;
        end.eq_ignore_ascii_case(ending).then(|| format!("{rest}{usual}"))
    };
    if let Some(respelled) = ENDINGS.iter().find_map(respelled) {
        text = respelled.into();
    }
    // French puts spaces around the `h` of `9 h 30`.
    if text.contains(" h ") { text.replace(" h ", "h").into() } else { text }
}

/// The date and then the time, with nothing around them.
pub fn plain(text: &str) -> Cow<'_, str> {
    let mut text = of_clock(unwrapped(text));
    if text.as_bytes().iter().take(3).any(|byte| *byte == b':')
        && let Some((clock, date)) = text.rsplit_once(' ')
    {
        text = format!("{date} {}", clock.trim_end_matches(',')).into();
    }
    text
}

fn unwrapped(text: &str) -> &str {
    let inside = |(open, close)| text.strip_prefix(open)?.strip_suffix(close);
    let text = [('[', ']'), ('\'', '\''), ('#', '#')].into_iter().find_map(inside).unwrap_or(text);
    // The literals of programmable controllers.
    let text = ["DT#", "DTL#", "LDT#"].iter().find_map(|mark| text.strip_prefix(mark)).unwrap_or(text);
    // Java and JavaScript name the zone after its offset, which says all that is needed.
    let has_offset = |time: &&str| {
        let end = time.trim_end_matches(|c: char| c.is_ascii_digit() || c == ':');
        time.ends_with('Z') || (end.ends_with(['+', '-']) && end.contains(':'))
    };
    let named = text.strip_suffix([']', ')']).and_then(|rest| rest.split_once(['[', '(']));
    named.map(|(time, _)| time.trim_end()).filter(has_offset).unwrap_or(text)
}

fn narrowed(text: &str) -> String {
    let mut text = text.to_lowercase().replace(['年', '月', '년', '월'], "-");
    text = text.replace(['日', '일', '\u{a0}', '\u{202f}'], " ");
    text = text.replace(['：', '時', '时', '点', '分'], ":").replace('秒', "").replace("мск", "msk");
    text = text.trim_end().trim_end_matches(':').into();
    if let Some((word, half)) = HALVES.iter().find(|(word, _)| text.contains(word)) {
        text = format!("{} {half}", text.replace(word, " "));
    }
    text.trim().into()
}
