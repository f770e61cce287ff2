//! The table options, from flags or from a `--map` file.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Deserializer};
use techlog_domain::text::suggestion;
use techlog_domain::{Id, Span, When};

use crate::{Error, OptionError, text};

const MAP_BYTES: usize = 1 << 20;

#[derive(Clone, Debug, Default, PartialEq, Deserialize, clap::Args)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
#[group(id = "table-options")]
pub struct Options {
    /// The asset that every row is about
    #[arg(long, value_name = "ID", conflicts_with = "asset_column", value_parser = str::parse::<Id>)]
    pub asset: Option<Id>,
    /// The column that names each row's asset [default: one with a usual name]
    #[arg(long, value_name = "COLUMN")]
    #[serde(alias = "asset_column")]
    pub asset_column: Option<String>,
    /// The column with the time; give it twice for a date and a time [default: one with a usual name]
    #[arg(long, value_name = "COLUMN")]
    #[serde(alias = "time_column", deserialize_with = "texts")]
    pub time_column: Vec<String>,
    /// The column with each observation's own id
    #[arg(long, value_name = "COLUMN")]
    #[serde(alias = "id_column")]
    pub id_column: Option<String>,
    /// The model of every row's asset
    #[arg(long, value_name = "MODEL", conflicts_with = "model_column", value_parser = str::parse::<Id>)]
    pub model: Option<Id>,
    /// The column with the asset's model
    #[arg(long, value_name = "COLUMN")]
    #[serde(alias = "model_column")]
    pub model_column: Option<String>,
    /// A column with a class, such as a fault code; may be repeated
    #[arg(long, value_name = "COLUMN")]
    #[serde(alias = "class_column", deserialize_with = "texts")]
    pub class_column: Vec<String>,
    /// The column that says in words what was seen
    #[arg(long, value_name = "COLUMN")]
    #[serde(alias = "description_column")]
    pub description_column: Option<String>,
    /// Read 01/02/2026 as 1 February
    #[arg(long, conflicts_with_all = ["month_first", "time_format"])]
    #[serde(alias = "day_first")]
    pub day_first: bool,
    /// Read 01/02/2026 as 2 January
    #[arg(long, conflicts_with = "time_format")]
    #[serde(alias = "month_first")]
    pub month_first: bool,
    /// A strftime pattern such as "%d.%m.%Y %H:%M", or `excel` for a spreadsheet's day numbers
    #[arg(long, value_name = "FORMAT")]
    #[serde(alias = "time_format")]
    pub time_format: Option<String>,
    /// The zone of times without an offset, such as Europe/Rome or +01:00 [default: the site's]
    #[arg(long, value_name = "ZONE", allow_hyphen_values = true)]
    pub timezone: Option<String>,
    /// Which pass through an hour that the clocks repeat is meant, where the row order leaves it open
    #[arg(long, value_name = "PASS")]
    #[serde(alias = "repeated_hour")]
    pub repeated_hour: Option<Pass>,
    /// The time column is a count of steps this long, such as 1d or 10s
    #[arg(long, value_name = "DURATION")]
    #[serde(alias = "time_step")]
    pub time_step: Option<Span>,
    /// The time of count 0 [default: 2000-01-01]
    #[arg(long, value_name = "TIME")]
    #[serde(alias = "time_start", deserialize_with = "when")]
    pub time_start: Option<When>,
    /// Names for a file with no header; further columns are column_4 and so on
    #[arg(long, value_name = "A,B,C", value_delimiter = ',')]
    #[serde(deserialize_with = "names")]
    pub columns: Vec<String>,
    /// For one value a row: the column that names the metric
    #[arg(long, value_name = "COLUMN")]
    #[serde(alias = "metric_column")]
    pub metric_column: Option<String>,
    /// For one value a row: the column with the value
    #[arg(long, value_name = "COLUMN")]
    #[serde(alias = "value_column")]
    pub value_column: Option<String>,
    /// For one value a row: the column with the unit [default: one with a usual name]
    #[arg(long, value_name = "COLUMN")]
    #[serde(alias = "unit_column")]
    pub unit_column: Option<String>,
    /// A cell that stands for no reading, such as -999; may be repeated
    #[arg(long, value_name = "VALUE", allow_hyphen_values = true)]
    #[serde(deserialize_with = "texts")]
    pub missing: Vec<String>,
    /// The decimal mark, where the file leaves it open
    #[arg(long, value_name = "MARK")]
    pub decimal: Option<Decimal>,
    /// The sheet of a workbook, by name or number
    #[arg(long, value_name = "SHEET")]
    #[serde(deserialize_with = "one_text")]
    pub sheet: Option<String>,
    /// What divides the cells: one character, `tab` or `space` [default: detected]
    #[arg(long, value_name = "CHARACTER")]
    pub separator: Option<String>,
    /// The code page of a file that is not Unicode, such as windows-1250 [default: detected]
    #[arg(long, value_name = "NAME")]
    pub encoding: Option<String>,
    /// The line that names the columns [default: detected]
    #[arg(long, value_name = "N")]
    #[serde(alias = "header_line")]
    pub header_line: Option<u64>,
    /// Take a row with too few cells to have left off its last ones
    #[arg(long)]
    #[serde(alias = "short_rows")]
    pub short_rows: bool,
    /// Take the good rows, and save the bad ones to a file
    #[arg(long)]
    #[serde(alias = "skip_bad")]
    pub skip_bad: bool,
    /// A TOML file of these options; flags win over it
    #[arg(long, value_name = "FILE")]
    #[serde(skip)]
    pub map: Option<PathBuf>,
    /// Show how the file is read, and do nothing else
    #[arg(long)]
    #[serde(skip)]
    pub dry_run: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum Pass {
    First,
    Second,
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum Decimal {
    Point,
    Comma,
}

impl Options {
    /// These options laid over those of their `--map` file.
    pub(crate) fn with_map(&self) -> Result<Options, Error> {
        let Some(path) = &self.map else { return Ok(self.clone()) };
        let (mut map, mut merged) = (read_map(path)?, self.clone());
        // A flag also displaces the map's other ways to say the same thing.
        if self.asset.is_some() || self.asset_column.is_some() {
            (map.asset, map.asset_column) = (None, None);
        }
        if self.model.is_some() || self.model_column.is_some() {
            (map.model, map.model_column) = (None, None);
        }
        if self.day_first || self.month_first || self.time_format.is_some() || self.time_step.is_some() {
            (map.day_first, map.month_first, map.time_format, map.time_step) = (false, false, None, None);
        }
        let unset = Options::default();
        macro_rules! fill {
            ($($field:ident)*) => { $(if merged.$field == unset.$field { merged.$field = map.$field; })* };
        }
        fill!(asset asset_column time_column id_column model model_column class_column description_column);
        fill!(day_first month_first time_format timezone repeated_hour time_step time_start columns);
        fill!(metric_column value_column unit_column missing decimal sheet separator encoding header_line);
        fill!(short_rows skip_bad);
        Ok(merged)
    }

    pub(crate) fn check(&self) -> Result<(), OptionError> {
        let time_readings =
            [self.day_first, self.month_first, self.time_format.is_some(), self.time_step.is_some()];
        let faults = [
            (self.asset.is_some() && self.asset_column.is_some(), "give --asset or --asset-column, not both"),
            (self.model.is_some() && self.model_column.is_some(), "give --model or --model-column, not both"),
            (
                time_readings.iter().filter(|given| **given).count() > 1,
                "give only one of --day-first, --month-first, --time-format and --time-step",
            ),
            (self.time_start.is_some() && self.time_step.is_none(), "--time-start needs --time-step"),
            (self.time_step == Some(Span::ZERO), "--time-step must be more than zero"),
            (
                self.metric_column.is_none() && (self.value_column.is_some() || self.unit_column.is_some()),
                "--value-column and --unit-column need --metric-column",
            ),
        ];
        faults
            .iter()
            .find(|(holds, _)| *holds)
            .map_or(Ok(()), |(_, remedy)| Err(OptionError::Inconsistent { remedy }))
    }

    /// Every column that an option asks for.
    pub(crate) fn named_columns(&self) -> impl Iterator<Item = &String> {
        let single = [
            &self.asset_column,
            &self.id_column,
            &self.model_column,
            &self.description_column,
            &self.metric_column,
            &self.value_column,
            &self.unit_column,
        ];
        single.into_iter().flatten().chain(&self.time_column).chain(&self.class_column)
    }
}

fn read_map(path: &Path) -> Result<Options, Error> {
    let source = text::read_to_string(path, MAP_BYTES)?;
    toml::from_str(&source).map_err(|error: toml::de::Error| {
        let before = error.span().and_then(|span| source.get(..span.start)).unwrap_or_default();
        let line = before.matches('\n').count() + 1;
        // serde names an unknown field, and the known ones, only in its message.
        let mut quoted = error.message().split('`').skip(1).step_by(2);
        let cause = match quoted.next().filter(|_| error.message().starts_with("unknown field")) {
            Some(key) => {
                let nearest = suggestion(key, quoted.filter(|known| !known.contains('_')));
                OptionError::UnknownMapKey { line, key: key.into(), nearest }
            }
            None => OptionError::InvalidMap { line, cause: techlog_domain::text::printable(error.message()) },
        };
        Error::new(path, cause)
    })
}

fn scalar<E: serde::de::Error>(value: toml::Value) -> Result<String, E> {
    match value {
        toml::Value::String(text) => Ok(text),
        toml::Value::Array(_) | toml::Value::Table(_) => Err(E::custom("expected text or a number")),
        other => Ok(other.to_string()),
    }
}

fn one_text<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<String>, D::Error> {
    scalar(toml::Value::deserialize(deserializer)?).map(Some)
}

fn texts<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<String>, D::Error> {
    match toml::Value::deserialize(deserializer)? {
        toml::Value::Array(values) => values.into_iter().map(scalar).collect(),
        value => Ok(vec![scalar(value)?]),
    }
}

fn names<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<String>, D::Error> {
    Ok(match texts(deserializer)?.as_slice() {
        [list] => list.split(',').map(String::from).collect(),
        names => names.to_vec(),
    })
}

fn when<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<When>, D::Error> {
    one_text(deserializer)?.map(|text| text.parse().map_err(serde::de::Error::custom)).transpose()
}
