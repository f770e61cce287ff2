//! Signing in. The cookie holds the token itself, so revoking a token ends its sessions at once.
//!
//! The cookie lasts 30 days, or 400 after a sign-in code. Signing out removes it, and leaves the token valid.

use axum::http::header::SET_COOKIE;
use axum::http::{Method, StatusCode};
use axum::response::{IntoResponse, Redirect, Response};
use maud::html;
use techlog_domain::Refusal;
use techlog_gateway::TokenError;
use techlog_gateway::http::status_of;

use super::layout::{PageContent, PageFrame};
use super::parts::{alert, query};
use super::site_time::in_zone;
use super::{Answer, Visit};

const SESSION_SECONDS: u32 = 30 * 86_400;
/// Whoever scanned a code never saw its token and cannot sign in again, so the cookie lasts as long as
/// browsers allow.
const DEVICE_SECONDS: u32 = 400 * 86_400;

fn form(visit: &Visit, status: StatusCode, complaint: Option<&str>) -> Response {
    let body = html! {
        form.card.stack method="post" action="/sign-in" {
            @if let Some(complaint) = complaint { (alert(complaint)) }
            input type="hidden" name="back" value=(visit.back());
            label { "Token" input type="password" name="token" required autofocus autocomplete="current-password"; }
            button.primary { "Sign in" }
            p.muted { "On a phone, scan a sign-in code instead. An admin makes one on the People page." }
        }
    };
    PageFrame { caller: None, ..visit.frame() }.around(status, PageContent::new("Sign in", body))
}

/// The answer to a caller without a good token.
pub fn demand(visit: &Visit) -> Response {
    if visit.wants_html() && visit.request.method == Method::GET {
        return Redirect::to(&format!("/sign-in{}", query(&[("back", &visit.here())]))).into_response();
    }
    form(visit, StatusCode::UNAUTHORIZED, Some("You are not signed in, so nothing was done."))
}

/// Opening the link uses nothing up, since a chat or a camera may open it to show a preview.
async fn offer_code(visit: &Visit, code: &str) -> Response {
    let given = match visit.http.tokens.look_at_code(code, visit.http.engine.now()).await {
        Ok(given) => given,
        Err(error) => return refuse_code(visit, error),
    };
    let body = html! {
        form.card.stack method="post" action="/sign-in" {
            input type="hidden" name="code" value=(code);
            p.wraps { "This code signs you in as " b { (given.name) } ", with the role " (given.role) ". It works once." }
            button.primary { "Sign in on this device" }
        }
    };
    PageFrame { caller: None, ..visit.frame() }.around(StatusCode::OK, PageContent::new("Sign in", body))
}

fn refuse_code(visit: &Visit, error: TokenError) -> Response {
    let refusal = Refusal::from(error);
    form(visit, status_of(refusal.code), Some(&in_zone(&refusal.message, visit.zone())))
}

pub async fn page(visit: Visit) -> Answer {
    if let Some(code) = visit.fields.get("code") {
        return Ok(offer_code(&visit, code).await);
    }
    let open = visit.admitted && visit.caller.name.is_none();
    Ok(if open { Redirect::to(visit.back()).into_response() } else { form(&visit, StatusCode::OK, None) })
}

pub async fn sign_in(visit: Visit) -> Answer {
    if let Some(code) = visit.fields.get("code") {
        return Ok(match visit.http.tokens.redeem_code(&visit.http.engine, code).await {
            Ok(token) => with_cookie(&visit, &token.token.unwrap_or_default(), DEVICE_SECONDS, "/"),
            Err(error) => refuse_code(&visit, error),
        });
    }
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
    let secure = visit.http.is_reached_by_https(&visit.request.headers);
    let cookie = format!(
        "{}={secret}; Path=/; Max-Age={seconds}; HttpOnly; SameSite=Lax{}",
        visit.http.cookie_name(),
        if secure { "; Secure" } else { "" }
    );
    ([(SET_COOKIE, cookie)], Redirect::to(next)).into_response()
}
