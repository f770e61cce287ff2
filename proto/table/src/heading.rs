//! What a column's heading says: its name, its unit, and the part that such a column usually plays.

use std::collections::HashSet;

use techlog_domain::metric_name;
use techlog_domain::text::{excerpt, suggestion};
use techlog_domain::units::Unit;

use crate::error::OptionError;

/// Usual names, the surest first, in the form that `key` gives.
pub const ASSET: &str = "asset assetid assetname assettag assetnumber assetno equipment equipmentid equipmentname \
    equipmentnumber equipmentno machine machineid machinename device deviceid devicename vin vehicle vehicleid \
    tailnumber unitid unitnumber unitno turbine turbineid engineid serialnumber serialno serial sensorid \
    stationid station anlage maschine gerät seriennummer équipement numérodesérie equipo máquina númerodeserie \
    macchina numerodiserie unit";
pub const TIME: &str = "timestamp datetime dateandtime at time observedat measuredat eventtime sampletime ts \
    date datum zeitstempel datumzeit datumuhrzeit zeit uhrzeit horodatage dateheure heure fechahora fecha hora \
    dataora data ora orario tijd tid czas дата время 日時 时间 日期 日付 時刻 epoch unixtime yyyymmdd when day t";
pub const VALUE: &str = "value val reading measurement result wert valeur valor valore";
pub const UNIT: &str = "unit units uom unitofmeasure engunits engineeringunits einheit unité unidad unità";

#[derive(Clone, Debug)]
pub struct Heading {
    pub written: String,
    /// Without the unit.
    pub name: String,
    pub unit: Option<String>,
    key: String,
    /// Without any bracket.
    stem: String,
}

impl Heading {
    pub fn new(written: &str) -> Heading {
        let (name, unit) = split_unit(written);
        let stem = written.split(['(', '[', '（']).map(key).find(|stem| !stem.is_empty()).unwrap_or_default();
        Heading { written: written.into(), name, unit: unit.map(String::from), key: key(written), stem }
    }

    /// Its place in a list of usual names.
    pub fn rank(&self, usual: &str) -> Option<usize> {
        let zoneless = ["utc", "gmt", "local"].iter().find_map(|zone| {
            self.stem.strip_suffix(zone).or(self.stem.strip_prefix(zone)).filter(|_| usual == TIME)
        });
        usual.split(' ').position(|name| name == self.stem || Some(name) == zoneless)
    }

    /// Whether any word of it speaks of time, as in `Sample Date`.
    pub fn mentions_time(&self) -> bool {
        self.rank(TIME).is_some()
            || ["time", "date", "zeit", "datum", "orario", "fecha"].iter().any(|w| self.key.contains(w))
    }

    pub fn names_clock(&self) -> bool {
        self.rank("time zeit uhrzeit heure hora ora orario tijd tid czas").is_some()
    }

    /// Whether this is to `date` as `Sample Time` is to `Sample Date`.
    pub fn is_clock_of(&self, date: &Heading) -> bool {
        [("date", "time"), ("datum", "zeit")]
            .iter()
            .any(|(day, clock)| date.stem.replace(day, clock) == self.stem)
    }

    /// The column's metric, unless the heading has no letter or digit to make one of.
    pub fn metric(&self) -> Option<String> {
        metric_name(&self.name.chars().take(120).collect::<String>()).ok().map(|name| name.to_string())
    }
}

/// Beside `Level (max)`, `Level (min)` is not in minutes.
pub fn drop_false_units(headings: &mut [Heading]) {
    let greatest: HashSet<String> =
        headings.iter().filter_map(|heading| Some(heading.key.strip_suffix("max")?.to_owned())).collect();
    for heading in headings {
        if heading.key.strip_suffix("min").is_some_and(|name| greatest.contains(name)) {
            (heading.name, heading.unit) = (heading.written.clone(), None);
        }
    }
}

/// Letters and digits only, in lower case: `Asset ID`, `asset_id` and `AssetId` are one name.
fn key(text: &str) -> String {
    text.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

pub fn is_unit(text: &str) -> bool {
    text.parse::<f64>().is_err() && !is_initials(text) && Unit::parse(text).is_some()
}

/// Nobody logs gigateslas: `GT` and `TC` are initials, though a prefix and a unit could spell them.
fn is_initials(text: &str) -> bool {
    let in_use = ["MW", "GW", "TW", "MJ", "GJ", "TJ", "MB", "GB", "TB", "MN", "MV", "ML"];
    matches!(text.as_bytes(), [b'M' | b'G' | b'T', b'A'..=b'Z']) && !in_use.contains(&text)
}

pub fn unbracketed(text: &str) -> &str {
    let inside = |(open, close)| text.strip_prefix(open)?.strip_suffix(close);
    [('[', ']'), ('(', ')'), ('（', '）')].into_iter().find_map(inside).map_or(text, str::trim)
}

/// `Pressure (bar)` is `Pressure` in `bar`. A bracket that holds no known unit stays in the name.
pub fn split_unit(written: &str) -> (String, Option<&str>) {
    for (open, close) in [('[', ']'), ('(', ')'), ('（', '）'), ('［', '］')] {
        // Units have brackets of their own, such as [in_i] and W/(m.K).
        for (start, _) in written.rmatch_indices(open).take(4) {
            let inside = &written[start + open.len_utf8()..];
            for (end, _) in inside.match_indices(close).take(2) {
                let (before, unit, after) =
                    (&written[..start], inside[..end].trim(), &inside[end + close.len_utf8()..]);
                let name = format!("{} {}", before.trim(), after.trim());
                let balanced = before.matches(open).count() == before.matches(close).count();
                if balanced && is_unit(unit) && !key(&name).is_empty() {
                    return (name.trim().into(), Some(unit));
                }
            }
        }
    }
    (written.into(), None)
}

/// The columns that best answer to a name: as written, in any case and spacing, or without the bracket.
pub fn matching(headings: &[Heading], name: &str) -> Vec<usize> {
    let wanted = key(name);
    let tests: [&dyn Fn(&Heading) -> bool; 3] = [
        &|heading| heading.written == name.trim(),
        &|heading| !wanted.is_empty() && heading.key == wanted,
        &|heading| !wanted.is_empty() && heading.stem == wanted,
    ];
    let found =
        tests.iter().map(|test| (0..headings.len()).filter(|at| test(&headings[*at])).collect::<Vec<_>>());
    let position = wanted.strip_prefix("column").unwrap_or(name).parse::<usize>().ok();
    let by_position =
        position.filter(|position| (1..=headings.len()).contains(position)).map(|position| position - 1);
    found.into_iter().find(|columns| !columns.is_empty()).unwrap_or_else(|| by_position.into_iter().collect())
}

pub fn find(headings: &[Heading], name: &str, option: &str) -> Result<usize, OptionError> {
    let names = || headings.iter().map(|heading| heading.written.as_str());
    match matching(headings, name)[..] {
        [column] => Ok(column),
        [] => Err(OptionError::NoSuchColumn {
            name: name.into(),
            option: option.into(),
            known: listed(names()),
            nearest: suggestion(
                name,
                names().filter(|name| name.len() < 200 && !name.contains(char::is_control)),
            ),
        }),
        [first, second, ..] => Err(OptionError::AmbiguousColumn {
            name: name.into(),
            option: option.into(),
            first: first + 1,
            second: second + 1,
        }),
    }
}

pub fn listed<'a>(names: impl Iterator<Item = &'a str>) -> String {
    let mut names = names.filter(|name| !name.is_empty());
    let shown: Vec<String> = names.by_ref().take(30).map(|name| format!("`{}`", excerpt(name))).collect();
    match names.count() {
        0 => shown.join(", "),
        more => format!("{} and {more} more", shown.join(", ")),
    }
}
