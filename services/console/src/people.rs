//! Who can sign in, and a code for somebody to scan with a phone.

use maud::{Markup, html};
use qrcode::{Color, QrCode};
use techlog_domain::query::Reader;
use techlog_domain::{Code, Id, Refusal};
use techlog_gateway::http::{is_on_loopback, status_of};
use techlog_wire::access::{AccessRole, NewSignInCode, SignInCode};

use super::layout::PageContent;
use super::parts::{card, choice, minute, or_dash, table};
use super::{Answer, Visit};

/// The light border that a scanner needs, in squares.
const QUIET_ZONE: usize = 4;

pub async fn page(visit: Visit) -> Answer {
    visit.show(|visit, reader| Ok(render(visit, reader, html! {}))).await
}

async fn new_code(visit: &Visit) -> Result<SignInCode, Refusal> {
    let (fields, http) = (&visit.fields, &visit.http);
    let wanted = NewSignInCode {
        name: fields
            .parsed::<Id>("name")?
            .ok_or_else(|| Code::MissingField.because("give the person's name"))?,
        role: fields.parsed("role")?.unwrap_or(AccessRole::Technician),
        clearance: fields.parsed("clearance")?,
        expires_in: None,
        valid_for: None,
    };
    http.tokens
        .create_code(&http.engine, wanted, &visit.caller, &http.base_url(&visit.request.headers)?)
        .await
}

/// The code is in this answer alone, and in no address of the admin's browser.
pub async fn make_code(visit: Visit) -> Answer {
    match new_code(&visit).await {
        Ok(code) => visit.show(move |visit, reader| Ok(render(visit, reader, shown(reader, &code)))).await,
        Err(refusal) => {
            visit
                .show_with(status_of(refusal.code), move |visit, reader| {
                    Ok(render(visit, reader, visit.alert(&refusal)))
                })
                .await
        }
    }
}

fn shown(reader: &Reader, code: &SignInCode) -> Markup {
    let link = code.link.as_deref().unwrap_or_default();
    let is_local = url::Url::parse(link).is_ok_and(|url| is_on_loopback(&url));
    html! {
        section.card {
            h2.wraps { "Have " (code.name) " scan this" }
            (qr(link))
            p { "It works once, until " (minute(reader, code.valid_until)) "." @if code.replaces { " The token that has this name now then ends." } }
            @if is_local { p.notice.warn { "No phone can reach this address. Set " code { "public_url" } ", or open the console by its name on the network." } }
            label { "Or send this link" input readonly value=(link); }
        }
    }
}

fn qr(link: &str) -> Markup {
    let Ok(code) = QrCode::new(link) else { return html! {} };
    let (width, colours) = (code.width(), code.to_colors());
    let dark = colours.iter().enumerate().filter(|(_, colour)| **colour == Color::Dark);
    let path: String = dark
        .map(|(index, _)| format!("M{} {}h1v1h-1z", index % width + QUIET_ZONE, index / width + QUIET_ZONE))
        .collect();
    let side = width + 2 * QUIET_ZONE;
    html! { svg.qr role="img" aria-label="The sign-in code" viewBox={ "0 0 " (side) " " (side) } shape-rendering="crispEdges" { path d=(path) {} } }
}

fn render(visit: &Visit, reader: &Reader, outcome: Markup) -> PageContent {
    let tokens = visit.http.tokens.list();
    let rows = html! {
        @for token in &tokens {
            tr { td.what { (token.name) } td { (token.role) } td { (token.clearance) } td { (or_dash(token.expires_at.map(|at| minute(reader, at)))) } }
        }
    };
    let form = html! {
        form.stack method="post" action="/people" {
            label { span { "Name " span.muted { "(work is assigned to it)" } } input name="name" required autocomplete="off" value=[visit.fields.get("name")]; }
            div.fields {
                (choice(visit, "Role", "role", None, ["technician", "reporter", "viewer", "planner"]))
                (choice(visit, "Clearance", "clearance", None, reader.settings().security_levels.iter().map(Id::as_str)))
            }
            div.actions { button.primary { "Make a sign-in code" } }
        }
    };
    let listed = html! {
        @if tokens.is_empty() {
            p.muted { "This site is open to all on this machine. First make an admin's token, with " code { "techlog token create NAME --role admin" } "." }
        } @else {
            (table("Tokens", &["Name", "Role", "Clearance", "Expires"], rows))
            p.aside { "End one with " code { "techlog token revoke NAME" } "." }
        }
    };
    let body = html! { div.columns.even { div { (outcome) (card("Sign somebody in on a phone", form)) } (card("Who can sign in", listed)) } };
    PageContent::new("People", body)
}
