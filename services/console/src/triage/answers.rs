//! Carries out a planner's answer to a report: raising work, adding it to a request, or dismissing it.

use axum::response::{IntoResponse, Redirect};
use serde_json::json;
use techlog_domain::records::request::Request;
use techlog_domain::{Code, Id, Kind, Refusal};

use crate::parts::address;
use crate::search::by_typed_id;
use crate::{Answer, Visit, photos, request_actions};

pub async fn act(mut visit: Visit) -> Answer {
    let id = visit.id()?;
    match visit.fields.get("action") {
        Some("add") => add(&visit, &id).await?,
        Some("dismiss") => {
            _ = visit
                .command(
                    json!({"type": "observation.dismiss", "id": id, "reason": visit.fields.get("reason")}),
                )
                .await?
        }
        Some("photos") => {
            let files = visit.take_files(photos::FIELD);
            photos::attach(&visit, &Kind::Observation.with(&id), files).await?;
            return Ok(Redirect::to(&address(Kind::Observation, &id)).into_response());
        }
        _ => {
            return Err(
                Code::InvalidValue.because("a report can be added to a request, be dismissed, or get photos")
            );
        }
    }
    visit.go_back_with("answered", &id)
}

pub async fn raise(visit: Visit) -> Answer {
    let field = |name| visit.fields.get(name);
    let raise = json!({
        "type": "request.raise", "observation": field("observation"), "key": field("key"), "title": field("title"),
        "asset": field("asset"), "model": field("model"), "priority": field("priority"), "security": field("security"),
    });
    let raised = visit.command(raise).await.map_err(|refusal| match refusal.code {
        Code::KeyReused => {
            Code::KeyReused.because("work has just been raised on this report, so this raised no more")
        }
        _ => refusal,
    });
    let request: Request = visit.record(&raised?.id.unwrap_or_default()).await?;
    for command in request_actions::plan(&visit.fields, &request) {
        visit.command(command).await?;
    }
    match (field("back"), field("observation")) {
        (Some(_), Some(report)) => visit.go_back_with("answered", report),
        _ => Ok(Redirect::to(&address(Kind::Request, &request.id)).into_response()),
    }
}

async fn add(visit: &Visit, report: &Id) -> Result<(), Refusal> {
    let named = visit.fields.parsed::<Id>("other")?.or(visit.fields.parsed("request")?);
    let id = named.ok_or_else(|| Code::MissingField.because("name the request"))?;
    let request: Request = visit.ask(move |reader| by_typed_id(reader, &id)).await?;
    // Nobody looks at finished work, so the report would go unseen.
    if !request.status.is_unfinished() {
        let (id, status) = (&request.id, request.status);
        return Err(
            Code::ForbiddenMove.because(format!("{id} is {status}; reopen it first, or raise new work"))
        );
    }
    let link = json!({"type": "consequence.record", "observation": report, "requests": Kind::Request.with(&request.id)});
    visit.command(link).await.map(drop)
}

pub async fn dismiss_several(visit: Visit) -> Answer {
    let reason = visit
        .fields
        .get("reason")
        .ok_or_else(|| Code::MissingField.because("say why they call for no work"))?;
    let dismissal = |id: &Id| json!({"type": "observation.dismiss", "id": id, "reason": reason});
    let receipts = visit.give_all(&Vec::from_iter(visit.fields.picked().iter().map(dismissal))).await;
    let refusals = Vec::from_iter(receipts.iter().filter_map(|receipt| receipt.error.as_ref()));
    match refusals.first() {
        None => visit.go_back_with("dismissed", &receipts.len().to_string()),
        Some(first) => {
            let (done, all) = (receipts.len() - refusals.len(), receipts.len());
            Err(first.code.because(format!("{done} of {all} were dismissed: {}", first.message)))
        }
    }
}
