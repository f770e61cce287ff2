//! What a mapping says of metrics by their names: which are left out, and their units.

use std::cmp::Reverse;

use smol_str::SmolStr;
use techlog_model::{Code, Id, Refusal, metric_name};

use crate::lookup::{Lookup, LookupScope};
use crate::pattern::TextPattern;
use crate::settings::InputSettings;
use crate::{Context, SettingError};

/// A field with this name takes the name of its measurement as its metric.
pub const ONLY_FIELD: &str = "value";

pub struct MetricMapping {
    skip: Vec<TextPattern>,
    /// The most precise pattern first.
    units: Vec<(TextPattern, Lookup)>,
}

/// Users write a metric as their device does, so the pattern is brought to the plain form too.
fn name_pattern(written: &str) -> TextPattern {
    let mut plain: Vec<char> =
        written.chars().map(|c| if c.is_alphanumeric() || c == '*' { c } else { '_' }).collect();
    plain.dedup_by(|a, b| *a == '_' && *b == '_');
    TextPattern::glob(String::from_iter(plain).trim_matches('_'))
}

pub fn plain_name(written: &str) -> Result<Id, Refusal> {
    metric_name(written).map_err(|cause| Code::InvalidValue.because(cause))
}

pub fn trimmed_unit(written: &str) -> Option<SmolStr> {
    Some(written.trim()).filter(|unit| !unit.is_empty()).map(SmolStr::new)
}

impl MetricMapping {
    pub fn new(settings: &InputSettings) -> Result<MetricMapping, SettingError> {
        let unit = |(name, unit): (&String, _)| Ok((name_pattern(name), Lookup::new("units", unit)?));
        let mut units = settings.units.iter().map(unit).collect::<Result<Vec<_>, SettingError>>()?;
        units.sort_by_key(|(pattern, _)| Reverse((pattern.literal().is_some(), pattern.fixed_bytes())));
        Ok(MetricMapping { skip: settings.skip.0.iter().map(|name| name_pattern(name)).collect(), units })
    }

    pub fn lookups(&self) -> impl Iterator<Item = &Lookup> {
        self.units.iter().map(|(_, unit)| unit)
    }

    /// A metric that a rule names is never skipped, or that rule would be blind.
    pub fn skips(&self, metric: &Id, context: &Context) -> bool {
        self.skip.iter().any(|pattern| pattern.fits(metric)) && !context.named_metrics.contains(metric)
    }

    pub fn unit<'a>(
        &'a self,
        metric: &str,
        scope: &mut LookupScope<'a>,
        context: &Context,
    ) -> Result<Option<SmolStr>, Refusal> {
        let Some((_, unit)) = self.units.iter().find(|(pattern, _)| pattern.fits(metric)) else {
            return Ok(None);
        };
        let written = unit.short_text(scope)?;
        if written.is_none() {
            context.notes.add_about(unit.written(), "check its place in `units`", || {
                format!("`{metric}` had no {unit}")
            });
        }
        Ok(written.as_deref().and_then(trimmed_unit))
    }
}
