//! States, their types and ascriptions; conditions and their evaluations.

use serde_json::json;
use techlog_domain::records::ascription::{Ascription, Certainty};
use techlog_domain::records::condition::Condition;
use techlog_domain::records::evaluation::{Evaluation, EvaluationParameter, Truth};
use techlog_domain::records::state::State;
use techlog_domain::records::state_type::StateType;
use techlog_domain::{Id, Kind, Value};

use super::{Export, Number, selects};
use crate::p21::Param;
use crate::words;

impl Export<'_> {
    pub(super) fn state_type(&mut self, state_type: StateType, number: Number) {
        put!(self, number, "STATE_DEFINITION", &*state_type.name, state_type.description.as_deref());
        self.identify(number, &state_type.id);
        self.field(number, "provisional", !state_type.defined);
    }

    pub(super) fn state(&mut self, state: State, number: Number) {
        let entity = if state.anticipated { "STATE_PREDICTED" } else { "STATE_OBSERVED" };
        put!(self, number, entity, &*state.name, state.description.as_deref());
        self.identify(number, &state.id);
        if let Some(item) = self.select_party(selects::IN_STATE, &state.item) {
            let role = share!(self, "STATE_ROLE", &state.role, state.role_description.as_deref());
            add!(self, "APPLIED_STATE_ASSIGNMENT", number, item, role);
        } else {
            self.field(number, "item", &state.item);
            self.field(number, "role", &state.role);
            self.field(number, "role_description", &state.role_description);
        }
        self.time(number, words::START, state.since);
        self.time(number, words::END, state.until);
        self.field(number, "late", state.late);
        self.follow::<Ascription>(&Kind::State.with(&state.id));
    }

    pub(super) fn ascription(&mut self, ascription: Ascription, number: Number) {
        let Ascription { id, name, description, state, state_type, status, at } = ascription;
        let entity = if status == Certainty::Confirmed { "STATE_ASSERTION" } else { "STATE_ASSESSMENT" };
        let [state, state_type] =
            [Kind::State.with(&state), Kind::StateType.with(&state_type)].map(|item| self.refer(&item));
        put!(self, number, entity, &*name, description.as_deref(), state, state_type);
        self.identify(number, &id);
        self.time(number, words::ASCRIBED, at);
        self.field(number, "status", (status == Certainty::RuledOut).then_some(status));
    }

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
        self.refer_to(Kind::Asset, evaluation.asset.as_ref());
        self.field(number, "asset", &evaluation.asset);
        self.field(number, "reason", &evaluation.reason);
        let by_rule = |rule| json!({"rule": rule, "version": version, "late": late, "clauses": clauses});
        self.field(number, "judged", rule.as_ref().map(by_rule));
        let condition: Option<Condition> = self.reader.view().record(condition);
        for parameter in &evaluation.parameters {
            let own = self.evaluation_parameter(parameter, number);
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
    }

    /// The ARM's parameter is one thing: here its value if it has one, and else its item.
    fn evaluation_parameter(&mut self, parameter: &EvaluationParameter, evaluation: Number) -> Number {
        let EvaluationParameter { name, description, value, item, .. } = parameter;
        let used = item.as_ref().and_then(|item| self.select(selects::EVALUATION_PARAMETER, item));
        let used = used.filter(|_| *value == Value::default());
        let target = used.unwrap_or_else(|| self.values([(name, value)].into_iter()));
        let own =
            add!(self, "CONDITION_EVALUATION_PARAMETER", name, description.as_deref(), evaluation, target);
        self.field(own, "item", item.as_ref().filter(|_| used.is_none()));
        self.field(own, "at", parameter.at);
        self.field(own, "window_from", parameter.window_from);
        self.field(own, "forecast", &parameter.forecast);
        self.classify(own, &parameter.classes, None);
        own
    }
}
