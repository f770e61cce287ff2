//! What a revision means for requests: their outcomes, what they repeat, and whether they still have grounds.

use techlog_model::records::episode::EpisodeSeries;
use techlog_model::records::request::{Outcome, RepeatRevised, Request, RequestStatus, Verified};
use techlog_model::{Change, Event, Id, SortOrder, Span, Time};

use crate::asset_run::AssetRun;
use crate::asset_state::KindState;

const GROUNDLESS: &str =
    "Its episodes were all withdrawn: late or corrected data shows that the fault did not happen.";

impl AssetRun<'_, '_> {
    /// `undone` is the earliest time at which an episode of the series no longer fires.
    pub(super) fn review_repair(&mut self, rule: usize, series: &EpisodeSeries, undone: Option<Time>) {
        let Some(subject) = series.subject.as_ref().filter(|_| self.program.rule(rule).request.is_some())
        else {
            return;
        };
        let fault = self.program.fault(rule, subject, series.class.as_ref());
        let requests = self.history().fault_requests(&fault);
        let Some((repaired_at, repair)) = requests.completions.last() else { return };
        let first_firing = |rule: usize| {
            let series = self.program.series(rule, Some(subject.clone()), series.class.as_ref());
            let before =
                self.history().episodes(&series, Time::MIN..=*repaired_at, SortOrder::Descending).next();
            let after = self
                .history()
                .episodes(&series, *repaired_at + Span::TICK..=Time::MAX, SortOrder::Ascending)
                .next();
            let episode =
                before.into_iter().chain(after).find(|episode| episode.comes_after(*repaired_at))?;
            self.repair_failed_by(rule, &episode, &requests).map(|_| (rule, episode))
        };
        let failure = self
            .rules_sharing(&[fault])
            .into_iter()
            .filter_map(first_firing)
            .min_by_key(|(_, episode)| episode.fired_at);
        let was_failure = undone.and_then(|at| self.failed_repair(rule, at, &requests));
        match (&failure, was_failure) {
            (Some((rule, episode)), _) => self.note_failed_repair(*rule, episode, &requests),
            (None, Some(request)) if request.outcome == Some(Outcome::Ineffective) => {
                self.watch_repair_again(&request, *repaired_at)
            }
            (None, Some(_)) => {}
            (None, None) => return,
        }
        let repeating = failure.and_then(|(_, episode)| episode.request);
        for request in requests
            .unfinished
            .iter()
            .filter_map(|id| self.history().record::<Request>(id))
            .collect::<Vec<_>>()
        {
            let repeat_of = (repeating.as_ref() == Some(&request.id)).then(|| repair.clone());
            let is_decided_here =
                repeat_of.is_some() || repeating.is_none() && request.repeat_of.as_ref() == Some(repair);
            if request.raised_by_rule && request.repeat_of != repeat_of && is_decided_here {
                self.cause.emit(Event::RequestRevised(RepeatRevised { id: request.id, repeat_of }));
            }
        }
    }

    /// Watches a repair again, because the firing that showed it to have failed was withdrawn.
    fn watch_repair_again(&mut self, request: &Request, repaired_at: Time) {
        let (id, at) = (request.id.clone(), self.cause.recorded_at);
        self.cause.emit(Event::RequestVerified(Verified { id, outcome: Outcome::Watching, at }));
        self.schedule_verification(request, repaired_at);
        let Some(&rule) = request.rule.as_ref().and_then(|id| self.program.by_id.get(id)) else { return };
        let well_at = self.asset.rule(rule).and_then(|state| match &state.kind {
            KindState::When(when) => when.well_at,
            KindState::Silent(silence) => silence.and_then(|silence| silence.heard_at()),
            _ => None,
        });
        self.verify(rule, well_at.unwrap_or(Time::MIN));
    }

    /// A rule's request whose episodes are all withdrawn is cancelled or, if a person has acted on it, flagged.
    pub(super) fn review_grounds(&mut self, id: &Id) {
        let Some(request) = self.history().record::<Request>(id).filter(Request::is_groundless) else {
            return;
        };
        let change = Change { note: Some(GROUNDLESS.into()), ..Change::new(id, self.cause.recorded_at) };
        match request.status {
            RequestStatus::Open if !request.attended => self.cause.emit(Event::RequestCancelled(change)),
            status if status.is_unfinished() && !request.evidence_retracted => {
                self.cause.emit(Event::RequestFlagged(change))
            }
            _ => {}
        }
    }
}
