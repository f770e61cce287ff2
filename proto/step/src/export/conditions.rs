//! Conditions and their evaluations.

use std::collections::BTreeSet;

use serde_json::json;
use techlog_domain::records::condition::Condition;
use techlog_domain::records::evaluation::{Evaluation, EvaluationParameter, Truth};
use techlog_domain::records::rule::RuleRecord;
use techlog_domain::{Id, Kind, Ref, Value};

use super::{Export, Number, selects};
use crate::p21::Param::{self, Unset};
use crate::words;

impl Export<'_> {
    fn condition_parameter(&mut self, condition: &Id, name: &Id) -> Number {
        let key = (condition.clone(), name.clone());
        let number = self.parameters.get(&key).copied().unwrap_or_else(|| self.fresh());
        *self.parameters.entry(key).or_insert(number)
    }

    pub(super) fn condition(&mut self, condition: Condition, number: Number) {
        put!(self, number, "CONDITION", &*condition.name, condition.description.as_deref());
        self.identify(number, &condition.id);
        self.field(number, "rule", &condition.rule);
        self.field(number, "version", condition.version);
        self.criterion(&condition, number);
        for parameter in &condition.parameters {
            let own = self.condition_parameter(&condition.id, &parameter.name);
            let item =
                parameter.item.as_ref().and_then(|item| self.select(selects::CONDITION_PARAMETER, item));
            put!(
                self,
                own,
                "CONDITION_PARAMETER",
                &parameter.name,
                parameter.description.as_deref(),
                number,
                item
            );
            self.field(own, "item", parameter.item.as_ref().filter(|_| item.is_none()));
        }
    }

    pub(super) fn evaluation(&mut self, evaluation: Evaluation, number: Number) {
        let Evaluation { id, name, description, condition, rule, version, late, clauses, .. } = &evaluation;
        let result = Param::word(match evaluation.result {
            Truth::True => "T",
            Truth::False => "F",
            Truth::Unknown => "U",
        });
        let judged = self.refer(&Kind::Condition.with(condition));
        put!(self, number, "CONDITION_EVALUATION", &**name, description.as_deref(), result, judged);
        self.identify(number, id);
        self.time(number, words::EVALUATED, evaluation.at);
        self.withdrawal(number, evaluation.withdrawn);
        self.field(number, "asset", &evaluation.asset);
        self.text_field(number, "reason", evaluation.reason.as_deref());
        let by_rule = |rule| json!({"rule": rule, "version": version, "late": late, "clauses": clauses});
        self.field(number, "judged", rule.as_ref().map(by_rule));
        let condition: Option<Condition> = self.reader.view().record(condition);
        for parameter in &evaluation.parameters {
            let own = self.evaluation_parameter(
                parameter,
                evaluation.asset.as_ref().map(|id| Kind::Asset.with(id)),
                number,
            );
            let Some((related, condition)) = parameter.related.as_ref().zip(condition.as_ref()) else {
                continue;
            };
            if condition.parameters.iter().any(|known| known.name == related.parameter) {
                let (name, text) =
                    (related.name.as_deref().unwrap_or_default(), related.description.as_deref());
                let stands_for = self.condition_parameter(&condition.id, &related.parameter);
                let link = add!(self, "RELATED_CONDITION_PARAMETER", name, text, own, stands_for);
                self.classify(link, &related.classes, None);
            }
        }
        self.equipment(&evaluation, number);
    }

    /// The rule in force is the criterion of the state type that it gives.
    fn criterion(&mut self, condition: &Condition, number: Number) {
        let rule = condition.rule.as_ref().and_then(|id| self.reader.view().record::<RuleRecord>(id));
        let state_type = rule.filter(|rule| rule.condition == condition.id).and_then(|rule| rule.state);
        if let Some(state_type) = self.refer_to(Kind::StateType, state_type.as_ref()) {
            let assignment = add!(self, "CONDITION_ASSIGNMENT", number, state_type);
            self.restated(assignment);
        }
    }

    /// The ARM assigns no evaluation to a product, so its asset and its sensors are given as parameters.
    fn equipment(&mut self, evaluation: &Evaluation, number: Number) {
        let items = evaluation.parameters.iter().filter_map(|parameter| parameter.item.as_ref());
        let rows = items
            .filter(|item| item.kind == Kind::Observation)
            .filter_map(|item| self.reader.view().observation(&item.id));
        let sensors: BTreeSet<Id> =
            rows.filter_map(|row| row.observation.details).flat_map(|details| details.observed_by).collect();
        let assets = evaluation.asset.iter().map(|id| ("asset", id));
        for (name, id) in assets.chain(sensors.iter().map(|id| ("sensor", id))) {
            if let Some(asset) = self.refer(&Kind::Asset.with(id)) {
                let parameter = add!(self, "CONDITION_EVALUATION_PARAMETER", name, Unset, number, asset);
                self.restated(parameter);
            }
        }
    }

    fn evaluation_parameter(
        &mut self,
        parameter: &EvaluationParameter,
        asset: Option<Ref>,
        of: Number,
    ) -> Number {
        let EvaluationParameter { name, description, item, .. } = parameter;
        let (target, mut implied) = self.what_was_used(parameter, asset);
        let own = add!(self, "CONDITION_EVALUATION_PARAMETER", name, description.as_deref(), of, target);
        if let Some(reading) = item.as_ref().and_then(|item| self.select(&[Kind::Observation], item)) {
            add!(self, "OBSERVATION_ASSIGNMENT", reading, own, "evaluated as");
            implied = item.clone();
        }
        if implied != *item {
            self.exact_field(own, "item", item);
        }
        self.field(own, "at", parameter.at);
        self.field(own, "window_from", parameter.window_from);
        self.field(own, "forecast", &parameter.forecast);
        self.classify(own, &parameter.classes, None);
        own
    }

    /// The ARM's parameter is one thing: an item, or a value as a property of what it was measured on.
    /// Gives that thing, and the item that a reader finds through it.
    fn what_was_used(
        &mut self,
        parameter: &EvaluationParameter,
        asset: Option<Ref>,
    ) -> (Number, Option<Ref>) {
        let EvaluationParameter { name, value, item, .. } = parameter;
        let used = item.as_ref().and_then(|item| self.select(selects::EVALUATION_PARAMETER, item));
        if let Some(used) = used.filter(|_| *value == Value::default()) {
            return (used, item.clone());
        }
        for owner in item.iter().chain(&asset) {
            if let Some(view) = self.view_of(owner) {
                let property = share!(self, "ASSIGNED_PROPERTY", Unset, name, Unset, view);
                return (self.value_of(property, name, value), Some(owner.clone()));
            }
        }
        (self.values([(name, value)].into_iter()), None)
    }
}
