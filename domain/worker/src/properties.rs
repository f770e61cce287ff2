//! The properties that the rules name, as one asset has had them over time.

use std::collections::BTreeSet;
use std::sync::OnceLock;

use serde::{Deserialize, Serialize};
use techlog_model::records::clock::ClockCorrection;
use techlog_model::records::observation::RowKey;
use techlog_model::records::property::PropertyValue;
use techlog_model::units::Unit;
use techlog_model::{Datum, Id, Ref, Time, Value, limits};
use techlog_rules::{PropertyRole, PropertySlot, PropertyUse};

use crate::doubt::Doubt;
use crate::expression::Environment;
use crate::history::History;
use crate::periods::{Periods, StatesAt};
use crate::places::place_of_row;
use crate::program::{Program, properties_that_wake};
use crate::values::HeldValues;

/// A value that holds until the next. It is null while the asset lacks the property.
#[derive(Clone, Serialize, Deserialize)]
pub struct PropertyStep {
    /// A time and a place.
    from: RowKey,
    pub value: Value,
    pub owner: Ref,
    #[serde(skip)]
    unit: OnceLock<Option<Box<Unit>>>,
}

impl PropertyStep {
    /// None if it is no number.
    pub fn number_for(&self, used: &PropertyUse) -> Result<Option<f64>, Doubt> {
        let number = self.value.datum.number();
        let (Some(own), Some(wanted)) = (&self.value.unit, &used.unit) else { return Ok(number) };
        let own = self.unit.get_or_init(|| Unit::parse(own).map(Box::new));
        match (own.as_ref().and_then(|own| own.conversion_to(wanted)), used.role) {
            (Some(conversion), PropertyRole::Difference) => {
                Ok(number.map(|it| conversion.without_offset().apply(it)))
            }
            (Some(conversion), _) => Ok(number.map(|it| conversion.apply(it))),
            (None, PropertyRole::Divisor) => Ok(number),
            (None, _) => Err(Doubt::OtherKindOfUnit),
        }
    }
}

/// In time order. The first step holds for all earlier time too.
type PropertyTimeline = Vec<PropertyStep>;

/// Of steps in time order, the one that is in force at `key`.
fn in_force<T>(steps: &[T], key: RowKey, from: impl Fn(&T) -> RowKey) -> Option<&T> {
    steps.get(steps.partition_point(|step| from(step) <= key).saturating_sub(1))
}

/// The property's values over time, from the records. At each time, the first owner that has a value decides.
fn timeline(history: &dyn History, owners: &[Ref], name: &Id) -> PropertyTimeline {
    let mut given: Vec<Vec<PropertyValue>> = Vec::new();
    for owner in owners {
        let values = history.property_values(owner, name);
        let hides_the_rest = !values.is_empty() && values.iter().all(|set| set.value.datum != Datum::Null);
        given.push(values);
        if hides_the_rest {
            break;
        }
    }
    let step = |key: RowKey| {
        let held = || given.iter().filter_map(move |values| in_force(values, key, |set| set.from));
        let set = held().find(|set| set.value.datum != Datum::Null).or(held().next())?;
        let (value, owner) = (set.value.clone(), set.owner.clone());
        Some(PropertyStep { from: (key.0, place_of_row(key.1)), value, owner, unit: OnceLock::new() })
    };
    let mut steps = Vec::from_iter(
        BTreeSet::from_iter(given.iter().flatten().map(|set| set.from)).into_iter().filter_map(step),
    );
    steps.dedup_by(|later, earlier| later.value == earlier.value);
    steps
}

/// Joins the old timeline until `key` to the new one from there on.
fn spliced(old: &[PropertyStep], new: PropertyTimeline, key: RowKey) -> PropertyTimeline {
    let lacking = || old.last().map(|last| PropertyStep { value: Value::default(), ..last.clone() });
    let at_key = in_force(&new, key, |step| step.from).cloned().or_else(lacking);
    let mut steps = Vec::from_iter(old.iter().filter(|step| step.from < key).cloned());
    steps.extend(at_key.map(|step| PropertyStep { from: key, ..step }));
    steps.extend(new.into_iter().filter(|step| step.from > key));
    steps.dedup_by(|later, earlier| later.value == earlier.value);
    steps.drain(..steps.len().saturating_sub(limits::PROPERTY_VALUES_RECALLED));
    steps
}

fn are_alike(one: &[PropertyStep], other: &[PropertyStep]) -> bool {
    let is_alike = |(index, (a, b)): (usize, (&PropertyStep, &PropertyStep))| {
        a.value == b.value && (index == 0 || a.from == b.from)
    };
    one.len() == other.len() && one.iter().zip(other).enumerate().all(is_alike)
}

#[derive(Clone, Default, Serialize, Deserialize)]
struct NamedProperties {
    /// By slot.
    timelines: Vec<PropertyTimeline>,
    /// The rules whose `where` is not true of the asset, in ascending order.
    excluded: Vec<usize>,
}

/// None while no rule names a property or has a `where`.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Properties(Option<Box<NamedProperties>>);

impl Properties {
    /// Loads the properties that the program names. A timeline that the asset had under the `old` program is
    /// kept.
    pub fn load(
        history: &dyn History,
        program: &Program,
        asset: &Id,
        old: Option<(&Program, &Properties)>,
    ) -> Properties {
        if program.set.properties.is_empty() && program.with_where.is_empty() {
            return Properties(None);
        }
        let owners = history.property_owners(asset);
        let kept = |name: &Id| {
            let (program, properties) = old?;
            properties.0.as_ref()?.timelines.get(*program.property_slots.get(name)?).cloned()
        };
        let timelines = program
            .set
            .properties
            .iter()
            .map(|name| kept(name).unwrap_or_else(|| timeline(history, &owners, name)));
        let mut properties =
            Properties(Some(NamedProperties { timelines: timelines.collect(), excluded: Vec::new() }.into()));
        properties.narrow_scopes(program);
        properties
    }

    /// Reloads the timelines after a change at `key`. If the asset `has_history`, known values from before
    /// `key` are kept, since rules have judged by them. Gives each property that changed, with the time from
    /// which.
    pub fn follow(
        &mut self,
        history: &dyn History,
        program: &Program,
        (asset, has_history): (&Id, bool),
        key: RowKey,
    ) -> Vec<(PropertySlot, Time)> {
        let Some(named) = &mut self.0 else { return Vec::new() };
        let (owners, key, mut changed) =
            (history.property_owners(asset), (key.0, place_of_row(key.1)), Vec::new());
        for (slot, old) in named.timelines.iter_mut().enumerate() {
            let new = timeline(history, &owners, &program.set.properties[slot]);
            let keeps_past =
                has_history && old.iter().any(|step| step.from < key && step.value.datum != Datum::Null);
            let new = if keeps_past { spliced(old, new, key) } else { new };
            if !are_alike(old, &new) {
                changed.push((slot, if keeps_past { key.0 } else { Time::MIN }));
                *old = new;
            }
        }
        self.narrow_scopes(program);
        changed
    }

    /// Works out which rules' `where` excludes the asset, by its present properties.
    fn narrow_scopes(&mut self, program: &Program) {
        let (values, periods) = (HeldValues::default(), Periods::default());
        let env = Environment::new(program, &values, (&periods, self), Time::MAX, StatesAt::OWN_TIME);
        let is_excluded = |rule: &usize| {
            program
                .rule(*rule)
                .only_where
                .as_ref()
                .is_some_and(|condition| !env.holds(&condition.root).unwrap_or(false))
        };
        let excluded = Vec::from_iter(program.with_where.iter().copied().filter(is_excluded));
        self.0.iter_mut().for_each(|named| named.excluded.clone_from(&excluded));
    }

    #[inline]
    pub fn exclude(&self, rule: usize) -> bool {
        self.0.as_ref().is_some_and(|named| named.excluded.binary_search(&rule).is_ok())
    }

    pub fn excluded(&self) -> &[usize] {
        self.0.as_ref().map_or(&[], |named| &named.excluded)
    }

    /// None if the asset lacks it at this time and place.
    pub fn at(&self, slot: PropertySlot, key: RowKey) -> Option<&PropertyStep> {
        let step = in_force(self.0.as_ref()?.timelines.get(slot)?, key, |step| step.from);
        step.filter(|step| step.value.datum != Datum::Null)
    }

    /// The places at which a change of a property wakes the rule. A first value does not count as a change,
    /// unless the rule has no metric to wake it.
    pub fn changes(&self, program: &Program, rule: usize) -> impl Iterator<Item = RowKey> {
        let rule = program.rule(rule);
        let timelines = properties_that_wake(rule).filter_map(|slot| self.0.as_ref()?.timelines.get(*slot));
        timelines
            .flat_map(|steps| steps.iter().skip(usize::from(!rule.metrics.is_empty())))
            .map(|step| step.from)
    }

    pub fn correct_clock(&mut self, correction: &ClockCorrection) {
        for steps in self.0.iter_mut().flat_map(|named| &mut named.timelines) {
            correction.mend(steps.iter_mut().map(|step| &mut step.from.0));
            steps.sort_by_key(|step| step.from);
        }
    }
}
