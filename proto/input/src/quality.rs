//! Whether a value's quality says that it is good.

use serde_json::Value;
use techlog_model::quality::{OPC_UA_NOT_GOOD, QualityCodes, code, code_is_good, word_is_good};
use techlog_model::text::excerpt;
use techlog_wire::notes::Notes;

use crate::lookup::{member, text_of};
use crate::settings::InputSettings;

const LONGEST_BYTES: usize = 1_000;

pub struct QualityReader {
    codes: Option<QualityCodes>,
    good: Vec<String>,
    guesses: bool,
}

impl QualityReader {
    pub fn new(settings: &InputSettings) -> QualityReader {
        QualityReader {
            codes: settings.quality_codes,
            good: settings.good.0.clone(),
            guesses: settings.guess,
        }
    }

    /// None if it is no quality that we know. OPC UA may write one as an object, which is empty for good.
    pub fn is_good(&self, written: &Value, notes: &Notes) -> Option<bool> {
        match written {
            Value::Object(members) if self.is_opc_ua() => {
                let inner = member(written, "Code").or(member(written, "Symbol"));
                inner.map_or(members.is_empty().then_some(true), |inner| self.is_good(inner, notes))
            }
            _ => self.text_is_good(&text_of(written)?, notes),
        }
    }

    pub fn text_is_good(&self, written: &str, notes: &Notes) -> Option<bool> {
        let written = Some(written).filter(|it| it.len() <= LONGEST_BYTES)?.trim();
        if !self.good.is_empty() {
            return Some(self.good.iter().any(|good| good.eq_ignore_ascii_case(written)));
        }
        // Telegraf ends its sentence with the status of OPC UA, as in "StatusBadSensorFailure (0x808C0000)".
        if let Some(status) = written.strip_suffix(')').and_then(|it| it.rsplit_once("(0x")) {
            return u32::from_str_radix(status.1, 16).ok().map(|status| status < OPC_UA_NOT_GOOD);
        }
        match (code(written), written) {
            // A field that is only guessed to be a quality may as well be that of the air or of a link.
            (Some(code), _) if self.guesses && self.codes.is_none() && code < OPC_UA_NOT_GOOD => {
                if [0, 192].contains(&code) {
                    let found = || format!("the quality {code} was kept as a metric, and made no value null");
                    notes.add("if it is OPC's, give the input `quality_codes`", found);
                }
                None
            }
            (Some(code), _) => code_is_good(code, self.codes),
            (None, "true" | "false") => Some(written == "true"),
            (None, _) => word_is_good(written),
        }
    }

    pub fn is_opc_ua(&self) -> bool {
        self.codes == Some(QualityCodes::OpcUa)
    }

    /// Whether a field that is no known quality is a metric, and not a fault.
    pub fn guesses(&self) -> bool {
        self.guesses
    }
}

pub fn unknown(written: &str) -> String {
    format!("`{}` is no quality that is known; give the input `good` or `quality_codes`", excerpt(written))
}
