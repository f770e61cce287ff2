//! The records that a command names.

use serde_json::Value;
use techlog_domain::Kind::{self, *};
use techlog_domain::{Id, Ref};

/// The fields that hold bare ids.
fn id_fields(command_type: &str) -> &'static [(&'static str, Kind)] {
    match command_type {
        "observation.record" => &[("id", Observation), ("observed_during", Activity)],
        "observation.assign" | "observation.dismiss" | "observation.retract" => &[("id", Observation)],
        "observation.relate" => &[("id", Relationship), ("relating", Observation), ("related", Observation)],
        "consequence.record" => &[("id", Consequence), ("observation", Observation)],
        "state_type.relate" => &[("id", Relationship)],
        "state.observe" | "state.end" => &[("id", State)],
        "state.ascribe" => &[("id", Ascription), ("state", State)],
        "state.relate" => &[("id", Relationship), ("relating", State), ("related", State)],
        "ascription.relate" => &[("id", Relationship), ("relating", Ascription), ("related", Ascription)],
        "condition.define" => &[("id", Condition)],
        "evaluation.record" => &[("id", Evaluation), ("condition", Condition)],
        "evaluation.assign" => &[("id", Evaluation)],
        "message.create" | "message.track" => &[("id", Message)],
        "message.relate" => &[("id", Relationship), ("relating", Message), ("related", Message)],
        "envelope.record" => &[("id", Envelope), ("message", Message)],
        request if request.starts_with("request.") => &[("id", Request), ("repeat_of", Request)],
        "order.issue" | "order.complete" => &[("id", Order), ("requests", Request)],
        "activity.record" => &[("id", Activity), ("order", Order), ("plan", Activity)],
        _ => &[],
    }
}

/// The same name means the same asset or state type everywhere, but each site numbers its own requests.
pub fn is_local(kind: Kind) -> bool {
    !kind.exists_once_named() && !matches!(kind, StateType | Rule | Episode | Shelf | Rejection)
}

/// Visits the ids of local kinds.
pub fn each(command: &mut Value, visit: &mut impl FnMut(Kind, &mut String)) {
    for (name, kind) in id_fields(command["type"].as_str().unwrap_or_default()) {
        command.get_mut(name).into_iter().for_each(|ids| each_id(ids, *kind, visit));
    }
    each_typed(command, visit);
}

fn each_id(ids: &mut Value, kind: Kind, visit: &mut impl FnMut(Kind, &mut String)) {
    match ids {
        Value::String(id) if is_local(kind) => visit(kind, id),
        Value::Array(ids) => ids.iter_mut().for_each(|id| each_id(id, kind, visit)),
        _ => {}
    }
}

fn each_typed(value: &mut Value, visit: &mut impl FnMut(Kind, &mut String)) {
    match value {
        Value::Array(members) => members.iter_mut().for_each(|member| each_typed(member, visit)),
        Value::Object(fields) => {
            let kind = fields.get("kind").and_then(|kind| kind.as_str()?.parse().ok());
            for (name, field) in fields {
                match (name.as_str(), kind) {
                    ("id", Some(kind)) => each_id(field, kind, visit),
                    // Users' own names, and what a message captured.
                    ("values" | "properties" | "record", _) => {}
                    _ => each_typed(field, visit),
                }
            }
        }
        _ => {}
    }
}

/// The assets that a command is about. They take no prefix, but the site may have refused one.
pub fn assets(command: &Value) -> Vec<Ref> {
    let is_on_asset = command["type"].as_str().is_some_and(|name| name.starts_with("asset."));
    let items = [&command["item"]].into_iter().chain(command["items"].as_array().into_iter().flatten());
    let ids = items.filter(|item| item["kind"] == Asset.as_str()).map(|item| &item["id"]);
    let ids = ids.chain([&command[if is_on_asset { "id" } else { "asset" }]]);
    ids.filter_map(Value::as_str).map(|id| Asset.with(&Id::new(id))).collect()
}
