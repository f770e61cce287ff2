//! Signing in. The cookie holds the token itself, so revoking a token ends its sessions at once.

use axum::http::header::SET_COOKIE;
use axum::http::{Method, StatusCode};
use axum::response::{IntoResponse, Redirect, Response};
use maud::html;
use techlog_gateway::http::header;

use super::layout::{Frame, Page};
use super::parts::{alert, query};
use super::{Answer, Visit};

const SESSION_SECONDS: u32 = 30 * 86_400;

fn form(visit: &Visit, status: StatusCode, complaint: Option<&str>) -> Response {
    let body = html! {
        form.card.stack method="post" action="/sign-in" {
            @if let Some(complaint) = complaint { (alert(complaint)) }
            input type="hidden" name="back" value=(visit.back());
            label { "Token" input type="password" name="token" required autofocus autocomplete="current-password"; }
            button.primary { "Sign in" }
            p.muted { "An admin makes a token with " code { "techlog token create NAME --role planner" } "." }
        }
    };
    Frame { caller: None, ..visit.frame() }.around(status, Page::new("Sign in", body), None)
}

/// The answer to a caller without a good token.
pub fn demand(visit: &Visit) -> Response {
    if visit.wants_html() && visit.parts.method == Method::GET {
        return Redirect::to(&format!("/sign-in{}", query(&[("back", &visit.here())]))).into_response();
    }
    form(visit, StatusCode::UNAUTHORIZED, Some("You are not signed in, so nothing was done."))
}

pub async fn page(visit: Visit) -> Answer {
    let open = visit.admitted && visit.caller.name.is_none();
    Ok(if open { Redirect::to(visit.back()).into_response() } else { form(&visit, StatusCode::OK, None) })
}

pub async fn sign_in(visit: Visit) -> Answer {
    let secret = visit.fields.get("token").unwrap_or_default().trim();
    Ok(match visit.http.tokens.authenticate(secret, visit.http.engine.now()) {
        Ok(_) => with_cookie(&visit, secret, SESSION_SECONDS, visit.back()),
        Err(_) => form(
            &visit,
            StatusCode::UNAUTHORIZED,
            Some("That token is unknown or revoked, or has expired. Ask an admin for a new one."),
        ),
    })
}

pub async fn sign_out(visit: Visit) -> Answer {
    Ok(with_cookie(&visit, "", 0, "/sign-in"))
}

fn with_cookie(visit: &Visit, secret: &str, seconds: u32, next: &str) -> Response {
    // Behind a proxy, only the browser's `Origin` tells that it speaks HTTPS.
    let secure = visit.http.serves_tls()
        || header(&visit.parts.headers, "origin").is_some_and(|origin| origin.starts_with("https:"));
    let cookie = format!(
        "{}={secret}; Path=/; Max-Age={seconds}; HttpOnly; SameSite=Lax{}",
        visit.http.cookie_name(),
        if secure { "; Secure" } else { "" }
    );
    ([(SET_COOKIE, cookie)], Redirect::to(next)).into_response()
}
