//! Messages: their list, the page of each, and the moves that people make.

pub mod actions;
pub mod list;
pub mod page;

use maud::{Markup, html};
use techlog_domain::Id;
use techlog_domain::query::Reader;
use techlog_domain::records::message::{Message, MessageStatus};
use techlog_domain::text::counted;
use techlog_wire::access::AccessRole;

use crate::Visit;
use crate::parts::badge;

const COUNTED: usize = 99;

/// The front page's line for whoever can approve. Until they do, nobody is told of anything.
pub fn awaiting_approval(visit: &Visit, reader: &Reader) -> Markup {
    let approves = reader.settings().require_approval && visit.may(AccessRole::needed_for("message.approve"));
    let count = match if approves { reader.count_drafts(COUNTED + 1) } else { 0 } {
        0 => return html! {},
        count if count > COUNTED => format!("{COUNTED}+ messages"),
        count => counted(count as u64, "message"),
    };
    html! { p.notice.warn { a href="/messages?status=draft" { (count) " to approve" } ". A draft is sent only once it is approved." } }
}

/// Where approving the message would send it. None unless it is a draft with destinations.
fn bound_for(message: &Message) -> Option<String> {
    let names = Vec::from_iter(message.letter.addressed_to.iter().map(Id::as_str));
    (message.status == MessageStatus::Draft && !names.is_empty()).then(|| names.join(", "))
}

pub fn standing(reader: &Reader, message: &Message) -> Markup {
    html! { span.badges { (badge(message.status.as_str())) @if reader.is_overdue(message) { (badge("overdue")) } } }
}

/// For a notice, its event, such as `request.completed`. For any other message, its type.
pub fn kind(message: &Message) -> &str {
    let letter = &message.letter;
    letter.event.as_deref().filter(|_| letter.is_notice()).unwrap_or(&letter.message_type)
}

fn title(message: &Message) -> &str {
    message
        .letter
        .purpose
        .as_deref()
        .filter(|purpose| !purpose.trim().is_empty())
        .unwrap_or(&message.letter.message_type)
}
