//! Reminds of a request that is left unaccepted or past its due date, and then tells another destination.
//!
//! What is owed follows from the request and the settings alone. A timer only says when to look, so
//! one that is no longer wanted does no harm.

use std::collections::BTreeSet;

use techlog_model::records::reminder::{Reminded, Reminder, ReminderReason};
use techlog_model::records::request::{Request, RequestStatus};
use techlog_model::records::subscription::{OVERDUE, Subscription};
use techlog_model::records::timer::{Timer, TimerFired};
use techlog_model::{Event, Id, Time};

use crate::FleetState;
use crate::cause::CauseContext;
use crate::notices::{News, concerns, tell};

/// The reminders that the request has not had, each with the time from which it is due.
fn owed(cause: &CauseContext, request: &Request) -> Vec<Reminder> {
    if !request.notify || !request.status.is_unfinished() {
        return Vec::new();
    }
    let reminder =
        |reason, at, to: Option<&Id>| Reminder { reason, at, to: to.cloned(), escalated_from: None };
    let mut owed = Vec::from_iter(request.due.map(|due| reminder(ReminderReason::Overdue, due, None)));
    for chosen in &cause.settings.subscriptions {
        let is_concerned = || concerns(cause.history(), chosen, request);
        if let Some(wait) = chosen.remind_after.filter(|_| is_concerned()) {
            let at = request.waiting_since + wait;
            owed.push(reminder(ReminderReason::Unaccepted, at, Some(&chosen.destination)));
        }
        let has_had = |told: &&Reminder| match &told.to {
            Some(to) => *to == chosen.destination,
            None => chosen.has_chosen(OVERDUE) && is_concerned(),
        };
        owed.extend(request.reminders.iter().filter(has_had).filter_map(|told| escalated(chosen, told)));
    }
    owed.retain(|new| {
        (new.reason == ReminderReason::Overdue || request.status == RequestStatus::Open)
            && !request.reminders.iter().any(|told| told.repeats(new))
    });
    owed
}

/// The wait counts from when the reminder was given, so an outage does not use it up.
fn escalated(chosen: &Subscription, told: &Reminder) -> Option<Reminder> {
    let escalation = chosen.escalation.as_ref()?;
    Some(Reminder {
        reason: told.reason,
        at: told.at + escalation.after,
        to: Some(escalation.to.clone()),
        escalated_from: Some(chosen.destination.clone()),
    })
}

impl FleetState {
    /// Call it after any change that can make a reminder due sooner.
    pub fn schedule_reminders(&mut self, cause: &mut CauseContext, id: &Id) {
        let request = cause.history().record::<Request>(id);
        for reminder in request.map(|request| owed(cause, &request)).unwrap_or_default() {
            let timer = TimerFired { due: reminder.at, timer: Timer::Remind { request: id.clone() } };
            self.schedule(cause, &timer);
        }
    }

    /// Call it when the settings or the clock have changed.
    pub fn schedule_all_reminders(&mut self, cause: &mut CauseContext) {
        for id in cause.history().unfinished_requests(None) {
            self.schedule_reminders(cause, &id);
        }
    }

    /// Call it when an asset has changed, since it and its parts may have gained a property that a
    /// destination filters by.
    pub fn schedule_reminders_on(&mut self, cause: &mut CauseContext, asset: &Id) {
        let chooses = |chosen: &Subscription| chosen.remind_after.is_some() && !chosen.properties.is_empty();
        let mut assets =
            Vec::from_iter(cause.settings.subscriptions.iter().any(chooses).then(|| asset.clone()));
        let mut seen = BTreeSet::new();
        while let Some(asset) = assets.pop() {
            if seen.insert(asset.clone()) {
                assets.extend(cause.history().fitted(&asset));
                cause
                    .history()
                    .unfinished_requests(Some(&asset))
                    .iter()
                    .for_each(|id| self.schedule_reminders(cause, id));
            }
        }
    }

    pub fn remind(&mut self, cause: &mut CauseContext, id: &Id, due: Time) {
        let Some(request) = cause.history().record::<Request>(id) else { return };
        let mut given = Vec::<Reminder>::new();
        for next in owed(cause, &request).into_iter().filter(|reminder| reminder.at <= due) {
            // Two destinations may escalate to the same one.
            if !given.iter().any(|told| told.repeats(&next)) {
                given.push(Reminder { at: cause.recorded_at, ..next });
            }
        }
        for reminder in given {
            let news = News {
                event: Id::new(format!("request.{}", reminder.reason)),
                detail: reminder
                    .escalated_from
                    .as_ref()
                    .map(|from| format!("A reminder to {from} brought no answer.")),
                about: None,
            };
            let destinations = Vec::from_iter(reminder.to.clone());
            cause.emit(Event::RequestReminded(Reminded { id: id.clone(), reminder }.into()));
            tell(cause, &request, news, destinations);
        }
        self.schedule_reminders(cause, id);
    }
}
