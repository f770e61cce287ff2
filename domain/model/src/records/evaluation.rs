//! Evaluations: one judgement of one condition, with what it used.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::event::is_false;
use crate::text::figure;
use crate::{Id, Kind, Record, Ref, Span, Time, Value, When, words};

words!(Truth { True = "true", False = "false", Unknown = "unknown" });

impl From<bool> for Truth {
    fn from(flag: bool) -> Self {
        if flag { Truth::True } else { Truth::False }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Evaluation {
    pub id: Id,
    pub name: String,
    pub description: Option<String>,
    pub condition: Id,
    pub result: Truth,
    /// Why the result is unknown.
    pub reason: Option<String>,
    pub at: Time,
    pub asset: Option<Id>,
    pub rule: Option<Id>,
    pub version: Option<u32>,
    pub late: bool,
    pub parameters: Vec<EvaluationParameter>,
    pub clauses: Vec<Clause>,
    /// Late data showed that its episode did not fire or clear here.
    #[serde(default, skip_serializing_if = "is_false")]
    pub withdrawn: bool,
}

/// Something that an evaluation used.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct EvaluationParameter {
    #[serde(default, skip_serializing_if = "str::is_empty")]
    pub name: Id,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub description: Option<String>,
    /// The value as it was sent.
    #[serde(default)]
    pub value: Value,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub at: Option<Time>,
    /// For a window, the time of its oldest sample.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub window_from: Option<Time>,
    /// What was used, such as an observation.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub item: Option<Ref>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub classes: Vec<Id>,
    /// The condition's parameter that this stands for. The default is the one of the same name.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub related: Option<RelatedParameter>,
    /// Given only for `until_above` and `until_below`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub forecast: Option<Box<Forecast>>,
}

impl EvaluationParameter {
    /// The value for display. A reading is shown as it was sent, and a computed number is passed through
    /// `round`.
    pub fn shown(&self, round: impl Fn(f64) -> String) -> String {
        let is_worked_out = self.related.is_some() && self.at.is_none() && self.name.contains('(');
        match (self.value.datum.number().filter(|_| is_worked_out), &self.value.unit) {
            (Some(number), Some(unit)) => format!("{} {unit}", round(number)),
            (Some(number), None) => round(number),
            (None, _) => self.value.to_string(),
        }
    }

    /// A sentence, if it is a forecast that had a date.
    pub fn forecast_in_words(&self, write_time: impl Fn(Time) -> String) -> Option<String> {
        let (forecast, metric) = (self.forecast.as_deref()?, &self.related.as_ref()?.parameter);
        let unit = forecast.unit.as_ref().map(|unit| format!(" {unit}")).unwrap_or_default();
        let [level, pace, limit] =
            [forecast.level, forecast.slope.abs(), forecast.limit].map(|number| figure(number) + &unit);
        let heading = if forecast.slope < 0.0 { "falling" } else { "rising" };
        Some(match forecast.passes_at? {
            date if date == forecast.at => {
                format!("The line of {metric} stood at {level}, and had passed {limit}.")
            }
            date => format!(
                "The line of {metric} stood at {level}, {heading} by {pace} a day. At that pace it passes {limit} on {}.",
                write_time(date)
            ),
        })
    }
}

/// The least-squares line of a window, and when it passes a limit. The numbers are in the metric's unit.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Forecast {
    pub limit: f64,
    /// Null if the metric has none declared.
    pub unit: Option<String>,
    /// When the forecast was made.
    pub at: Time,
    /// Where the line stood then.
    pub level: f64,
    /// Its change for each day.
    pub slope: f64,
    /// The same as `at` if it had passed already, and null if it was not heading there.
    pub passes_at: Option<Time>,
}

impl Forecast {
    /// A chrono format for `passes_at`. It omits the time of day where the date is days away, as that would
    /// be false precision.
    pub fn date_format(&self) -> &'static str {
        let is_near = self.passes_at.is_some_and(|date| date - self.at < Span::days(3));
        if is_near { "%-d %b %Y %H:%M" } else { "%-d %b %Y" }
    }

    pub fn level_at(&self, at: Time) -> f64 {
        self.level + self.slope * (at - self.at).as_days()
    }
}

/// Ties what was used to a parameter of the condition.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct RelatedParameter {
    pub parameter: Id,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub name: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub description: Option<String>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub classes: Vec<Id>,
}

impl From<&Id> for RelatedParameter {
    fn from(parameter: &Id) -> Self {
        RelatedParameter { parameter: parameter.clone(), ..RelatedParameter::default() }
    }
}

/// One comparison of a rule, and how it came out.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Clause {
    pub text: String,
    pub result: Truth,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<String>,
}

impl Evaluation {
    /// Whether a parameter came from the observation.
    pub fn uses(&self, observation: &Id) -> bool {
        let item = Some(Kind::Observation.with(observation));
        self.parameters.iter().any(|parameter| parameter.item == item)
    }
}

impl Record for Evaluation {
    const KIND: Kind = Kind::Evaluation;

    fn id(&self) -> &Id {
        &self.id
    }

    fn sources(&self) -> Vec<Ref> {
        let items = self.parameters.iter().filter_map(|parameter| parameter.item.clone());
        items
            .chain(self.asset.iter().map(|id| Kind::Asset.with(id)))
            .chain([Kind::Condition.with(&self.condition)])
            .collect()
    }

    fn time(&self) -> Option<Time> {
        Some(self.at)
    }
}

/// Records a judgement by a person or another system.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct RecordEvaluation {
    pub id: Option<Id>,
    pub name: Option<String>,
    pub description: Option<String>,
    pub condition: Id,
    pub result: GivenTruth,
    /// Why the result is unknown.
    pub reason: Option<String>,
    pub at: Option<When>,
    pub asset: Option<Id>,
    #[serde(default)]
    pub parameters: Vec<EvaluationParameter>,
    /// The rule of another system that made the judgement. Needs `rules=false`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub judged: Option<Judged>,
}

/// The rule behind an evaluation.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Judged {
    pub rule: Id,
    pub version: Option<u32>,
    #[serde(default)]
    pub late: bool,
    #[serde(default)]
    pub clauses: Vec<Clause>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(untagged, expecting = "expected true, false or \"unknown\"")]
#[schemars(rename = "Verdict")]
pub enum GivenTruth {
    Flag(bool),
    Word(Truth),
}

impl From<GivenTruth> for Truth {
    fn from(given: GivenTruth) -> Truth {
        match given {
            GivenTruth::Flag(flag) => flag.into(),
            GivenTruth::Word(truth) => truth,
        }
    }
}
