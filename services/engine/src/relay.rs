//! Passes work from a follower to the writer, in the streams' own account.
//!
//! Work goes to the lease's holder by name. On a shared subject, a writer that is frozen would get a
//! copy too, and might apply it again once it wakes.

use std::sync::Arc;

use futures::StreamExt;
use techlog_domain::{Code, Receipt};
use techlog_wire::subject;

use crate::engine::ANSWER_TIMEOUT;
use crate::lease;
use crate::shared::Shared;
use crate::work::{Answer, Outcome, Work, unavailable, unconfirmed};

/// Few enough that their receipts fit a message too.
const COMMANDS_AT_ONCE: usize = 1_000;
const BYTES_AT_ONCE: usize = 400 << 10;

/// The writer's side. The answer comes with the position that a reader must reach to see it.
pub async fn serve(shared: Arc<Shared>) {
    let client = shared.link.private.client();
    let subject = subject::writer(shared.link.site(), &shared.options.holder);
    let Ok(mut requests) = client.subscribe(subject).await else { return };
    while let Some(request) = requests.next().await {
        let reply = request.reply.filter(|reply| shared.link.is_safe_reply(reply));
        let (Some(reply), Ok(work)) = (reply, serde_json::from_slice::<Work>(&request.payload)) else {
            continue;
        };
        let (answer, shared, client) = (shared.enqueue(work).await, shared.clone(), client.clone());
        tokio::spawn(async move {
            let outcome = answer.await.unwrap_or_else(|_| Err(unconfirmed("the writer stopped")));
            let body =
                serde_json::to_vec(&(outcome, shared.progress.borrow().tip.position)).unwrap_or_default();
            client.publish(reply, body.into()).await
        });
    }
}

/// A follower's side.
pub async fn pass_on(shared: &Shared, work: Work) -> Outcome {
    let Work::Commands(commands, origin) = work else { return ask(shared, &work).await };
    let (total, mut rest, mut receipts) = (commands.len(), commands.into_iter(), Vec::new());
    while receipts.len() < total {
        let mut bytes = 0;
        let next = std::iter::from_fn(|| {
            let command = (bytes < BYTES_AT_ONCE).then(|| rest.next())??;
            bytes += serde_json::to_vec(&command).map_or(0, |text| text.len());
            Some(command)
        });
        match ask(shared, &Work::Commands(next.take(COMMANDS_AT_ONCE).collect(), origin.clone())).await {
            Ok(Answer::Receipts(some)) if !some.is_empty() => receipts.extend(some),
            Err(refusal) if !receipts.is_empty() => receipts.resize(total, Receipt::from(refusal)),
            other => return other,
        }
    }
    Ok(Answer::Receipts(receipts))
}

async fn ask(shared: &Shared, work: &Work) -> Outcome {
    let (client, body) = (shared.link.private.client(), serde_json::to_vec(work).map_err(unavailable)?);
    if body.len() > client.server_info().max_payload {
        return Err(Code::TooLarge.because(
            "this is too large to pass on to the writer; send it to the process that is the writer",
        ));
    }
    let no_writer = || unavailable("the site has no writer just now; try again in a few seconds");
    let holder = lease::holder(shared).await.ok().flatten().ok_or_else(no_writer)?;
    let request = async_nats::Request::new().payload(body.into()).timeout(Some(ANSWER_TIMEOUT / 6));
    let reply = client.send_request(subject::writer(shared.link.site(), &holder), request).await.map_err(
        |error| match error.kind() {
            async_nats::RequestErrorKind::NoResponders => no_writer(),
            _ => unconfirmed(error),
        },
    )?;
    let (outcome, position): (Outcome, u64) = serde_json::from_slice(&reply.payload).map_err(unconfirmed)?;
    // The receipt stands whatever happens here. Queries wait for this position themselves.
    shared.promised.fetch_max(position, std::sync::atomic::Ordering::Relaxed);
    outcome
}
