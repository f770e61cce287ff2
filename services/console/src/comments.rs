//! What people have written on a request.

use axum::response::{IntoResponse, Redirect};
use maud::{Markup, html};
use serde_json::json;
use techlog_domain::query::Reader;
use techlog_domain::records::request::Request;
use techlog_domain::{Code, Kind, limits};
use techlog_wire::access::AccessRole;

use super::parts::{address, audit_address, byline};

use super::{Answer, Visit, form_key, photos};

const SHOWN: usize = 100;

pub fn card(visit: &Visit, reader: &Reader, request: &Request) -> Markup {
    let comments = reader.view().comments(&request.id, SHOWN);
    html! {
        section.card #comments {
            h2 { "Comments" }
            @if comments.len() == SHOWN { p.aside { "These are the latest. " a href=(audit_address(Kind::Request, &request.id)) { "Its history has all." } } }
            @for comment in &comments {
                div.entry {
                    div.written { (comment.text) }
                    (byline(reader, &comment.actor, &comment.by, comment.at))
                }
            }
            @if visit.may(AccessRole::needed_for("request.comment")) {
                form.stack.entry method="post" action=(address(Kind::Request, &request.id)) enctype="multipart/form-data" {
                    (form_key::field())
                    label { "Add a comment" textarea name="text" rows="2" maxlength=(limits::COMMENT_CHARS) {} }
                    (photos::field())
                    div.actions { button name="action" value="comment" { "Add to the request" } }
                }
            } @else if comments.is_empty() { p.muted { "Nobody has commented." } }
        }
    }
}

/// The comment stands even if a photo is refused.
pub async fn add(mut visit: Visit) -> Answer {
    let (id, files) = (visit.id()?, visit.take_files(photos::FIELD));
    let text = visit.fields.get("text");
    if text.is_some() {
        let comment =
            json!({"type": "request.comment", "id": id, "text": text, "key": visit.fields.get("key")});
        visit.command(comment).await.map_err(|refusal| form_key::explain_reuse(refusal, "comment"))?;
    } else if files.as_ref().is_ok_and(Vec::is_empty) {
        return Err(Code::MissingField.because("write a comment, or choose a photo"));
    }
    let stored = if text.is_some() { "the comment is stored, but not all photos are: " } else { "" };
    let attached = photos::attach(&visit, &Kind::Request.with(&id), files).await;
    attached.map_err(|refusal| refusal.code.because(format!("{stored}{}", refusal.message)))?;
    Ok(Redirect::to(&format!("{}#comments", address(Kind::Request, &id))).into_response())
}
