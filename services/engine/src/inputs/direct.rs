//! Messages that go to the writer without the inbox. What is refused of them is a rejection all the same,
//! since nobody reads the answer that a gateway or a webhook gets.

use std::sync::Arc;

use techlog_domain::records::rejection::Rejection;
use techlog_domain::text::{counted, excerpt, suggestion};
use techlog_domain::{Code, Id, Origin, Receipts, Refusal, SystemCommand};
use techlog_input::Format;
use techlog_wire::access::AccessRole;
use techlog_wire::commit;

use super::{Incoming, LiveInput};
use crate::shared::Shared;
use crate::{Engine, PendingReceipts};

/// A message that came over HTTP.
pub struct Posted {
    pub input: String,
    /// The route, which a rejection gives where there is no topic.
    pub route: String,
    /// [`Engine::post`] fills in the message's time of receipt.
    pub message: Incoming,
    pub role: AccessRole,
    pub origin: Origin,
}

/// The receipts to come for a posted message, whose commands are already queued for the writer.
pub struct PostedReceipts {
    shared: Arc<Shared>,
    live: Arc<LiveInput>,
    posted: Posted,
    pending: PendingReceipts,
}

impl Engine {
    pub fn takes_line_protocol(&self, input: &str) -> bool {
        self.shared.inputs.by_name.get(input).is_some_and(|live| live.input.format() == Format::LineProtocol)
    }

    pub async fn post(&self, mut posted: Posted) -> Result<PostedReceipts, Refusal> {
        let (shared, inputs) = (self.shared.clone(), &self.shared.inputs.by_name);
        let live = inputs.get(posted.input.as_str()).cloned().ok_or_else(|| {
            let near = suggestion(&posted.input, inputs.keys().map(Id::as_str));
            Code::NotFound.because(format!("the settings have no input `{}`{near}", excerpt(&posted.input)))
        })?;
        // How a message is read depends on the rules in force, which are not known until the log has been read.
        shared.views().await?;
        posted.message.received_at = self.now();
        let commands = posted.role.permit(shared.decode(&live, &posted.message).await?.commands);
        let pending = shared.submit(commands, posted.origin.clone()).await;
        Ok(PostedReceipts { shared, live, posted, pending })
    }
}

impl PostedReceipts {
    pub async fn receipts(self) -> Result<Receipts, Refusal> {
        let PostedReceipts { shared, live, posted, pending } = self;
        let receipts = pending.receipts().await;
        if receipts.passing_refusal().is_none()
            && let Some(rejection) = rejection(&live, &posted.message, &posted.route, &receipts)
        {
            shared.reject(rejection, &posted.message, posted.origin).await?;
        }
        Ok(receipts)
    }
}

/// Makes one rejection for all that was refused of a message, so that a large message cannot flood the log.
pub fn rejection(
    live: &LiveInput,
    message: &Incoming,
    route: &str,
    receipts: &Receipts,
) -> Option<Rejection> {
    let before: usize =
        receipts.outcomes().take_while(|(_, refusal, _)| refusal.is_none()).map(|(.., count)| count).sum();
    let count: usize = receipts.refusals().map(|(_, count)| count).sum();
    let Refusal { code, message: mut reason } =
        live.refused(count, receipts.refusals().next()?.0.clone(), message.received_at);
    if count > 1 {
        reason += &format!(" (the first of {})", counted(count as u64, "refusal"));
    }
    Some(Rejection {
        id: Id::default(),
        received_at: message.received_at,
        subject: message.topic.as_deref().unwrap_or(route).into(),
        sequence: 0,
        command: before as u32 + 1,
        code,
        reason,
        sha256: commit::hash(&message.payload),
    })
}

impl Shared {
    /// The bytes are kept first, so that a rejection never lacks them.
    pub(super) async fn reject(
        &self,
        rejection: Rejection,
        message: &Incoming,
        origin: Origin,
    ) -> Result<(), Refusal> {
        self.broker.keep_rejected(&rejection.sha256, message.payload.clone()).await?;
        self.perform(SystemCommand::Reject(rejection), origin).await.map(drop)
    }
}
