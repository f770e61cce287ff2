//! Notices an outbox that does not move, and a destination that fails or can be told nothing.

use std::collections::BTreeMap;
use std::time::Duration;

use techlog_domain::records::asset::Asset;
use techlog_domain::records::destination::FailedTries;
use techlog_domain::records::envelope::Envelope;
use techlog_domain::records::settings::{NATS_DESTINATION, Settings};
use techlog_domain::records::subscription::Subscription;
use techlog_domain::rules::RuleSet;
use techlog_domain::store::View;
use techlog_domain::text::{counted, excerpt};
use techlog_domain::{Guard, Id, Kind, Span, Time};
use techlog_wire::answers::Finding;

use super::flow::{STALL, Standstill};
use crate::{EngineOptions, Webhook, WebhookAddress};

/// A delivery is stalled after this long, which is twice the time that a webhook has to answer.
const DELIVERY_STALL: Span = Span::seconds(30);
/// This many failures in a row are a fault. Fewer are only a warning, since they may pass.
const FAILED_TRIES: u32 = 3;

/// What the views say of the outbox.
pub struct OutboxSnapshot {
    pub depth: u64,
    /// The position up to which notices have gone out, if more are waiting.
    notices_after: Option<u64>,
    /// The first envelope of each queue, with the end of its destination's pause.
    firsts: Vec<(Envelope, Option<Time>)>,
    of_destinations: Vec<Finding>,
}

impl OutboxSnapshot {
    pub fn of(view: &dyn View, options: &EngineOptions, published: u64) -> OutboxSnapshot {
        let settings = view.settings();
        let destinations = settings.destinations.iter().map(Id::as_str).chain([NATS_DESTINATION]);
        let found = destinations.map(|name| failing(view, name)).chain([wrongly_ordered(view, &settings)]);
        let blind = settings.subscriptions.iter().map(|chosen| filtered_out(view, chosen));
        let unused = options.webhooks.iter().map(|webhook| never_sent_a_request(view, options, webhook));
        let with_pause = |first: Envelope| {
            let paused_until = view.destination(&first.destination).paused_until;
            (first, paused_until)
        };
        OutboxSnapshot {
            depth: crate::outbox::depth(view, published),
            notices_after: (view.count_notices_after(published, 1) > 0).then_some(published),
            firsts: view.first_in_each_queue().into_iter().map(with_pause).collect(),
            of_destinations: found.chain(blind).chain(unused).flatten().collect(),
        }
    }
}

fn failing(view: &dyn View, name: &str) -> Option<Finding> {
    let shown = excerpt(name);
    let Some(FailedTries { since, tries, last_error, gave_up, .. }) = view.destination(name).failures else {
        return missed(view, name);
    };
    let found = format!(
        "the destination `{shown}` has failed {} since {since}: {last_error}",
        counted(tries.into(), "time")
    );
    if gave_up {
        let verb = if view.undelivered(name).next().is_some() { "retry" } else { "test" };
        return Some(Finding::fault(
            "outbox",
            found,
            format!("mend it, and run `techlog destination {verb} {shown}`"),
        ));
    }
    let finding = if tries >= FAILED_TRIES { Finding::fault } else { Finding::warning };
    Some(finding("outbox", found, "mend it; its messages are tried again"))
}

/// A destination that takes other messages must not hide those that it has missed.
fn missed(view: &dyn View, name: &str) -> Option<Finding> {
    let shown = excerpt(name);
    let found = match view.undelivered(name).next() {
        Some(_) => format!("some messages never reached `{shown}`"),
        None => format!(
            "some messages for `{shown}` wait for another try: {}",
            view.awaiting_retry(name)?.last_error?
        ),
    };
    Some(Finding::warning(
        "outbox",
        found,
        format!("run `techlog destination retry {shown}`, or withdraw them"),
    ))
}

fn wrongly_ordered(view: &dyn View, settings: &Settings) -> Option<Finding> {
    let mut all = view.order_warnings();
    let (request, envelope) = all.next()?;
    let Envelope { destination, warning, order, .. } = view.record(&envelope)?;
    let others = if all.next().is_some() { "; other requests have such trouble too" } else { "" };
    // Anyone can read the site's health, so it may name only what the lowest clearance sees. The empty level
    // is the lowest.
    let what = match Guard::new(view, settings, Some(&Id::default())).allows(&Kind::Envelope.with(&envelope))
    {
        true => format!("{}, but {}", excerpt(&request), warning?),
        false => format!("{}, which is classified and has a warning about its order", excerpt(&envelope)),
    };
    let found = format!("`{}` took {what}{others}", excerpt(&destination));
    let advice = match order {
        Some(_) => "cancel one of them there, and send that system only one event for each request",
        None => "check its `order_number`, and issue that request's order by hand",
    };
    Some(Finding::warning("outbox", found, advice))
}

/// A misspelt property would otherwise keep a destination quiet for good.
fn filtered_out(view: &dyn View, chosen: &Subscription) -> Option<Finding> {
    let mut wanted =
        chosen.properties.iter().flat_map(|(name, values)| values.iter().map(move |value| (name, value)));
    let (name, value) = wanted.find(|(name, value)| !view.is_property_in_use(name, value))?;
    view.all::<Asset>().next()?;
    let (destination, value) = (excerpt(&chosen.destination), excerpt(value));
    let found = format!("`{destination}` asks for the `{name}` {value}, which no asset has");
    Some(Finding::warning("outbox", found, "check the spelling and the case of its `property`"))
}

/// A webhook with an `order_number` is meant to be sent requests. Without `events` it may still get them from
/// a rule's `notify`, by escalation or by hand, so the lack is only a warning while none of those applies.
fn never_sent_a_request(view: &dyn View, options: &EngineOptions, webhook: &Webhook) -> Option<Finding> {
    let Webhook { name, address, .. } = webhook;
    let takes_orders = matches!(address, WebhookAddress::Http(http) if http.order_number.is_some());
    let sends_to_it = |chosen: &Subscription| {
        chosen.destination == *name && !chosen.events.is_empty()
            || chosen.escalation.as_ref().is_some_and(|escalation| escalation.to == *name)
    };
    if !takes_orders || options.settings.subscriptions.iter().any(sends_to_it) {
        return None;
    }
    if view.destination(name).last_sent_at.is_some() {
        return None;
    }
    let rules = RuleSet::parse(&view.rules_in_force().source).unwrap_or_default().rules;
    if rules.iter().flat_map(|rule| &rule.request).any(|request| request.notify.contains(name)) {
        return None;
    }
    let found = format!("`{}` has an `order_number`, but no request is sent to it", excerpt(name));
    let advice = r#"give it `events = ["request.raised"]`, or name it in a rule's `notify`"#;
    Some(Finding::warning("outbox", found, advice))
}

#[derive(Default)]
pub struct OutboxStallDetector {
    notices: Standstill<u64>,
    /// By destination: the envelope that is first, and how often it has been tried.
    envelopes: BTreeMap<Id, Standstill<(Id, u32)>>,
}

impl OutboxStallDetector {
    pub fn troubles(&mut self, outbox: &OutboxSnapshot, settings: &Settings, now: Time) -> Vec<Finding> {
        let mut troubles = Vec::from_iter(self.notices.lasts(outbox.notices_after, STALL).then(|| {
            let advice = "see that the broker has the site's `out` stream; the writer's log says more";
            Finding::fault(
                "outbox",
                "the outbox is not moving: changes to requests are not published",
                advice,
            )
        }));
        self.envelopes.retain(|name, _| outbox.firsts.iter().any(|(first, _)| first.destination == *name));
        for (Envelope { id, destination, attempts, next_attempt_at, .. }, paused_until) in &outbox.firsts {
            let due = (*next_attempt_at)
                .max(*paused_until)
                .filter(|due| *due <= now)
                .map(|_| (id.clone(), *attempts));
            let gathering = settings.subscription(destination).and_then(|chosen| chosen.digest_every);
            let limit =
                Duration::from_secs_f64((DELIVERY_STALL + gathering.unwrap_or_default()).as_seconds());
            let is_stalled = self.envelopes.entry(destination.clone()).or_default().lasts(due, limit);
            let advice = match settings.check_destination(destination) {
                Err(_) => "put that webhook back in the settings, or withdraw its messages",
                Ok(()) if is_stalled => "see that the writer's settings have that webhook",
                Ok(()) => continue,
            };
            let found = format!("the outbox is not moving: messages wait for `{}`", excerpt(destination));
            troubles.push(Finding::fault("outbox", found, advice));
        }
        troubles.extend_from_slice(&outbox.of_destinations);
        troubles
    }
}
