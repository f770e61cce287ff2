//! The buttons that approve, send, acknowledge or withdraw a message, and the commands that they give.

use maud::{Markup, html};
use serde_json::json;
use techlog_domain::query::Reader;
use techlog_domain::records::message::{Message, MessageStatus};
use techlog_domain::records::settings::NATS_DESTINATION;
use techlog_domain::{Code, Kind};
use techlog_wire::access::AccessRole;

use crate::parts::{address, link, notice};
use crate::{Answer, Visit};

/// A message's own page also offers to withdraw it, and to send it again or elsewhere.
pub fn buttons(visit: &Visit, reader: &Reader, message: &Message, on_own_page: bool) -> Markup {
    use MessageStatus::*;
    let (status, settings, id) = (message.status, reader.settings(), &message.letter.id);
    let unsent = status.can_become(Queued) && !(status == Draft && settings.require_approval);
    let sends = unsent || on_own_page && matches!(status, Queued | Sent | Acknowledged);
    let moves = [
        ("send", if unsent { "Send" } else { "Send again" }, sends),
        ("approve", "Approve", status.can_become(Approved)),
        (
            "acknowledge",
            "Acknowledge",
            status.can_become(Acknowledged) && (on_own_page || !message.letter.is_notice()),
        ),
        (
            "withdraw",
            "Withdraw",
            on_own_page && (status.can_become(Withdrawn) || reader.view().has_pending_delivery(id)),
        ),
    ];
    let may = |verb| visit.may(AccessRole::needed_for(&format!("message.{verb}")));
    html! {
        form.actions method="post" action=(address(Kind::Message, id)) {
            input type="hidden" name="back" value=(visit.here());
            @if sends && may("send") && !settings.destinations.is_empty() {
                select name="destination" aria-label={ "Destination of " (id) } {
                    option { (NATS_DESTINATION) } @for name in &settings.destinations { option value=(name) { (name) } }
                }
            }
            @for (verb, label, _) in moves.into_iter().filter(|(verb, _, possible)| *possible && may(verb)) {
                button name="action" value=(verb) aria-label={ (label) " " (id) } { (label) }
            }
        }
    }
}

pub async fn act(visit: Visit) -> Answer {
    let id = visit.id()?;
    let command = match visit.fields.get("action") {
        Some("send") => {
            json!({"type": "message.send", "id": id, "destination": visit.fields.get("destination")})
        }
        Some(verb @ ("approve" | "acknowledge" | "withdraw")) => {
            json!({"type": format!("message.{verb}"), "id": id})
        }
        _ => {
            return Err(
                Code::InvalidValue.because("a message can be approved, sent, acknowledged or withdrawn")
            );
        }
    };
    visit.command(command).await?;
    visit.go_back(&id)
}

/// After a move, says what status the message now has.
pub fn done(visit: &Visit, reader: &Reader) -> Markup {
    let message = visit.fields.get("done").and_then(|id| reader.record::<Message>(&id.into()).ok());
    html! { @if let Some(message) = message { (notice(html! { (link(Kind::Message, &message.letter.id)) " is now " (message.status) "." })) } }
}
