//! From episodes to work: one fault, one request.

use super::Turn;
use super::run::Run;
use crate::event::Change;
use crate::records::ascription::Certainty;
use crate::records::consequence::Consequence;
use crate::records::envelope::Queued;
use crate::records::episode::{Attached, Episode};
use crate::records::message::{Content, Letter};
use crate::records::request::{Escalated, Line, RaiseRequest, Request};
use crate::records::settings::NATS_DESTINATION;
use crate::records::state::State;
use crate::rules::{Priority, Recurrence, RequestTemplate, Trigger};
use crate::text::shortened;
use crate::{Event, Id, Kind, Ref, Time, limits};

impl Run<'_, '_> {
    /// The next episode, of this asset, as if it began at the instant that it fires.
    pub fn episode(&self, rule: usize, fired_at: Time) -> Episode {
        Episode {
            id: self.turn.view().next_id(Kind::Episode),
            rule: self.program.rule(rule).id.clone(),
            version: self.program.versions[rule].number,
            asset: Some(self.asset.id.clone()).filter(|id| !id.is_empty()),
            model: self.model().cloned(),
            since: fired_at,
            fired_at,
            ..Episode::default()
        }
    }

    pub fn fire(&mut self, index: usize, mut episode: Episode) {
        let (rule, view) = (self.program.rule(index), self.turn.view());
        let state = rule.state.as_ref().zip(episode.subject()).map(|(state_type, item)| {
            let state = State::new(view.next_id(Kind::State), item, state_type.to_string(), episode.since);
            let state = State {
                until: episode.cleared_at,
                late: episode.late,
                episode: Some(episode.id.clone()),
                ..state
            };
            state.of_type(view, Some((state_type, Certainty::Confirmed)), episode.fired_at)
        });
        episode.state = state.as_ref().map(|observed| observed.state.id.clone());
        self.turn.emit(Event::EpisodeFired(episode.clone().into()));
        if let Some(observed) = state {
            self.turn.emit(Event::StateObserved(observed.into()));
            self.episode_state_changed(&episode, episode.fired_at);
        }
        if rule.request.is_some() {
            self.note_failed_repair(index, &episode);
            self.hold_or_raise(index, &episode, episode.fired_at);
        }
        self.report_firing(index, &episode);
    }

    pub fn episode_state_changed(&mut self, episode: &Episode, at: Time) {
        if !episode.late
            && episode.asset.as_ref() == Some(&self.asset.id)
            && !self.program.by_state.is_empty()
        {
            let state = episode.state.as_ref().and_then(|id| self.turn.view().record::<State>(id));
            self.state_changed(state.iter().flat_map(State::confirmed), at);
        }
    }

    /// Ends an episode, if it is active.
    pub fn end_episode(&mut self, id: &Id, at: Time) {
        for track in self.asset.live.tracks.iter_mut().chain(&mut self.asset.backfill.tracks) {
            if track.active.take_if(|active| active == id).is_some() {
                track.stop_waiting();
                self.fleet.set_alarm(self.program, &self.asset.id, track);
            }
        }
        let Some(episode) =
            self.turn.view().record::<Episode>(id).filter(|episode| episode.cleared_at.is_none())
        else {
            return;
        };
        let at = at.max(episode.fired_at);
        // The shelf's timer may not have had its turn yet.
        if let Some(until) = episode.held.as_ref().and_then(|hold| hold.until).filter(|until| *until < at) {
            self.review(&episode, until);
        }
        self.turn.emit(Event::EpisodeCleared(Change::new(id, at)));
        if let Some(state) = &episode.state {
            self.turn.emit(Event::StateEnded(Change::new(state, at)));
            self.episode_state_changed(&episode, at);
        }
    }

    pub fn line(&self, rule: usize, subject: &Ref, class: Option<&Id>) -> Line {
        let rule = self.program.rule(rule);
        Line::new(&rule.id, rule.request.as_ref().and_then(|request| request.group.as_ref()), subject, class)
    }

    pub fn unfinished(&self, rule: usize, subject: &Ref, class: Option<&Id>) -> Option<Request> {
        let (line, own) =
            (self.line(rule, subject, class), Line::new(&self.program.rule(rule).id, None, subject, class));
        line.unfinished(self.turn.view())
            .or_else(|| (own != line).then(|| own.unfinished(self.turn.view()))?)
    }

    /// Attaches the episode to the request that it belongs to, raising one at `at` if there is none.
    pub fn raise(&mut self, rule: usize, episode: &Episode, at: Time) {
        let (Some(template), Some(subject)) = (&self.program.rule(rule).request, episode.subject()) else {
            return;
        };
        let class = episode.class.as_ref();
        let repairs = self.line(rule, &subject, class).completions(self.turn.view());
        let repaired =
            repairs.into_iter().find(|(done, _)| *done >= episode.fired_at).map(|(_, request)| request);
        let (id, new) = match repaired.or_else(|| self.unfinished(rule, &subject, class)) {
            Some(request) => (request.id.clone(), Err(request)),
            None => {
                let request = self.new_request(rule, template, episode, at);
                self.turn.emit(Event::RequestRaised(request.clone().into()));
                (request.id.clone(), Ok(request))
            }
        };
        self.turn.emit(Event::EpisodeAttached(Attached { id: episode.id.clone(), request: id.clone() }));
        if let Some(observation) = &episode.observation {
            let consequence = Consequence::new(
                self.turn.view().next_id(Kind::Consequence),
                observation,
                Kind::Request.with(&id),
            );
            self.turn.emit(Event::ConsequenceRecorded(consequence.into()));
        }
        match new {
            Ok(request) => announce(self.turn, &request, episode.observation.as_ref(), &template.notify),
            Err(old) if old.status.is_unfinished() && old.priority < template.priority => {
                self.turn.emit(Event::RequestEscalated(Escalated { id, priority: template.priority }));
            }
            Err(_) => {}
        }
    }

    /// What `{class}` stands for: a recurrence's class or counted rule, or else the observation's classes.
    fn fault(&self, rule: usize, episode: &Episode) -> String {
        if let Trigger::Recurs(Recurrence { of: Some(of), .. }) = self.program.rule(rule).trigger {
            return self.program.rule(of).id.to_string();
        }
        let row = episode.observation.as_ref().and_then(|id| self.turn.view().observation(id));
        let classes = row.iter().flat_map(|row| row.observation.classes());
        classes.map(Id::as_str).collect::<Vec<_>>().join(", ")
    }

    fn new_request(&self, rule: usize, template: &RequestTemplate, episode: &Episode, at: Time) -> Request {
        let most_chars = if self.turn.semantics < 2 { usize::MAX } else { limits::TITLE_CHARS };
        let draft = RaiseRequest {
            asset: episode.asset.clone(),
            model: episode.model.clone(),
            title: title(&template.title, episode, &self.fault(rule, episode), most_chars),
            priority: template.priority,
            rule: Some(episode.rule.clone()),
            group: template.group.clone(),
            class: episode.class.clone(),
            repeat_of: self.failed_repair(rule, episode).map(|request| request.id),
            ..RaiseRequest::default()
        };
        Request {
            episodes: 1,
            notify: !self.turn.quiet,
            ..draft.raised(self.turn.view().next_id(Kind::Request), at)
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

/// Creates a new request's message, and queues it unless it must wait as a draft.
pub fn announce(turn: &mut Turn, request: &Request, evidence: Option<&Id>, destinations: &[Id]) {
    let content = |kind, id: &Id| Content {
        kind: Some(kind),
        id: id.clone(),
        item_type: None,
        access: None,
        record: None,
    };
    let id = turn.view().next_id(Kind::Message);
    turn.emit(Event::MessageCreated(Box::new(Letter {
        id: id.clone(),
        message_type: if request.priority == Priority::Urgent {
            "urgent action required"
        } else {
            "action required"
        }
        .into(),
        purpose: Some(request.title.clone()),
        defined_by: request
            .rule
            .iter()
            .map(|rule| Kind::Rule.with(rule))
            .filter(|rule| turn.view().exists(rule))
            .collect(),
        contents: [content(Kind::Request, &request.id)]
            .into_iter()
            .chain(evidence.map(|id| content(Kind::Observation, id)))
            .collect(),
        created_at: turn.ledger.stamp.recorded_at,
    })));
    if request.notify && !turn.require_approval {
        let usual = [NATS_DESTINATION.into()];
        for destination in if destinations.is_empty() { &usual } else { destinations } {
            let envelope = turn.view().next_id(Kind::Envelope);
            turn.emit(Event::MessageQueued(Queued {
                message: id.clone(),
                envelope,
                destination: destination.clone(),
            }));
        }
    }
}
