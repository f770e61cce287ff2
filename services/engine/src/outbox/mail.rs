//! Hands an e-mail to the plant's mail server.

use std::path::Path;

use lettre::address::{Address, Envelope};
use lettre::transport::smtp::authentication::Credentials;
use lettre::transport::smtp::client::{Certificate, Tls, TlsParameters};
use lettre::{AsyncSmtpTransport, AsyncTransport, Tokio1Executor};
use percent_encoding::percent_decode_str;
use reqwest::Url;
use techlog_domain::text::{printable, shortened};
use techlog_notice::MailAddresses;

/// An error quotes at most this many characters of the server's answer.
const ERROR_CHARS: usize = 300;
/// Besides white space, these set an address apart from the rest of a server's answer.
const AROUND_ADDRESSES: &str = "<>()[]\",;:";

#[derive(Debug, thiserror::Error)]
pub enum MailSetupError {
    #[error(
        "a mail server's `url` is like smtps://USER:PASSWORD@mail.plant.example, with any `@`, `/`, `?` or `#` in the login percent-encoded"
    )]
    InvalidUrl,
    #[error("`starttls = false` is for smtp:// with no login, since a password would be sent in the clear")]
    Unprotected,
    #[error("cannot use `smtp_ca`: {0}")]
    Authority(String),
}

#[derive(Clone)]
pub struct MailServer {
    transport: AsyncSmtpTransport<Tokio1Executor>,
    envelope: Envelope,
}

impl MailServer {
    /// `smtps` speaks TLS from the start. `smtp` insists on STARTTLS, unless that is turned off.
    pub fn new(
        url: &str,
        starttls: bool,
        authority: Option<&Path>,
        addresses: &MailAddresses,
    ) -> Result<MailServer, MailSetupError> {
        let is_bare = |url: &Url| url.path().len() <= 1 && url.query().is_none() && url.fragment().is_none();
        let url = Url::parse(url).ok().filter(is_bare).ok_or(MailSetupError::InvalidUrl)?;
        let host = url.host_str().ok_or(MailSetupError::InvalidUrl)?.trim_matches(['[', ']']);
        let (tls, port) = match (url.scheme(), starttls) {
            ("smtps", true) => (Tls::Wrapper(tls_parameters(host, authority)?), 465),
            ("smtp", true) => (Tls::Required(tls_parameters(host, authority)?), 587),
            ("smtp", false) if url.username().is_empty() => (Tls::None, 25),
            ("smtp" | "smtps", false) => return Err(MailSetupError::Unprotected),
            _ => return Err(MailSetupError::InvalidUrl),
        };
        let mut server = AsyncSmtpTransport::<Tokio1Executor>::builder_dangerous(host)
            .port(url.port().unwrap_or(port))
            .tls(tls);
        if !url.username().is_empty() {
            let decoded = |text| percent_decode_str(text).decode_utf8_lossy().into_owned();
            server = server.credentials(Credentials::new(
                decoded(url.username()),
                decoded(url.password().unwrap_or_default()),
            ));
        }
        Ok(MailServer { transport: server.build(), envelope: addresses.envelope().clone() })
    }

    pub(super) async fn send(&self, mail: &[u8]) -> Result<(), String> {
        let sent = self.transport.send_raw(&self.envelope, mail).await;
        sent.map(drop).map_err(|error| {
            let cause = without_addresses(&error.to_string(), self.envelope.to());
            printable(&shortened(&cause, ERROR_CHARS))
        })
    }
}

/// A server's refusal often quotes a recipient, with or without the domain. The log would keep that for good,
/// and `/readyz` shows it to anyone.
fn without_addresses(answer: &str, recipients: &[Address]) -> String {
    let ends_word = |letter: char| letter.is_whitespace() || AROUND_ADDRESSES.contains(letter);
    let users = recipients.iter().flat_map(|recipient| recipient.user().split(ends_word));
    let users = Vec::from_iter(users.filter(|user| !user.is_empty()).map(str::to_lowercase));
    let hide = |piece: &str| {
        let word = piece.trim_end_matches(ends_word);
        let is_address = word.contains('@') || users.iter().any(|user| names_user(word, user));
        if is_address { format!("…{}", &piece[word.len()..]) } else { piece.to_owned() }
    };
    answer.split_inclusive(ends_word).map(hide).collect()
}

/// Whether `user` is in the word with no letter next to it, as in `/var/mail/jsmith` or `jsmith...`.
fn names_user(word: &str, user: &str) -> bool {
    let word = word.to_lowercase();
    word.match_indices(user).any(|(start, _)| {
        let (before, after) = (&word[..start], &word[start + user.len()..]);
        !before.ends_with(char::is_alphabetic) && !after.starts_with(char::is_alphabetic)
    })
}

fn tls_parameters(host: &str, authority: Option<&Path>) -> Result<TlsParameters, MailSetupError> {
    let unusable = |cause: &dyn std::error::Error| MailSetupError::Authority(cause.to_string());
    let mut parameters = TlsParameters::builder(host.into());
    if let Some(path) = authority {
        let pem = std::fs::read(path).map_err(|error| unusable(&error))?;
        if !pem.windows(10).any(|start| start == b"-----BEGIN") {
            return Err(MailSetupError::Authority("it holds no certificate in PEM".into()));
        }
        parameters =
            parameters.add_root_certificate(Certificate::from_pem(&pem).map_err(|error| unusable(&error))?);
    }
    parameters.build().map_err(|error| unusable(&error))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[track_caller]
    fn check(answer: &str, kept: &str) {
        let recipients = ["J.Smith@plant.example", "it@plant.example"].map(|text| text.parse().unwrap());
        assert_eq!(without_addresses(answer, &recipients), kept);
    }

    #[test]
    fn a_refusal_keeps_its_code_and_cause_without_any_address() {
        check("(550): 5.1.1 <j.smith@plant.example>: User unknown", "(550): 5.1.1 <…>: User unknown");
        check("forwarded to jo@home.example, who is gone", "forwarded to …, who is gone");
        check("J.SMITH... User unknown", "… User unknown");
        check("unknown user: \"j.smith\"", "unknown user: \"…\"");
        check("/var/mail/it is over its limit", "… is over its limit");
    }
}
