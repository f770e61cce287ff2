//! Tells each destination of the changes to requests that it has chosen, by a message and its envelopes.

use techlog_model::records::envelope::Queued;
use techlog_model::records::message::{Content, Letter, Message};
use techlog_model::records::notice::Notice;
use techlog_model::records::request::{Priority, Request};
use techlog_model::records::settings::NATS_DESTINATION;
use techlog_model::records::subscription::{RAISED, Subscription};
use techlog_model::{Event, Id, Kind, Ref};

use crate::Worker;
use crate::cause::CauseContext;
use crate::history::History;

/// Whether the request passes the destination's filters.
pub fn concerns(history: &dyn History, chosen: &Subscription, request: &Request) -> bool {
    let has = |(name, wanted): (&Id, &Vec<String>)| {
        let held = request.subject().and_then(|subject| history.property(&subject, name));
        held.is_some_and(|held| wanted.iter().any(|text| held.is_written_as(text)))
    };
    chosen.takes_priority(request.priority)
        && (chosen.assignees.is_empty() || chosen.assignees.iter().any(|name| request.is_assigned_to(name)))
        && chosen.properties.iter().all(has)
}

/// Whether the destination wants this notice. An escalation into its priorities counts as a new request,
/// unless it has already made an order of that request.
fn has_chosen(history: &dyn History, chosen: &Subscription, event: &str, notice: &Notice) -> bool {
    let was_below = notice.escalated_from.is_some_and(|before| !chosen.takes_priority(before));
    let is_new = || was_below && !history.has_order_from(&chosen.destination, &notice.request.id);
    chosen.has_chosen(event) || chosen.has_chosen(RAISED) && is_new()
}

impl Worker {
    /// Call it last in a cause, with the position before its input.
    pub fn tell_subscribers(&mut self, cause: &mut CauseContext, since: u64) {
        if cause.settings.subscriptions.is_empty() || cause.quiet {
            return;
        }
        for notice in cause.history().notices_after(since) {
            let event = format!("request.{}", notice.change);
            if notice.escalated_from.is_some() {
                self.fleet.schedule_reminders(cause, &notice.request.id);
            }
            // `announce` has already sent a new request's message.
            if event == RAISED {
                continue;
            }
            let subscribers = cause.settings.subscriptions.iter().filter(|chosen| {
                has_chosen(cause.history(), chosen, &event, &notice)
                    && concerns(cause.history(), chosen, &notice.request)
            });
            let destinations = subscribers.map(|chosen| chosen.destination.clone()).collect();
            let (episode, revision) = notice.revision.unzip();
            let news = News {
                event: event.as_str().into(),
                detail: notice.comment.or(revision),
                about: episode.map(|id| Kind::Episode.with(&id)),
            };
            tell(cause, &notice.request, news, destinations);
        }
    }
}

pub struct News {
    pub event: Id,
    pub detail: Option<String>,
    /// A further record that the detail tells of, and so takes its classification from.
    pub about: Option<Ref>,
}

pub fn tell(cause: &mut CauseContext, request: &Request, news: News, destinations: Vec<Id>) {
    if destinations.is_empty() {
        return;
    }
    let letter = Letter {
        event: Some(news.event),
        detail: news.detail,
        ..letter_about(cause, "notice", request, news.about)
    };
    send(cause, letter, destinations);
}

/// Creates a new request's message, for the destinations that its rule names and those that chose it.
pub fn announce(cause: &mut CauseContext, request: &Request, evidence: Option<&Id>, named: &[Id]) {
    let message_type =
        if request.priority == Priority::Urgent { "urgent action required" } else { "action required" };
    let rule = request.rule.as_ref().map(|rule| Kind::Rule.with(rule));
    let letter = Letter {
        defined_by: Vec::from_iter(
            rule.filter(|rule| cause.history().made_at(rule).is_some()).map(Into::into),
        ),
        ..letter_about(cause, message_type, request, evidence.map(|id| Kind::Observation.with(id)))
    };
    let subscribers = cause
        .settings
        .subscriptions
        .iter()
        .filter(|chosen| chosen.has_chosen(RAISED) && concerns(cause.history(), chosen, request));
    let mut destinations = Vec::new();
    // Where approval is needed, the approver chooses any destinations beyond the subscribers.
    if !cause.settings.require_approval {
        destinations = if named.is_empty() { vec![NATS_DESTINATION.into()] } else { named.to_vec() };
    }
    for chosen in subscribers {
        if !destinations.contains(&chosen.destination) {
            destinations.push(chosen.destination.clone());
        }
    }
    send(cause, letter, if request.notify { destinations } else { Vec::new() });
}

fn letter_about(cause: &CauseContext, message_type: &str, request: &Request, other: Option<Ref>) -> Letter {
    Letter {
        purpose: Some(request.title.clone()),
        contents: [Kind::Request.with(&request.id)].into_iter().chain(other).map(Content::of).collect(),
        ..Letter::new(cause.history().next_id(Kind::Message), message_type.into(), cause.recorded_at)
    }
}

/// Creates the message, and queues it unless it must wait as a draft.
fn send(cause: &mut CauseContext, letter: Letter, destinations: Vec<Id>) {
    if cause.settings.require_approval {
        return cause.emit(Event::MessageCreated(Letter { addressed_to: destinations, ..letter }.into()));
    }
    let id = letter.id.clone();
    cause.emit(Event::MessageCreated(letter.into()));
    destinations.iter().for_each(|destination| queue(cause, &id, destination));
}

pub fn queue(cause: &mut CauseContext, message: &Id, destination: &Id) {
    let (message, envelope) = (message.clone(), cause.history().next_id(Kind::Envelope));
    cause.emit(Event::MessageQueued(Queued { message, envelope, destination: destination.clone() }));
}

/// Queues a message that has been approved, or needs no approval, for the destinations that it waited for.
pub fn send_as_addressed(cause: &mut CauseContext, message: &Id) {
    let addressed = cause.history().record(message).map(|found: Message| found.letter.addressed_to);
    addressed.iter().flatten().for_each(|destination| queue(cause, message, destination));
}
