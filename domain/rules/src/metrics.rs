//! The metrics of a rule file: those it declares, and then those it only names. Also its properties.

use foldhash::HashMap;
use techlog_model::{Id, metric_name};

use super::entry::TomlEntry;
use super::error::Checked;
use super::{Metric, MetricSlot, PropertySlot, quantity};

#[derive(Default)]
pub struct MetricTable {
    pub list: Vec<Metric>,
    slots: HashMap<Id, MetricSlot>,
    pub properties: Vec<Id>,
    property_slots: HashMap<Id, PropertySlot>,
}

impl MetricTable {
    pub fn declared(section: TomlEntry) -> Checked<MetricTable> {
        let mut metrics = MetricTable::default();
        for entry in section.table()?.entries {
            let name = metric_name(entry.key).map_err(|message| entry.wrong_key(message))?;
            if metrics.slots.insert(name.clone(), metrics.list.len()).is_some() {
                return Err(entry.wrong_key(format!("the metric `{name}` is declared twice; keep one")));
            }
            metrics.list.push(declaration(name, entry)?);
        }
        Ok(metrics)
    }

    pub fn slot(&mut self, name: &Id) -> MetricSlot {
        *self.slots.entry(name.clone()).or_insert_with(|| {
            self.list.push(Metric { name: name.clone(), ..Metric::default() });
            self.list.len() - 1
        })
    }

    pub fn property_slot(&mut self, name: &Id) -> PropertySlot {
        *self.property_slots.entry(name.clone()).or_insert_with(|| {
            self.properties.push(name.clone());
            self.properties.len() - 1
        })
    }

    pub fn named_by(&mut self, entry: TomlEntry) -> Checked<MetricSlot> {
        Ok(self.slot(&entry.parsed("temperature", metric_name)?))
    }
}

fn declaration(name: Id, entry: TomlEntry) -> Checked<Metric> {
    const KEYS: [&str; 8] =
        ["unit", "min", "max", "missing", "max_age", "rolls_over_at", "on_change", "baseline"];
    let table = entry.table()?;
    if let Some(inner) =
        table.entries.iter().find(|inner| !KEYS.contains(&inner.key) && inner.table().is_ok())
    {
        return Err(
            inner.wrong_key("a metric's name with a dot needs quotes, as in [metrics.\"oil.pressure\"]")
        );
    }
    let table = table.only(&KEYS)?;
    let min = table.optional("min", TomlEntry::number)?;
    let max = table.optional("max", |entry| match (min, entry.number()?) {
        (Some(min), max) if min > max => Err(entry.wrong("`max` is below `min`, so no value could be known")),
        (_, max) => Ok(max),
    })?;
    let missing =
        table.optional("missing", |list| list.items().into_iter().map(TomlEntry::datum).collect())?;
    Ok(Metric {
        name,
        unit: table.optional("unit", |entry| entry.parsed("bar", quantity::unit))?,
        min,
        max,
        missing: missing.unwrap_or_default(),
        max_age: table.optional("max_age", TomlEntry::duration)?,
        on_change: table.optional("on_change", TomlEntry::flag)?.unwrap_or(false),
        baseline: table.optional("baseline", |entry| entry.parsed("400 samples", quantity::baseline))?,
        rolls_over_at: table.optional("rolls_over_at", |entry| {
            Some(entry.number()?).filter(|top| *top > 0.0).ok_or_else(|| entry.must_be("above zero"))
        })?,
    })
}
