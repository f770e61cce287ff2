//! What a column's heading says: its name, and the part that such a column usually plays.

use techlog_domain::text::suggestion;

use crate::error::OptionError;
use crate::listing::listed;

/// Usual names, the surest first, in the form that `key` gives.
pub const ASSET: &str = "asset assetid assetname assettag assetnumber assetno equipment equipmentid equipmentname \
    equipmentnumber equipmentno machine machineid machinename device deviceid devicename vin vehicle vehicleid \
    tailnumber unitid unitnumber unitno turbine turbineid engineid serialnumber serialno serial sensorid \
    stationid station anlage maschine gerät seriennummer équipement numérodesérie equipo máquina númerodeserie \
    macchina numerodiserie оборудование агрегат 设备 設備 unit";
pub const TIME: &str = "timestamp datetime dateandtime at time observedat measuredat eventtime sampletime ts \
    date datum zeitstempel datumzeit datumuhrzeit zeit uhrzeit horodatage dateheure heure fechahora fecha hora \
    dataora data ora orario tijd tid czas дата время датавремя датаивремя 日時 时间 時間 日期 日付 時刻 날짜 시간 dato \
    dátum tarih saat čas idő aika klo klokkeslett klockslag godzina час timeofday horário horario เวลา hhmm hrmn \
    tstamp lastchanged epoch unixtime yyyymmdd when day t";
const CLOCK: &str = "time zeit uhrzeit heure hora ora orario tijd tid czas время 时间 時間 時刻 시간 saat čas idő aika \
    klo klokkeslett klockslag godzina час timeofday horário horario เวลา hhmm hrmn";
pub const VALUE: &str = "value val reading measurement result wert valeur valor valore значение state";
pub const UNIT: &str = "unit units uom unitofmeasure engunits engineeringunits unitsabbreviation \
    unitofmeasurement einheit unité unidad unità";

#[derive(Clone, Debug, Default)]
pub struct Heading {
    pub written: String,
    /// The heading without its unit, as `Temp` of `Temp (°C)`.
    pub name: String,
    pub unit: Option<String>,
    /// What stands where a unit would, and is none that is known.
    pub unknown_unit: Option<String>,
    /// No other unit is to be looked for, as when `--unit` has given one.
    pub is_unit_settled: bool,
    /// The name that release 0.1.0 gave the column, if it took that from another row of the header.
    pub released_as: Option<String>,
    /// The earlier column that this one takes the place of, under a further header.
    pub replaces: Option<usize>,
    pub key: String,
    /// The key of the text before the first bracket or comma.
    pub stem: String,
}

impl Heading {
    /// Its unit is read once the header is settled, by `units::read_headings`.
    pub fn new(written: &str) -> Heading {
        let stem =
            written.split(['(', '[', '（', ',']).map(key).find(|stem| !stem.is_empty()).unwrap_or_default();
        Heading {
            written: written.into(),
            name: written.into(),
            key: key(written),
            stem,
            ..Heading::default()
        }
    }

    /// The heading's index in a list of usual names, in which spaces separate the names.
    pub fn rank(&self, usual: &str) -> Option<usize> {
        let zoneless = ["utc", "gmt", "local", "cet", "cest", "est", "edt", "pst", "msk", "мск"]
            .iter()
            .find_map(|zone| {
                let rest = self.stem.strip_suffix(zone).or(self.stem.strip_prefix(zone));
                rest.filter(|_| [TIME, CLOCK].contains(&usual))
            });
        usual.split(' ').position(|name| name == self.stem || Some(name) == zoneless)
    }

    /// Whether any word of it speaks of time, as in `Sample Date`.
    pub fn mentions_time(&self) -> bool {
        self.rank(TIME).is_some()
            || ["time", "date", "zeit", "datum", "orario", "fecha"].iter().any(|w| self.key.contains(w))
            || is_date_format(&self.written)
    }

    pub fn names_clock(&self) -> bool {
        self.rank(CLOCK).is_some()
    }

    /// Whether this is to `date` as `Sample Time` is to `Sample Date`.
    pub fn is_clock_of(&self, date: &Heading) -> bool {
        [("date", "time"), ("datum", "zeit")]
            .iter()
            .any(|(day, clock)| date.stem.replace(day, clock) == self.stem)
    }
}

/// `DD.MM.YYYY hh:mm`, which some loggers write where the column's name would be.
pub fn is_date_format(text: &str) -> bool {
    let key = key(text);
    ["ddmmyy", "mmddyy", "yymmdd", "ttmmjj", "hhmmss"].iter().any(|format| key.contains(format))
}

/// Letters and digits only, in lower case: `Asset ID`, `asset_id` and `AssetId` are one name.
pub fn key(text: &str) -> String {
    text.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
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
    match matching(headings, name)[..] {
        [column] => Ok(column),
        [] => Err(not_found(headings, name, option)),
        [first, second, ..] => Err(OptionError::AmbiguousColumn {
            name: name.into(),
            option: option.into(),
            first: first + 1,
            second: second + 1,
        }),
    }
}

pub fn not_found(headings: &[Heading], name: &str, option: &str) -> OptionError {
    let names = || headings.iter().map(|heading| heading.written.as_str());
    OptionError::NoSuchColumn {
        name: name.into(),
        option: option.into(),
        known: listed(names()),
        nearest: suggestion(
            name,
            names().filter(|name| name.len() < 200 && !name.contains(char::is_control)),
        ),
    }
}
