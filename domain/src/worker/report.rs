//! `report` rules: each observation is judged alone.

use super::evidence::{Findings, parameter};
use super::expression::Scope;
use super::run::Run;
use super::watch::Lane;
use crate::Datum;
use crate::records::episode::Episode;
use crate::records::evaluation::EvaluationParameter;
use crate::records::observation::Observation;
use crate::rules::Expression;

impl Run<'_, '_> {
    /// Gives `judge` a scope that has the observation's own values, and no others.
    fn alone<T>(
        &mut self,
        report: &Expression,
        (observation, position): (&Observation, u64),
        late: bool,
        judge: impl FnOnce(Scope) -> T,
    ) -> T {
        let (key, mut lane) = ((observation.at, position), Lane::default());
        for metric in report.metrics.iter().map(|slot| &self.program.set.metrics[*slot].name) {
            lane.held.extend(observation.values.get(metric).map(|value| self.held(metric, value, key)));
        }
        self.load_states(report);
        judge(Scope { lane: &lane, observation: Some(observation), ..self.plain_scope(late, observation.at) })
    }

    pub fn report_findings(
        &mut self,
        report: &Expression,
        judged: (&Observation, u64),
        late: bool,
    ) -> Findings {
        let mut findings = self.alone(report, judged, late, |scope| scope.findings(report, None));
        let (observation, position) = judged;
        let details = observation.details.as_ref();
        let text =
            details.and_then(|details| details.description.as_ref().or(details.name.as_ref())).cloned();
        let classes = observation.classes().iter().map(|class| class.as_str()).collect::<Vec<_>>().join(", ");
        for (name, text) in [("report", text), ("class", Some(classes).filter(|classes| !classes.is_empty()))]
        {
            let said = text.map(|text| parameter(name, Datum::Text(text.into()).into()));
            let said = said.map(|said| EvaluationParameter { at: Some(observation.at), ..said });
            findings.parameters.extend(said.map(|said| (said, Some((observation.at, position)))));
        }
        findings
    }

    pub fn judge_report(&mut self, rule: usize, report: &Expression, late: bool) {
        let Some(judged) = self.observation else { return };
        let result = self.alone(report, judged, late, |scope| scope.holds(&report.root));
        self.count_evaluation(rule, result.is_err(), self.at);
        if matches!(result, Ok(true)) {
            let findings = self.report_findings(report, judged, late);
            let evaluation = Some(self.record_evaluation(rule, findings, self.at, late).id);
            let (observation, cleared_at) = (self.current_observation_id(), Some(self.at));
            self.fire(
                rule,
                Episode { late, observation, evaluation, cleared_at, ..self.episode(rule, self.at) },
            );
        }
    }
}
