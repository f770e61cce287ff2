//! What an evaluation records: each clause's result, and the values that it used.

use serde::{Deserialize, Serialize};
use techlog_model::records::evaluation::{Clause, Evaluation, EvaluationParameter, Truth};
use techlog_model::records::observation::RowKey;
use techlog_model::text::figure;
use techlog_model::{Datum, Event, Id, Kind, Time, Value};
use techlog_rules::{Expr, Expression, MetricSlot, PropertySlot, WindowSpec};

use crate::asset_run::AssetRun;
use crate::expression::{Environment, truth};
use crate::forecast::ENDLESS;

/// A parameter's name is read back from the log as an id, so it must fit one.
const NAME_BYTES: usize = 400;

#[derive(Serialize, Deserialize)]
#[serde(remote = "Self")]
pub struct Findings {
    pub result: Truth,
    pub reason: Option<String>,
    pub clauses: Vec<Clause>,
    /// Each parameter, with the key of the observation that it came from.
    pub parameters: Vec<(EvaluationParameter, Option<RowKey>)>,
}

/// A snapshot keeps findings as JSON text, since postcard cannot read back what leaves fields out.
impl Serialize for Findings {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let json =
            Findings::serialize(self, serde_json::value::Serializer).map_err(serde::ser::Error::custom)?;
        serializer.serialize_str(&json.to_string())
    }
}

impl<'de> Deserialize<'de> for Findings {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = String::deserialize(deserializer)?;
        Findings::deserialize(&mut serde_json::Deserializer::from_str(&text))
            .map_err(serde::de::Error::custom)
    }
}

impl Findings {
    /// For a rule whose firing is one statement rather than an expression.
    pub fn stating(text: String, parameters: Vec<(EvaluationParameter, Option<RowKey>)>) -> Findings {
        Findings {
            result: Truth::True,
            reason: None,
            clauses: vec![Clause { text, result: Truth::True, reason: None }],
            parameters,
        }
    }
}

pub fn parameter(name: &str, value: Value) -> EvaluationParameter {
    EvaluationParameter { name: name.into(), value, ..EvaluationParameter::default() }
}

pub struct RecordedEvaluation {
    pub id: Id,
    pub newest_observation: Option<Id>,
}

impl<'a> Environment<'a> {
    pub fn findings(&self, main: &'a Expression, clear: Option<&'a Expression>) -> Findings {
        let result = self.holds(&main.root);
        let (mut metrics, mut clauses) = (main.metrics.clone(), self.clauses(main, ""));
        if let Some(clear) = clear {
            metrics.extend(clear.metrics.iter().filter(|slot| !main.metrics.contains(slot)));
            clauses.extend(self.clauses(clear, "clear: "));
        }
        let (mut worked_out, mut properties) = (Vec::new(), Vec::new());
        for expression in [main].into_iter().chain(clear) {
            expression.root.walk(&mut |part| match part {
                Expr::Window(..) | Expr::Forecast(..) | Expr::Baseline(..) if !worked_out.contains(&part) => {
                    worked_out.push(part)
                }
                Expr::Property(property) if !properties.contains(&property.slot) => {
                    properties.push(property.slot)
                }
                _ => {}
            });
        }
        let values = metrics.into_iter().map(|slot| {
            let (name, held) = (&self.program.set.metrics[slot].name, self.values.get(slot));
            let sent = parameter(name, held.map(|held| held.value.clone()).unwrap_or_default());
            let related = Some(name.into());
            (
                EvaluationParameter { at: held.map(|held| held.at), related, ..sent },
                held.map(|held| (held.at, held.source)),
            )
        });
        let worked_out = worked_out.into_iter().filter_map(|part| self.worked_out_parameter(part));
        let others = worked_out.chain(properties.into_iter().map(|slot| self.property_parameter(slot)));
        let parameters = values.chain(others.map(|parameter| (parameter, None))).collect();
        Findings {
            result: truth(result),
            reason: result.err().map(|why| why.explain(&self.program.set)),
            clauses,
            parameters,
        }
    }

    pub fn clauses(&self, expression: &'a Expression, label: &str) -> Vec<Clause> {
        let judged = expression.clauses.iter().map(|(text, clause)| {
            let result = self.holds(clause);
            Clause {
                text: format!("{label}{text}"),
                result: truth(result),
                reason: result.err().map(|why| why.explain(&self.program.set)),
            }
        });
        judged.collect()
    }

    fn property_parameter(&self, slot: PropertySlot) -> EvaluationParameter {
        let (name, step) =
            (&self.program.set.properties[slot], self.properties.at(slot, self.states_at.key(self.now)));
        let value = step.map(|step| step.value.clone()).unwrap_or_default();
        let name = format!("property({})", &name[..name.floor_char_boundary(NAME_BYTES)]);
        EvaluationParameter { item: step.map(|step| step.owner.clone()), ..parameter(&name, value) }
    }

    /// The parameter for a window, a forecast or a baseline.
    fn worked_out_parameter(&self, expr: &'a Expr) -> Option<EvaluationParameter> {
        let value = self.number(expr).map_or(Datum::Null, Datum::Number).into();
        let call = |function: &str, slot: MetricSlot, rest: &str, value: Value| {
            let metric = &self.program.set.metrics[slot].name;
            let name = format!("{function}({}{rest})", &metric[..metric.floor_char_boundary(NAME_BYTES)]);
            EvaluationParameter { related: Some(metric.into()), ..parameter(&name, value) }
        };
        let on_window = |function: &str, index: usize, limit: &str, value: Value| {
            let WindowSpec { metric, length, .. } = self.specs[index];
            let called = call(function, metric, &format!("{limit}, {length}"), value);
            EvaluationParameter { window_from: self.windows[index].oldest(), ..called }
        };
        match expr {
            Expr::Window(aggregate, index) => Some(on_window(aggregate.function(), *index, "", value)),
            Expr::Baseline(figure, slot) => Some(call(figure.function(), *slot, "", value)),
            Expr::Forecast(direction, index, limit) => {
                let limit = self.number(limit).ok();
                let line =
                    self.line(*index).ok().filter(|line| (line.level + line.change_per_day).is_finite());
                let unit = self.program.set.metrics[self.specs[*index].metric].unit.as_ref();
                let forecast =
                    line.zip(limit).map(|(line, limit)| line.forecast(*direction, (limit, unit), self.now));
                let written = limit.map_or(", ?".into(), |limit| format!(", {}", figure(limit)));
                let called = on_window(direction.function(), *index, &written, in_days(value));
                Some(EvaluationParameter { forecast: forecast.map(Box::new), ..called })
            }
            _ => None,
        }
    }
}

fn in_days(days: Value) -> Value {
    match days.datum {
        Datum::Number(ENDLESS) => Datum::Text("endless".into()).into(),
        Datum::Number(_) => Value { unit: Some("d".into()), ..days },
        _ => days,
    }
}

impl AssetRun<'_, '_> {
    /// Names the observation behind each parameter.
    pub fn traced(
        &mut self,
        parameters: Vec<(EvaluationParameter, Option<RowKey>)>,
    ) -> Vec<EvaluationParameter> {
        let trace = |(parameter, source): (EvaluationParameter, Option<RowKey>)| {
            let observation = source.and_then(|key| self.observation_id(key));
            EvaluationParameter {
                item: observation.map(|id| Kind::Observation.with(&id)).or(parameter.item),
                ..parameter
            }
        };
        parameters.into_iter().map(trace).collect()
    }

    pub fn record_evaluation(
        &mut self,
        rule: usize,
        findings: Findings,
        at: Time,
        late: bool,
    ) -> RecordedEvaluation {
        let asset = self.asset_id();
        self.record_evaluation_of(asset, rule, findings, at, late)
    }

    pub fn record_evaluation_of(
        &mut self,
        asset: Option<Id>,
        rule: usize,
        findings: Findings,
        at: Time,
        late: bool,
    ) -> RecordedEvaluation {
        let Findings { result, reason, clauses, parameters } = findings;
        let parameters = self.traced(parameters);
        let newest =
            parameters.iter().filter_map(|p| Some((p.at?, p.item.as_ref()?))).max_by_key(|(at, _)| *at);
        let recorded = RecordedEvaluation {
            id: self.history().next_id(Kind::Evaluation),
            newest_observation: newest.map(|(_, item)| item.id.clone()),
        };
        let (rule, version) = (&self.program.rule(rule).id, &self.program.versions[rule]);
        self.cause.emit(Event::EvaluationRecorded(Box::new(Evaluation {
            id: recorded.id.clone(),
            name: format!("{rule} is {result}"),
            description: None,
            condition: version.condition.clone(),
            result,
            reason,
            at,
            asset,
            rule: Some(rule.clone()),
            version: Some(version.number),
            late,
            parameters,
            clauses,
            withdrawn: false,
        })));
        recorded
    }
}
