//! The mappings that come with Techlog. Each is written as a user would write it.

use techlog_model::text::{excerpt, suggestion};

use crate::SettingError;

macro_rules! presets {
    ($($name:literal),+) => {
        /// Each name with its text.
        pub const PRESETS: &[(&str, &str)] = &[$(($name, include_str!(concat!("../presets/", $name, ".toml")))),+];
    };
}

presets!(
    "alertmanager",
    "commands",
    "flat",
    "kepware",
    "line-protocol",
    "opcua-json",
    "sparkplug",
    "tasmota",
    "telegraf-json",
    "things-stack",
    "thingsboard",
    "value",
    "zigbee2mqtt"
);

pub fn preset(name: &str) -> Result<&'static str, SettingError> {
    PRESETS.iter().find(|(known, _)| *known == name).map(|(_, text)| *text).ok_or_else(|| {
        let names = Vec::from_iter(PRESETS.iter().map(|(name, _)| *name));
        let near = Some(suggestion(name, names.iter().copied())).filter(|near| !near.is_empty());
        let advice = near.unwrap_or_else(|| format!("; the presets are {}", names.join(", ")));
        SettingError::UnknownPreset { name: excerpt(name), advice }
    })
}
