//! Any record, as it is or as it was at a past moment, with the events that made it.

use axum::http::StatusCode;
use maud::html;
use serde_json::{Map, Value};
use techlog_domain::query::{Filter, Page, Reader};
use techlog_domain::{Id, Kind, Ref, Refusal};
use techlog_gateway::Question;
use techlog_gateway::http::status_of;
use techlog_wire::answers::LoggedEvent;

use super::parts::{ROWS, card, choice, empty, pager};
use super::{Answer, Visit, audit, record_fields};

pub async fn page(visit: Visit) -> Answer {
    let found = match (visit.fields.parsed::<Kind>("kind")?, visit.fields.parsed::<Id>("id")?) {
        (Some(kind), Some(id)) => Some(look_up(&visit, kind.with(&id)).await),
        _ => None,
    };
    let status = if let Some(Err(refusal)) = &found { status_of(refusal.code) } else { StatusCode::OK };
    let render = move |visit: &Visit, reader: &Reader| {
        let kinds = [Kind::Request]
            .into_iter()
            .chain(Kind::ALL.iter().copied().filter(|kind| *kind != Kind::Request));
        let content = html! {
            form.filters role="search" {
                (choice(visit, "Kind", "kind", None, kinds.map(Kind::as_str)))
                label.wide { "Id" input name="id" required value=[visit.fields.get("id")]; }
                label.wide { "As of a time or a position" input name="as_of" placeholder="now" value=[visit.fields.get("as_of")]; }
                button { "Show" }
            }
            @match &found {
                None => (empty("Name a record", html! { "Add a time, such as 2026-01-05 14:30, to see it as it was known then." })),
                Some(Err(refusal)) => (visit.alert(refusal)),
                Some(Ok((record, _))) => (record_fields::render(reader, "", record)),
            }
        };
        let body = html! {
            (card("Record", content))
            @if let Some(Ok((_, events))) = &found {
                (card("Its events", html! { (audit::event_table(reader, &events.items)) (pager(visit, events.next.as_deref())) }))
            }
        };
        Ok(audit::page("Look up a record", body))
    };
    visit.show_with(status, render).await
}

async fn look_up(visit: &Visit, item: Ref) -> Result<(Value, Page<LoggedEvent>), Refusal> {
    let (engine, field) = (&visit.http.engine, |name| visit.fields.get(name).map(String::from));
    let parameters: Map<String, Value> =
        field("as_of").map(|as_of| ("as_of".into(), as_of.into())).into_iter().collect();
    let question = Question { kind: item.kind.plural(), id: Some(item.id.clone()), part: None, parameters };
    let record = question.answer(engine, &visit.caller).await?;
    let filter =
        Filter { as_of: field("as_of"), cursor: field("cursor"), limit: Some(ROWS), ..Filter::default() };
    Ok((record, engine.history(item, filter, visit.caller.clearance.clone()).await?))
}
