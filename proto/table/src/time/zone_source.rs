//! Finds the zone of times that have no offset: in an option, a heading, a column or a remark, or else the
//! site's own. That is also their order of precedence. Letters that several zones share, such as `CST`, stop
//! the import.

use chrono::{DateTime, Datelike};
use techlog_domain::text::excerpt;

use super::Zone;
use crate::error::OptionError;
use crate::layout::TableLayout;
use crate::layout::heading::{Heading, key};
use crate::layout::sample::{self, mostly};
use crate::raw_row::RawRow;
use crate::stamp::{self, Spelled};
use crate::{Options, SiteContext};

/// These name a zone ambiguously: several zones have the name, or it leaves summer time open.
const OPEN: &str =
    "CST CDT BST IST AST ADT ACST ACDT GST ICT WIB ET CT MT PT Eastern Central Mountain Pacific";
/// These are also words, unless they are in capitals.
const ALSO_WORDS: [&str; 3] = ["est", "west", "wet"];
const ZONE_WORDS: [&str; 11] = [
    "tijdzone",
    "时区",
    "タイムゾーン",
    "timezone",
    "zeitzone",
    "fuseauhoraire",
    "zonahoraria",
    "fusoorario",
    "часовойпояс",
    "utcoffset",
    "gmtoffset",
];
const LOGGING_WORDS: [&str; 9] =
    ["start", "begin", "first", "stop", "launch", "début", "inicio", "начало", "开始"];
const COLUMN_NAMES: &str = "tz tzcd timezone zeitzone часовойпояс utcoffset utcofst gmtoffset tzoffset timeoffset \
    timezoneoffset offsetfromutc utcoffsethours utcoffsetminutes utcoffsetseconds tzoffsetmin \
    tzoffsetminutes 时区";
/// These name a column of zones only if its cells are zones beyond doubt.
const VAGUE_COLUMN_NAMES: &str = "offset zone utc gmt";

#[derive(Clone, Debug, PartialEq)]
pub enum ZoneSource {
    Whole(Zone),
    /// The file names a zone in these words, which do not settle it.
    Open(Box<str>),
    /// A column of zones, and the number of seconds that a bare 1 in it stands for.
    Column(usize, i32),
}

/// The zone in `New York time` or `heure de Paris`.
fn of_city(words: &[&str]) -> Option<Zone> {
    let is_any = |at: usize, list: &[&str]| list.iter().any(|word| words[at].eq_ignore_ascii_case(word));
    let names_at = |at: usize| match at {
        _ if is_any(at, &["time"]) => [words.get(at.wrapping_sub(2)..at), words.get(at.wrapping_sub(1)..at)],
        1.. if is_any(at - 1, &["heure", "hora", "ora"]) && is_any(at, &["de", "di"]) => {
            [words.get(at + 1..at + 3), words.get(at + 1..at + 2)]
        }
        _ => [None, None],
    };
    let names = (0..words.len()).flat_map(names_at).flatten().map(|name| name.join("_"));
    // The other regions have places such as Wake and Christmas, and Australia has `West`.
    let regions = ["Europe", "America", "Asia", "Africa", "Australia"];
    let mut cities = names.filter(|name| !["North", "South", "West"].contains(&&**name));
    cities.find_map(|city| regions.iter().find_map(|region| Zone::named(&format!("{region}/{city}"))))
}

/// The zone in `Time (EST)` or `Date Time, GMT-05:00`, or in a line of prose.
fn mentioned(text: &str) -> Option<ZoneSource> {
    let text = text.replace('−', "-").replace("_est", "_EST").replace(['（', '）', '：', '，'], " ");
    let text = text.replace("МСК", "MSK").replace("мск", "MSK").replace("北京时间", " UTC+8 ");
    let text = text.replace("Beijing time", "UTC+8").replace("московское время", "MSK");
    let text = ["UTC", "GMT"].iter().fold(text, |text, name| {
        ["+", "-"].iter().fold(text, |text, sign| {
            text.replace(&format!("{name} {sign}"), &format!("{name}{sign}"))
                .replace(&format!("{name}{sign} "), &format!("{name}{sign}"))
        })
    });
    let parts = text
        .split([' ', ',', ';', '(', ')', '[', ']', '"', '='])
        .map(|word| word.trim_end_matches(['.', ':']));
    let words = Vec::from_iter(parts.flat_map(|word| match word.contains('/') {
        true => vec![word],
        false => word.split('_').collect(),
    }));
    let zone = |word: &&str| {
        let is_word =
            word.len() < 3 || ALSO_WORDS.contains(&&*word.to_lowercase()) && *word != word.to_uppercase();
        let is_number = word.starts_with(['+', '-']) && !word.contains(':') && !word[1..].starts_with('0');
        // `TimeUTC` is one word.
        let ends = ["UTC", "GMT", "Utc"].iter().any(|name| word.ends_with(name)).then_some(Zone::Fixed(0));
        Zone::named(word).filter(|_| !is_word && !is_number).or(ends)
    };
    let best = words
        .iter()
        .filter_map(zone)
        .chain(of_city(&words))
        .max_by_key(|zone| (matches!(zone, Zone::Named(_)), *zone != Zone::Fixed(0)));
    // In `(UTC+01:00) Amsterdam, Berlin`, as Windows lists zones, the offset is only that of the winter.
    let listed = ["(UTC+", "(UTC-", "(GMT+", "(GMT-"]
        .iter()
        .find_map(|start| text.split_once(start)?.1.split_once(") "));
    let places =
        listed.map(|(_, places)| places).filter(|it| it.starts_with(char::is_uppercase) && !it.contains('('));
    let open = || words.iter().copied().find(|word| OPEN.split(' ').any(|name| name == *word));
    match (best, places) {
        (Some(zone @ Zone::Named(_)), _) | (Some(zone), None) => Some(ZoneSource::Whole(zone)),
        _ => places.or_else(open).map(|words| ZoneSource::Open(excerpt(words).into())),
    }
}

fn has_time(line: &str) -> bool {
    line.split(' ').any(|word| stamp::is_clock(word) || sample::is_date(word))
}

/// The zone in `Start: 2026-01-05 10:00 EST` or `Start: 2026-01-05T10:00-05:00`.
fn zone_of_time(line: &str) -> Option<ZoneSource> {
    let offset = |(at, _): (usize, &str)| match stamp::parse(&line[at + 1..])? {
        Spelled::Plain(stamp) => stamp.offset.map(|seconds| ZoneSource::Whole(Zone::Fixed(seconds))),
        _ => None,
    };
    mentioned(line).or_else(|| line.match_indices([' ', '=']).find_map(offset))
}

/// What a line above the table says of the zone. `below` is the next line, which may hold the values of its names.
fn remarked(row: RawRow, below: Option<RawRow>) -> Option<ZoneSource> {
    let names_zone = |text: &str| ZONE_WORDS.iter().any(|word| key(text).contains(word)) || key(text) == "tz";
    let line = row.words();
    // Of `utc_offset_seconds`, `timezone` and `timezone_abbreviation`, the plainest name says most.
    let labels = (0..row.cells.len()).filter(|column| names_zone(row.get(*column)));
    let Some(column) = labels.min_by_key(|column| row.get(*column).len()) else {
        if has_time(&line) {
            // A logger's start time is in the zone of its rows, unless it is given in UTC. The time of an
            // export may be in any zone.
            let is_of_rows = LOGGING_WORDS.iter().any(|word| key(&line).contains(word));
            return zone_of_time(&line).filter(|it| is_of_rows && *it != ZoneSource::Whole(Zone::Fixed(0)));
        }
        let speaks_of_times = ["time", "zeit", "date", "heure", "hora", "tz", "время", "时间"]
            .iter()
            .any(|word| key(&line).contains(word));
        let is_offset = ["UTC+", "UTC-", "GMT+", "GMT-"].iter().any(|start| line.contains(start));
        return mentioned(&line).filter(|_| speaks_of_times || is_offset);
    };
    let (label, own) = row.get(column).split_once([':', '=', '：']).unwrap_or((row.get(column), ""));
    let unit_seconds = unit_seconds(&key(label));
    let is_table = row.filled() > 2 && below.is_some_and(|below| below.filled() == row.filled());
    let value = match below.filter(|_| is_table) {
        Some(below) => below.get(column),
        None if own.trim().is_empty() => row.get(column + 1),
        None => own.trim(),
    };
    let stated = Zone::in_cell(value, unit_seconds).map(ZoneSource::Whole);
    let stated = stated.or_else(|| mentioned(if is_table || !value.is_empty() { value } else { &line }));
    let is_unsaid = value.is_empty() || key(value).contains("local");
    stated.or_else(|| (!is_unsaid).then(|| ZoneSource::Open(excerpt(value).into())))
}

fn unit_seconds(name: &str) -> i32 {
    [("sec", 1), ("min", 60)]
        .into_iter()
        .find(|(word, _)| name.contains(word))
        .map_or(3600, |(_, seconds)| seconds)
}

fn zone_column(layout: &TableLayout, time_columns: &[usize]) -> Option<ZoneSource> {
    let is_zone = |cell: &str| {
        let is_marked = cell.contains(|c: char| c == ':' || c.is_alphabetic())
            || cell.len() == 5 && cell.as_bytes()[1] == b'0';
        is_marked && Zone::named(cell).is_some()
    };
    let holds_zones = |(column, heading): &(usize, &Heading)| {
        let is_filled = sample::cells(&layout.sample, *column).next().is_some();
        let is_named = heading.rank(COLUMN_NAMES).is_some() && heading.stem != "timeoffset";
        let is_vague = heading.rank(VAGUE_COLUMN_NAMES).or(heading.rank(COLUMN_NAMES)).is_some();
        !time_columns.contains(column)
            && is_filled
            && (is_named || is_vague && mostly(&layout.sample, *column, is_zone))
    };
    let (column, heading) = layout.headings.iter().enumerate().find(holds_zones)?;
    Some(ZoneSource::Column(column, unit_seconds(&key(&heading.written))))
}

/// Warns if a time above the table is in another zone than the site's, since the rows may be in that zone
/// too.
fn other_zone_note(layout: &TableLayout, first_time: &str, site: &SiteContext) -> Option<String> {
    layout.preamble.iter().find_map(|row| {
        let line = Some(row.view().words()).filter(|line| has_time(line))?;
        let ZoneSource::Whole(zone) = zone_of_time(&line)? else { return None };
        // Countries change their offsets, so the site's are taken from the year that the file speaks of.
        let year = line.split([' ', '=']).chain([first_time]).find_map(year_of);
        (!zone.may_be(site.zone, year.unwrap_or(site.latest.utc().year()))).then(|| {
            format!(
                "{} has a time in {zone}, but the rows are read in the site's zone, {}; --timezone names another",
                layout.place(row.line),
                site.zone
            )
        })
    })
}

/// Counts of steps or from the epoch, and times whose pattern has an offset, need no zone.
fn assumed_zone_note(first_time: &str, options: &Options, site: &SiteContext) -> Option<String> {
    let is_local = match &options.time_format {
        Some(format) => !format.contains('z') && !format.contains("%s"),
        None => options.time_step.is_none() && !first_time.is_empty() && !sample::is_number(first_time),
    };
    (site.is_zone_assumed && is_local)
        .then(|| format!("times without a zone are read as {}; --timezone names another", site.zone))
}

fn year_of(text: &str) -> Option<i32> {
    let stamp = match stamp::parse(text).filter(|_| sample::is_date(text))? {
        Spelled::Plain(stamp) => stamp,
        Spelled::ByOrder(readings) => readings.into_iter().flatten().next()?,
    };
    Some(DateTime::from_timestamp_micros(stamp.wall)?.year())
}

impl ZoneSource {
    /// Also says in `notes` where it came from, unless that is plain to see.
    pub fn find(
        layout: &TableLayout,
        (columns, first_time): (&[usize], &str),
        options: &Options,
        site: &SiteContext,
        notes: &mut Vec<String>,
    ) -> Result<ZoneSource, OptionError> {
        let has_offsets =
            matches!(stamp::parse(first_time), Some(Spelled::Plain(stamp)) if stamp.offset.is_some());
        let in_column = zone_column(layout, columns).filter(|_| !has_offsets);
        if let Some(given) = &options.timezone {
            if let Some(ZoneSource::Column(column, _)) = in_column {
                notes.push(format!(
                    "`{}` is not applied to the times, since --timezone is given",
                    layout.name_of(column)
                ));
            }
            return Zone::given(given).map(ZoneSource::Whole);
        }
        let in_heading = columns.iter().find_map(|column| mentioned(&layout.headings[*column].written));
        if let Some(found) = in_heading.or(in_column) {
            return Ok(found);
        }
        let comments = layout.sample.iter().filter(|row| layout.is_not_a_row(row.view()));
        let lines = Vec::from_iter(layout.preamble.iter().chain(comments));
        let remark = |at: usize| {
            Some((lines[at].line, remarked(lines[at].view(), lines.get(at + 1).map(|it| it.view()))?))
        };
        let mut remarks = Vec::from_iter((0..lines.len()).filter_map(remark));
        // A region says more than the offset or the letters that stand beside it.
        remarks.sort_by_key(|(_, it)| !matches!(it, ZoneSource::Whole(Zone::Named(_))));
        Ok(match &remarks[..] {
            [] => {
                let note = other_zone_note(layout, first_time, site)
                    .or_else(|| assumed_zone_note(first_time, options, site));
                notes.extend(note.filter(|_| !has_offsets));
                ZoneSource::Whole(Zone::of(site.zone))
            }
            [(_, ZoneSource::Whole(first @ Zone::Fixed(_))), (_, ZoneSource::Whole(other)), ..]
                if first != other =>
            {
                ZoneSource::Open(format!("{first}` and `{other}").into())
            }
            [(line, found), ..] => {
                if let (ZoneSource::Whole(zone), false) = (found, has_offsets) {
                    notes.push(format!(
                        "the times are in {zone}, as {} says; --timezone names another",
                        layout.place(*line)
                    ));
                }
                found.clone()
            }
        })
    }
}
