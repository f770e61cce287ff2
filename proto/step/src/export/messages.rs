//! Messages and their envelopes.

use techlog_domain::Kind;
use techlog_domain::records::annotation::Note;
use techlog_domain::records::author::Author;
use techlog_domain::records::envelope::{Delivery, Envelope};
use techlog_domain::records::message::{Content, Message, MessageStatus, StatusChange};
use techlog_domain::records::named::Party;

use super::{Export, Number, selects};
use crate::p21::Param::Unset;
use crate::words;

impl Export<'_> {
    pub(super) fn message(&mut self, Message { letter, history, .. }: Message, number: Number) {
        let contents: Vec<Number> = letter.contents.iter().map(|content| self.content(content)).collect();
        let mut authors = Vec::new();
        for author in &letter.defined_by {
            authors.extend(self.author(author).filter(|author| !authors.contains(author)));
        }
        if authors.len() < letter.defined_by.len() {
            self.field(number, "defined_by", &letter.defined_by);
        }
        let purpose = letter.purpose.as_deref();
        put!(self, number, "MESSAGE", &letter.id, &letter.message_type, contents, authors, purpose);
        // A reference in the file gives the record as it is now, not as the message captured it.
        if letter.contents.iter().any(|content| content.kind.is_some()) {
            self.field(number, "contents", &letter.contents);
        }
        self.field(number, "event", &letter.event);
        self.field(number, "detail", &letter.detail);
        self.time(number, words::CREATED, letter.created_at);
        history.iter().for_each(|step| self.step(step, number));
        let item = Kind::Message.with(&letter.id);
        if !self.reader.view().notes(&item).iter().any(|note| matches!(note, Note::Approval(_))) {
            let approved = history.iter().filter(|step| step.status == MessageStatus::Approved);
            approved.for_each(|step| self.approval_by_sender(step, number));
        }
        self.follow::<Envelope>(&item);
    }

    fn author(&mut self, author: &Author) -> Option<Number> {
        match author.kind {
            Kind::Person => self
                .party(&Party { person: Some(author.id.clone()), organisation: author.organisation.clone() }),
            _ => self.select(&[Kind::Organisation], &author.item()),
        }
    }

    fn step(&mut self, step: &StatusChange, message: Number) {
        let state = add!(self, "STATE_OBSERVED", step.status.as_str(), step.note.as_deref());
        let role = share!(self, "STATE_ROLE", words::STATUS, Unset);
        add!(self, "APPLIED_STATE_ASSIGNMENT", state, message, role);
        self.time(state, words::START, step.at);
        self.involve_by_name(state, words::AUTHOR, step.by.as_ref().or(step.actor.as_ref()));
    }

    /// Release 0.1.0 recorded no approval with the move, so the approver is whoever made the move.
    fn approval_by_sender(&mut self, step: &StatusChange, message: Number) {
        let Some(name) = step.by.as_ref().or(step.actor.as_ref()) else { return };
        let (approver, purpose) = (self.party_by_name(name), step.note.as_deref());
        for instance in
            self.approval_instances(message, step.status.as_str(), purpose, step.at, Some(approver))
        {
            self.restated(instance);
        }
    }

    fn content(&mut self, content: &Content) -> Number {
        if let Some(record) = content.item().and_then(|item| self.select(selects::CONTENT, &item)) {
            return add!(self, "REFERENCED_CONTENT_ITEM", record);
        }
        let item_type = content.item_type.as_deref().or(content.kind.map(Kind::as_str));
        add!(self, "CONTENT_ITEM", &content.id, item_type.unwrap_or_default(), content.access.as_deref())
    }

    pub(super) fn envelope(&mut self, envelope: Envelope, number: Number) {
        let message = self.refer(&Kind::Message.with(&envelope.message));
        let history = self.reader.view().record(&envelope.message).map(|found: Message| found.history);
        let answer = history.into_iter().flatten().find(|step| step.status == MessageStatus::Acknowledged);
        let answer = answer
            .filter(|_| envelope.status == Delivery::Sent)
            .map(|step| step.note.unwrap_or(step.status.to_string()));
        put!(self, number, "ENVELOPE", &envelope.id, answer.as_deref(), message);
        self.time(number, words::QUEUED, envelope.queued_at);
        self.field(number, "destination", envelope.destination);
        self.field(number, "status", envelope.status);
        self.field(number, "attempts", envelope.attempts);
        self.field(number, "last_attempt_at", envelope.last_attempt_at);
        self.field(number, "last_error", envelope.last_error);
    }
}
