//! From episodes to work: one fault, one request.
//!
//! A request that a group shares keeps the rule and the title that raised it. In the title of a model's
//! request, `{asset}` is the model.

use techlog_model::records::consequence::Consequence;
use techlog_model::records::episode::{Attached, Episode};
use techlog_model::records::fault::{Fault, FaultRequests};
use techlog_model::records::request::{Escalated, RaiseRequest, Request};
use techlog_model::text::shortened;
use techlog_model::{Event, Id, Kind, Ref, Time, limits};
use techlog_rules::{Recurrence, RequestTemplate, Trigger};

use crate::asset_run::AssetRun;
use crate::notices::announce;

impl AssetRun<'_, '_> {
    /// The requests of the fault that the episode is of.
    pub fn requests_of(&self, rule: usize, episode: &Episode) -> FaultRequests {
        let fault =
            episode.subject().map(|subject| self.program.fault(rule, &subject, episode.class.as_ref()));
        fault.map(|fault| self.history().fault_requests(&fault)).unwrap_or_default()
    }

    /// The fault's unfinished request. That may be one from before the rule joined its group.
    pub fn unfinished(
        &self,
        rule: usize,
        subject: &Ref,
        class: Option<&Id>,
        requests: &FaultRequests,
    ) -> Option<Id> {
        let is_in_group =
            self.program.rule(rule).request.as_ref().is_some_and(|request| request.group.is_some());
        let own =
            || self.history().fault_requests(&Fault::new(&self.program.rule(rule).id, None, subject, class));
        requests.unfinished.first().cloned().or_else(|| is_in_group.then(own)?.unfinished.into_iter().next())
    }

    /// Attaches the episode to the request that it belongs to, raising one at `at` if there is none.
    pub fn raise(&mut self, rule: usize, episode: &Episode, at: Time, requests: FaultRequests) {
        let (Some(template), Some(subject)) = (&self.program.rule(rule).request, episode.subject()) else {
            return;
        };
        let repaired = requests
            .completions
            .iter()
            .find(|(done, _)| !episode.comes_after(*done))
            .map(|(_, id)| id.clone());
        let existing =
            repaired.or_else(|| self.unfinished(rule, &subject, episode.class.as_ref(), &requests));
        let Some(id) = existing.or(self.take_dismissal(episode)) else {
            let request = self.new_request(rule, template, episode, at, &requests);
            self.cause.emit(Event::RequestRaised(request.clone().into()));
            self.attach(episode, &request.id);
            if request.due.is_some() || !self.cause.settings.subscriptions.is_empty() {
                self.fleet.schedule_reminders(self.cause, &request.id);
            }
            return announce(self.cause, &request, episode.observation.as_ref(), &template.notify);
        };
        self.attach(episode, &id);
        let is_less_urgent = |old: Request| {
            old.status.is_unfinished() && Some(old.priority).max(old.overruled) < Some(template.priority)
        };
        if self.history().record(&id).is_some_and(is_less_urgent) {
            self.cause.emit(Event::RequestEscalated(Escalated { id, priority: template.priority }));
        }
    }

    fn attach(&mut self, episode: &Episode, request: &Id) {
        self.cause
            .emit(Event::EpisodeAttached(Attached { id: episode.id.clone(), request: request.clone() }));
        if let Some(observation) = &episode.observation {
            let id = self.history().next_id(Kind::Consequence);
            self.cause.emit(Event::ConsequenceRecorded(
                Consequence::new(id, observation, Kind::Request.with(request)).into(),
            ));
        }
    }

    /// What `{class}` stands for: a recurrence's class or counted rule, or else the observation's classes.
    fn class_text(&self, rule: usize, episode: &Episode) -> String {
        if let Trigger::Recurs(Recurrence { of: Some(of), .. }) = self.program.rule(rule).trigger {
            return self.program.rule(of).id.to_string();
        }
        let row = episode.observation.as_ref().and_then(|id| self.history().observation(id));
        let classes = row.iter().flat_map(|row| row.observation.classes());
        classes.map(Id::as_str).collect::<Vec<_>>().join(", ")
    }

    fn new_request(
        &self,
        rule: usize,
        template: &RequestTemplate,
        episode: &Episode,
        at: Time,
        requests: &FaultRequests,
    ) -> Request {
        let most_chars = if self.cause.semantics < 2 { usize::MAX } else { limits::TITLE_CHARS };
        let class =
            if template.title.contains("{class}") { self.class_text(rule, episode) } else { String::new() };
        let command = RaiseRequest {
            asset: episode.asset.clone(),
            model: episode.model.clone(),
            title: title(&template.title, episode, &class, most_chars),
            priority: template.priority,
            rule: Some(episode.rule.clone()),
            group: template.group.clone(),
            class: episode.class.clone(),
            repeat_of: self.repair_failed_by(rule, episode, requests).map(|request| request.id),
            ..RaiseRequest::default()
        };
        Request {
            episodes: 1,
            due: self.day_of_service(rule, episode),
            notify: !self.cause.quiet,
            ..command.raised(self.history().next_id(Kind::Request), at)
        }
    }
}

/// Fills in each placeholder once, so that an id which looks like one stays as it is.
fn title(template: &str, episode: &Episode, class: &str, most_chars: usize) -> String {
    let values = [
        ("{asset}", episode.asset.as_deref().or(episode.model.as_deref())),
        ("{model}", episode.model.as_deref()),
        ("{class}", Some(class)),
    ];
    let (mut title, mut rest) = (String::new(), template);
    // A character has at most four bytes, so beyond this there is enough to shorten.
    while let Some(next) = rest.chars().next().filter(|_| title.len() / 4 <= most_chars) {
        let (taken, text) = match values.iter().find(|(name, _)| rest.starts_with(name)) {
            Some((name, value)) => (name.len(), value.unwrap_or_default()),
            None => (next.len_utf8(), &rest[..next.len_utf8()]),
        };
        title.push_str(text);
        rest = &rest[taken..];
    }
    shortened(&title, most_chars).into_owned()
}
