//! Delivers one destination's envelopes. Each try's result is an event, so the log alone says what
//! is still to be sent.

use std::sync::Arc;
use std::time::Duration;

use futures::future::join_all;
use techlog_domain::query::Reader;
use techlog_domain::records::envelope::{Attempt, Envelope};
use techlog_domain::records::settings::NATS_DESTINATION;
use techlog_domain::store::View;
use techlog_domain::{Guard, Id, Span, SystemCommand, Time};
use tokio::time::{sleep, timeout};

use super::pace::{DeliveryPace, DeliveryPlan};
use super::parcel::{Packer, Parcel};
use super::sender::{Acceptance, DestinationSender, Retry, SendFailure};
use crate::shared::Shared;
use crate::{BodyForm, EngineError, Webhook};

const STREAM_ENVELOPES_AT_ONCE: usize = 256;
const WEBHOOK_ENVELOPES_AT_ONCE: usize = 8;
const ENVELOPES_IN_DIGEST: usize = 5_000;
/// The views are looked at no more often than this, since a busy writer commits far more often than it queues
/// an envelope.
const LOOK_EVERY: Duration = Duration::from_millis(20);

struct DeliveryTarget {
    name: Id,
    clearance: Id,
    retries: Vec<Span>,
    form: BodyForm,
    sender: DestinationSender,
}

/// What there is to do just now.
enum Round {
    Send(Vec<Parcel>),
    WaitUntil(Time),
}

fn set_up(shared: &Shared, webhook: Option<Webhook>) -> (DeliveryTarget, DeliveryPace) {
    let options = &shared.options;
    let Some(Webhook { name, address, form, clearance, retries }) = webhook else {
        let (name, clearance, retries) =
            (NATS_DESTINATION.into(), options.out_clearance.clone(), options.retries.clone());
        let destination = DeliveryTarget {
            name,
            clearance,
            retries,
            form: BodyForm::CloudEvent,
            sender: DestinationSender::Stream,
        };
        return (destination, DeliveryPace::new(STREAM_ENVELOPES_AT_ONCE, None));
    };
    let chosen = options.settings.subscriptions.iter().find(|chosen| chosen.destination == name);
    let pace = DeliveryPace::new(WEBHOOK_ENVELOPES_AT_ONCE, chosen.and_then(|chosen| chosen.digest_every));
    (
        DeliveryTarget { name, clearance, retries, form, sender: DestinationSender::new(address) },
        pace.starting_slowly(),
    )
}

pub async fn run(shared: Arc<Shared>, webhook: Option<Webhook>) {
    let (destination, mut pace) = set_up(&shared, webhook);
    let destination = Arc::new(destination);
    loop {
        let seen = shared.position();
        let next_due = deliver_due(&shared, &destination, &mut pace)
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
async fn deliver_due(
    shared: &Arc<Shared>,
    destination: &Arc<DeliveryTarget>,
    pace: &mut DeliveryPace,
) -> Result<Time, EngineError> {
    let (reading, of, mut planning) = (shared.clone(), destination.clone(), *pace);
    let (round, planned) =
        shared.read(move |view| (next_round(view, &reading, &of, &mut planning), planning)).await?;
    *pace = planned;
    let parcels = match round {
        Round::Send(parcels) => parcels,
        Round::WaitUntil(time) => return Ok(time),
    };
    let own_pause = pace.own_pause();
    let _under_way = match destination.sender {
        DestinationSender::Stream => None,
        _ => Some(shared.deliveries_under_way.read().await),
    };
    let tries =
        join_all(parcels.into_iter().map(|parcel| deliver(shared, destination, parcel, own_pause))).await;
    let tries = tries.into_iter().collect::<Result<Vec<Attempt>, _>>()?;
    let sent = tries.iter().filter(|attempt| attempt.error.is_none()).count();
    pace.note_round(sent, tries.iter().any(|attempt| attempt.pause_until.is_some()));
    Ok(Time::MIN)
}

fn next_round(
    view: &dyn View,
    shared: &Shared,
    destination: &DeliveryTarget,
    pace: &mut DeliveryPace,
) -> Round {
    let (name, now) = (&destination.name, shared.clock.now());
    // A first try never waits, even if the clock has been set back since it was queued.
    let is_due = |envelope: &Envelope| envelope.attempts == 0 || envelope.next_attempt_at <= Some(now);
    let waiting = view.waiting_envelopes(name, pace.looks_at());
    let Some(next_due) = waiting.first().and_then(|envelope| envelope.next_attempt_at) else {
        return Round::WaitUntil(Time::MAX);
    };
    let (mut due, state) = (Vec::from_iter(waiting.into_iter().filter(is_due)), view.destination(name));
    if due.is_empty() || state.paused_until > Some(now) {
        return Round::WaitUntil(next_due.max(state.paused_until.unwrap_or_default()));
    }
    let settings = view.settings();
    let reader =
        Reader::new(view, &settings, Guard::new(view, &settings, Some(&destination.clearance)), now, now);
    let (site, console) = (shared.broker.site(), &shared.options.console_url);
    let packer = Packer {
        reader: &reader,
        site,
        form: &destination.form,
        console,
        takes_orders: destination.sender.takes_orders(),
    };
    match (pace.plan(due.len(), state.prompted_at, now), &destination.form) {
        (DeliveryPlan::WaitUntil(time), _) => Round::WaitUntil(time),
        (DeliveryPlan::Digest, BodyForm::Preset(preset)) => {
            let all = view.waiting_envelopes(name, ENVELOPES_IN_DIGEST).into_iter().filter(is_due);
            Round::Send(packer.digest(preset, all.collect()))
        }
        (plan, _) => {
            due.truncate(if let DeliveryPlan::Singles(count) = plan { count } else { 1 });
            // The stream keeps the order in which they are published, so only other destinations need
            // envelopes held back.
            Round::Send(packer.singles(due, !matches!(destination.sender, DestinationSender::Stream)))
        }
    }
}

/// Tries the parcel, and records that for each of its envelopes. Gives what those records have in common.
async fn deliver(
    shared: &Shared,
    destination: &DeliveryTarget,
    parcel: Parcel,
    own_pause: Span,
) -> Result<Attempt, EngineError> {
    let Parcel { envelopes, content, is_test, known_orders } = parcel;
    let outcome = async { destination.sender.send(shared, content?, known_orders).await }.await;
    let result = if outcome.is_ok() { "sent" } else { "failed" };
    shared.metrics.deliveries.get_or_create(&[("result", result)]).inc();
    let digest_of = u32::try_from(envelopes.len()).ok().filter(|count| *count > 1);
    let tried = Attempt { at: shared.clock.now(), digest_of, ..Attempt::default() };
    let (tried, soonest) = match outcome {
        Ok(Acceptance { order, warning }) => (Attempt { order, warning, ..tried }, None),
        Err(failure) => failed(tried, failure, own_pause),
    };
    // A test is not tried again, since whoever asked for it is waiting for the result.
    let retries = if is_test { &[] } else { &destination.retries[..] };
    let recorded = envelopes.into_iter().map(|Envelope { id, attempts, .. }| {
        let usual = retries.get(attempts as usize).map(|wait| tried.at + *wait);
        let retry_at = usual.zip(soonest).map(|(usual, soonest)| usual.max(soonest));
        let attempt = Attempt { envelope: id, number: attempts + 1, retry_at, ..tried.clone() };
        shared.record(SystemCommand::RecordAttempt(attempt))
    });
    join_all(recorded).await.into_iter().collect::<Result<(), _>>().map(|()| tried)
}

/// Gives the record of a failed try, and the soonest time for another if there may be one.
fn failed(
    tried: Attempt,
    SendFailure { cause, retry }: SendFailure,
    own_pause: Span,
) -> (Attempt, Option<Time>) {
    let wait = match retry {
        Retry::AsUsual => Some(Span::ZERO),
        Retry::NoSoonerThan(wait) => Some(wait),
        Retry::Throttled(asked) => Some(asked.unwrap_or(own_pause).max(Span::seconds(1))),
        Retry::Never => None,
    };
    let soonest = wait.map(|wait| tried.at + wait);
    let pause_until = soonest.filter(|_| matches!(retry, Retry::Throttled(_)));
    (Attempt { error: Some(cause), pause_until, ..tried }, soonest)
}
