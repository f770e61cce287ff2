//! The records that a command names.

use serde_json::Value;
use techlog_domain::Kind::{self, *};

/// The fields that hold bare ids.
fn id_fields(command_type: &str) -> &'static [(&'static str, Kind)] {
    match command_type {
        "observation.record" => &[("id", Observation), ("observed_during", Activity)],
        "observation.assign" | "observation.dismiss" | "observation.retract" => &[("id", Observation)],
        "observation.relate" => &[("id", Relationship), ("relating", Observation), ("related", Observation)],
        "consequence.record" => &[("id", Consequence), ("observation", Observation)],
        "state_type.relate" => &[("id", Relationship)],
        "state.observe" => &[("id", State)],
        "state.ascribe" => &[("id", Ascription), ("state", State)],
        "state.relate" => &[("id", Relationship), ("relating", State), ("related", State)],
        "ascription.relate" => &[("id", Relationship), ("relating", Ascription), ("related", Ascription)],
        "condition.define" => &[("id", Condition)],
        "evaluation.record" => &[("id", Evaluation), ("condition", Condition)],
        "evaluation.assign" => &[("id", Evaluation)],
        "message.create" | "message.track" => &[("id", Message)],
        "message.relate" => &[("id", Relationship), ("relating", Message), ("related", Message)],
        "envelope.record" => &[("id", Envelope), ("message", Message)],
        "request.raise" | "request.accept" | "request.comment" => &[("id", Request), ("repeat_of", Request)],
        "order.issue" => &[("id", Order), ("requests", Request)],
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
