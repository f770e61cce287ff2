//! What OPC UA's JSON writes in place of a plain value.

use serde_json::Value;
use techlog_model::quality::{QualityCodes, code_is_good};

use crate::lookup::member;

/// OPC UA's numbers for these built-in types.
const INT64: u64 = 8;
const UINT64: u64 = 9;
const STATUS_CODE: u64 = 19;

/// Returns the plain value that an OPC UA encoding stands for, or None if `written` needs no decoding. A
/// status that is not good, sent in place of a value, becomes null.
pub fn meaning(written: &Value) -> Option<Value> {
    if let Value::String(text) = written {
        return ["NaN", "Infinity", "-Infinity"].contains(&text.as_str()).then_some(Value::Null);
    }
    let body = || member(written, "Body").or(member(written, "Value"));
    let status = match member(written, "Type").or(member(written, "UaType")).and_then(Value::as_u64) {
        Some(INT64 | UINT64) => return body()?.as_str()?.parse().ok().map(Value::Number),
        Some(STATUS_CODE) => body()?,
        _ if written.as_object()?.keys().all(|key| key == "Code" || key == "Symbol") => written,
        _ => return None,
    };
    let code = member(status, "Code").unwrap_or(status).as_u64()?.try_into().ok()?;
    (code_is_good(code, Some(QualityCodes::OpcUa)) == Some(false)).then_some(Value::Null)
}

/// A structure's own member may be called `Status` too, and say `Open` or `Fault`.
pub fn may_be_status(written: &Value) -> bool {
    match written {
        Value::String(text) => ["Good", "Bad", "Uncertain", "0x"].iter().any(|start| text.starts_with(start)),
        other => other.is_number() || other.is_object(),
    }
}
