//! Delivers one destination's envelopes. Each try's result is an event, so the log alone says what
//! is still to be sent.

use std::sync::Arc;
use std::time::Duration;

use futures::StreamExt;
use techlog_domain::records::destination::ABOVE_CLEARANCE;
use techlog_domain::records::envelope::{Attempt, Envelope};
use techlog_domain::records::message::Message;
use techlog_domain::records::settings::NATS_DESTINATION;
use techlog_domain::store::View;
use techlog_domain::{Guard, Id, Kind, Span, SystemCommand, Time};
use techlog_wire::cloud_event::Outgoing;
use tokio::time::{sleep, timeout};

use super::webhook::Sender;
use crate::shared::Shared;
use crate::{EngineError, Webhook};

const STREAM_ENVELOPES_AT_ONCE: usize = 256;
const WEBHOOK_ENVELOPES_AT_ONCE: usize = 8;
/// A busy writer commits far more often than it queues an envelope.
const LOOK_EVERY: Duration = Duration::from_millis(20);

pub struct Failure {
    pub cause: String,
    pub retry: Retry,
}

pub enum Retry {
    AsUsual,
    NoSoonerThan(Span),
    Never,
}

struct Destination {
    name: Id,
    clearance: Id,
    retries: Vec<Span>,
    at_once: usize,
    webhook: Option<Sender>,
}

pub async fn run(shared: Arc<Shared>, webhook: Option<Webhook>) {
    let options = &shared.options;
    let destination = Arc::new(match webhook {
        Some(Webhook { name, address, clearance, retries }) => Destination {
            name,
            clearance,
            retries,
            at_once: WEBHOOK_ENVELOPES_AT_ONCE,
            webhook: Some(Sender::new(address)),
        },
        None => {
            let (clearance, retries) = (options.out_clearance.clone(), options.retries.clone());
            Destination {
                name: NATS_DESTINATION.into(),
                clearance,
                retries,
                at_once: STREAM_ENVELOPES_AT_ONCE,
                webhook: None,
            }
        }
    });
    loop {
        let seen = shared.position();
        let next_due = deliver_due(&shared, &destination)
            .await
            .unwrap_or_else(|_| shared.clock.now() + Span::seconds(1));
        if let Ok(wait @ 1..) = u64::try_from((next_due - shared.clock.now()).micros()) {
            sleep(LOOK_EVERY).await;
            let _ = timeout(Duration::from_micros(wait).min(Duration::from_secs(5)), shared.moved_from(seen))
                .await;
        }
    }
}

/// Gives the time at which there is next something to do.
async fn deliver_due(shared: &Arc<Shared>, destination: &Arc<Destination>) -> Result<Time, EngineError> {
    let (site, reading, now) = (shared.broker.site().to_owned(), destination.clone(), shared.clock.now());
    let (due, next_due) = shared.read(move |view| due(view, &site, &reading, now)).await?;
    let tries = due.into_iter().map(|(envelope, event)| async move {
        let sent = match (event, &destination.webhook) {
            (None, _) => Err(Failure { cause: ABOVE_CLEARANCE.into(), retry: Retry::Never }),
            (Some(event), Some(sender)) => sender.send(event).await,
            (Some(event), None) => to_stream(shared, event).await,
        };
        shared
            .metrics
            .deliveries
            .get_or_create(&[("result", if sent.is_ok() { "sent" } else { "failed" })])
            .inc();
        let attempt = attempt(&envelope, sent.err(), &destination.retries, shared.clock.now());
        shared.record(SystemCommand::RecordAttempt(attempt)).await
    });
    let recorded: Vec<_> = tries.collect::<futures::stream::FuturesUnordered<_>>().collect().await;
    recorded.into_iter().collect::<Result<(), _>>().map(|()| next_due)
}

async fn to_stream(shared: &Shared, event: Outgoing) -> Result<(), Failure> {
    async { shared.broker.publish(event).await?.await }.await.map_err(|unsent| match unsent {
        EngineError::TooLarge(cause) => {
            Failure { cause: format!("the message is too large: {cause}"), retry: Retry::Never }
        }
        other => Failure { cause: other.to_string(), retry: Retry::AsUsual },
    })
}

/// The envelopes that are due, each with its event unless the destination may not see it.
fn due(
    view: &dyn View,
    site: &str,
    destination: &Destination,
    now: Time,
) -> (Vec<(Envelope, Option<Outgoing>)>, Time) {
    let mut waiting = view.waiting_envelopes(&destination.name, destination.at_once);
    let Some(next_due) = waiting.first().and_then(|envelope| envelope.next_attempt_at) else {
        return (Vec::new(), Time::MAX);
    };
    // A first try never waits, even if the clock has been set back since it was queued.
    waiting.retain(|envelope| envelope.attempts == 0 || envelope.next_attempt_at <= Some(now));
    let settings = view.settings();
    let guard = Guard::new(view, &settings, Some(&destination.clearance));
    let sealed = waiting.into_iter().map(|envelope| {
        let item = Kind::Envelope.with(&envelope.id);
        let message = view.record::<Message>(&envelope.message).filter(|_| guard.allows(&item));
        let event =
            message.map(|message| Outgoing::message(site, &message.letter, &envelope, guard.level(&item)));
        (envelope, event)
    });
    (sealed.collect(), next_due)
}

fn attempt(envelope: &Envelope, failure: Option<Failure>, retries: &[Span], at: Time) -> Attempt {
    let usual = retries.get(envelope.attempts as usize).map(|wait| at + *wait);
    let retry_at = failure.as_ref().and_then(|failure| match failure.retry {
        Retry::AsUsual => usual,
        Retry::NoSoonerThan(wait) => usual.map(|usual| usual.max(at + wait)),
        Retry::Never => None,
    });
    Attempt {
        envelope: envelope.id.clone(),
        number: envelope.attempts + 1,
        at,
        error: failure.map(|failure| failure.cause),
        retry_at,
    }
}
