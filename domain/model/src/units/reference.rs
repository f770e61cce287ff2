//! What a unit may say beyond its size: from where a pressure is counted, or which measure of a wave is meant.

use std::fmt;

use serde::{Deserialize, Serialize};

/// Two of these differ by something that is not known, such as the pressure of the air, so neither converts
/// to the other. Each converts to the plain unit.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Reference {
    Gauge,
    Absolute,
    Normal,
    Standard,
    Rms,
    Peak,
    PeakToPeak,
}
use Reference::*;

const ALL: [Reference; 7] = [Gauge, Absolute, Normal, Standard, Rms, Peak, PeakToPeak];

/// The suffixes that may follow a unit, in any case and with or without brackets. Longer ones come first, so
/// that `pk-pk` is not taken for `pk`.
pub(super) const ENDINGS: [(&str, Option<Reference>); 6] = [
    ("gauge,gage,rel,изб,ü,g", Some(Gauge)),
    ("absolute,abs,абс,a", Some(Absolute)),
    ("rms,eff,скз", Some(Rms)),
    ("pk-pk,pkpk,p-p,pp", Some(PeakToPeak)),
    ("0-pk,0-p,peak,pk", Some(Peak)),
    ("ac,dc", None),
];

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct References(u8);

impl References {
    pub fn of(reference: Option<Reference>) -> References {
        References(reference.map_or(0, |reference| 1 << reference as u8))
    }

    pub fn with(self, other: References) -> References {
        References(self.0 | other.0)
    }

    pub fn is_empty(self) -> bool {
        self.0 == 0
    }

    pub fn are_mixed(self) -> bool {
        self.0.count_ones() > 1
    }
}

impl fmt::Display for References {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let words = ["gauge", "absolute", "normal", "standard", "RMS", "peak", "peak-to-peak"];
        let held = ALL.into_iter().filter(|reference| self.0 & 1 << *reference as u8 != 0);
        f.write_str(&Vec::from_iter(held.map(|reference| words[reference as usize])).join(" and "))
    }
}
