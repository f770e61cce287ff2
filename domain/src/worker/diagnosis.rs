//! Why a rule has, or has not, raised work on an asset.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::expression::Scope;
use super::run::Run;
use super::threshold::Judging;
use super::watch::Progress;
use super::{Turn, Worker};
use crate::records::episode::{Episode, with_status};
use crate::records::evaluation::{Clause, EvaluationParameter, Truth};
use crate::records::request::Request;
use crate::records::shelf::{self, Shelf};
use crate::rules::{Expression, Recurrence, Threshold, Trigger, Wait};
use crate::store::{ALL_ROWS, Facet, Order, Row};
use crate::text::{counted, excerpt, suggestion};
use crate::{Code, Id, Kind, Ref, Refusal, Span, Time};

/// How far back the newest report is looked for. The writer waits meanwhile.
const ROWS_SEARCHED: usize = 10_000;

fn whole_seconds(time: Time) -> Time {
    time - Span::from_micros(time.micros().rem_euclid(Span::seconds(1).micros()))
}

#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema)]
pub struct Diagnosis {
    pub rule: Id,
    pub version: u32,
    pub asset: Id,
    /// Of a `when` rule, on the values now held. Of a `report` rule, on the newest report.
    pub result: Option<Truth>,
    pub clauses: Vec<Clause>,
    pub parameters: Vec<EvaluationParameter>,
    /// What is waiting, held back or in the way, in plain words.
    pub remarks: Vec<String>,
    pub episode: Option<Id>,
    pub request: Option<Id>,
    pub shelf: Option<Shelf>,
}

impl Diagnosis {
    pub(crate) fn sources(&self) -> impl Iterator<Item = Ref> {
        let links = [
            (Kind::Episode, self.episode.clone()),
            (Kind::Request, self.request.clone()),
            (Kind::Shelf, self.shelf.clone().map(|s| s.id)),
        ];
        let links = links.into_iter().filter_map(|(kind, id)| Some(kind.with(&id?)));
        links.chain(self.parameters.iter().filter_map(|parameter| parameter.item.clone()))
    }
}

impl Worker {
    pub fn unknown_rule(&self, rule: &Id) -> Refusal {
        let near = suggestion(rule, self.program.set.rules.iter().map(|rule| rule.id.as_str()));
        Code::NotFound.because(format!("no rule `{}` is in force{near}", excerpt(rule)))
    }

    pub fn diagnose(&mut self, turn: &mut Turn, id: &Id, asset: &Id) -> Result<Diagnosis, Refusal> {
        let rule = *self.program.by_id.get(id).ok_or_else(|| self.unknown_rule(id))?;
        let version = self.program.versions[rule].number;
        let mut diagnosis =
            Diagnosis { rule: id.clone(), version, asset: asset.clone(), ..Diagnosis::default() };
        // Asking must leave no trace, and a watch would be one.
        let mut unseen = super::Watch { id: asset.clone(), ..Default::default() };
        unseen.follow(turn.view().record(asset));
        let watch = self.places.get(asset).map_or(&mut unseen, |place| &mut self.watches[*place]);
        let at = watch.newest.unwrap_or(turn.ledger.stamp.recorded_at);
        let mut run = Run::new(&self.program, &mut self.fleet, watch, turn, at);
        match run.applies(rule) {
            true => run.diagnose(rule, &mut diagnosis),
            false if run.asset.retired => {
                diagnosis.remarks.push("The asset is retired, so no rule runs on it.".into())
            }
            false => {
                diagnosis.remarks.push("The rule's `assets` and `models` do not include this asset.".into())
            }
        }
        Ok(diagnosis)
    }
}

impl Run<'_, '_> {
    fn diagnose(&mut self, index: usize, diagnosis: &mut Diagnosis) {
        let rule = self.program.rule(index);
        let progress =
            self.asset.live.tracks.iter().find(|track| track.rule == index).map(|track| &track.progress);
        let remark = match (&rule.trigger, progress) {
            (Trigger::When(threshold), _) => self.diagnose_threshold(index, threshold, diagnosis),
            (Trigger::Report(report), _) => Some(self.diagnose_report(report, diagnosis)),
            (Trigger::Recurs(recurrence), _) => self.diagnose_recurrence(index, recurrence, diagnosis),
            (Trigger::Silent { limit, .. }, Some(Progress::Silence(Some(silence)))) => {
                let due = whole_seconds(silence.due(*limit, &self.fleet.outages));
                Some(format!(
                    "The last known value is from {}. Without another, the asset is silent after {due}.",
                    silence.last.0
                ))
            }
            (Trigger::EveryUse { amount, metric }, Some(Progress::Meter(meter))) => Some(format!(
                "{} has risen by {} of {amount} since {}.",
                self.program.set.metrics[*metric].name,
                (meter.used * 1e6).round() / 1e6,
                whole_seconds(meter.from.0)
            )),
            (Trigger::EveryTime(period), Some(Progress::Calendar(Some(from)))) => {
                Some(format!("It is next due at {}.", *from + *period))
            }
            _ => Some("Nothing has been counted yet: that starts with the asset's next known value.".into()),
        };
        diagnosis.remarks.extend(remark);
        self.diagnose_work(index, diagnosis);
    }

    fn diagnose_report(&mut self, report: &Expression, diagnosis: &mut Diagnosis) -> String {
        let concerns = |row: &Row| {
            let sent =
                |slot: &usize| row.observation.values.get(&self.program.set.metrics[*slot].name).is_some();
            row.observation.details.is_some() || report.metrics.iter().any(sent)
        };
        let rows = self.turn.view().each_row(&self.asset.id, ALL_ROWS, Order::Descending);
        let is_composite =
            |row: &Row| row.observation.details.as_ref().is_some_and(|details| details.composite);
        let Some(row) = rows.take(ROWS_SEARCHED).filter(|row| !is_composite(row)).find(concerns) else {
            return format!("It judges each report alone, and there has been none lately: {}", report.text);
        };
        let findings = self.report_findings(report, (&row.observation, row.stamp.position), row.late);
        (diagnosis.result, diagnosis.clauses) = (Some(findings.result), findings.clauses);
        diagnosis.parameters = self.traced(findings.parameters);
        format!("It judges each report alone. This is the newest, from {}.", row.observation.at)
    }

    fn diagnose_threshold(
        &mut self,
        index: usize,
        threshold: &Threshold,
        diagnosis: &mut Diagnosis,
    ) -> Option<String> {
        self.program.rule(index).expressions().for_each(|expression| self.load_states(expression));
        let (fresh, track) =
            (Judging::new(threshold), self.asset.live.tracks.iter().find(|track| track.rule == index));
        let judging = if let Some(Progress::Threshold(judging)) = track.map(|track| &track.progress) {
            judging
        } else {
            &fresh
        };
        let (now, mut windows, active) = (
            self.at.max(judging.last_at),
            judging.windows.clone(),
            track.is_some_and(|track| track.active.is_some()),
        );
        threshold
            .windows
            .iter()
            .zip(&mut windows)
            .for_each(|(spec, window)| window.advance(spec.length, now));
        let floor = track.map_or_else(|| self.repairs(index).0, |track| track.floor);
        let scope =
            Scope { windows: &windows, specs: &threshold.windows, floor, ..self.plain_scope(false, now) };
        let findings = scope.findings(&threshold.when, threshold.clear.as_ref().filter(|_| active));
        let (aim, wait) = if active { ("clear", threshold.clear_wait) } else { ("fire", threshold.wait) };
        let remark = judging.waiting.map(|waiting| match wait {
            Wait::Time(span) => format!(
                "It has been waiting to {aim} since {}: {} of {span}.",
                waiting.since,
                now - waiting.since
            ),
            Wait::Samples(count) => format!(
                "It has been waiting to {aim} since {}: {} of {count} samples.",
                waiting.since, waiting.samples
            ),
        });
        (diagnosis.result, diagnosis.clauses) = (Some(findings.result), findings.clauses);
        diagnosis.parameters = self.traced(findings.parameters);
        diagnosis.remarks.push(match self.asset.newest {
            Some(newest) => format!("This is as of the asset's newest observation, at {newest}."),
            None => "The asset has sent nothing yet.".into(),
        });
        remark
    }

    fn diagnose_recurrence(
        &self,
        index: usize,
        recurrence: &Recurrence,
        diagnosis: &mut Diagnosis,
    ) -> Option<String> {
        let Recurrence { count, within, assets, .. } = recurrence;
        let Some(subject) = self.recurrence_subject(recurrence) else {
            return Some("The asset has no model to be grouped by.".into());
        };
        let spread = if *assets > 1 { format!(", on {assets} different assets") } else { String::new() };
        diagnosis.remarks.push(format!(
            "It needs {count} occurrences within {within} on {} {}{spread}.",
            subject.kind, subject.id
        ));
        let standing = self.standing_members(index, recurrence, &subject);
        let counts: Vec<String> = standing
            .iter()
            .map(|(class, (members, assets))| match recurrence.per_model {
                true => format!("{members} of {class}, on {}", counted(assets.len() as u64, "asset")),
                false => format!("{members} of {class}"),
            })
            .collect();
        Some(match counts.is_empty() {
            true => "There has been none in that time.".into(),
            false => format!("In the last {within}: {}.", counts.join("; ")),
        })
    }

    fn diagnose_work(&mut self, index: usize, diagnosis: &mut Diagnosis) {
        let (rule, now) = (self.program.rule(index), self.turn.ledger.stamp.recorded_at);
        let per_model = if let Trigger::Recurs(recurrence) = &rule.trigger {
            self.recurrence_subject(recurrence)
        } else {
            None
        };
        let subject = per_model.unwrap_or(Kind::Asset.with(&self.asset.id));
        let of_rule =
            |status| vec![with_status(status), crate::store::about(&subject), (Facet::Rule, rule.id.clone())];
        let view = self.turn.view();
        let episode = view
            .find_with::<Episode>(of_rule("active"))
            .next()
            .or_else(|| view.find_with(of_rule("held")).next());
        let attached = episode.as_ref().and_then(|episode| view.record::<Request>(episode.request.as_ref()?));
        let request = attached
            .or_else(|| self.unfinished(index, &subject, None))
            .or_else(|| view.find_with(of_rule("unfinished")).next());
        diagnosis.shelf = shelf::holding(view, &rule.id, Some(&self.asset.id), now, now);
        let repair = self.line(index, &subject, None).completions(view).pop();
        let unless = self.unless_holds(index, false, self.at);
        let remarks = [
            episode.as_ref().map(|episode| format!("It fired at {} ({}).", episode.fired_at, episode.id)),
            repair.map(|(at, done)| {
                format!("{} was completed at {at}, and only what came after counts.", done.id)
            }),
            rule.request.is_none().then(|| "The rule has no `request`, so it raises no work.".into()),
            request.as_ref().map(|request| match request.status.is_unfinished() {
                true => format!("{} is {}, and further episodes attach to it.", request.id, request.status),
                false => format!(
                    "{} was {}, so nothing new is raised until the fault clears and returns.",
                    request.id, request.status
                ),
            }),
            diagnosis
                .shelf
                .as_ref()
                .map(|shelf| format!("It is shelved until {} ({}): {}", shelf.until, shelf.id, shelf.reason)),
            rule.unless
                .as_ref()
                .filter(|_| unless)
                .map(|unless| format!("It is held back by `unless`: {}", unless.text)),
        ];
        diagnosis.remarks.extend(remarks.into_iter().flatten());
        if let Some(unless) = &rule.unless {
            diagnosis.clauses.extend(self.plain_scope(false, self.at).clauses(unless, "unless: "));
        }
        (diagnosis.episode, diagnosis.request) =
            (episode.map(|episode| episode.id), request.map(|request| request.id));
    }
}
