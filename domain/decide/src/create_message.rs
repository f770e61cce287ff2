//! Creates a message, and captures the records that it carries.

use techlog_model::records::author::Author;
use techlog_model::records::message::{CreateMessage, Letter};
use techlog_model::text::excerpt;
use techlog_model::{Code, Event, Kind, limits};

use crate::context::{Decision, DecisionContext};

pub(crate) fn create(context: &DecisionContext, command: CreateMessage) -> Decision {
    let CreateMessage { id, message_type, purpose, defined_by, mut contents, at, event, detail } = command;
    if !context.imported && (event.is_some() || detail.is_some()) {
        return Err(Code::InvalidValue.because("`event` and `detail` are filled in by the service").into());
    }
    context.require_all(&Vec::from_iter(defined_by.iter().flat_map(Author::items)))?;
    let (mut seen, mut bytes) = (std::collections::BTreeSet::new(), 0);
    for content in &mut contents {
        let invalid = |fault: &str| {
            Code::InvalidValue.because(format!("the content `{}` {fault}", excerpt(&content.id)))
        };
        if !seen.insert((content.kind, content.id.clone())) {
            return Err(invalid("is listed twice; each must be unique in the message").into());
        }
        match content.item() {
            _ if content.record.is_some() && !context.imported => {
                return Err(invalid("has `record`, which the service fills in").into());
            }
            None if content.item_type.is_none() => {
                return Err(invalid("needs a `kind`, or an `item_type`").into());
            }
            None => {}
            Some(item) => {
                context.require(&item)?;
                content.record = content.record.take().or_else(|| context.facts.capture(&item));
            }
        }
        bytes += serde_json::to_vec(content).map_or(0, |text| text.len());
        if bytes > limits::MESSAGE_BYTES {
            let message =
                format!("the contents pass the limit of {} bytes; split the message", limits::MESSAGE_BYTES);
            return Err(Code::TooLarge.because(message).into());
        }
    }
    let (id, created_at) = (context.fresh_id(Kind::Message, id)?, context.past(at)?);
    let letter =
        Letter { purpose, defined_by, contents, event, detail, ..Letter::new(id, message_type, created_at) };
    Ok(Event::MessageCreated(letter.into()))
}
