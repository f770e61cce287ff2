//! What every request passes first: the checks of `Host` and `Origin`, and the caller's role.

use std::net::IpAddr;
use std::sync::Arc;

use axum::extract::{MatchedPath, Request, State};
use axum::http::uri::Authority;
use axum::http::{HeaderMap, HeaderName, HeaderValue, Method, Uri, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use base64::prelude::{BASE64_STANDARD, Engine};
use techlog_domain::{Code, Refusal};
use techlog_wire::parameters;
use techlog_wire::routes::ROUTES;

use super::connection::ConnectionActivity;
use super::{HttpState, Problem};
use crate::Caller;

const SAFETY_HEADERS: [(HeaderName, &str); 4] = [
    (
        header::CONTENT_SECURITY_POLICY,
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
    ),
    (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
    (header::REFERRER_POLICY, "same-origin"),
    (header::CACHE_CONTROL, "no-store"),
];

/// A header's value, if it is UTF-8.
pub fn header<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    std::str::from_utf8(headers.get(name)?.as_bytes()).ok()
}

/// The type for an answer that is text of a special kind. A generated client may know only plain text.
pub fn text_type(headers: &HeaderMap, special: &'static str) -> &'static str {
    if header(headers, "accept") == Some("text/plain") { "text/plain; charset=utf-8" } else { special }
}

pub async fn screen(State(http): State<Arc<HttpState>>, request: Request, next: Next) -> Response {
    let _handling = request.extensions().get::<ConnectionActivity>().map(ConnectionActivity::begin);
    let mut response = match check_host_and_origin(&http, &request) {
        Ok(()) => next.run(request).await,
        Err(refusal) => Problem(refusal).into_response(),
    };
    for (name, value) in SAFETY_HEADERS {
        response.headers_mut().entry(name).or_insert(HeaderValue::from_static(value));
    }
    response
}

/// Stops DNS rebinding, by `Host`, and cross-site request forgery, by `Origin`.
///
/// No CORS header is ever sent, so no other site's page can read an answer.
fn check_host_and_origin(http: &HttpState, request: &Request) -> Result<(), Refusal> {
    let host = header(request.headers(), "host")
        .and_then(|host| host.parse::<Authority>().ok())
        .or(request.uri().authority().cloned());
    let name = host.as_ref().map_or("", |host| host.host().trim_matches(['[', ']']));
    let public = http.public_url().and_then(|url| url.host_str()).map(|host| host.trim_matches(['[', ']']));
    let mut known = http.options.hosts.iter().map(String::as_str).chain(public).chain(["localhost"]);
    let by_address = name.parse::<IpAddr>().is_ok_and(|address| address.is_loopback() || !http.loopback);
    if !(by_address || known.any(|known| known.eq_ignore_ascii_case(name))) {
        return Err(Code::Forbidden
            .because("this service does not answer to that Host; add the name to `hosts` in its settings"));
    }
    let ours = |origin: &str| {
        origin
            .parse::<Uri>()
            .is_ok_and(|origin| origin.scheme().is_some() && origin.authority() == host.as_ref())
    };
    let foreign = request.headers().contains_key(header::ORIGIN)
        && !header(request.headers(), "origin").is_some_and(ours);
    if foreign && !request.method().is_safe() {
        return Err(Code::Forbidden.because("a page of another origin may not write here"));
    }
    Ok(())
}

fn bearer(headers: &HeaderMap) -> Option<&str> {
    let (scheme, secret) = header(headers, "authorization")?.split_once(' ')?;
    scheme.eq_ignore_ascii_case("bearer").then(|| secret.trim())
}

/// InfluxDB's clients say `Token`, and its first version and most webhooks know only a user and a password.
/// Any user will do, with the token as the password.
fn device_token(request: &Request) -> Option<String> {
    let password = |login: &str| login.split_once(':').map_or(login, |(_, password)| password).to_owned();
    match header(request.headers(), "authorization").and_then(|line| line.split_once(' ')) {
        Some((scheme, secret)) if scheme.eq_ignore_ascii_case("token") => Some(password(secret.trim())),
        Some((scheme, login)) if scheme.eq_ignore_ascii_case("basic") => {
            Some(password(str::from_utf8(&BASE64_STANDARD.decode(login.trim()).ok()?).ok()?))
        }
        _ if request.uri().path() == "/write" => {
            parameters::read(request.uri().query()?.as_bytes()).ok()?.remove("p")
        }
        _ => None,
    }
}

impl HttpState {
    /// Browsers share cookies among the ports of a host, so each site has a name of its own.
    pub fn cookie_name(&self) -> String {
        format!("techlog-{}", self.engine.link().site())
    }

    /// The token that the console signed in with.
    fn cookie<'a>(&self, headers: &'a HeaderMap) -> Option<&'a str> {
        let lines = headers
            .get_all(header::COOKIE)
            .iter()
            .filter_map(|line| std::str::from_utf8(line.as_bytes()).ok());
        let mut cookies =
            lines.flat_map(|line| line.split(';')).filter_map(|cookie| cookie.trim().split_once('='));
        cookies.find(|(name, _)| *name == self.cookie_name()).map(|(_, secret)| secret)
    }

    /// The caller that a bearer token or the session cookie names.
    pub fn authenticate_session(&self, headers: &HeaderMap) -> Result<Caller, Refusal> {
        self.authenticate(bearer(headers).or(self.cookie(headers)))
    }

    fn authenticate(&self, secret: Option<&str>) -> Result<Caller, Refusal> {
        if self.loopback && self.tokens.site_is_open(&self.engine)? {
            return Ok(Caller::OPERATOR);
        }
        let secret = secret.ok_or_else(|| {
            Code::Unauthenticated.because(
                "this site needs a token; give it with --token or TECHLOG_TOKEN, or as a bearer token",
            )
        })?;
        Ok(self.tokens.authenticate(secret, self.engine.now())?)
    }
}

/// Gives the handler its [`Caller`]. A route that is not in the table is open to nobody.
pub async fn authorise(
    State(http): State<Arc<HttpState>>,
    path: MatchedPath,
    mut request: Request,
    next: Next,
) -> Result<Response, Problem> {
    let method = if request.method() == Method::HEAD { "GET" } else { request.method().as_str() };
    let Some(route) = ROUTES.iter().find(|route| route.path == path.as_str() && route.method == method)
    else {
        return Ok(super::problem::wrong_method());
    };
    if let Some(needed) = route.role {
        // The console links to downloads. Browsers attach cookies to forged requests too, so one only permits reads.
        let cookie = http.cookie(request.headers()).filter(|_| request.method().is_safe());
        let of_device = route.is_for_devices().then(|| device_token(&request)).flatten();
        let caller = http.authenticate(bearer(request.headers()).or(of_device.as_deref()).or(cookie))?;
        caller.role.require(needed, "this")?;
        request.extensions_mut().insert(caller);
    }
    Ok(next.run(request).await)
}
