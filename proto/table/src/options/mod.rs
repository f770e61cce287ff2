//! The table options, from flags or from a `--map` file.

mod map;

use std::path::PathBuf;

use serde::{Deserialize, Serialize};
use techlog_domain::{Id, Span, When};

use self::map::{names, one_text, texts, when};
use crate::{Error, OptionError};

#[derive(Clone, Debug, Default, PartialEq, Deserialize, clap::Args)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
#[group(id = "table-options")]
pub struct Options {
    /// What the rows are [default: readings]
    #[arg(long = "as", value_name = "KIND")]
    #[serde(rename = "as")]
    pub kind: Option<TableKind>,
    /// The asset that every row is about
    #[arg(long, value_name = "ID", conflicts_with = "asset_column", value_parser = str::parse::<Id>)]
    pub asset: Option<Id>,
    /// The column that names each row's asset [default: one with a usual name]
    #[arg(long, value_name = "COLUMN")]
    #[serde(alias = "asset_column")]
    pub asset_column: Option<String>,
    /// The column with the time; give it twice for a date and a time [default: one with a usual name]
    ///
    /// It may also be given once for each part, from the year on. A date column alone puts the rows at
    /// midnight.
    #[arg(long, value_name = "COLUMN", visible_alias = "raised-column")]
    #[serde(
        alias = "time_column",
        alias = "raised-column",
        alias = "raised_column",
        deserialize_with = "texts"
    )]
    pub time_column: Vec<String>,
    /// The column with each observation's, asset's or work order's own id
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
    /// A column to leave out; may be repeated
    #[arg(long, value_name = "COLUMN")]
    #[serde(alias = "ignore_column", deserialize_with = "texts")]
    pub ignore_column: Vec<String>,
    /// The unit of a column or a metric, such as "Oil temp=degF", or `none`; may be repeated
    #[arg(long, value_name = "COLUMN=UNIT")]
    #[serde(deserialize_with = "texts")]
    pub unit: Vec<String>,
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
    pub repeated_hour: Option<HourPass>,
    /// Whether to swap day and month back in the dates that a spreadsheet converted, where it left others as text
    #[arg(long, value_name = "WHAT")]
    #[serde(alias = "workbook_dates")]
    pub workbook_dates: Option<WorkbookDates>,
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
    ///
    /// The rows of one asset and instant make one observation, and a second, different value for a metric
    /// starts another. The value is in a column named `value`, unless --value-column names another. A further
    /// column that differs between those rows keeps its name for the first, and is `rpm_source` and the like
    /// for the others.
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
    /// How a historian's tags are made, such as "{asset}.{metric}.PV"; * is any text. May be repeated
    ///
    /// Case does not matter. With only {asset}, the metric is `value`. A tag that fits no pattern stops the
    /// import. Where the tags are headings, a column that is no tag goes to every asset of its row. Where a
    /// tag fits in several ways, the asset is the shortest that leaves no metric starting with a digit.
    #[arg(long, value_name = "PATTERN")]
    #[serde(deserialize_with = "texts")]
    pub tag: Vec<String>,
    /// The column that says whether a value is good. One that is not becomes null. May be repeated
    ///
    /// Give a name, the last word of several names, or a pattern such as "{asset}.{metric}.Q". A quality
    /// column that is named after a value holds for that value, several of one name each hold for the value
    /// before them, and any other holds for the whole row. An uncertain quality is not good, and an empty one
    /// is.
    #[arg(long, value_name = "COLUMN")]
    #[serde(alias = "quality_column", deserialize_with = "texts")]
    pub quality_column: Vec<String>,
    /// A quality that is good, so that any other is bad; may be repeated [default: the usual words and OPC's codes]
    #[arg(long, value_name = "VALUE", allow_hyphen_values = true)]
    #[serde(alias = "good_quality", deserialize_with = "texts")]
    pub good_quality: Vec<String>,
    /// For assets: the column with the name [default: one with a usual name]
    #[arg(long, value_name = "COLUMN")]
    #[serde(alias = "name_column")]
    pub name_column: Option<String>,
    /// For assets: the column with what each is fitted to [default: one with a usual name]
    ///
    /// A parent is given by its id, or by a name that only one row has. One that the file and the site both
    /// lack becomes an asset.
    #[arg(long, value_name = "COLUMN")]
    #[serde(alias = "parent_column")]
    pub parent_column: Option<String>,
    /// For requests: the column that says what was to be done [default: one with a usual name]
    #[arg(long, value_name = "COLUMN")]
    #[serde(alias = "title_column")]
    pub title_column: Option<String>,
    /// For requests: the column with the time of completion; give it twice for a date and a time
    #[arg(long, value_name = "COLUMN")]
    #[serde(alias = "completed_column", deserialize_with = "texts")]
    pub completed_column: Vec<String>,
    /// For requests: the column with the failure code [default: one with a usual name]
    #[arg(long, value_name = "COLUMN")]
    #[serde(alias = "failure_code_column")]
    pub failure_code_column: Option<String>,
    /// For requests: the column that says whether each is open, completed or cancelled
    #[arg(long, value_name = "COLUMN")]
    #[serde(alias = "status_column")]
    pub status_column: Option<String>,
    /// For requests: the column that tells planned work from repairs, as PM and CM do
    #[arg(long, value_name = "COLUMN")]
    #[serde(alias = "work_type_column")]
    pub work_type_column: Option<String>,
    /// For requests: a work type that is planned and so no fault, such as PM02; may be repeated
    #[arg(long, value_name = "TYPE")]
    #[serde(deserialize_with = "texts")]
    pub planned: Vec<String>,
    /// For requests: count the rows as services of this rule, or only those with TEXT in their title or as a
    /// cell; may be repeated
    ///
    /// The rule must be in force, and may have come after the first import. Cancelled orders do not count,
    /// and an order counts only for the first rule that fits. No service is raised beside an order that is
    /// still open. One that is overdue is raised at once, and its notice is sent.
    #[arg(long, value_name = "RULE[=TEXT]")]
    #[serde(deserialize_with = "texts")]
    pub service: Vec<String>,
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
    /// The file to read in a zip archive that holds several tables
    #[arg(long, value_name = "NAME")]
    pub member: Option<String>,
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
    ///
    /// This is assumed, with a note, if a quarter of the first rows are short, and at least three.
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
    ///
    /// With --json it prints one object, with `columns`, `count`, `first_at`, `last_at`, the `first`
    /// few commands, `unconvertible_units`, `bad_rows` and `notes`.
    #[arg(long)]
    #[serde(skip)]
    pub dry_run: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum HourPass {
    First,
    Second,
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum Decimal {
    Point,
    Comma,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize, Serialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum TableKind {
    /// Readings or reports
    #[default]
    #[value(alias = "observations")]
    Readings,
    /// A register of assets
    Assets,
    /// Old work orders
    Requests,
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum WorkbookDates {
    Keep,
    Swap,
}

impl Options {
    pub fn kind(&self) -> TableKind {
        self.kind.unwrap_or_default()
    }

    /// Whether any is given that a file of JSON commands would ignore.
    pub fn are_for_tables(&self) -> bool {
        let Options { dry_run, skip_bad, timezone, .. } = self.clone();
        *self != Options { dry_run, skip_bad, timezone, ..Options::default() }
    }

    /// These options laid over those of their `--map` file.
    pub fn with_map(&self) -> Result<Options, Error> {
        let Some(path) = &self.map else { return Ok(self.clone()) };
        let (mut map, mut merged) = (map::read(path)?, Options { map: None, ..self.clone() });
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
        fill!(short_rows skip_bad kind ignore_column unit workbook_dates tag quality_column good_quality member);
        fill!(name_column parent_column title_column completed_column failure_code_column status_column);
        fill!(work_type_column planned service);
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
            (
                self.quality_column.is_empty() && !self.good_quality.is_empty(),
                "--good-quality needs --quality-column",
            ),
        ];
        match faults.iter().find(|(holds, _)| *holds) {
            Some((_, remedy)) => Err(OptionError::Inconsistent { remedy }),
            None => self.check_kind(),
        }
    }

    /// An option for another kind of table would be ignored, which is never what was meant.
    fn check_kind(&self) -> Result<(), OptionError> {
        use TableKind::*;
        let options: [(&str, bool, &[TableKind]); 17] = [
            ("--asset", self.asset.is_some(), &[Readings, Requests]),
            ("--time-column", !self.time_column.is_empty(), &[Readings, Requests]),
            ("--class-column", !self.class_column.is_empty(), &[Readings]),
            ("--description-column", self.description_column.is_some(), &[Readings, Requests]),
            ("--metric-column", self.metric_column.is_some(), &[Readings]),
            ("--tag", !self.tag.is_empty(), &[Readings]),
            ("--quality-column", !self.quality_column.is_empty(), &[Readings]),
            ("--unit", !self.unit.is_empty(), &[Readings, Assets]),
            ("--name-column", self.name_column.is_some(), &[Assets]),
            ("--parent-column", self.parent_column.is_some(), &[Assets]),
            ("--title-column", self.title_column.is_some(), &[Requests]),
            ("--completed-column", !self.completed_column.is_empty(), &[Requests]),
            ("--failure-code-column", self.failure_code_column.is_some(), &[Requests]),
            ("--status-column", self.status_column.is_some(), &[Requests]),
            ("--work-type-column", self.work_type_column.is_some(), &[Requests]),
            ("--planned", !self.planned.is_empty(), &[Requests]),
            ("--service", !self.service.is_empty(), &[Requests]),
        ];
        let stray = options.iter().find(|(_, is_given, kinds)| *is_given && !kinds.contains(&self.kind()));
        stray.map_or(Ok(()), |(option, _, kinds)| Err(OptionError::ForAnotherKind { option, kind: kinds[0] }))
    }

    /// Each `--service`: its rule, and the text that its rows have.
    pub fn services(&self) -> impl Iterator<Item = (&str, Option<&str>)> {
        self.service.iter().map(|given| match given.split_once('=') {
            Some((rule, text)) => (rule.trim(), Some(text.trim())),
            None => (given.trim(), None),
        })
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
            &self.name_column,
            &self.parent_column,
            &self.title_column,
            &self.failure_code_column,
            &self.status_column,
            &self.work_type_column,
        ];
        let repeated = [&self.time_column, &self.class_column, &self.completed_column];
        single.into_iter().flatten().chain(repeated.into_iter().flatten())
    }
}
