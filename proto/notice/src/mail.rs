//! A notice as an e-mail. It is plain text, so there is no markup to smuggle in.

use lettre::address::Envelope;
use lettre::message::header::{ContentType, HeaderName, HeaderValue};
use lettre::message::{Mailbox, Message};
use techlog_model::Time;
use techlog_model::text::excerpt;

use crate::NoticeText;

#[derive(Debug, thiserror::Error)]
pub enum AddressError {
    #[error("`{0}` is not an e-mail address; write one like shift@plant.example, and several as a list")]
    Invalid(String),
    #[error("`to` names nobody")]
    NoRecipient,
}

#[derive(Clone)]
pub struct MailAddresses {
    from: Mailbox,
    to: Vec<Mailbox>,
    envelope: Envelope,
}

impl MailAddresses {
    pub fn new(from: &str, to: &[String]) -> Result<MailAddresses, AddressError> {
        let mailbox = |text: &str| text.parse::<Mailbox>().map_err(|_| AddressError::Invalid(excerpt(text)));
        let (from, to) =
            (mailbox(from)?, to.iter().map(|text| mailbox(text)).collect::<Result<Vec<_>, _>>()?);
        let recipients = to.iter().map(|mailbox| mailbox.email.clone()).collect();
        let envelope =
            Envelope::new(Some(from.email.clone()), recipients).map_err(|_| AddressError::NoRecipient)?;
        Ok(MailAddresses { from, to, envelope })
    }

    /// The sender and the recipients, as the mail server is given them.
    pub fn envelope(&self) -> &Envelope {
        &self.envelope
    }

    pub(crate) fn mail(
        &self,
        NoticeText { subject, lines, link }: &NoticeText,
        id: &str,
        at: Time,
    ) -> Vec<u8> {
        let automatic =
            HeaderValue::new(HeaderName::new_from_ascii_str("Auto-Submitted"), "auto-generated".into());
        let mail = Message::builder()
            .from(self.from.clone())
            .envelope(self.envelope.clone())
            .message_id(Some(format!("<{id}@{}>", self.from.email.domain())))
            .date(at.utc().into())
            // A mail program would decode this start of an encoded word, and might find a line break in it.
            .subject(subject.replace("=?", "= ?"))
            .raw_header(automatic)
            .header(ContentType::TEXT_PLAIN);
        let mail = self.to.iter().cloned().fold(mail, |mail, to| mail.to(to));
        let body = mail.body(format!("{subject}\n\n{}\n\n{link}\n", lines.join("\n")));
        body.expect("a mail needs only one sender and an envelope").formatted()
    }
}
