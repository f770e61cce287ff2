//! Messages and their envelopes.

use serde_json::{Value, json};
use techlog_domain::records::message::MessageStatus;
use techlog_domain::{Kind, Time, limits};

use super::assignments::Assignments;
use super::builder::{CommandBuilder, is_only_planned};
use super::identity::message_status;
use super::names;
use super::node::ArmInstance;
use crate::{Error, words};

/// Leaves room in a command for a message's other fields. Larger contents are captured anew.
const CONTENTS_BYTES: usize = limits::COMMAND_BYTES / 2;

/// For the commands that take no date without a time.
fn instant(written: String) -> Option<Time> {
    written.parse().ok()
}

fn is_approved(approval: &ArmInstance) -> bool {
    let status = approval.link(0).and_then(|status| status.term(0));
    status.is_some_and(|status| status.eq_ignore_ascii_case(MessageStatus::Approved.as_str()))
        && !is_only_planned(approval)
}

impl CommandBuilder<'_> {
    pub(super) fn message(&mut self, node: &ArmInstance) -> Result<Value, Error> {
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
            "message_type": node.term(1).unwrap_or("unspecified".into()),
            "contents": contents,
            "defined_by": Vec::from_iter(node.links(3).iter().filter_map(|author| self.known.party(author))),
            "purpose": node.text(4),
            "at": at,
        }))
    }

    fn content(&self, node: &ArmInstance) -> Option<Value> {
        let content = match node.name {
            "CONTENT_ITEM" => {
                let item_type = node.text(1).map(String::from).or_else(|| node.class_name());
                let id = names::written_id(Kind::Document, node)?;
                json!({"id": id, "item_type": item_type.unwrap_or("unspecified".into()), "access": node.text(2)})
            }
            "REFERENCED_CONTENT_ITEM" => json!(self.known.linked(node, 0)?),
            _ => return None,
        };
        node.keep();
        Some(content)
    }

    fn history(&mut self, message: &ArmInstance, created: &str) -> Result<(), Error> {
        let mut steps = Vec::new();
        for assignment in message.attached(&["APPLIED_STATE_ASSIGNMENT"]) {
            let Some(state) = assignment.link(0) else { continue };
            let Some(status) = message_status(&state, &assignment) else { continue };
            assignment.keep().keep_linked(2);
            let mut assigned = Assignments::of(std::slice::from_ref(state.keep()))?;
            let (at, by) = (assigned.main_date(words::START), self.name_of(assigned.party(words::AUTHOR)));
            steps.push((status, self.or_file_time(at), state.text(1).map(String::from), by));
        }
        // Only Techlog writes each status as a state.
        let is_foreign = steps.is_empty();
        if is_foreign && self.assigned.approvals.iter().any(is_approved) {
            steps.push((MessageStatus::Approved, created.into(), None, None));
        }
        // In the standard an envelope is the record of a sending, so this is no draft to be sent from here.
        if is_foreign && !message.attached(&["ENVELOPE"]).is_empty() {
            steps.extend(
                [MessageStatus::Queued, MessageStatus::Sent]
                    .map(|status| (status, created.into(), None, None)),
            );
        }
        for (status, at, note, by) in steps.into_iter().filter(|(status, ..)| *status != MessageStatus::Draft)
        {
            let step = json!({"status": status, "at": instant(at), "note": note, "by": by});
            self.out.moves.push(self.command("message.track", step));
        }
        Ok(())
    }

    pub(super) fn envelope(&mut self, node: &ArmInstance) -> Value {
        json!({
            "message": self.known.id(node, 2, Kind::Message),
            "destination": "unspecified",
            "status": "sent",
            "queued_at": instant(self.time(words::QUEUED)),
        })
    }
}
