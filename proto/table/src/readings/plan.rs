//! The part that each column plays in a table of readings.

use std::hash::BuildHasher;
use std::ops::Range;

use foldhash::quality::FixedState;
use techlog_domain::Id;
use techlog_domain::text::excerpt;

use super::hints::hints;
use super::metrics::TableMetric;
use super::names::Namer;
use super::quality::Qualities;
use super::tag::TagPatterns;
use crate::layout::TableLayout;
use crate::layout::heading::{self, ASSET, Heading, UNIT, VALUE};
use crate::layout::sample::{self, dates_only, mostly};
use crate::raw_row::{RawRow, TypedColumns};
use crate::roles::Roles;
use crate::stamp;
use crate::time::{Notation, RowClock};
use crate::units::{self, Labels, UnitColumns};
use crate::{OptionError, Options, SiteContext};

pub enum IdSource {
    Fixed(Id),
    Column(usize),
}

/// The columns of a file with one value a row.
#[derive(Clone, Copy)]
pub struct LongColumns {
    pub metric: usize,
    pub value: usize,
    pub unit: Option<usize>,
}

pub struct ValueColumn {
    pub column: usize,
    pub metric: TableMetric,
    /// Indexes into `ColumnPlan::qualities`.
    pub qualities: Vec<usize>,
    /// The column that gives its unit, row by row.
    pub unit_column: Option<usize>,
}

/// The values that make one observation. With tags in the headings, a row makes one for each asset.
pub struct ValueGroup {
    pub asset: Option<Id>,
    /// Indexes into `ColumnPlan::values`.
    pub values: Range<usize>,
}

#[derive(Default)]
pub struct ColumnPlan {
    /// None if the tags name it.
    pub asset: Option<IdSource>,
    pub model: Option<IdSource>,
    pub id: Option<usize>,
    pub classes: Vec<usize>,
    pub description: Option<usize>,
    pub long: Option<LongColumns>,
    /// With one value a row, the quality columns of that value. `labels` are then those among the metric
    /// column's first cells.
    pub long_qualities: Vec<usize>,
    pub labels: Labels,
    pub tags: TagPatterns,
    pub qualities: Qualities,
    pub values: Vec<ValueColumn>,
    pub groups: Vec<ValueGroup>,
    pub typed_columns: TypedColumns,
    /// For each column, its part in words.
    pub roles: Vec<String>,
    pub notes: Vec<String>,
}

impl ColumnPlan {
    pub fn new(
        layout: &TableLayout,
        options: &Options,
        site: &SiteContext,
    ) -> Result<(ColumnPlan, RowClock), OptionError> {
        let (mut roles, mut plan) = (Roles::new(layout, options)?, ColumnPlan::default());
        let clock = plan.time(layout, (options, site), &mut roles)?;
        plan.id = roles.named(options.id_column.as_ref(), "id")?;
        let model = roles.named(options.model_column.as_ref(), "model")?.map(IdSource::Column);
        plan.model = model.or(options.model.clone().map(IdSource::Fixed));
        plan.description = roles.named(options.description_column.as_ref(), "description")?;
        for name in &options.class_column {
            plan.classes.extend(roles.named(Some(name), "class")?);
        }
        let asset = roles.named(options.asset_column.as_ref(), "asset")?.map(IdSource::Column);
        (plan.long, plan.tags) = (long_columns(options, &mut roles)?, TagPatterns::new(&options.tag)?);
        plan.qualities = Qualities::new(layout, options, &mut roles)?;
        plan.asset = asset.or(options.asset.clone().map(IdSource::Fixed));
        if plan.asset.is_none() && !plan.tags.name_assets() {
            plan.asset = plan.usual_asset(layout, &mut roles).map(IdSource::Column);
        }
        let hints = hints(layout, options, &roles, plan.asset.is_some());
        if plan.asset.is_none() && !plan.tags.name_assets() {
            let hints = hints.iter().map(|hint| format!("\n  or, {hint}")).collect();
            return Err(OptionError::NoAsset { columns: layout.listed(), hints });
        }
        plan.notes.extend(hints);
        plan.check_clock_passed_over(layout, options, &roles)?;
        plan.assign_values(layout, (options, site), &mut roles)?;
        let typed_time = Some(clock.columns[0])
            .filter(|_| clock.columns.len() == 1 && matches!(clock.notation, Notation::Usual));
        let mut numbers = plan.value_columns();
        numbers.retain(|column| roles.has_one(*column) || plan.long.is_none());
        plan.typed_columns =
            TypedColumns { numbers, time: typed_time.filter(|column| roles.has_one(*column)) };
        plan.roles = roles.told();
        Ok((plan, clock))
    }

    /// The columns whose cells may be numbers.
    pub fn value_columns(&self) -> Vec<usize> {
        let mut columns =
            Vec::from_iter(self.values.iter().map(|it| it.column).chain(self.long.map(|it| it.value)));
        columns.sort_unstable();
        columns.dedup();
        columns
    }

    /// A hash of the row's asset and, with one value a row, its metric. It is odd, since `RepeatedHours`
    /// keeps zero for the whole file.
    pub fn series_of(&self, record: RawRow) -> u64 {
        let asset = if let Some(IdSource::Column(column)) = self.asset { record.get(column) } else { "" };
        FixedState::default().hash_one((asset, self.long.map(|long| record.get(long.metric)))) | 1
    }

    fn time(
        &mut self,
        layout: &TableLayout,
        given: (&Options, &SiteContext),
        roles: &mut Roles,
    ) -> Result<RowClock, OptionError> {
        for name in &given.0.time_column {
            heading::find(&layout.headings, name, "--time-column")?;
        }
        let Some(&first) = layout.time_columns.first() else {
            return Err(OptionError::NoTimeColumn { columns: layout.listed() });
        };
        // Some trend exports give each value a time of its own.
        let differs = |column: &usize| {
            let is_twin =
                layout.headings[*column].written == layout.headings[first].written && *column != first;
            is_twin
                && layout.sample.iter().map(|row| row.view()).any(|row| row.get(*column) != row.get(first))
        };
        let twin =
            roles.free().into_iter().find(differs).filter(|it| mostly(&layout.sample, *it, sample::is_date));
        if let Some(second) = twin.filter(|_| given.0.time_column.is_empty()) {
            return Err(OptionError::SeveralTimes {
                name: layout.name_of(first),
                first: first + 1,
                second: second + 1,
            });
        }
        let clock = RowClock::new(layout, layout.time_columns.clone(), given, &mut self.notes)?;
        clock.columns.iter().for_each(|column| _ = roles.assign(*column, "time"));
        clock.zone_column().into_iter().for_each(|column| _ = roles.assign(column, "zone"));
        Ok(clock)
    }

    /// Dates alone put the rows at midnight, which is wrong if another column has their time of day.
    fn check_clock_passed_over(
        &mut self,
        layout: &TableLayout,
        options: &Options,
        roles: &Roles,
    ) -> Result<(), OptionError> {
        let (rows, &[date]) = (&layout.sample, &layout.time_columns[..]) else { return Ok(()) };
        let looks_timed = |cell: &str| stamp::is_clock(cell) || has_clock_digits(cell);
        let is_clock = |column: &usize| {
            // `12h` on its own is a duration.
            mostly(rows, *column, looks_timed)
                && sample::cells(rows, *column).any(|cell| !cell.ends_with('h'))
                || layout.headings[*column].rank("time hour hr hh stunde").is_some()
        };
        let passed_over = roles.free().into_iter().find(is_clock);
        let Some(column) = passed_over.filter(|_| dates_only(rows, date) && options.time_step.is_none())
        else {
            return Ok(());
        };
        let (date_name, clock) = (layout.name_of(date), layout.name_of(column));
        let mut clocks = foldhash::HashMap::default();
        let differs =
            rows.iter().map(|row| row.view()).filter(|row| looks_timed(row.get(column))).any(|row| {
                *clocks.entry((self.series_of(row), row.get(date))).or_insert(row.get(column))
                    != row.get(column)
            });
        let is_duration = ["down", "dur", "elapsed", "run", "spent", "dauer", "hours"];
        let is_duration = is_duration.iter().any(|word| layout.headings[column].key.contains(word));
        if differs && !is_duration && options.time_column.is_empty() {
            return Err(OptionError::ClockPassedOver { date: date_name, clock });
        }
        self.notes.push(format!(
            "rows are timed at midnight; if `{clock}` is their time of day, give --time-column for both"
        ));
        Ok(())
    }

    fn usual_asset(&mut self, layout: &TableLayout, roles: &mut Roles) -> Option<usize> {
        let mut columns = roles.usual(ASSET);
        // `Unit` is a machine in one file and `kPa` in the next.
        let is_measure = |cell: &str| units::is_unit(cell) || !cell.contains(|c: char| c.is_ascii_digit());
        columns.retain(|at| {
            layout.headings[*at].rank(UNIT).is_none() || !mostly(&layout.sample, *at, is_measure)
        });
        if let [first, _, ..] = columns[..] {
            let name = layout.name_of(first);
            self.notes.push(format!("the asset is taken from `{name}`; --asset-column names another column"));
        }
        columns.first().map(|column| roles.assign(*column, "asset"))
    }

    fn assign_values(
        &mut self,
        layout: &TableLayout,
        (options, site): (&Options, &SiteContext),
        roles: &mut Roles,
    ) -> Result<(), OptionError> {
        let free = roles.free();
        if let Some(long) = self.long {
            let cells = || sample::cells(&layout.sample, long.metric);
            self.labels = Labels::among(std::collections::BTreeSet::from_iter(cells()).into_iter());
            self.long_qualities =
                self.qualities.by_value(layout, &[long.value]).remove(&long.value).unwrap_or_default();
            self.notes.extend(self.tags.note_doubt(cells()));
        }
        let wide = if self.long.is_some() { &[] } else { free.as_slice() };
        let (qualities, unit_columns) =
            (self.qualities.by_value(layout, wide), UnitColumns::among(layout, wide));
        for (asset, mut columns) in self.by_asset(layout, &free)? {
            if asset.is_some() {
                columns.iter_mut().try_for_each(|(_, heading)| give_unit_by_metric(heading, options))?;
            }
            let (start, metrics) =
                (self.values.len(), Namer { site, notes: &mut self.notes }.columns(layout, &columns));
            for ((column, _), metric) in columns.into_iter().zip(metrics) {
                let unit = metric.unit.as_ref().map(|unit| format!(" in {unit}")).unwrap_or_default();
                let owner = asset.as_ref().map(|asset| format!(" of {}", excerpt(asset))).unwrap_or_default();
                roles.assign(column, &format!("metric {}{unit}{owner}", metric.name));
                let qualities = qualities.get(&column).cloned().unwrap_or_default();
                let unit_column = metric.unit.is_none().then(|| unit_columns.of(layout, column)).flatten();
                if let Some(other) = unit_column {
                    let (name, other) = (layout.name_of(column), layout.name_of(other));
                    self.notes
                        .push(format!("the unit of `{name}` is taken from `{other}`; --unit names another"));
                }
                self.values.push(ValueColumn { column, metric, qualities, unit_column });
            }
            self.values[start..].sort_by(|a, b| a.metric.name.cmp(&b.metric.name));
            self.groups.push(ValueGroup { asset, values: start..self.values.len() });
        }
        Ok(())
    }

    /// Groups the columns by the asset that their tags name. A column that is no tag joins every group, and
    /// without tags there is one group.
    fn by_asset(&mut self, layout: &TableLayout, free: &[usize]) -> Result<Vec<AssetColumns>, OptionError> {
        let plain = |column: &usize| (*column, layout.headings[*column].clone());
        if self.tags.is_empty() || self.long.is_some() {
            return Ok(vec![(None, free.iter().map(plain).collect())]);
        }
        let (mut assets, mut others): (Vec<AssetColumns>, Vec<_>) = Default::default();
        for (column, heading) in free.iter().map(plain) {
            let name = heading.unknown_unit.as_ref().and_then(|_| heading.name.split(['[', '(']).next());
            let Some(tagged) = self.tags.split(name.unwrap_or(&heading.name).trim()) else {
                if self.tags.resemble(&heading.name) {
                    return Err(OptionError::HeadingNotATag { heading: layout.name_of(column) });
                }
                others.push((column, heading));
                continue;
            };
            let asset = tagged.asset.map(str::parse::<Id>).transpose();
            let asset = asset.map_err(|_| OptionError::HeadingNotATag { heading: layout.name_of(column) })?;
            let (written, name) = (tagged.metric.to_owned(), tagged.metric.to_owned());
            let own = (column, Heading { written, name, released_as: None, ..heading });
            match assets.iter_mut().find(|(known, _)| *known == asset) {
                Some((_, columns)) => columns.push(own),
                None => assets.push((asset, vec![own])),
            }
        }
        if assets.is_empty() {
            return Err(OptionError::NoTagInHeadings { columns: layout.listed() });
        }
        self.notes
            .extend(self.tags.note_doubt(free.iter().map(|column| layout.headings[*column].name.as_str())));
        others.retain(|(column, heading)| {
            !heading.written.is_empty() || sample::cells(&layout.sample, *column).count() > 0
        });
        assets.iter_mut().for_each(|(_, columns)| columns.extend(others.iter().cloned()));
        Ok(assets)
    }
}

type AssetColumns = (Option<Id>, Vec<(usize, Heading)>);

/// `--unit` may name a tag's metric, or a cell of the metric column.
pub fn give_unit_by_metric(heading: &mut Heading, options: &Options) -> Result<(), OptionError> {
    let is_meant = |name: &str| {
        [&heading.name, &heading.written].iter().any(|own| heading::key(own) == heading::key(name))
    };
    if let Some((_, unit)) = units::given(options)?.into_iter().find(|(name, _)| is_meant(name)) {
        (heading.unit, heading.is_unit_settled) = (unit.map(String::from), true);
    }
    Ok(())
}

/// Such as `09:45` in `09:45:00 dop.`, whatever is around it.
fn has_clock_digits(cell: &str) -> bool {
    let is_clock = |bytes: &[u8]| matches!(bytes, [b'0'..=b'9', b':', b'0'..=b'5', b'0'..=b'9']);
    cell.len() < 24 && cell.as_bytes().windows(4).any(is_clock) && !sample::is_date(cell)
}

fn long_columns(options: &Options, roles: &mut Roles) -> Result<Option<LongColumns>, OptionError> {
    let Some(metric) = roles.named(options.metric_column.as_ref(), "metric")? else { return Ok(None) };
    let value =
        roles.named(options.value_column.as_ref(), "value")?.or_else(|| roles.take_usual(VALUE, "value"));
    let unit = roles.named(options.unit_column.as_ref(), "unit")?.or_else(|| roles.take_usual(UNIT, "unit"));
    Ok(Some(LongColumns { metric, value: value.ok_or(OptionError::NoValueColumn)?, unit }))
}
