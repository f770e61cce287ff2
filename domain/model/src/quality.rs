//! The quality that a historian or a gateway gives a value. One that is not good makes the value `null`.

use serde::Deserialize;

/// These are matched as prefixes, so that `Good_LocalOverride` and `Bad (comm failure)` are known.
const GOOD: &str = "good ok valid normal gut bon buen buon хорош норм достовер";
const NOT_GOOD: &str = "bad uncertain questionable doubtful suspect stale invalid error fail fault nogood notgood nodata \
    notconnected timeout iotimeout commfail shutdown offline outofservice schlecht ungültig mauvais плох недостовер";
const OPC_CLASSIC_GOOD: std::ops::RangeInclusive<u32> = 192..=219;
/// From here on, a status of OPC UA is uncertain or bad.
pub const OPC_UA_NOT_GOOD: u32 = 0x4000_0000;

/// What a quality's numbers mean. Zero is bad in classic OPC, and good in OPC UA.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum QualityCodes {
    OpcClassic,
    OpcUa,
}

impl QualityCodes {
    /// The standard that the code must belong to. None if both have such a code, or neither.
    pub fn shown_by(code: u32) -> Option<QualityCodes> {
        let classic = OPC_CLASSIC_GOOD.contains(&code).then_some(QualityCodes::OpcClassic);
        classic.or((code >= OPC_UA_NOT_GOOD).then_some(QualityCodes::OpcUa))
    }
}

/// Reads `192`, `0x808C0000`, or the same bits as a negative number.
pub fn code(written: &str) -> Option<u32> {
    let hexadecimal = written.strip_prefix("0x").map(|digits| u32::from_str_radix(digits, 16).ok());
    let signed = || {
        written.trim_end_matches(".0").parse::<i64>().ok().filter(|it| it.unsigned_abs() <= u32::MAX.into())
    };
    hexadecimal.unwrap_or_else(|| signed().map(|code| code as u32))
}

/// None if the code is not one of `codes` or, without them, could mean either.
pub fn code_is_good(code: u32, codes: Option<QualityCodes>) -> Option<bool> {
    match (code, codes) {
        _ if OPC_CLASSIC_GOOD.contains(&code) => Some(true),
        (..192, Some(QualityCodes::OpcClassic)) | (OPC_UA_NOT_GOOD.., _) => Some(false),
        (0 | 0x1_0000.., Some(QualityCodes::OpcUa)) => Some(true),
        _ => None,
    }
}

/// None if it is no usual word for a quality.
pub fn word_is_good(written: &str) -> Option<bool> {
    // Nearly every quality is this one.
    if written.eq_ignore_ascii_case("good") {
        return Some(true);
    }
    let word: String = written.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect();
    let is_among = |words: &str| words.split(' ').any(|start| word.starts_with(start));
    if is_among(NOT_GOOD) { Some(false) } else { is_among(GOOD).then_some(true) }
}
