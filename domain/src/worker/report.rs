//! `report` rules: each observation is judged alone.

use super::evidence::parameter;
use super::expression::Scope;
use super::run::Run;
use super::watch::Lane;
use crate::Datum;
use crate::records::episode::Episode;
use crate::rules::Expression;

impl Run<'_, '_> {
    pub fn judge_report(&mut self, rule: usize, report: &Expression, late: bool) {
        let Some((observation, position)) = self.observation else { return };
        let (key, mut lane) = ((observation.at, position), Lane::default());
        for metric in report.metrics.iter().map(|slot| &self.program.set.metrics[*slot].name) {
            lane.held.extend(observation.values.get(metric).map(|value| self.held(metric, value, key)));
        }
        self.load_states(report);
        let scope =
            Scope { lane: &lane, observation: Some(observation), ..self.plain_scope(late, observation.at) };
        let result = scope.holds(&report.root);
        let findings = matches!(result, Ok(true)).then(|| scope.findings(report, None));
        self.count_evaluation(rule, result.is_err(), observation.at);
        let Some(mut findings) = findings else { return };
        if let Some(details) = &observation.details {
            let text = details.description.as_ref().or(details.name.as_ref());
            findings.parameters.push((
                parameter("report", text.map_or(Datum::Null, |text| Datum::Text(text.into())).into()),
                Some(key),
            ));
        }
        let evaluation = Some(self.record_evaluation(rule, findings, observation.at, late).id);
        let (observation, cleared_at) = (self.current_observation_id(), Some(observation.at));
        self.fire(rule, Episode { late, observation, evaluation, cleared_at, ..self.episode(rule, self.at) });
    }
}
