//! The name and unit of the metric that a heading, or a cell of the metric column, stands for.
//!
//! If the rules name `temp` and not `temp_f`, the column `Temp °F` is `temp`, with a note.

use std::collections::{HashMap, HashSet};

use smol_str::SmolStr;
use techlog_domain::text::excerpt;
use techlog_domain::units::Unit;
use techlog_domain::{Id, metric_name};

use super::metrics::TableMetric;
use crate::SiteContext;
use crate::layout::TableLayout;
use crate::layout::heading::Heading;
use crate::units::{self, Split};

const RENAMINGS_NOTED: usize = 20;

/// None if the text has no letter or digit to make a name of.
pub fn plain(name: &str) -> Option<Id> {
    metric_name(&name.chars().take(120).collect::<String>()).ok()
}

/// Makes names distinct: a second `temp` is `temp_2`, and a column with no name is `column_7`.
fn numbered(names: &[(usize, Option<Id>)]) -> Vec<Id> {
    let written: HashSet<&Id> = names.iter().filter_map(|(_, name)| name.as_ref()).collect();
    let (mut taken, mut repeats) = (HashSet::new(), HashMap::new());
    let distinct = |(column, own): &(usize, Option<Id>)| {
        let base = own.clone().unwrap_or_else(|| Id::new(format!("column_{}", column + 1)));
        let mut name = base.clone();
        // A made-up name gives way to any column that really has it.
        while taken.contains(&name) || (written.contains(&name) && own.as_ref() != Some(&name)) {
            let count = repeats.entry(base.clone()).or_insert(1);
            *count += 1;
            name = Id::new(format!("{base}_{count}"));
        }
        taken.insert(name.clone());
        name
    };
    names.iter().map(distinct).collect()
}

pub struct Namer<'a> {
    pub site: &'a SiteContext<'a>,
    pub notes: &'a mut Vec<String>,
}

impl Namer<'_> {
    fn note(&mut self, note: String) {
        if self.notes.len() < RENAMINGS_NOTED && !self.notes.contains(&note) {
            self.notes.push(note);
        }
    }

    /// `released` is the name that release 0.1.0 gave it, which stays wherever it is in use.
    pub fn metric(&mut self, heading: &Heading, released: Option<&Id>) -> Option<TableMetric> {
        let mut metric =
            TableMetric { name: plain(&heading.name)?, unit: heading.unit.as_deref().map(SmolStr::new) };
        let written = excerpt(&heading.written);
        let is_in_use = |name: &&Id| self.site.rules_name(name) || (self.site.has_metric)(name);
        if let Some(old) = released.filter(|old| **old != metric.name).filter(is_in_use) {
            let user = if self.site.rules_name(old) { "the rules use" } else { "the site uses" };
            self.note(format!(
                "`{written}` keeps the name `{old}`, which {user}; otherwise it would be `{}`",
                metric.name
            ));
            metric.name = old.clone();
        }
        let within =
            units::within_name(&heading.name).filter(|_| metric.unit.is_none() && !heading.is_unit_settled);
        Some(
            within
                .into_iter()
                .fold(metric, |metric, split| self.with_unit_in_name(metric, split, &heading.name)),
        )
    }

    /// Handles a unit that is part of a name. A clear temperature scale, as in `Temp °F`, applies at once. Any
    /// other unit, or one in a name such as `temp_f`, applies only if a rule needs it.
    fn with_unit_in_name(
        &mut self,
        metric: TableMetric,
        Split { name, unit }: Split,
        written: &str,
    ) -> TableMetric {
        let is_identifier =
            !written.contains(' ') && !units::is_sure(&unit) || written == metric.name.as_str();
        let short = plain(&name)
            .filter(|it| !is_identifier && self.site.rules_name(it) && !self.site.rules_name(&metric.name));
        let short = short.filter(|_| !(self.site.has_metric)(&metric.name));
        let name = short.clone().unwrap_or(metric.name);
        let declared = self.site.declared_unit(&name);
        let conversion = declared.and_then(|declared| Unit::parse(&unit)?.conversion_to(declared));
        let is_needed = short.is_some() || conversion.is_some_and(|it| !it.is_identity());
        if is_needed {
            self.note(format!(
                "`{}` is the metric `{name}` in {}, to suit the rules",
                excerpt(written),
                excerpt(&unit)
            ));
        }
        TableMetric {
            name,
            unit: (is_needed || units::is_sure(&unit) && !is_identifier).then(|| unit.into()),
        }
    }

    /// The metrics of these columns, whose values are in one observation.
    pub fn columns(&mut self, layout: &TableLayout, columns: &[(usize, Heading)]) -> Vec<TableMetric> {
        let (own, replacing): (Vec<_>, Vec<_>) = columns.iter().partition(|(_, heading)| {
            heading.replaces.is_none_or(|earlier| !columns.iter().any(|(column, _)| *column == earlier))
        });
        let before =
            Vec::from_iter(own.iter().map(|(_, it)| it.released_as.as_ref().unwrap_or(&it.written).as_str()));
        let before = units::released_names(&before).into_iter().map(|name| plain(&name));
        let before = Vec::from_iter(own.iter().map(|(column, _)| *column).zip(before));
        let mut uses = HashMap::<_, usize>::new();
        own.iter().for_each(|(_, heading)| *uses.entry(plain(&heading.name)).or_default() += 1);
        let mut found = Vec::new();
        for (((_, heading), (_, base)), released) in own.iter().zip(&before).zip(numbered(&before)) {
            // `Temp, °C` and `Temp, °F` are better told apart by their old names than by a number.
            let shared =
                base.as_ref().filter(|_| uses[&plain(&heading.name)] > 1 && heading.released_as.is_none());
            let name = shared.map_or(heading.name.clone(), Id::to_string);
            // Beside `temp_b`, `temp_c` is a third sensor.
            let second = plain(&name).and_then(|it| Some(Id::new(format!("{}_b", it.rsplit_once('_')?.0))));
            let is_lettered = second.is_some() && uses.contains_key(&second);
            let heading =
                Heading { name, is_unit_settled: heading.is_unit_settled || is_lettered, ..heading.clone() };
            let is_renamed = base.as_ref() != plain(&heading.name).as_ref();
            found.push(self.metric(&heading, Some(&released).filter(|_| is_renamed)));
        }
        let names =
            own.iter().zip(&found).map(|((column, _), metric)| (*column, metric.clone().map(|it| it.name)));
        let mut metrics = HashMap::new();
        for (((column, heading), metric), name) in
            own.iter().zip(&found).zip(numbered(&Vec::from_iter(names)))
        {
            if let Some(taken) = metric.as_ref().map(|metric| &metric.name).filter(|base| **base != name) {
                self.note(format!("column {} is named `{name}`, as `{taken}` is taken", column + 1));
            }
            let unit =
                metric.as_ref().map_or(heading.unit.as_deref().map(SmolStr::new), |it| it.unit.clone());
            metrics.insert(*column, TableMetric { name, unit });
        }
        for (column, heading) in replacing {
            let earlier = std::iter::successors(heading.replaces, |at| layout.headings[*at].replaces);
            let name = earlier
                .filter_map(|at| metrics.get(&at))
                .map(|it| it.name.clone())
                .next()
                .unwrap_or_default();
            metrics.insert(*column, TableMetric { name, unit: heading.unit.as_deref().map(SmolStr::new) });
        }
        columns.iter().filter_map(|(column, _)| metrics.remove(column)).collect()
    }
}
