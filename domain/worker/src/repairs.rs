//! What a completion does to the rules, and the check of whether the fix worked.
//!
//! A completion makes a rule forget the values from before it, except for settings and flags. A value counts
//! as one of those if it was last sent before the `since` of the request's latest episode. But a metric that
//! is compared with a literal or a property, by `<`, `<=`, `>` or `>=`, is a measurement and is always
//! forgotten: an old oil sample must not fail an oil change.

use techlog_model::records::episode::{Episode, Revised};
use techlog_model::records::fault::{Fault, FaultRequests};
use techlog_model::records::request::{Outcome, Request, Verified};
use techlog_model::records::timer::{Timer, TimerFired};
use techlog_model::{Event, Id, Kind, SortOrder, Span, Time};
use techlog_rules::Trigger;

use crate::asset_run::AssetRun;
use crate::asset_state::{KindState, RuleState};
use crate::episodes::last_to_end;
use crate::history::EpisodeSearch;

impl AssetRun<'_, '_> {
    fn own_requests(&self, rule: usize) -> FaultRequests {
        match self.program.rule(rule).request {
            Some(_) => self.history().fault_requests(&self.program.fault(
                rule,
                &Kind::Asset.with(&self.asset.id),
                None,
            )),
            None => FaultRequests::default(),
        }
    }

    /// The repairs of this rule's own requests that are being watched, each with the end of its period.
    fn watched(&self, rule: usize, requests: FaultRequests) -> Vec<(Time, Id)> {
        let rule = self.program.rule(rule);
        let is_watched = |request: Request| {
            request.outcome == Some(Outcome::Watching) && request.rule.as_ref() == Some(&rule.id)
        };
        let watched = requests
            .completions
            .into_iter()
            .filter(|(_, id)| self.history().record(id).is_some_and(is_watched));
        watched.map(|(at, id)| (at + rule.verify_for, id)).collect()
    }

    /// When the asset was last repaired for this rule, and when a repair can next be called effective.
    pub fn repairs(&self, rule: usize) -> (Option<Time>, Option<Time>) {
        if !self.asset.has_repairs {
            debug_assert_eq!(self.own_requests(rule).last_repair_at(), None);
            return (None, None);
        }
        let requests = self.own_requests(rule);
        (requests.last_repair_at(), self.watched(rule, requests).first().map(|(due, _)| *due))
    }

    /// Marks as effective the repairs whose period was over by `at`, when the asset was seen to be well.
    pub fn verify(&mut self, rule: usize, at: Time) {
        for (_, id) in self.watched(rule, self.own_requests(rule)).into_iter().filter(|(due, _)| at >= *due) {
            self.cause.emit(Event::RequestVerified(Verified { id, outcome: Outcome::Effective, at }));
        }
        self.watch_again(rule);
    }

    pub fn watch_again(&mut self, rule: usize) {
        let (_, verify_at) = self.repairs(rule);
        self.asset.rule_mut(rule).into_iter().for_each(|state| state.verify_at = verify_at);
    }

    /// The repair that a firing at this time shows not to have worked.
    pub fn failed_repair(&self, rule: usize, fired_at: Time, requests: &FaultRequests) -> Option<Request> {
        let (at, id) = requests.completions.iter().rfind(|(at, _)| *at < fired_at)?;
        let request: Request = self.history().record(id)?;
        let raised_by = request.rule.as_ref().and_then(|id| self.program.by_id.get(id)).unwrap_or(&rule);
        let in_time = fired_at - *at <= self.program.rule(*raised_by).verify_for;
        (request.outcome.is_some() && in_time && !self.program.rule(rule).trigger.is_service())
            .then_some(request)
    }

    pub fn repair_failed_by(
        &self,
        rule: usize,
        episode: &Episode,
        requests: &FaultRequests,
    ) -> Option<Request> {
        let is_at_once =
            requests.last_repair_at() == Some(episode.fired_at) && episode.comes_after(episode.fired_at);
        self.failed_repair(
            rule,
            if is_at_once { episode.fired_at + Span::TICK } else { episode.fired_at },
            requests,
        )
    }

    pub fn note_failed_repair(&mut self, rule: usize, episode: &Episode, requests: &FaultRequests) {
        let failed = self.repair_failed_by(rule, episode, requests);
        if let Some(Request { id, .. }) =
            failed.filter(|request| request.outcome != Some(Outcome::Ineffective))
        {
            self.cause.emit(Event::RequestVerified(Verified {
                id,
                outcome: Outcome::Ineffective,
                at: episode.fired_at,
            }));
        }
    }

    /// The rules whose requests are for one of these faults, which must be of one subject and class.
    pub fn rules_sharing(&self, faults: &[Fault]) -> Vec<usize> {
        let shares = |rule: &usize| {
            faults
                .iter()
                .any(|fault| *fault == self.program.fault(*rule, &fault.subject, fault.class.as_ref()))
        };
        (0..self.program.set.rules.len())
            .filter(|rule| self.program.rule(*rule).request.is_some())
            .filter(shares)
            .collect()
    }

    pub fn complete(&mut self, request: &Request, at: Time) {
        if request.subject().is_none() {
            return;
        }
        self.asset.has_repairs = true;
        let program = self.program;
        let attached = self.history().find_episodes(EpisodeSearch {
            about: Some(Kind::Request.with(&request.id)),
            ..EpisodeSearch::default()
        });
        let (mut later, earlier): (Vec<_>, Vec<_>) = attached
            .filter(|e| !e.withdrawn)
            .filter(|e| e.fired_at > at || e.cleared_at.is_none() || e.members.is_some())
            .partition(|e| e.fired_at > at);
        earlier.iter().for_each(|episode| self.end_episode(&episode.id, at));
        self.rules_sharing(&request.faults()).into_iter().for_each(|rule| self.start_afresh(rule, at));

        later.sort_by_key(|episode| episode.fired_at);
        // A service that was done early answers the first episode that fell due, so that one raises no new
        // request.
        let is_service = |episode: &Episode| {
            program.by_id.get(&episode.rule).is_some_and(|rule| program.rule(*rule).trigger.is_service())
        };
        if later.first().is_some_and(is_service)
            && later.len() as u64 == request.episodes
            && !self.cause.is_legacy()
        {
            later.remove(0);
        }
        for episode in &later {
            if let Some(&rule) = program.by_id.get(&episode.rule)
                && !self.is_judged_again(rule, episode, at)
            {
                self.move_past_repair(rule, episode, self.requests_of(rule, episode));
            }
        }
        for episode in earlier.iter().filter(|episode| episode.last_member_at > Some(at)) {
            if let Some(&rule) = program.by_id.get(&episode.rule)
                && let Trigger::Recurs(recurrence) = &program.rule(rule).trigger
                && program.versions[rule].number == episode.version
            {
                self.fallback_model = episode.model.clone();
                self.recount_members(rule, recurrence, episode, at);
            }
        }
        self.schedule_verification(request, at);
    }

    /// Whether a revision is still to say if the episode stands, now that there was a repair `at`.
    fn is_judged_again(&self, rule: usize, episode: &Episode, at: Time) -> bool {
        let is_owed =
            |state: &RuleState| state.suspended && state.floor == Some(at) && !state.kind.is_service();
        episode.version == self.program.versions[rule].number
            && self.asset.rule(rule).is_some_and(is_owed)
            && !self.cause.is_legacy()
    }

    /// The episode came after its request's repair, so it belongs to the next request.
    pub fn move_past_repair(&mut self, rule: usize, episode: &Episode, requests: FaultRequests) {
        self.note_failed_repair(rule, episode, &requests);
        self.raise(rule, episode, episode.fired_at, requests);
    }

    /// The episode that a completion entered late fell within, and that had cleared by itself since.
    pub fn episode_across(&self, rule: usize, repaired_at: Time) -> Option<Episode> {
        let series = self.program.series(rule, Some(Kind::Asset.with(&self.asset.id)), None);
        let earlier = self.history().episodes(&series, Time::MIN..=repaired_at, SortOrder::Descending);
        last_to_end(earlier.filter(|it| it.fired_at <= repaired_at))
            .filter(|it| it.cleared_at > Some(repaired_at))
    }

    /// Ends such an episode at the repair, so that it does not overlap the episodes that follow.
    pub fn cut_at_repair(&mut self, episode: &Episode, repaired_at: Time) {
        let revised =
            Revised { cleared_at: Some(repaired_at), cleared_by: None, ..Revised::unchanged(episode) };
        self.cause.emit(Event::EpisodeRevised(revised.into()));
        self.episode_state_changed(episode, repaired_at..=episode.cleared_at.unwrap_or(Time::MAX));
    }

    /// The timer that verifies a repair for a `report` or `recurs` rule, for which no reading can show that
    /// it held.
    fn verification(&self, request: &Request, at: Time) -> Option<TimerFired> {
        let rule = self.program.rule(*self.program.by_id.get(request.rule.as_ref()?)?);
        let timer =
            TimerFired { due: at + rule.verify_for, timer: Timer::Verify { request: request.id.clone() } };
        matches!(rule.trigger, Trigger::Report(_) | Trigger::Recurs(_)).then_some(timer)
    }

    pub fn schedule_verification(&mut self, request: &Request, at: Time) {
        self.verification(request, at)
            .into_iter()
            .for_each(|TimerFired { due, timer }| self.schedule(due, timer));
    }

    /// Updates the rule's state from the completions that are now on record.
    fn follow_repairs(&mut self, rule: usize) {
        let (floor, verify_at) = self.repairs(rule);
        self.asset
            .rule_mut(rule)
            .into_iter()
            .for_each(|state| (state.floor, state.verify_at) = (floor, verify_at));
        self.note_settings_kept(rule);
    }

    /// Notes when the last fault began. A value that was not sent again since then is a setting or a flag.
    pub fn note_settings_kept(&mut self, rule: usize) {
        let Trigger::When(threshold) = &self.program.rule(rule).trigger else { return };
        let may_keep = threshold.measurements != self.program.rule(rule).metrics;
        let last = may_keep.then(|| self.own_requests(rule).completions.pop()).flatten();
        let fault_began_at = last.and_then(|(at, id)| {
            let search = EpisodeSearch { about: Some(Kind::Request.with(&id)), ..EpisodeSearch::default() };
            let before = self.history().find_episodes(search).filter(|it| !it.withdrawn && it.fired_at <= at);
            let raised_at = || self.history().record::<Request>(&id).map(|request| request.raised_at.min(at));
            before.max_by_key(|episode| episode.fired_at).map(|latest| latest.since).or_else(raised_at)
        });
        if let Some(RuleState { kind: KindState::When(when), .. }) =
            self.asset.rule_mut(rule).filter(|_| may_keep)
        {
            when.rare_mut().keeps_before = fault_began_at;
        }
    }

    fn start_afresh(&mut self, rule: usize, at: Time) {
        let active =
            self.asset.rule(rule).and_then(|state| self.history().record::<Episode>(state.active.as_ref()?));
        if let Some(episode) = active.filter(|episode| episode.fired_at <= at) {
            self.end_episode(&episode.id, at);
        }
        self.follow_repairs(rule);
        self.forget_dismissal(rule);
        let revises = !self.cause.is_legacy();
        let Some(state) = self.asset.rule_mut(rule) else { return };
        match (&mut state.kind, &self.program.rule(rule).trigger) {
            (KindState::When(when), Trigger::When(threshold)) => {
                when.retain(|time| time > at);
                when.last.take_if(|_| when.last_at <= at);
                if revises && (threshold.outlasts_repairs || when.last_at > at) {
                    when.last_activity_at = when.last_activity_at.max(Some(at));
                    self.judge_from_repair(rule, at);
                }
            }
            (KindState::Silent(silence), _) => {
                *silence = silence.map(|silence| silence.after_repair(at));
                if revises && (state.active.is_some() || silence.is_some_and(|silence| silence.last.0 > at)) {
                    self.judge_from_repair(rule, at);
                }
            }
            (KindState::Meter(_), Trigger::EveryUse { metric, .. }) => self.restart_meter(rule, *metric, at),
            _ => {}
        }
        self.set_alarm(rule);
    }

    /// Judges the history after a repair again, since it may show that the repair failed.
    fn judge_from_repair(&mut self, rule: usize, at: Time) {
        // Unless it is cut at the repair, this episode would look like a firing that the repair did not stop.
        if let Some(episode) = self.episode_across(rule, at).filter(|episode| episode.comes_after(at)) {
            self.cut_at_repair(&episode, at);
        }
        self.judge_again(rule, at);
    }

    /// Takes back a mistaken completion at `at`, and judges what followed again without it.
    pub fn take_back_completion(&mut self, request: &Request, at: Time) {
        self.verification(request, at).iter().for_each(|timer| self.cause.output.set_timer(timer, false));
        for rule in self.rules_sharing(&request.faults()) {
            self.follow_repairs(rule);
            match (&self.program.rule(rule).trigger, self.asset.rule_mut(rule)) {
                (Trigger::Recurs(_), _) => {
                    let series = self.program.series(rule, request.subject(), request.class.as_ref());
                    self.owe_series(rule, series, at);
                }
                (_, Some(RuleState { kind: KindState::Calendar(_), .. })) => self.set_alarm(rule),
                (_, Some(state)) => {
                    if let KindState::When(when) = &mut state.kind {
                        when.last_activity_at = when.last_activity_at.max(Some(at));
                    }
                    // Late data from before the completion was ignored too, so the revision starts earlier.
                    self.judge_again(rule, at.min(request.raised_at));
                }
                (_, None) => {}
            }
        }
    }
}
