//! Makes what is sent in one try out of the envelopes that are due.

use reqwest::Url;
use techlog_domain::query::Reader;
use techlog_domain::records::destination::ABOVE_CLEARANCE;
use techlog_domain::records::envelope::Envelope;
use techlog_domain::records::message::{Letter, Message};
use techlog_domain::records::request::Request;
use techlog_domain::records::subscription::{RAISED, TEST};
use techlog_domain::{Id, Kind};
use techlog_notice::{NoticeFields, NoticeText, Preset};
use techlog_wire::cloud_event::Outgoing;

use super::sender::{Retry, SendFailure};
use crate::BodyForm;

const NO_REQUEST: &str =
    "it takes only messages that carry a request, and one has none; withdraw that message";

pub struct Parcel {
    /// There are several only if the parcel is a digest.
    pub envelopes: Vec<Envelope>,
    pub content: Result<Outgoing, SendFailure>,
    pub is_test: bool,
    /// The orders that the destination has made for the request so far. None if its answer is not about an order.
    pub known_orders: Option<Vec<Id>>,
}

impl Parcel {
    fn new(envelopes: Vec<Envelope>, content: Result<Outgoing, SendFailure>) -> Parcel {
        Parcel { envelopes, content, is_test: false, known_orders: None }
    }
}

pub struct Packer<'a> {
    /// The reader has the destination's clearance.
    pub reader: &'a Reader<'a>,
    pub site: &'a str,
    pub form: &'a BodyForm,
    pub console: &'a Url,
    /// Whether the destination's answers name orders.
    pub takes_orders: bool,
}

impl Packer<'_> {
    /// Makes a parcel of each envelope. With `keeps_order`, only the first about each request is taken, or a
    /// later one might arrive first.
    pub fn singles(&self, envelopes: Vec<Envelope>, keeps_order: bool) -> Vec<Parcel> {
        let (mut parcels, mut requests) = (Vec::new(), Vec::<Id>::new());
        for envelope in envelopes {
            let message = self.message(&envelope);
            let about = Vec::from_iter(message.iter().flat_map(|message| message.letter.requests()).cloned());
            if !keeps_order || about.iter().all(|request| !requests.contains(request)) {
                parcels.push(self.single(envelope, message));
            }
            requests.extend(about);
        }
        parcels
    }

    /// Gathers the envelopes in one parcel. A test, and an envelope that may not be sent, each get a parcel
    /// of their own.
    pub fn digest(&self, preset: &Preset, envelopes: Vec<Envelope>) -> Vec<Parcel> {
        let (mut parcels, mut gathered) = (Vec::new(), Vec::new());
        for envelope in envelopes {
            match self.message(&envelope) {
                Some(message) if !message.letter.tells_of(TEST) => gathered.push((envelope, message)),
                other => parcels.push(self.single(envelope, other)),
            }
        }
        if let [(first, message), _, ..] = &gathered[..] {
            let fields = Vec::from_iter(gathered.iter().map(|(_, message)| self.fields(message)));
            let (event, text) = (self.event(first, message), NoticeText::digest(&fields, self.console));
            let id = format!("{}-{}", event.id, gathered.len());
            let content = Outgoing { body: preset.body(&text, &id, first.queued_at), id, ..event };
            parcels
                .push(Parcel::new(gathered.into_iter().map(|(envelope, _)| envelope).collect(), Ok(content)));
        } else {
            parcels.extend(gathered.pop().map(|(envelope, message)| self.single(envelope, Some(message))));
        }
        parcels
    }

    /// The envelope's message, or None if the destination may not see it.
    fn message(&self, envelope: &Envelope) -> Option<Message> {
        let is_allowed = self.reader.allows(&Kind::Envelope.with(&envelope.id));
        self.reader.view().record(&envelope.message).filter(|_| is_allowed)
    }

    fn fields(&self, message: &Message) -> NoticeFields {
        NoticeFields::of(self.reader, message, self.site, self.console)
    }

    fn single(&self, envelope: Envelope, message: Option<Message>) -> Parcel {
        let unsendable = |cause| SendFailure { cause, retry: Retry::Never };
        let Some(message) = message else {
            return Parcel::new(vec![envelope], Err(unsendable(ABOVE_CLEARANCE.into())));
        };
        let event = self.event(&envelope, &message);
        let content = match self.form {
            _ if self.lacks_request(&message.letter) => Err(unsendable(NO_REQUEST.into())),
            BodyForm::CloudEvent => Ok(event),
            BodyForm::Preset(preset) => {
                let text = NoticeText::of(&self.fields(&message));
                Ok(Outgoing { body: preset.body(&text, &event.id, envelope.queued_at), ..event })
            }
            BodyForm::Template(template) => match template.body(&self.fields(&message)) {
                Ok(body) => Ok(Outgoing { body, ..event }),
                Err(error) => Err(unsendable(error.to_string())),
            },
        };
        Parcel {
            is_test: message.letter.tells_of(TEST),
            known_orders: self.known_orders(&message.letter, &envelope.destination),
            ..Parcel::new(vec![envelope], content)
        }
    }

    /// Without a request, a template would send blanks, and an order would answer nothing. A test is given a
    /// made-up one.
    fn lacks_request(&self, letter: &Letter) -> bool {
        let is_needed =
            || self.takes_orders || matches!(self.form, BodyForm::Template(it) if it.needs_request());
        letter.requests().next().is_none() && !letter.tells_of(TEST) && is_needed()
    }

    /// A destination that has chosen no events gets a new request's message as release 0.1.0 sent it.
    fn event(&self, envelope: &Envelope, Message { letter, .. }: &Message) -> Outgoing {
        let chosen = self.reader.settings().subscription(&envelope.destination);
        let event = letter.event.clone().filter(|_| chosen.is_some() || !letter.tells_of(RAISED));
        let letter = Letter { event, addressed_to: Vec::new(), ..letter.clone() };
        Outgoing::message(
            self.site,
            &letter,
            envelope,
            self.reader.security(&Kind::Envelope.with(&envelope.id)),
        )
    }

    /// Any notice of an unfinished request may make an order, whichever event the destination has chosen.
    fn known_orders(&self, letter: &Letter, destination: &Id) -> Option<Vec<Id>> {
        let view = self.reader.view();
        let is_unfinished = |id: &Id| view.record::<Request>(id).is_some_and(|it| it.status.is_unfinished());
        let requests =
            letter.requests().filter(|id| self.takes_orders && (!letter.is_notice() || is_unfinished(id)));
        requests.map(|id| view.orders_from(destination, id)).min_by_key(Vec::len)
    }
}
