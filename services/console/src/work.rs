//! A request as other pages show it: its badges, and a short list of several.

use maud::{Markup, html};
use techlog_domain::Kind;
use techlog_domain::query::Reader;
use techlog_domain::records::request::Request;

use super::parts::{address, badge, minute, table};

pub fn standing(request: &Request) -> Markup {
    html! {
        span.badges {
            (badge(request.status.as_str()))
            @if let Some(outcome) = request.outcome { (badge(outcome.as_str())) }
            @if request.evidence_retracted && request.status.is_unfinished() {
                (badge(if request.is_groundless() { "withdrawn episodes" } else { "evidence retracted" }))
            }
            @if request.asset_retired { (badge("asset retired")) }
        }
    }
}

/// A short list, for pages that are about something else.
pub fn list(reader: &Reader, label: &str, requests: &[Request]) -> Markup {
    let rows = html! {
        @for request in requests {
            tr {
                td.what {
                    a href=(address(Kind::Request, &request.id)) { (request.title) }
                    small {
                        span.id { (request.id) } " · " (minute(reader, request.finished_at.unwrap_or(request.raised_at)))
                        @if let Some(note) = &request.note { " · " (note) }
                    }
                }
                td { (standing(request)) }
            }
        }
    };
    table(label, &["Request", "Status"], rows)
}
