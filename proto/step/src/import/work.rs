//! Requests, orders and activities; messages and their envelopes.

use serde_json::{Value, json};
use techlog_domain::records::message::MessageStatus;
use techlog_domain::records::request::RequestStatus;
use techlog_domain::{Kind, Time, limits};

use super::assignments::Assignments;
use super::builder::CommandBuilder;
use super::identity::message_status;
use super::population::Node;
use crate::{Error, words};

/// Leaves room in a command for a message's other fields.
const CONTENTS_BYTES: usize = limits::COMMAND_BYTES / 2;

/// The last of its statuses that has a name in our life cycle.
fn request_status(request: &Node) -> Option<RequestStatus> {
    request.attached(&["WORK_REQUEST_STATUS"]).iter().rev().find_map(|node| {
        let status = RequestStatus::ALL.iter().find(|status| node.has_label(0, status.as_str()))?;
        node.keep();
        Some(*status)
    })
}

/// For the commands that take no date without a time.
fn instant(written: String) -> Option<Time> {
    written.parse().ok()
}

impl CommandBuilder<'_> {
    pub(super) fn request(&mut self, node: &Node) -> Value {
        let (note, outcome, at) =
            (self.assigned.field("note"), self.assigned.field("outcome"), self.time(words::RAISED));
        let mut finished = None;
        match request_status(node) {
            None | Some(RequestStatus::Open) => {}
            // Its order moves it on.
            Some(RequestStatus::Ordered) if note.is_none() => {}
            Some(RequestStatus::Accepted | RequestStatus::Ordered) => {
                self.out.moves.push(self.command("request.accept", json!({"at": at, "note": note})));
            }
            Some(status) => {
                let at = self.assigned.date(words::FINISHED);
                finished = Some(
                    json!({"status": status, "at": self.or_file_time(at), "note": note, "outcome": outcome}),
                );
            }
        }
        let title = [3, 2, 0].into_iter().find_map(|index| node.label(index).and(node.text(index)));
        let affected = |kind| self.known.through(node.attached(&["AFFECTED_ITEMS_ASSIGNMENT"]), 1, kind);
        json!({
            "asset": affected(Kind::Asset),
            "model": affected(Kind::Model),
            "title": title,
            "description": node.text(2),
            "at": at,
            "finished": finished,
        })
    }

    pub(super) fn order(&mut self, node: &Node) -> Value {
        json!({
            "name": node.text(0),
            "description": node.text(1),
            "requests": self.known.ids(node, 2, Kind::Request),
            "at": self.time(words::ISSUED),
        })
    }

    pub(super) fn activity(&mut self, node: &Node) -> Value {
        node.keep_linked(3);
        json!({
            "name": node.text(1),
            "description": node.text(2),
            "planned": node.name != "ACTIVITY_ACTUAL",
            "asset": self.known.through(node.attached(&["APPLIED_ACTIVITY_ASSIGNMENT"]), 1, Kind::Asset),
            "order": self.known.id(node, 4, Kind::Order),
            "plan": self.known.through(node.attached(&["ACTIVITY_HAPPENING"]), 3, Kind::Activity),
            "at": self.time(words::START),
            "until": self.assigned.date(words::END),
        })
    }

    pub(super) fn message(&mut self, node: &Node) -> Result<Value, Error> {
        let told = Value::from_iter(node.links(2).iter().filter_map(|content| self.content(content)));
        let mut contents = self.assigned.field("contents").unwrap_or(told);
        if contents.to_string().len() > CONTENTS_BYTES {
            // The site then captures the records as they are now.
            let captures = contents.as_array_mut().into_iter().flatten().filter_map(Value::as_object_mut);
            captures.for_each(|content| drop(content.remove("record")));
        }
        let at = self.time(words::CREATED);
        self.history(node, &at)?;
        Ok(json!({
            "message_type": node.label(1).unwrap_or("unspecified"),
            "contents": contents,
            "defined_by": self.known.all_linked(node, 3),
            "purpose": node.text(4),
            "at": at,
        }))
    }

    fn content(&self, node: &Node) -> Option<Value> {
        let content = match node.name {
            "CONTENT_ITEM" => {
                json!({"id": node.label(0)?, "item_type": node.text(1), "access": node.text(2)})
            }
            "REFERENCED_CONTENT_ITEM" => json!(self.known.linked(node, 0)?),
            _ => return None,
        };
        node.keep();
        Some(content)
    }

    fn history(&mut self, message: &Node, created: &str) -> Result<(), Error> {
        let mut steps = Vec::new();
        for assignment in message.attached(&["APPLIED_STATE_ASSIGNMENT"]) {
            let Some(state) = assignment.link(0) else { continue };
            let Some(status) = message_status(&state, &assignment) else { continue };
            assignment.keep().keep_linked(2);
            let at = Assignments::of(std::slice::from_ref(state.keep()))?.main_date(words::START);
            steps.push((status, self.or_file_time(at), state.text(1).map(String::from)));
        }
        // In the standard an envelope is the record of a sending, so this is no draft to be sent from here.
        if steps.is_empty() && !message.attached(&["ENVELOPE"]).is_empty() {
            steps.extend(
                [MessageStatus::Queued, MessageStatus::Sent].map(|status| (status, created.into(), None)),
            );
        }
        for (status, at, note) in steps.into_iter().filter(|(status, ..)| *status != MessageStatus::Draft) {
            let step = json!({"status": status, "at": instant(at), "note": note});
            self.out.moves.push(self.command("message.track", step));
        }
        Ok(())
    }

    pub(super) fn envelope(&mut self, node: &Node) -> Value {
        json!({
            "message": self.known.id(node, 2, Kind::Message),
            "destination": "unspecified",
            "status": "sent",
            "queued_at": instant(self.time(words::QUEUED)),
        })
    }
}
