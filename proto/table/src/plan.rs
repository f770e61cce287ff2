//! The part that each column plays.

use std::collections::{HashMap, HashSet};

use smol_str::SmolStr;
use techlog_domain::Id;
use techlog_domain::text::excerpt;

use crate::heading::{self, ASSET, Heading, UNIT, VALUE};
use crate::layout::{Layout, dates_only, mostly};
use crate::source::{Separator, Shape};
use crate::{OptionError, Options, stamp};

pub enum Field {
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

#[derive(Clone)]
pub struct Metric {
    pub name: Id,
    pub unit: Option<SmolStr>,
}

pub struct Plan {
    pub asset: Field,
    pub model: Option<Field>,
    pub id: Option<usize>,
    pub classes: Vec<usize>,
    pub description: Option<usize>,
    pub long: Option<LongColumns>,
    /// Each remaining column with its metric, in the order of the names.
    pub values: Vec<(usize, Metric)>,
    /// A row with fewer cells is bad.
    pub least_cells: usize,
    /// For each column, its part in words.
    pub roles: Vec<String>,
    pub notes: Vec<String>,
}

struct RoleAssigner<'a> {
    layout: &'a Layout,
    roles: Vec<String>,
    notes: Vec<String>,
}

impl Plan {
    pub fn new(layout: &Layout, options: &Options) -> Result<Plan, OptionError> {
        let mut assigner =
            RoleAssigner { layout, roles: vec![String::new(); layout.headings.len()], notes: Vec::new() };
        assigner.time(options)?;
        let id = assigner.named(options.id_column.as_ref(), "id")?;
        let model = assigner.named(options.model_column.as_ref(), "model")?.map(Field::Column);
        let description = assigner.named(options.description_column.as_ref(), "description")?;
        let classes =
            options.class_column.iter().filter_map(|name| assigner.named(Some(name), "class").transpose());
        let classes = classes.collect::<Result<_, _>>()?;
        let asset = assigner.named(options.asset_column.as_ref(), "asset")?.map(Field::Column);
        let long = assigner.long(options)?;
        let asset =
            asset.or(options.asset.clone().map(Field::Fixed)).map_or_else(|| assigner.usual_asset(), Ok)?;
        let model = model.or(options.model.clone().map(Field::Fixed));
        let (values, least_cells) = (assigner.values(), assigner.least_cells(options));
        let RoleAssigner { roles, notes, .. } = assigner;
        Ok(Plan { asset, model, id, classes, description, long, values, least_cells, roles, notes })
    }

    /// The columns whose cells may be numbers.
    pub fn value_columns(&self) -> impl Iterator<Item = usize> {
        self.values.iter().map(|(column, _)| *column).chain(self.long.map(|long| long.value))
    }
}

impl RoleAssigner<'_> {
    fn assign(&mut self, column: usize, role: &str) -> usize {
        let roles = &mut self.roles[column];
        *roles = if roles.is_empty() { role.into() } else { format!("{roles} and {role}") };
        column
    }

    fn named(&mut self, name: Option<&String>, role: &str) -> Result<Option<usize>, OptionError> {
        let column = name.map(|name| heading::find(&self.layout.headings, name, &format!("--{role}-column")));
        Ok(column.transpose()?.map(|column| self.assign(column, role)))
    }

    /// The free columns with one of the usual names, the surest first.
    fn usual(&self, names: &str) -> Vec<usize> {
        let headings =
            self.layout.headings.iter().enumerate().filter(|(column, _)| self.roles[*column].is_empty());
        let mut ranked: Vec<_> =
            headings.filter_map(|(column, heading)| Some((heading.rank(names)?, column))).collect();
        ranked.sort_unstable();
        ranked.into_iter().map(|(_, column)| column).collect()
    }

    fn columns(&self) -> String {
        heading::listed(self.layout.headings.iter().map(|heading| heading.written.as_str()))
    }

    fn time(&mut self, options: &Options) -> Result<(), OptionError> {
        for name in &options.time_column {
            heading::find(&self.layout.headings, name, "--time-column")?;
        }
        if self.layout.time_columns.is_empty() {
            return Err(OptionError::NoTimeColumn { columns: self.columns() });
        }
        for column in &self.layout.time_columns {
            self.assign(*column, "time");
        }
        let Layout { headings, sample, time_columns, .. } = self.layout;
        let is_clock = |column: &usize| {
            mostly(sample, *column, stamp::is_clock)
                || headings[*column].rank("time hour hr hh stunde").is_some()
        };
        let passed_over = (0..headings.len()).filter(|column| !time_columns.contains(column)).find(is_clock);
        if let (Some(column), &[date]) = (passed_over, &time_columns[..])
            && dates_only(sample, date)
            && options.time_step.is_none()
        {
            let name = excerpt(&headings[column].written);
            self.notes.push(format!(
                "rows are timed at midnight; if `{name}` is their time of day, give --time-column for both"
            ));
        }
        let is_zone = |column: &usize| {
            !time_columns.contains(column) && headings[*column].rank("tz tzcd timezone utcoffset").is_some()
        };
        if let Some(column) = (0..headings.len()).find(is_zone).filter(|_| options.timezone.is_none()) {
            let name = excerpt(&headings[column].written);
            self.notes.push(format!(
                "`{name}` is not applied to the times; give --timezone, or --time-column for both"
            ));
        }
        Ok(())
    }

    fn long(&mut self, options: &Options) -> Result<Option<LongColumns>, OptionError> {
        let Some(metric) = self.named(options.metric_column.as_ref(), "metric")? else { return Ok(None) };
        let mut or_usual =
            |name: Option<&String>, role: &str, names: &str| -> Result<Option<usize>, OptionError> {
                Ok(self
                    .named(name, role)?
                    .or_else(|| self.usual(names).first().map(|column| self.assign(*column, role))))
            };
        let value =
            or_usual(options.value_column.as_ref(), "value", VALUE)?.ok_or(OptionError::NoValueColumn)?;
        Ok(Some(LongColumns { metric, value, unit: or_usual(options.unit_column.as_ref(), "unit", UNIT)? }))
    }

    fn usual_asset(&mut self) -> Result<Field, OptionError> {
        let Layout { headings, sample, .. } = self.layout;
        let mut columns = self.usual(ASSET);
        // `Unit` is a machine in one file and `kPa` in the next.
        let is_measure = |cell: &str| heading::is_unit(cell) || !cell.contains(|c: char| c.is_ascii_digit());
        columns
            .retain(|column| headings[*column].rank(UNIT).is_none() || !mostly(sample, *column, is_measure));
        let column = *columns.first().ok_or_else(|| OptionError::NoAsset { columns: self.columns() })?;
        if columns.len() > 1 {
            let name = excerpt(&headings[column].written);
            self.notes.push(format!("the asset is taken from `{name}`; --asset-column names another column"));
        }
        Ok(Field::Column(self.assign(column, "asset")))
    }

    fn values(&mut self) -> Vec<(usize, Metric)> {
        let free = |(column, _): &(usize, &Heading)| self.roles[*column].is_empty();
        let columns: Vec<_> = self.layout.headings.iter().enumerate().filter(free).collect();
        let written: HashSet<String> = columns.iter().filter_map(|(_, heading)| heading.metric()).collect();
        let (mut taken, mut values) = (HashSet::new(), Vec::new());
        let mut repeats = HashMap::new();
        for (column, heading) in columns {
            let own = heading.metric();
            let base = own.clone().unwrap_or_else(|| format!("column_{}", column + 1));
            let mut name = base.clone();
            // A made-up name gives way to any column that really has it.
            while taken.contains(&name) || (written.contains(&name) && own.as_ref() != Some(&name)) {
                let count = repeats.entry(base.clone()).or_insert(1);
                *count += 1;
                name = format!("{base}_{count}");
            }
            if name != base && self.notes.len() < 20 {
                self.notes
                    .push(format!("column {} is the metric `{name}`, as `{base}` is taken", column + 1));
            }
            let unit = heading.unit.as_deref().map(SmolStr::new);
            self.roles[column] = format!(
                "metric {name}{}",
                unit.as_ref().map(|unit| format!(" in {unit}")).unwrap_or_default()
            );
            values.push((column, Metric { name: Id::new(&name), unit }));
            taken.insert(name);
        }
        values.sort_by(|a, b| a.1.name.cmp(&b.1.name));
        values
    }

    /// A missing cell shifts those after it, so short rows pass only where they are the file's habit.
    fn least_cells(&mut self, options: &Options) -> usize {
        let Layout { shape, headings, header, sample, .. } = self.layout;
        let width = header.as_ref().map_or(headings.len(), |header| header.view().filled());
        let rows = || sample.iter().filter(|row| !self.layout.is_not_a_row(row.view()));
        let short = rows().filter(|row| row.cells.len() < width).count();
        match shape {
            Shape::Sheet(_) | Shape::Html => 0,
            _ if options.short_rows => 0,
            Shape::Delimited(Separator::Byte(_)) if short >= 3 && short * 4 >= rows().count() => {
                self.notes.push(
                    "many rows are shorter than the header; their last cells are taken as empty".into(),
                );
                0
            }
            Shape::Delimited(_) => width,
        }
    }
}
