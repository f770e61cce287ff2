//! What can be wrong with an input's settings.

use techlog_model::Refusal;

#[derive(Debug, thiserror::Error)]
pub enum SettingError {
    #[error("there is no preset `{name}`{advice}")]
    UnknownPreset { name: String, advice: String },
    /// An unknown key, or a value of the wrong type.
    #[error(transparent)]
    Unreadable(#[from] Refusal),
    #[error("`{key}`: {cause}")]
    Invalid { key: &'static str, cause: String },
}

impl SettingError {
    pub(crate) fn invalid(key: &'static str, cause: impl Into<String>) -> SettingError {
        SettingError::Invalid { key, cause: cause.into() }
    }
}
