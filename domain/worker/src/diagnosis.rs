//! Why a rule has, or has not, raised work on an asset.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::ControlFlow;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use techlog_model::readings::SingleReading;
use techlog_model::records::evaluation::{Clause, EvaluationParameter, Truth};
use techlog_model::records::observation::ALL_ROWS;
use techlog_model::records::request::Request;
use techlog_model::records::shelf::Shelf;
use techlog_model::text::{counted, excerpt, suggestion};
use techlog_model::{Code, Id, Kind, Ref, Refusal, SortOrder, Span, Time, limits};
use techlog_rules::{Expression, MetricSlot, Recurrence, Threshold, Trigger, Wait};

use crate::Worker;
use crate::asset_run::AssetRun;
use crate::asset_state::{AssetState, KindState};
use crate::baselines::Baselines;
use crate::cause::CauseContext;
use crate::expression::Environment;
use crate::history::EpisodeSearch;
use crate::kinds::report::ReportInput;
use crate::kinds::when_state::WAIT_IS_OVER;
use crate::kinds::when_state::{RuleInput, WhenState, wait_of};
use crate::periods::StatesAt;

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
    /// A `when` rule's result on the values now held, or a `report` rule's on the newest report.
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
    pub fn sources(&self) -> impl Iterator<Item = Ref> {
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

    pub fn diagnose(&mut self, cause: &mut CauseContext, id: &Id, asset: &Id) -> Result<Diagnosis, Refusal> {
        let rule = *self.program.by_id.get(id).ok_or_else(|| self.unknown_rule(id))?;
        let version = self.program.versions[rule].number;
        let mut diagnosis =
            Diagnosis { rule: id.clone(), version, asset: asset.clone(), ..Diagnosis::default() };
        // A question must not change the worker, so an unknown asset gets a temporary state.
        let mut unseen = AssetState::new(asset.clone(), cause.history(), &self.program);
        let state = self.assets.get_mut(asset).unwrap_or(&mut unseen);
        let at = state.newest.unwrap_or(cause.recorded_at);
        let mut run = AssetRun::new(&self.program, &mut self.fleet, state, cause, at);
        match run.applies(rule) {
            true => run.diagnose(rule, &mut diagnosis),
            false if run.asset.retired => {
                diagnosis.remarks.push("The asset is retired, so no rule runs on it.".into())
            }
            false if run.program.rule(rule).covers(asset, run.model()) => {
                run.diagnose_where(rule, &mut diagnosis)
            }
            false => {
                diagnosis.remarks.push("The rule's `assets` and `models` do not include this asset.".into())
            }
        }
        Ok(diagnosis)
    }
}

impl AssetRun<'_, '_> {
    fn diagnose(&mut self, index: usize, diagnosis: &mut Diagnosis) {
        let rule = self.program.rule(index);
        let kind = self.asset.rule(index).map(|state| &state.kind);
        let remark = match (&rule.trigger, kind) {
            (Trigger::When(threshold), _) => self.diagnose_threshold(index, threshold, diagnosis),
            (Trigger::Report(report), _) => Some(self.diagnose_report(report, diagnosis)),
            (Trigger::Recurs(recurrence), _) => self.diagnose_recurrence(index, recurrence, diagnosis),
            (Trigger::Silent { limit, .. }, Some(KindState::Silent(Some(silence)))) => {
                let due = whole_seconds(silence.due(*limit, &self.fleet.outages));
                Some(format!(
                    "{} {}. Without another, the asset is silent after {due}.",
                    if silence.heard_at().is_some() {
                        "The last known value is from"
                    } else {
                        "No known value has come since"
                    },
                    silence.last.0
                ))
            }
            (Trigger::EveryUse { amount, metric }, Some(KindState::Meter(meter))) => Some(format!(
                "{} has risen by {} of {amount} since {}.",
                self.program.set.metrics[*metric].name,
                (meter.counter.used() * 1e6).round() / 1e6,
                whole_seconds(meter.from.0)
            )),
            (Trigger::EveryTime(schedule), Some(KindState::Calendar(calendar))) => {
                let floor = self.asset.rule(index).and_then(|state| state.floor);
                calendar
                    .next_day(schedule.interval, floor, self.fleet.zone)
                    .map(|day| format!("It is next due at {day}."))
            }
            _ => Some("Nothing has been counted yet: that starts with the asset's next known value.".into()),
        };
        diagnosis.remarks.extend(remark);
        diagnosis
            .remarks
            .extend(self.asset.owed.as_ref().map(|_| "This asset's history is still being judged.".into()));
        self.diagnose_work(index, diagnosis);
    }

    fn diagnose_where(&self, rule: usize, diagnosis: &mut Diagnosis) {
        let Some(condition) = &self.program.rule(rule).only_where else { return };
        let env = self.env(Time::MAX, StatesAt::OWN_TIME);
        let parameters = env.findings(condition, None).parameters.into_iter().map(|(parameter, _)| parameter);
        (diagnosis.clauses, diagnosis.parameters) = (env.clauses(condition, "where: "), parameters.collect());
        diagnosis.remarks.push("The rule's `where` is not true of this asset.".into());
    }

    /// Calls `read` with a copy of a `when` rule's state, and the environment that it would be evaluated in
    /// at `at`. If the rule was last evaluated later than that, the later time is used.
    pub fn with_threshold<T>(
        &mut self,
        (rule, threshold): (usize, &Threshold),
        at: Time,
        read: impl FnOnce(&WhenState, Environment) -> T,
    ) -> T {
        self.program.rule(rule).expressions().for_each(|expression| self.load_states(expression));
        let mut when =
            self.when_state(rule).map_or_else(|| WhenState::new(threshold), |(_, when)| when.clone());
        let floor = self.asset.rule(rule).map_or_else(|| self.repairs(rule).0, |state| state.floor);
        // A rule that needed no warming has not judged the last change of state from before it came into
        // force.
        let now = at.max(when.last_at).max(when.rare().unseen_through.map_or(at, |(unseen, _)| unseen));
        when.advance(threshold, &self.asset.values, RuleInput::default(), now);
        let env =
            Environment { repair: when.repair(threshold, floor, false), ..self.env(now, StatesAt::Present) };
        read(&when, when.env(threshold, env))
    }

    fn diagnose_report(&mut self, report: &Expression, diagnosis: &mut Diagnosis) -> String {
        let mut newest = None;
        self.history().search_readings(
            &self.asset.id,
            (ALL_ROWS, SortOrder::Descending, ROWS_SEARCHED),
            |reading, recording| {
                let is_sent = |slot: &MetricSlot| self.program.field(reading, *slot).is_some();
                let concerns =
                    reading.details.map_or(report.metrics.iter().any(is_sent), |details| !details.composite);
                newest = concerns.then_some((reading.at, recording.position));
                if concerns { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
            },
        );
        let Some(row) = newest.and_then(|key| self.history().row(&self.asset.id, key)) else {
            return format!("It judges each report alone, and there has been none lately: {}", report.text);
        };
        self.load_states(report);
        let single = SingleReading::new(&row.observation);
        let input = ReportInput::new(
            self.program,
            &mut self.fleet.conversions,
            report,
            (single.reading(), row.stamp.position),
        );
        let findings = input.findings(
            input.env(self.program, (&self.asset.periods, &self.asset.properties), StatesAt::OWN_TIME),
            report,
        );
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
        let active = self.asset.rule(index).is_some_and(|state| state.active.is_some());
        let restart = self.asset.baselines.last_restart().filter(|_| !threshold.baselines.is_empty());
        let (findings, waiting, now) = self.with_threshold((index, threshold), self.at, |when, env| {
            // The old baselines were in force at the newest observation, but no further one will see them.
            let baselines = if restart > Some(env.now) { Baselines::NONE } else { env.baselines };
            (
                when.findings(threshold, Environment { baselines, ..env }, active),
                when.waiting.clone(),
                env.now,
            )
        });
        if let Some(restart) = restart.filter(|restart| *restart > now) {
            let restart = whole_seconds(restart);
            diagnosis
                .remarks
                .push(format!("Its baselines are being learnt again, from the values after {restart}."));
        }
        let aim = if active { "clear" } else { "fire" };
        let remark = waiting.map(|waiting| match wait_of(threshold, active) {
            _ if waiting.samples == WAIT_IS_OVER => {
                format!("It has breached since {}, before this version came into force. It fires at its next true result.", waiting.since)
            }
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
        if findings.result == Truth::True && !active && !threshold.is_clocked {
            diagnosis.remarks.push("It has not fired yet, and waits for the next reading.".into());
        }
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

    /// How many members of each class, or of the counted rule, are in the window that ends now, and on which assets.
    fn standing_members(
        &self,
        rule: usize,
        recurrence: &Recurrence,
        subject: &Ref,
    ) -> BTreeMap<Id, (usize, BTreeSet<Id>)> {
        let (history, mut counts) = (self.history(), BTreeMap::<_, (usize, BTreeSet<_>)>::new());
        for class in history.member_classes(&self.program.series(rule, Some(subject.clone()), None)) {
            let repair =
                history.fault_requests(&self.program.fault(rule, subject, class.as_ref())).last_repair_at();
            let after = repair.unwrap_or(Time::MIN).max(self.cause.recorded_at - recurrence.within);
            let series = self.program.series(rule, Some(subject.clone()), class.as_ref());
            let fault =
                class.or(recurrence.of.map(|of| self.program.rule(of).id.clone())).unwrap_or_default();
            let members =
                history.members(&series, (after + Span::TICK, 0)..=*ALL_ROWS.end(), SortOrder::Descending);
            for member in members.take(limits::WINDOW_SAMPLES).filter(|member| !member.retracted) {
                let (members, assets) = counts.entry(fault.clone()).or_default();
                *members += 1;
                assets.extend(member.asset);
            }
        }
        counts
    }

    fn diagnose_work(&mut self, index: usize, diagnosis: &mut Diagnosis) {
        let (rule, now) = (self.program.rule(index), self.cause.recorded_at);
        let per_model = if let Trigger::Recurs(recurrence) = &rule.trigger {
            self.recurrence_subject(recurrence)
        } else {
            None
        };
        let subject = per_model.unwrap_or(Kind::Asset.with(&self.asset.id));
        let (history, requests) =
            (self.history(), self.history().fault_requests(&self.program.fault(index, &subject, None)));
        let with_status = |status| {
            history
                .find_episodes(EpisodeSearch {
                    status: Some(status),
                    about: Some(subject.clone()),
                    rule: Some(&rule.id),
                    newest_first: false,
                })
                .next()
        };
        let episode = with_status("active").or_else(|| with_status("held"));
        let attached = episode.as_ref().and_then(|episode| episode.request.clone());
        let request = attached
            .or_else(|| self.unfinished(index, &subject, None, &requests))
            .and_then(|id| history.record::<Request>(&id));
        let request = request.or_else(|| history.unfinished_request(&rule.id, &subject));
        diagnosis.shelf = self.shelf(&rule.id, Some(&self.asset.id), now, now);
        let repair = requests.completions.last();
        let unless = self.unless_holds(index, StatesAt::Present, self.at);
        let remarks = [
            episode.as_ref().map(|episode| format!("It fired at {} ({}).", episode.fired_at, episode.id)),
            repair
                .map(|(at, done)| format!("{done} was completed at {at}, and only what came after counts.")),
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
            diagnosis.clauses.extend(self.env(self.at, StatesAt::Present).clauses(unless, "unless: "));
        }
        (diagnosis.episode, diagnosis.request) =
            (episode.map(|episode| episode.id), request.map(|request| request.id));
    }
}
