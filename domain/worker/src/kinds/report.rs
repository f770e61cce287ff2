//! `report` rules: each observation is judged alone.

use techlog_model::readings::Reading;
use techlog_model::records::episode::Episode;
use techlog_model::records::evaluation::EvaluationParameter;
use techlog_model::records::observation::RowKey;
use techlog_model::{Datum, Id};
use techlog_rules::Expression;

use crate::asset_run::AssetRun;
use crate::conversions::Conversions;
use crate::evidence::{Findings, parameter};
use crate::expression::Environment;
use crate::periods::{Periods, StatesAt};
use crate::places::place_of_row;
use crate::program::Program;
use crate::properties::Properties;
use crate::values::HeldValues;

/// An observation as a report sees it: its own values, and no others.
pub struct ReportInput<'a> {
    reading: Reading<'a>,
    position: u64,
    values: HeldValues,
}

impl<'a> ReportInput<'a> {
    pub fn new(
        program: &Program,
        conversions: &mut Conversions,
        report: &Expression,
        (reading, position): (Reading<'a>, u64),
    ) -> Self {
        let mut values = HeldValues::default();
        for (slot, field) in
            report.metrics.iter().filter_map(|slot| Some((*slot, program.field(&reading, *slot)?)))
        {
            values.offer(
                (&reading, position),
                field,
                slot,
                conversions.measure_field(program, slot, &reading, field),
            );
        }
        ReportInput { reading, position, values }
    }

    pub fn env(
        &'a self,
        program: &'a Program,
        surroundings: (&'a Periods, &'a Properties),
        states_at: StatesAt,
    ) -> Environment<'a> {
        Environment {
            reading: Some(&self.reading),
            ..Environment::new(program, &self.values, surroundings, self.reading.at, states_at)
        }
    }

    pub fn findings(&self, env: Environment, report: &Expression) -> Findings {
        let (mut findings, Reading { at, details, .. }) = (env.findings(report, None), self.reading);
        let text =
            details.and_then(|details| details.description.as_ref().or(details.name.as_ref())).cloned();
        let classes = self.reading.classes().iter().map(Id::as_str).collect::<Vec<_>>().join(", ");
        for (name, text) in [("report", text), ("class", Some(classes).filter(|classes| !classes.is_empty()))]
        {
            let said = text.map(|text| EvaluationParameter {
                at: Some(at),
                ..parameter(name, Datum::Text(text.into()).into())
            });
            findings.parameters.extend(said.map(|said| (said, Some((at, self.position)))));
        }
        findings
    }
}

impl AssetRun<'_, '_> {
    pub fn take_report(&mut self, rule: usize, report: &Expression) {
        let Some((reading, position)) = self.reading else { return };
        let (input, late) = (
            ReportInput::new(self.program, &mut self.fleet.conversions, report, (reading, position)),
            self.names_late_value(rule),
        );
        self.load_states(report);
        let may_be_placed = |question| {
            self.asset.newest > Some(reading.at) || self.asset.periods.changes_at(question, reading.at)
        };
        let is_past = !self.cause.is_legacy() && report.states.iter().any(may_be_placed);
        let past =
            is_past.then(|| Periods::from(self.history(), self.program, (&self.asset.id, rule), reading.at));
        let states_at = match past {
            Some(_) => StatesAt::Place(place_of_row(position)),
            None if late || !self.cause.is_legacy() => StatesAt::OWN_TIME,
            None => StatesAt::Present,
        };
        let surroundings = (past.as_ref().unwrap_or(&self.asset.periods), &self.asset.properties);
        let env = Environment {
            is_exact: self.cause.is_legacy(),
            ..input.env(self.program, surroundings, states_at)
        };
        let result = env.holds(&report.root);
        self.fleet.count_evaluation(rule, result.is_err(), reading.at);
        if matches!(result, Ok(true)) {
            let findings = input.findings(env, report);
            self.fire_report(rule, findings, (reading.at, position), late);
        }
    }

    pub fn fire_report(&mut self, rule: usize, findings: Findings, key: RowKey, late: bool) {
        let (at, _) = key;
        let evaluation = Some(self.record_evaluation(rule, findings, at, late).id);
        let observation = self.observation_id(key);
        self.fire(
            rule,
            Episode { late, observation, evaluation, cleared_at: Some(at), ..self.episode(rule, at) },
            None,
        );
    }
}
