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
pub const ZONES: [(&str, i32); 18] = [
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
];

/// Chinese, Japanese and Korean say which half of the day before the hour.
const HALVES: [(&str, &str); 6] =
    [("上午", "am"), ("下午", "pm"), ("午前", "am"), ("午後", "pm"), ("오전", "am"), ("오후", "pm")];

/// The date and then the time, with nothing around them.
pub fn plain(text: &str) -> Cow<'_, str> {
    let text = unwrapped(text);
    let mut text = if text.is_ascii() { Cow::Borrowed(text) } else { Cow::Owned(narrowed(text)) };
    if text.ends_with(". m.") {
        text = text.replace(". m.", ".m.").into();
    }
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
    if let Some((word, half)) = HALVES.iter().find(|(word, _)| text.contains(word)) {
        text = format!("{} {half}", text.replace(word, " "));
    }
    text.trim_end().into()
}
