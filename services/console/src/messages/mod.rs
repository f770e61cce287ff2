//! Messages: their list, the page of each, and the moves that people make.

pub mod actions;
pub mod list;
pub mod page;

use maud::{Markup, html};
use techlog_domain::query::Reader;
use techlog_domain::records::message::Message;

use crate::parts::badge;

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
