//! The metrics of one payload, each with the name, the type and the unit that its birth gave it.

use bytes::Bytes;
use smol_str::SmolStr;
use techlog_model::text::excerpt;
use techlog_model::{Code, Refusal, limits};

use super::node::DeviceLife;
use super::payload::{MetricValue, PayloadMetric};
use crate::metrics::trimmed_unit;

const TEMPLATE_DEPTH: usize = 8;
const UNIT_PROPERTIES: [&str; 4] = ["engUnit", "engUnits", "unit", "units"];
/// Sparkplug defines 192 as good. Ignition's other good codes follow it, and its bad ones are far above.
const GOOD: std::ops::RangeInclusive<u64> = 192..=255;

/// One metric, or one member of a template's instance.
pub struct SparkplugSample {
    /// With the names of the templates that it is in, parted by `/`.
    pub name: String,
    pub alias: Option<u64>,
    pub datatype: Option<u32>,
    pub unit: Option<SmolStr>,
    pub epoch_millis: Option<u64>,
    pub is_historical: bool,
    /// None if it is null, or its quality is not good.
    pub content: Option<MetricValue>,
}

impl SparkplugSample {
    pub fn is_one_value(&self) -> bool {
        !matches!(self.content, Some(MetricValue::Bytes(_) | MetricValue::DataSet(_)))
    }
}

#[derive(Default)]
pub struct SparkplugSamples {
    pub known: Vec<SparkplugSample>,
    /// The aliases of template instances, with their names.
    pub aliases: Vec<(u64, String)>,
    /// The aliases that no birth has defined.
    pub unknown_aliases: Vec<u64>,
    count: usize,
}

/// What an instance of a template passes on to its members.
#[derive(Clone, Copy, Default)]
struct Outer<'a> {
    name: &'a str,
    epoch_millis: Option<u64>,
    is_historical: bool,
    is_bad: bool,
    depth: usize,
}

impl SparkplugSamples {
    pub fn read(metrics: &[Bytes], life: Option<&DeviceLife>) -> Result<SparkplugSamples, Refusal> {
        let mut samples = SparkplugSamples::default();
        samples.add_all(metrics, life, Outer::default()).map(|()| samples)
    }

    fn add_all(&mut self, metrics: &[Bytes], life: Option<&DeviceLife>, outer: Outer) -> Result<(), Refusal> {
        self.count += metrics.len();
        if self.count > limits::SPARKPLUG_METRICS || outer.depth > TEMPLATE_DEPTH {
            let most = limits::SPARKPLUG_METRICS;
            let cause = format!("it is over the limit of {most} metrics, in templates {TEMPLATE_DEPTH} deep");
            return Err(Code::TooLarge.because(cause));
        }
        metrics.iter().try_for_each(|bytes| self.add(PayloadMetric::read(bytes)?, life, outer))
    }

    fn add(&mut self, metric: PayloadMetric, life: Option<&DeviceLife>, outer: Outer) -> Result<(), Refusal> {
        let name = match (metric.name.as_deref().filter(|name| !name.is_empty()), metric.alias) {
            (Some(name), _) if outer.name.is_empty() => name.to_owned(),
            (Some(name), _) => format!("{}/{name}", outer.name),
            (None, Some(alias)) if let Some(name) = life.and_then(|life| life.aliases.get(&alias)) => {
                name.clone()
            }
            (None, Some(alias)) => {
                self.unknown_aliases.push(alias);
                return Ok(());
            }
            (None, None) => {
                return Err(Code::MissingField.because("a metric has neither a name nor an alias"));
            }
        };
        if name.len() > limits::ID_BYTES {
            let most = limits::ID_BYTES;
            return Err(Code::TooLarge
                .because(format!("the name `{}` is over the limit of {most} bytes", excerpt(&name))));
        }
        let quality = metric.property(&["Quality"])?.and_then(|it| it.int.map(u64::from).or(it.long));
        let unit = metric
            .property(&UNIT_PROPERTIES)?
            .and_then(|it| it.text)
            .filter(|it| it.len() <= limits::ID_BYTES);
        let own = Outer {
            name: &name,
            epoch_millis: metric.timestamp.or(outer.epoch_millis),
            is_historical: metric.is_historical || outer.is_historical,
            is_bad: outer.is_bad || quality.is_some_and(|quality| !GOOD.contains(&quality)),
            depth: outer.depth + 1,
        };
        match metric.content {
            Some(MetricValue::Template(template)) if template.is_definition => {}
            Some(MetricValue::Template(template)) => {
                self.add_all(&template.metrics, life, own)?;
                self.aliases.extend(metric.alias.map(|alias| (alias, name)));
            }
            content => {
                let born = life.and_then(|life| life.metrics.get(&name)).cloned().unwrap_or_default();
                self.known.push(SparkplugSample {
                    alias: metric.alias,
                    datatype: metric.datatype.filter(|datatype| *datatype != 0).or(born.datatype),
                    unit: unit.as_deref().and_then(trimmed_unit).or(born.unit),
                    epoch_millis: own.epoch_millis,
                    is_historical: own.is_historical,
                    content: content.filter(|_| !metric.is_null && !own.is_bad),
                    name,
                });
            }
        }
        Ok(())
    }
}
