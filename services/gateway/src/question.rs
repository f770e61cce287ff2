//! Queries, answered alike over HTTP and NATS.

use serde::Serialize;
use serde_json::{Map, Value, json};
use techlog_domain::query::{Filter, Grouping, Page};
use techlog_domain::text::excerpt;
use techlog_domain::{Code, Id, Kind, Refusal};
use techlog_engine::Engine;
use techlog_wire::command::typed;
use techlog_wire::routes::{AsOfQuery, OnAsset};

use crate::Caller;

#[derive(Clone)]
pub struct Question {
    /// A kind of record, `events`, `status`, `inputs`, `destinations`, `reliability`, `fleet-report`,
    /// `blind-spots`, `due` or `metrics`.
    pub kind: String,
    pub id: Option<Id>,
    /// `history`, `tree`, `why` or `why-not`.
    pub part: Option<String>,
    pub parameters: Map<String, Value>,
}

fn to_json(answer: impl Serialize) -> Result<Value, Refusal> {
    Ok(json!(answer))
}

impl Question {
    pub async fn answer(self, engine: &Engine, caller: &Caller) -> Result<Value, Refusal> {
        let (Question { kind, id, part, mut parameters }, clearance) = (self, caller.clearance.clone());
        match (kind.as_str(), id, part.as_deref()) {
            ("status", None, None) => to_json(engine.status().await),
            ("inputs", None, None) => to_json(engine.inputs(clearance).await?),
            ("destinations", None, None) => {
                let items = engine.query(None, clearance, |reader| Ok(reader.destinations())).await?;
                to_json(Page { items, next: None })
            }
            ("reliability", None, None) => {
                let by = parameters.shift_remove("by").map_or(Ok(Grouping::Asset), typed)?;
                let filter: Filter = typed(parameters.into())?;
                let items = engine
                    .query(filter.as_of.clone(), clearance, move |reader| reader.reliability(by, &filter))
                    .await?;
                to_json(Page { items, next: None })
            }
            ("fleet-report", None, None) => {
                to_json(engine.fleet_report(typed(parameters.into())?, &caller.origin()).await?)
            }
            ("blind-spots" | "blind_spots", None, None) => {
                to_json(engine.blind_spots(&typed(parameters.into())?, &caller.origin()).await?)
            }
            ("due", None, None) => to_json(engine.due(&typed(parameters.into())?, &caller.origin()).await?),
            ("metrics", None, None) => {
                to_json(engine.metrics_in_use(&typed(parameters.into())?, &caller.origin()).await?)
            }
            ("events" | "event", None, None) => {
                to_json(engine.events(typed(parameters.into())?, clearance).await?)
            }
            ("events" | "event", Some(position), None) => {
                event_at(engine, &position, typed(parameters.into())?, clearance).await
            }
            (kind, id, part) => {
                let kind: Kind = kind.parse().map_err(|cause| Code::NotFound.because(cause))?;
                let Some(id) = id else {
                    let filter: Filter = typed(parameters.into())?;
                    return to_json(
                        engine
                            .query(filter.as_of.clone(), clearance, move |reader| reader.list(kind, &filter))
                            .await?,
                    );
                };
                about_record(engine, caller, kind, id, part, parameters.into()).await
            }
        }
    }
}

async fn event_at(
    engine: &Engine,
    position: &str,
    AsOfQuery { as_of }: AsOfQuery,
    clearance: Option<Id>,
) -> Result<Value, Refusal> {
    let missing = || Code::NotFound.because(format!("there is no event at position `{}`", excerpt(position)));
    let position: u64 = position.parse().map_err(|_| missing())?;
    let filter = Filter {
        cursor: Some(position.saturating_sub(1).to_string()),
        limit: Some(1),
        as_of,
        ..Filter::default()
    };
    to_json(
        engine
            .events(filter, clearance)
            .await?
            .items
            .into_iter()
            .find(|event| event.position == position)
            .ok_or_else(missing)?,
    )
}

/// Answers with one record, or with the `part` of it that is asked for.
async fn about_record(
    engine: &Engine,
    caller: &Caller,
    kind: Kind,
    id: Id,
    part: Option<&str>,
    parameters: Value,
) -> Result<Value, Refusal> {
    let clearance = caller.clearance.clone();
    let as_of = || typed::<AsOfQuery>(parameters.clone()).map(|moment| moment.as_of);
    match (kind, part) {
        (_, Some("history")) => to_json(engine.history(kind.with(&id), typed(parameters)?, clearance).await?),
        (Kind::Rule, Some("why-not")) => {
            to_json(engine.diagnose(id, typed::<OnAsset>(parameters)?.asset, caller.origin()).await?)
        }
        (Kind::Request, Some("why")) => {
            to_json(engine.query(as_of()?, clearance, move |reader| reader.why(&id)).await?)
        }
        (Kind::Observation, Some("tree")) => {
            to_json(engine.query(as_of()?, clearance, move |reader| reader.tree(&id)).await?)
        }
        (_, Some(part)) => {
            Err(Code::NotFound.because(format!("{} have no `{}`", kind.plural(), excerpt(part))))
        }
        (_, None) => {
            let mut record =
                engine.query(as_of()?, clearance, move |reader| reader.show(&kind.with(&id))).await?;
            // The log has only the hash of a refused message. Its bytes are in the broker, for a time.
            if let Some(sha256) = record["sha256"].as_str().filter(|_| kind == Kind::Rejection) {
                record["body"] =
                    json!(engine.rejected_bytes(sha256).await.as_deref().map(String::from_utf8_lossy));
            }
            Ok(record)
        }
    }
}
