//! Completion is a line in time, and what follows it shows whether the fix worked.

use super::run::Run;
use super::timer::Timer;
use super::watch::Progress;
use crate::records::episode::Episode;
use crate::records::request::{Outcome, Request, Verified};
use crate::rules::Trigger;
use crate::{Event, Kind, Span, Time};

impl Run<'_, '_> {
    fn own_completions(&self, rule: usize) -> Vec<(Time, Request)> {
        match self.program.rule(rule).request {
            Some(_) => self.line(rule, &Kind::Asset.with(&self.asset.id), None).completions(self.turn.view()),
            None => Vec::new(),
        }
    }

    /// The repairs of this rule's own requests that are being watched, each with the end of its period.
    fn watched(&self, rule: usize, completions: Vec<(Time, Request)>) -> Vec<(Time, Request)> {
        let rule = self.program.rule(rule);
        let watched = completions
            .into_iter()
            .filter(|(_, r)| r.outcome == Some(Outcome::Watching) && r.rule.as_ref() == Some(&rule.id));
        watched.map(|(at, request)| (at + rule.verify_for, request)).collect()
    }

    /// When the asset was last repaired for this rule, and when a repair can next be called effective.
    pub fn repairs(&self, rule: usize) -> (Option<Time>, Option<Time>) {
        let completions = self.own_completions(rule);
        (completions.last().map(|(at, _)| *at), self.watched(rule, completions).first().map(|(due, _)| *due))
    }

    /// The asset was seen to be well at `at`.
    pub fn verify(&mut self, rule: usize, at: Time) {
        for (_, request) in
            self.watched(rule, self.own_completions(rule)).into_iter().filter(|(due, _)| at >= *due)
        {
            self.turn.emit(Event::RequestVerified(Verified {
                id: request.id,
                outcome: Outcome::Effective,
                at,
            }));
        }
        let (_, verify_at) = self.repairs(rule);
        for late in [false, true] {
            self.asset.lane(late).track(rule).into_iter().for_each(|track| track.verify_at = verify_at);
        }
    }

    /// The repair that this episode shows not to have worked.
    pub fn failed_repair(&self, rule: usize, episode: &Episode) -> Option<Request> {
        let completions =
            self.line(rule, &episode.subject()?, episode.class.as_ref()).completions(self.turn.view());
        let (at, request) = completions.into_iter().rfind(|(at, _)| *at < episode.fired_at)?;
        let raised_by = request.rule.as_ref().and_then(|id| self.program.by_id.get(id)).unwrap_or(&rule);
        let is_service =
            matches!(self.program.rule(rule).trigger, Trigger::EveryUse { .. } | Trigger::EveryTime(_));
        let in_time = episode.fired_at - at <= self.program.rule(*raised_by).verify_for;
        (request.outcome.is_some() && in_time && !is_service).then_some(request)
    }

    pub fn note_failed_repair(&mut self, rule: usize, episode: &Episode) {
        if let Some(Request { id, .. }) =
            self.failed_repair(rule, episode).filter(|r| r.outcome != Some(Outcome::Ineffective))
        {
            self.turn.emit(Event::RequestVerified(Verified {
                id,
                outcome: Outcome::Ineffective,
                at: episode.fired_at,
            }));
        }
    }

    pub fn complete(&mut self, request: &Request, at: Time) {
        let Some(subject) = request.subject() else { return };
        let (program, lines) = (self.program, request.lines());
        let attached = self.turn.view().about::<Episode>(&Kind::Request.with(&request.id));
        let (mut later, earlier): (Vec<_>, Vec<_>) = attached
            .filter(|e| e.fired_at > at || e.cleared_at.is_none() || e.members.is_some())
            .partition(|e| e.fired_at > at);
        earlier.iter().for_each(|episode| self.end_episode(&episode.id, at));
        let with_requests = (0..program.set.rules.len()).filter(|rule| program.rule(*rule).request.is_some());
        let sharing: Vec<usize> = with_requests
            .filter(|rule| lines.contains(&self.line(*rule, &subject, request.class.as_ref())))
            .collect();
        sharing.into_iter().for_each(|rule| self.start_afresh(rule, at));

        later.sort_by_key(|episode| episode.fired_at);
        for episode in &later {
            if let Some(&rule) = program.by_id.get(&episode.rule) {
                self.note_failed_repair(rule, episode);
                self.raise(rule, episode, episode.fired_at);
            }
        }
        for episode in earlier.iter().filter(|episode| episode.last_member_at > Some(at)) {
            if let Some(&rule) = program.by_id.get(&episode.rule)
                && let Trigger::Recurs(recurrence) = &program.rule(rule).trigger
            {
                self.model_in_hand = episode.model.clone();
                self.recount_members(rule, recurrence, episode, at);
            }
        }
        self.schedule_verification(request, at);
    }

    /// No reading can show a report or a recurrence to be well, so it is the passing of time that does.
    pub fn schedule_verification(&mut self, request: &Request, at: Time) {
        let program = self.program;
        if let Some(rule) =
            request.rule.as_ref().and_then(|id| program.by_id.get(id)).map(|rule| program.rule(*rule))
            && matches!(rule.trigger, Trigger::Report(_) | Trigger::Recurs(_))
        {
            self.schedule(at + rule.verify_for, Timer::Verify { request: request.id.clone() });
        }
    }

    fn start_afresh(&mut self, rule: usize, at: Time) {
        let (floor, verify_at) = self.repairs(rule);
        for late in [false, true] {
            let active = self.asset.lane(late).track(rule).and_then(|track| track.active.clone());
            if let Some(episode) =
                active.and_then(|id| self.turn.view().record::<Episode>(&id)).filter(|e| e.fired_at <= at)
            {
                self.end_episode(&episode.id, at);
            }
            let Some(track) = self.asset.lane(late).track(rule) else { continue };
            (track.floor, track.verify_at) = (floor, verify_at);
            match (&mut track.progress, &self.program.rule(rule).trigger) {
                (Progress::Threshold(judging), _) => {
                    judging.retain(|time, _| time > at);
                    judging.last.take_if(|_| judging.last_at <= at);
                }
                (Progress::Silence(silence), _) => *silence = silence.filter(|silence| silence.last.0 > at),
                (Progress::Calendar(from), _) => *from = (*from).max(Some(at)),
                (Progress::Meter(meter), Trigger::EveryUse { metric, .. }) if meter.from.0 <= at => {
                    self.recount(rule, *metric, (at + Span::TICK, 0));
                }
                (Progress::Meter(_), _) => {}
            }
        }
    }
}
