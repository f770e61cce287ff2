//! Reads the URLs of brokers, and shows them without the logins that they may hold.

use percent_encoding::percent_decode_str;
use url::Url;

use crate::{Error, LinkSettingError};

pub(crate) enum UrlLogin {
    User { name: String, password: String },
    Token(String),
}

impl UrlLogin {
    pub fn among(urls: &[Url]) -> Option<UrlLogin> {
        let url = urls.iter().find(|url| !url.username().is_empty())?;
        Some(match url.password() {
            Some(password) => UrlLogin::User { name: decoded(url.username()), password: decoded(password) },
            None => UrlLogin::Token(decoded(url.username())),
        })
    }
}

pub(crate) fn urls(servers: &[String]) -> Result<Vec<Url>, Error> {
    let urls = entries(servers).map(parse).collect::<Option<Vec<_>>>().filter(|urls| !urls.is_empty());
    urls.ok_or(LinkSettingError::InvalidUrl.into())
}

fn entries(servers: &[String]) -> impl Iterator<Item = &str> {
    servers.iter().flat_map(|list| list.split(',')).map(str::trim).filter(|entry| !entry.is_empty())
}

fn parse(entry: &str) -> Option<Url> {
    let url = if entry.contains("://") { Url::parse(entry) } else { Url::parse(&format!("nats://{entry}")) }
        .ok()?;
    (is_bare(&url) && url.has_host() && matches!(url.scheme(), "nats" | "tls")).then_some(url)
}

pub(crate) fn without_login(url: &Url) -> String {
    format!("{}://{}:{}", url.scheme(), url.host_str().unwrap_or_default(), url.port().unwrap_or(4222))
}

pub(crate) fn public_url(servers: &[String]) -> String {
    // If one cannot be read, a comma may have cut a password in two, so none is shown.
    let urls: Option<Vec<_>> =
        entries(servers).map(|entry| parse(entry).as_ref().map(without_login)).collect();
    urls.map_or_else(|| "(unreadable URL)".to_owned(), |urls| urls.join(","))
}

/// An unescaped `/`, `?` or `#` in a password would leave its start where the host belongs, so a URL may have
/// nothing after its port.
pub(crate) fn is_bare(url: &Url) -> bool {
    matches!(url.path(), "" | "/") && url.query().is_none() && url.fragment().is_none()
}

pub(crate) fn decoded(text: &str) -> String {
    percent_decode_str(text).decode_utf8_lossy().into_owned()
}
