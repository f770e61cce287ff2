//! Passes work from a follower to the writer, in the streams' own account.
//!
//! Work goes to the lease's holder by name. On a shared subject, a writer that is frozen would get a
//! copy too, and might apply it again once it wakes.

use std::sync::Arc;

use futures::StreamExt;
use techlog_domain::{Code, Receipt};
use techlog_wire::subject;

use crate::shared::Shared;
use crate::submission::ANSWER_TIMEOUT;
use crate::work::{Answer, Outcome, Work, unavailable, unconfirmed};
use crate::{lease, log};

/// A slice has few enough commands for their receipts to fit a message, but may have too many bytes.
const BYTES_AT_ONCE: usize = 400 << 10;

/// Returns once the broker has the subscription: it answers a question only after what came before.
pub async fn listen(shared: &Shared) -> Result<async_nats::Subscriber, String> {
    let subject = subject::writer(shared.link.site(), &shared.options.holder);
    let requests = log::patiently(shared.link.private.client().subscribe(subject)).await?;
    log::last_sequence(&shared.link.log).await.map(|_| requests)
}

/// The writer's side. The answer comes with the position that a reader must reach to see it.
pub async fn serve(shared: Arc<Shared>, mut requests: async_nats::Subscriber) {
    let client = shared.link.private.client();
    while let Some(request) = requests.next().await {
        let reply = request.reply.filter(|reply| shared.link.is_safe_reply(reply));
        let (Some(reply), Ok(work)) = (reply, serde_json::from_slice::<Work>(&request.payload)) else {
            continue;
        };
        let (answer, shared, client) = (shared.enqueue(work).await, shared.clone(), client.clone());
        tokio::spawn(async move {
            let outcome = answer.await.unwrap_or_else(|_| Err(unconfirmed("the writer stopped")));
            let body = serde_json::to_vec(&(outcome, shared.progress().tip.position)).unwrap_or_default();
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
        match ask(shared, &Work::Commands(next.collect(), origin.clone())).await {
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
