//! Flattens the values of one record: `{"motor": {"rpm": 900}}` is the metric `motor_rpm`.

use std::borrow::Cow;

use serde::Deserialize;
use serde_json::Value as Json;
use smol_str::SmolStr;
use techlog_model::text::excerpt;
use techlog_model::{Code, Datum, Id, Refusal, Time, Value, limits};

use super::opc_ua;
use super::readings::ReadingMapping;
use crate::Context;
use crate::device_time::believed;
use crate::lookup::{Lookup, LookupScope, member, text_of};
use crate::metrics::{ONLY_FIELD, plain_name, trimmed_unit};
use crate::quality;
use crate::settings::Texts;

/// The time, quality and unit that apply to a value and to everything nested in it.
#[derive(Clone)]
pub struct Qualifiers {
    pub at: Option<Time>,
    pub is_good: bool,
    pub unit: Option<SmolStr>,
}

pub struct FoundValue {
    pub at: Option<Time>,
    pub metric: Id,
    pub value: Value,
}

impl FoundValue {
    pub fn size_bytes(&self) -> usize {
        self.metric.len() + if let Datum::Text(text) = &self.value.datum { text.len() } else { 0 }
    }
}

pub struct ValueWalk<'a, 'w> {
    mapping: &'a ReadingMapping,
    pub scope: &'w mut LookupScope<'a>,
    pub context: &'w Context<'w>,
    found: Vec<FoundValue>,
    skipped: usize,
}

fn is_among(Texts(names): &Texts, key: &str) -> bool {
    names.iter().any(|name| name.eq_ignore_ascii_case(key))
}

fn joined(outer: &Id, key: &str) -> Result<Id, Refusal> {
    plain_name(&format!("{outer}_{key}"))
}

impl<'a, 'w> ValueWalk<'a, 'w> {
    pub fn new(
        mapping: &'a ReadingMapping,
        scope: &'w mut LookupScope<'a>,
        context: &'w Context<'w>,
    ) -> Self {
        ValueWalk { mapping, scope, context, found: Vec::new(), skipped: 0 }
    }

    /// A record with no value at all does not fit its mapping.
    pub fn finish(self) -> Result<Vec<FoundValue>, Refusal> {
        if self.found.is_empty() && self.skipped == 0 {
            return Err(
                Code::MissingField.because("it has no value, only what the mapping takes for something else")
            );
        }
        Ok(self.found)
    }

    /// `own_name` is the metric of a member that is just called `value`.
    pub fn members(
        &mut self,
        object: &Json,
        own_name: Option<&str>,
        qualifiers: &Qualifiers,
    ) -> Result<(), Refusal> {
        for (key, value) in object.as_object().into_iter().flatten() {
            if !self.scope.has_used(value) {
                self.value(
                    plain_name(own_name.filter(|_| key == ONLY_FIELD).unwrap_or(key))?,
                    value,
                    qualifiers,
                )?;
            }
        }
        Ok(())
    }

    /// Warns of a number or a flag that stands beside the object of values, since it is not stored.
    pub fn note_left_out(&self) {
        let is_left_out = |(key, value): &(&String, &Json)| {
            let is_skipped = || plain_name(key).is_ok_and(|it| self.mapping.metrics.skips(&it, self.context));
            (value.is_number() || value.is_boolean()) && !self.scope.has_used(value) && !is_skipped()
        };
        if let Some((key, _)) = self.scope.record.as_object().into_iter().flatten().find(is_left_out) {
            let found = || format!("`{}` stands beside the object of values, and was left out", excerpt(key));
            self.context.notes.add("send it among them, or name it in `skip`", found);
        }
    }

    pub fn one_value(&mut self, lookup: &'a Lookup) -> Option<Cow<'a, Json>> {
        let found = || format!("there was more than one {lookup}, and only the first was taken");
        let advice = "give the path of one value, or that of their list";
        lookup.first_value(self.scope, || self.context.notes.add_about(lookup.written(), advice, found))
    }

    pub fn value(&mut self, metric: Id, written: &Json, qualifiers: &Qualifiers) -> Result<(), Refusal> {
        let meant = self.mapping.qualities.is_opc_ua().then(|| opc_ua::meaning(written)).flatten();
        let written = meant.as_ref().unwrap_or(written);
        match written {
            Json::Object(_) => self.object(metric, written, qualifiers),
            Json::Array(items) => items.iter().enumerate().try_for_each(|(index, item)| {
                self.value(joined(&metric, &index.to_string())?, item, qualifiers)
            }),
            _ if self.mapping.metrics.skips(&metric, self.context) => {
                self.skipped += 1;
                Ok(())
            }
            _ if self.found.len() == limits::VALUES_PER_OBSERVATION => {
                let most = limits::VALUES_PER_OBSERVATION;
                Err(Code::TooLarge
                    .because(format!("it has more than the limit of {most} values; `skip` some")))
            }
            _ => {
                let mut value =
                    Value::deserialize(written).ok().filter(|_| qualifiers.is_good).unwrap_or_default();
                if value.datum != Datum::Null {
                    value.unit = match &qualifiers.unit {
                        None => self.mapping.metrics.unit(&metric, self.scope, self.context)?,
                        own => own.clone(),
                    };
                }
                self.found.push(FoundValue { at: qualifiers.at, metric, value });
                Ok(())
            }
        }
    }

    /// An object such as `{"value": 190, "unit": "kPa"}` is one value. Any other holds further metrics.
    fn object(&mut self, metric: Id, object: &Json, outer: &Qualifiers) -> Result<(), Refusal> {
        let nested = &self.mapping.nested;
        let first = |Texts(names): &Texts| names.iter().find_map(|name| member(object, name));
        let has_value = first(&nested.value).is_some();
        // OPC UA leaves a bad value out, and keeps only its status and its times.
        let is_qualifier =
            |key: &String| [&nested.quality, &nested.at, &nested.skip].iter().any(|it| is_among(it, key));
        let is_hollow = object.as_object().is_some_and(|all| !all.is_empty() && all.keys().all(is_qualifier));
        // Among other metrics, a number that is called a status is more likely one of them.
        let is_likely = |it: &Json| match self.mapping.qualities.is_opc_ua() {
            true => is_hollow && opc_ua::may_be_status(it),
            false => is_hollow || !it.is_number(),
        };
        let quality = first(&nested.quality).filter(|it| !it.is_null());
        let is_good = self.quality(&metric, quality.filter(|it| has_value || is_likely(it)), has_value)?;
        let is_one_value = has_value
            || is_hollow && (is_good.is_some() || quality.is_none() && !self.mapping.qualities.guesses());
        let mut qualifiers = Qualifiers { is_good: outer.is_good && is_good != Some(false), ..outer.clone() };
        if let Some(written) = first(&nested.at).filter(|it| is_one_value && !it.is_null()) {
            let wrong = |cause| Code::InvalidTime.because(format!("the time of `{metric}`: {cause}"));
            let time = self.mapping.times.read(written, self.context).map_err(wrong)?;
            qualifiers.at = believed(time, self.context).or(outer.at);
        }
        if let Some(unit) = first(&nested.unit).filter(|_| is_one_value).and_then(text_of) {
            qualifiers.unit = trimmed_unit(&unit);
        }
        if is_one_value && !has_value {
            return self.value(metric, &Json::Null, &qualifiers);
        }
        let beside = Qualifiers { unit: outer.unit.clone(), ..qualifiers.clone() };
        for (key, value) in object.as_object().into_iter().flatten() {
            let is_taken = is_good.is_some() && is_among(&nested.quality, key)
                || is_one_value
                    && [&nested.unit, &nested.at, &nested.skip].iter().any(|it| is_among(it, key));
            if is_among(&nested.value, key) {
                self.value(metric.clone(), value, &qualifiers)?;
            } else if !is_taken && !self.scope.has_used(value) {
                self.value(joined(&metric, key)?, value, &beside)?;
            }
        }
        Ok(())
    }

    /// Returns whether the object's quality is good, or None if it has no quality.
    fn quality(&self, metric: &Id, written: Option<&Json>, has_value: bool) -> Result<Option<bool>, Refusal> {
        let Some(written) = written else { return Ok(None) };
        let qualities = &self.mapping.qualities;
        let is_named = || self.context.named_metrics.contains(format!("{metric}_quality").as_str());
        match qualities.is_good(written, self.context.notes) {
            Some(_) if qualities.guesses() && is_named() => Ok(None),
            None if has_value && !qualities.guesses() => {
                let cause = quality::unknown(&excerpt(&written.to_string()));
                Err(Code::InvalidValue.because(format!("the quality of `{metric}`: {cause}")))
            }
            known => Ok(known),
        }
    }
}
