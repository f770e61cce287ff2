//! Clears out of the inbox what a commit covers, after it has kept a copy of each refused message.

use std::collections::BTreeMap;
use std::sync::Arc;

use techlog_domain::records::rejection::Rejection;
use techlog_domain::{Id, SortOrder};
use techlog_wire::commit::InboxPosition;
use tokio::time::sleep;

use super::{QUIET, covered, notice_drop};
use crate::EngineError;
use crate::broker::{PATIENCE, Read, StreamName, StreamState};
use crate::shared::Shared;

pub async fn clear(shared: Arc<Shared>) {
    let (mut cleared, mut copied_through) = (None, None);
    loop {
        let position = shared.state.until(|state| state.tip.inbox != cleared).await.tip.inbox;
        match clear_through(&shared, position.as_ref(), &mut copied_through).await {
            Ok(()) => cleared = position,
            Err(cause) => tracing::debug!("clearing the inbox later: {cause}"),
        }
        sleep(QUIET).await;
    }
}

async fn clear_through(
    shared: &Shared,
    position: Option<&InboxPosition>,
    copied_through: &mut Option<Id>,
) -> Result<(), EngineError> {
    let inbox = shared.broker.state(StreamName::Inbox).await?;
    let present = inbox.first_sequence..=inbox.last_sequence;
    let Some(covered) = covered(&inbox, position).filter(|covered| present.contains(covered)) else {
        return Ok(());
    };
    // The inbox is never fuller than just before it is cleared.
    if is_full(&inbox) {
        let reason = "the inbox was full, so the broker will have dropped plain and MQTT publishes";
        notice_drop(shared, reason.into()).await?;
    }
    *copied_through = copy_refused(shared, &inbox, covered, copied_through.clone()).await?;
    shared.broker.clear_inbox(covered).await
}

/// Whether it has no room for one more message like those that it holds.
fn is_full(inbox: &StreamState) -> bool {
    let usual_bytes = inbox.bytes.checked_div(inbox.messages).unwrap_or(0);
    inbox.max_bytes.is_some_and(|cap| inbox.bytes + usual_bytes.max(cap / 100) > cap)
}

/// A refused message is copied before it goes, so a crash in between loses nothing. Gives the newest
/// rejection up to which none need be looked at again.
async fn copy_refused(
    shared: &Shared,
    inbox: &StreamState,
    covered: u64,
    copied_through: Option<Id>,
) -> Result<Option<Id>, EngineError> {
    let (first, created) = (inbox.first_sequence, inbox.created_at);
    let found = shared.read(move |view| {
        // A rejection with the sequence 0 did not come through the inbox, so the search goes on past it.
        let is_recent = |r: &Rejection| {
            Some(&r.id) != copied_through.as_ref()
                && (r.sequence == 0 || r.sequence >= first && r.received_at >= created)
        };
        let (mut refused, mut newest) = (BTreeMap::new(), None);
        for rejection in view.all_in_order::<Rejection>(SortOrder::Descending).take_while(is_recent) {
            newest = newest.or(Some(rejection.id)).filter(|_| rejection.sequence <= covered);
            if (1..=covered).contains(&rejection.sequence) && !rejection.subject.is_empty() {
                refused.insert(rejection.sequence, rejection.sha256);
            }
        }
        (refused, newest.or(copied_through))
    });
    let (mut refused, newest) = found.await?;
    let Some(start) = refused.keys().next() else { return Ok(newest) };
    let mut tail = shared.broker.read_after(StreamName::Inbox, start - 1);
    while !refused.is_empty() {
        match tail.read(PATIENCE).await? {
            Read::Message(delivered) => {
                if let Some(hash) = refused.remove(&delivered.sequence) {
                    shared.broker.keep_rejected(&hash, delivered.message.payload).await?;
                }
            }
            Read::Gap(next) => refused = refused.split_off(&next),
            Read::End => break,
        }
    }
    Ok(newest)
}
