//! Why a result is unknown.

use serde::{Deserialize, Serialize};
use techlog_rules::{MetricSlot, PropertySlot, RuleSet};

/// Why a value is unknown.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Doubt {
    NeverSent,
    Null,
    TooOld,
    BeforeRepair,
    OutOfRange,
    Missing,
    WrongUnit,
    NotANumber,
    NotFinite,
    NoText,
    WindowEmpty,
    WindowNotFull,
    WindowOverflowed,
    NotSet,
    OtherKindOfUnit,
    TooFewValues,
    NoBaseline,
}

#[derive(Clone, Copy, Debug)]
pub struct Unknown {
    pub doubt: Doubt,
    pub of: Operand,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Operand {
    Metric(MetricSlot),
    Property(PropertySlot),
    Other,
}

impl Doubt {
    #[inline]
    pub fn of(self, operand: Operand) -> Unknown {
        Unknown { doubt: self, of: operand }
    }
}

impl Unknown {
    pub fn explain(self, rules: &RuleSet) -> String {
        let subject = match self.of {
            Operand::Metric(slot) => rules.metrics[slot].name.to_string(),
            Operand::Property(slot) => format!("the property {}", rules.properties[slot]),
            Operand::Other => "a value".into(),
        };
        let fault = match self.doubt {
            Doubt::NeverSent => "was never sent",
            Doubt::Null => "is null",
            Doubt::TooOld => "is older than its max_age",
            Doubt::BeforeRepair => "has not been sent since the last repair",
            Doubt::OutOfRange => "is outside its min and max",
            Doubt::Missing => "has a value that is listed as missing",
            Doubt::WrongUnit => "has a unit that does not convert to its declared one",
            Doubt::NotANumber => "is text where a number is needed",
            Doubt::NotFinite => "gives a result that is not finite",
            Doubt::NoText => return "the observation lacks the text or class that is asked about".into(),
            Doubt::WindowEmpty => "has no known value in its window",
            Doubt::WindowNotFull => "has too few samples to fill its window",
            Doubt::WindowOverflowed => "has more samples in its window than the limit allows",
            Doubt::TooFewValues => "has too few values for a spread or a slope",
            Doubt::NoBaseline => "has not sent enough for its baseline yet",
            Doubt::NotSet => "is not set",
            Doubt::OtherKindOfUnit => "has a unit that does not convert to that of what it is compared with",
        };
        format!("{subject} {fault}")
    }
}

pub type Known<T> = Result<T, Unknown>;
