//! Records that become readings: finds the asset, the time, the quality and the values of each.

use std::borrow::Cow;

use serde_json::Value;
use techlog_model::quality::word_is_good;
use techlog_model::text::excerpt;
use techlog_model::{Code, Id, Refusal, Time, metric_name};

use super::walk::{FoundValue, Qualifiers, ValueWalk};
use crate::device_time::{TimeReader, believed};
use crate::groups::ObservationGroups;
use crate::lookup::{Lookup, LookupScope, LookupSource, text_of};
use crate::metrics::{MetricMapping, ONLY_FIELD, plain_name, trimmed_unit};
use crate::output::MessageOutput;
use crate::quality::{self, QualityReader};
use crate::settings::{InputSettings, Nested, Texts, ValuesSetting};
use crate::{Context, SettingError};

/// This word in the key `at` stands for the time at which the message was received.
const RECEIPT: &str = "receipt";

enum ValuePlace {
    /// Each member of an object is a metric. `metric` names one that is just called `value`.
    Object {
        values: Lookup,
        metric: Option<Lookup>,
    },
    Named(Vec<(Id, Lookup)>),
    /// The record is one value.
    Single {
        metric: Lookup,
        value: Lookup,
    },
}

pub struct ReadingMapping {
    asset: Lookup,
    at: Option<Lookup>,
    quality: Option<Lookup>,
    unit: Option<Lookup>,
    place: ValuePlace,
    pub(super) times: TimeReader,
    pub(super) qualities: QualityReader,
    pub(super) metrics: MetricMapping,
    pub(super) nested: Nested,
    pub(super) keeps_unreadable_times: bool,
}

impl ValuePlace {
    fn new(settings: &InputSettings) -> Result<ValuePlace, SettingError> {
        let found = |key, written: &Texts| Lookup::new(key, written)?.with_literals(|_| false);
        let object = |paths: &Texts| {
            let metric = Lookup::given("metric", &settings.metric)?;
            found("values", paths).map(|values| ValuePlace::Object { values, metric })
        };
        Ok(match (&settings.values, &settings.value, &settings.metric) {
            (None, Some(value), metric) => ValuePlace::Single {
                metric: Lookup::or_variable("metric", metric)?,
                value: found("value", value)?,
            },
            (Some(ValuesSetting::Object(paths)), None, _) => object(paths)?,
            (_, Some(_), _) | (_, _, Some(_)) => {
                return Err(SettingError::invalid("value", "it goes with `metric`, in place of `values`"));
            }
            (Some(ValuesSetting::Named(table)), ..) => {
                let name =
                    |name: &str| metric_name(name).map_err(|cause| SettingError::invalid("values", cause));
                let named = table.iter().map(|(metric, path)| Ok((name(metric)?, found("value", path)?)));
                ValuePlace::Named(named.collect::<Result<_, SettingError>>()?)
            }
            (None, ..) => object(&Texts(vec!["@".into()]))?,
        })
    }
}

impl ReadingMapping {
    pub fn new(settings: &InputSettings) -> Result<ReadingMapping, SettingError> {
        if settings.event_id.is_some() {
            return Err(SettingError::invalid(
                "event_id",
                "it goes with `command`; a reading counts once by its time",
            ));
        }
        let (at, quality) =
            (Lookup::given("at", &settings.at)?, Lookup::given("quality", &settings.quality)?);
        Ok(ReadingMapping {
            asset: Lookup::or_variable("asset", &settings.asset)?,
            at: at.map(|at| at.with_literals(|word| word == RECEIPT)).transpose()?,
            quality: quality
                .map(|it| it.with_literals(|word| ["good", "bad"].contains(&word)))
                .transpose()?,
            unit: Lookup::given("unit", &settings.unit)?,
            place: ValuePlace::new(settings)?,
            times: TimeReader::new(settings)?,
            qualities: QualityReader::new(settings),
            metrics: MetricMapping::new(settings)?,
            nested: settings.nested.clone(),
            keeps_unreadable_times: false,
        })
    }

    /// The lookups that may use variables such as `{asset}`.
    pub fn lookups(&self) -> impl Iterator<Item = &Lookup> {
        let metric = match &self.place {
            ValuePlace::Single { metric, .. } => Some(metric),
            ValuePlace::Object { metric, .. } => metric.as_ref(),
            ValuePlace::Named(_) => None,
        };
        [Some(&self.asset), self.at.as_ref(), self.quality.as_ref(), self.unit.as_ref(), metric]
            .into_iter()
            .flatten()
    }

    pub fn takes_bare_value(&self) -> bool {
        let is_whole = |it: &Lookup| it.paths().any(|it| it.is_whole_payload());
        match &self.place {
            ValuePlace::Single { value, .. } => is_whole(value),
            ValuePlace::Named(named) => named.iter().any(|(_, value)| is_whole(value)),
            ValuePlace::Object { .. } => false,
        }
    }

    pub fn read<'a>(
        &'a self,
        scope: &mut LookupScope<'a>,
        context: &Context,
        output: &mut MessageOutput,
        groups: &mut ObservationGroups,
    ) -> Result<(), Refusal> {
        let asset = self.asset.id(scope)?;
        let unit = self.unit.as_ref().map(|unit| unit.short_text(scope)).transpose()?.flatten();
        let qualifiers = Qualifiers {
            at: self.time(scope, context)?,
            is_good: self.is_good(scope, context)?,
            unit: unit.as_deref().and_then(trimmed_unit),
        };
        let mut walk = ValueWalk::new(self, scope, context);
        self.walk(&mut walk, &qualifiers)?;
        let mut found = walk.finish()?;
        for FoundValue { at, metric, .. } in &found {
            if at.is_some_and(|at| output.is_repeat(&asset, at, metric)) {
                let found =
                    || format!("a message gave `{metric}` of `{}` twice for one time", excerpt(&asset));
                context.notes.add("if those are two senders or sensors, name them apart in `asset`", found);
            }
        }
        if let ValuePlace::Single { .. } = self.place {
            output.admit(found.iter().map(|it| it.size_bytes()).sum())?;
            found.into_iter().for_each(|it| groups.add((asset.clone(), it.at), it.metric, it.value));
            return Ok(());
        }
        found.sort_by_key(|it| (it.at.is_none(), it.at));
        let mut found = found.into_iter().peekable();
        while let Some(at) = found.peek().map(|first| first.at) {
            let together = std::iter::from_fn(|| found.next_if(|it| it.at == at));
            output.push_values(asset.clone(), at, together.map(|it| (it.metric, it.value)).collect())?;
        }
        Ok(())
    }

    fn walk<'a>(&'a self, walk: &mut ValueWalk<'a, '_>, qualifiers: &Qualifiers) -> Result<(), Refusal> {
        match &self.place {
            ValuePlace::Object { values, metric } => {
                let mut paths = values.paths();
                let object = paths.find_map(|path| path.find(walk.scope).filter(|it| it.is_object()));
                let object = object.ok_or_else(|| values.missing())?;
                let metric = metric.as_ref().filter(|_| object.get(ONLY_FIELD).is_some());
                let own_name = metric.map(|it| it.short_text(walk.scope)).transpose()?.flatten();
                if paths.any(|later| later.is_whole_payload()) {
                    walk.note_left_out();
                }
                walk.members(object, own_name.as_deref(), qualifiers)
            }
            ValuePlace::Single { metric, value } => {
                let metric = plain_name(&metric.required_text(walk.scope)?)?;
                match walk.one_value(value) {
                    Some(found) => walk.value(metric, &found, qualifiers),
                    // A gateway may leave out a value that is bad.
                    None if !qualifiers.is_good => walk.value(metric, &Value::Null, qualifiers),
                    None => Err(value.missing()),
                }
            }
            ValuePlace::Named(named) => {
                let found = Vec::from_iter(named.iter().map(|(_, value)| walk.one_value(value)));
                if let Some((_, first)) = named.first().filter(|_| found.iter().all(Option::is_none)) {
                    return Err(first.missing());
                }
                named.iter().zip(found).try_for_each(|((metric, lookup), found)| {
                    let Some(found) = found else {
                        let advice = "check the path, unless the device sends only what has changed";
                        walk.context
                            .notes
                            .add_about(lookup.written(), advice, || format!("a message had no {lookup}"));
                        return Ok(());
                    };
                    walk.value(metric.clone(), &found, qualifiers)
                })
            }
        }
    }

    /// Returns the sources of a time or a quality that this record has. With `guess`, a field that the rules
    /// name as a metric is not among them.
    fn candidates<'a>(
        &self,
        lookup: &'a Lookup,
        scope: &mut LookupScope<'a>,
        context: &Context,
    ) -> Vec<(&'a LookupSource, Cow<'a, Value>)> {
        let is_metric = |source: &LookupSource| {
            let field = source.path().filter(|path| !path.is_own_time()).and_then(|path| path.field());
            self.qualities.guesses()
                && field
                    .and_then(|it| metric_name(it).ok())
                    .is_some_and(|it| context.named_metrics.contains(&it))
        };
        let found = lookup.sources.iter().filter(|source| source.literal().is_none());
        found
            .filter_map(|source| Some((source, source.value(scope)?)))
            .filter(|(it, _)| !is_metric(it))
            .collect()
    }

    /// Returns None if the time of receipt is to be used.
    fn time<'a>(&'a self, scope: &mut LookupScope<'a>, context: &Context) -> Result<Option<Time>, Refusal> {
        let Some(lookup) = &self.at else { return Ok(None) };
        for (source, written) in self.candidates(lookup, scope, context) {
            let is_own = source.path().is_some_and(|path| path.is_own_time());
            let read = (!written.is_null()).then(|| self.times.read(&written, context)).transpose();
            if let (Err(cause), true) = (&read, self.keeps_unreadable_times && !is_own) {
                let found = || format!("a field that is named like a time was kept as a metric: {cause}");
                context.notes.add("send a time like 2026-01-05T10:00:00Z, or rename the field", found);
                continue;
            }
            scope.set_aside(written);
            if let Some(time) = read.map_err(|cause| lookup.wrong(Code::InvalidTime, cause))? {
                return Ok(if is_own { Some(time) } else { believed(time, context) });
            }
        }
        lookup.default().map(|_| None)
    }

    fn is_good<'a>(&'a self, scope: &mut LookupScope<'a>, context: &Context) -> Result<bool, Refusal> {
        let Some(lookup) = &self.quality else { return Ok(true) };
        for (_, written) in self.candidates(lookup, scope, context) {
            match self.qualities.is_good(&written, context.notes) {
                Some(is_good) => {
                    scope.set_aside(written);
                    return Ok(is_good);
                }
                None if self.qualities.guesses() => {}
                None if written.is_null() => scope.set_aside(written),
                None => {
                    let cause = quality::unknown(&text_of(&written).unwrap_or("an object".into()));
                    return Err(lookup.wrong(Code::InvalidValue, cause));
                }
            }
        }
        lookup.default().map(|word| word_is_good(word) == Some(true))
    }
}
