//! Security classification.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::records::settings::Settings;
use crate::text::excerpt;
use crate::{Code, Id, Ref, Refusal};

/// Sets a record's own level. Its effective level is never lower than that of the records it is derived from.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct AssignSecurity {
    pub item: Ref,
    pub level: Id,
}

pub fn check_level(settings: &Settings, level: &Id) -> Result<(), Refusal> {
    if settings.security_levels.contains(level) {
        return Ok(());
    }
    let known: Vec<&str> = settings.security_levels.iter().map(Id::as_str).collect();
    let message =
        format!("`{}` is not a security level of this site; use {}", excerpt(level), known.join(", "));
    Err(Code::InvalidValue.because(message))
}
