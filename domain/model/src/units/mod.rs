//! Units of measure, by UCUM code or usual spelling, and conversion between two of one kind.

mod conversion;
mod reference;
mod respelling;
mod spellings;
#[cfg(test)]
mod tests;

use std::fmt;

pub use conversion::Conversion;
use reference::Reference;
pub use reference::References;
use smol_str::SmolStr;
use spellings::UnitDefinition;

/// Long enough for a unit that is spelled out in words, or in Cyrillic letters.
const UNIT_BYTES: usize = 64;
const RELEASED_UNIT_BYTES: usize = 40;

#[derive(Clone, Debug, PartialEq)]
pub struct Unit {
    written: SmolStr,
    measure: UnitDefinition,
    /// Used where the first meaning does not convert, as when `g` is an acceleration and not a gram.
    second_meaning: Option<UnitDefinition>,
    reference: Option<Reference>,
}

impl Unit {
    pub fn parse(written: &str) -> Option<Unit> {
        let (written, literal) = (written.trim(), Unit::parse_as_released(written));
        let respelled = (written.len() <= UNIT_BYTES).then(|| respelling::read(written)).flatten();
        let Some((measure, reference)) = respelled else { return literal };
        let second_meaning = match literal {
            Some(literal) if literal.measure.kind != measure.kind => Some(literal.measure),
            _ => measure.second_meaning(written),
        };
        Some(Unit { written: written.into(), measure, second_meaning, reference })
    }

    /// Reads a unit exactly as release 0.1.0 did, which is needed to replay its logs and to parse its rule
    /// files.
    pub fn parse_as_released(written: &str) -> Option<Unit> {
        let written = Some(written.trim()).filter(|written| written.len() <= RELEASED_UNIT_BYTES)?;
        let reference = match &*written.to_ascii_lowercase() {
            "psig" | "barg" => Some(Reference::Gauge),
            "psia" | "bara" => Some(Reference::Absolute),
            _ => None,
        };
        let measure = strict(written)?;
        let second_meaning = measure.second_meaning(written).filter(|_| spellings::has(written));
        Some(Unit { written: written.into(), measure, second_meaning, reference })
    }

    /// Whether release 0.1.0 took the spelling for another amount of the same kind, as it did `mpa`.
    pub fn was_misread(written: &str) -> bool {
        let both = Unit::parse(written).zip(Unit::parse_as_released(written));
        both.is_some_and(|(now, then)| {
            now.measure.kind == then.measure.kind
                && then.conversion_to(&now).is_some_and(|it| !it.is_identity())
        })
    }

    /// The unit of its change for each day.
    pub fn per_day(&self) -> Option<Unit> {
        let day = spellings::simple("d")?;
        let per_day =
            |measure: UnitDefinition| UnitDefinition::ONE.times(measure, 1).times(day, -1).settled();
        Some(Unit {
            written: format!("{self}/d").into(),
            measure: per_day(self.measure),
            second_meaning: self.second_meaning.map(per_day),
            reference: None,
        })
    }

    pub fn as_str(&self) -> &str {
        &self.written
    }

    /// Empty unless it says that it is gauge or absolute, or the like.
    pub fn references(&self) -> References {
        References::of(self.reference)
    }

    /// None if `target` measures another kind of thing.
    pub fn conversion_to(&self, target: &Unit) -> Option<Conversion> {
        if self.references().with(target.references()).are_mixed() {
            return None;
        }
        let between = |from: UnitDefinition, to: UnitDefinition| {
            (from.kind == to.kind)
                .then(|| Conversion::new(from.size / to.size, (from.zero - to.zero) / to.size))
        };
        between(self.measure, target.measure)
            .or_else(|| between(self.second_meaning?, target.measure))
            .or_else(|| between(self.measure, target.second_meaning?))
            .or_else(|| between(self.second_meaning?, target.second_meaning?))
    }

    /// Spellings to suggest in place of one that is not known.
    pub fn spellings() -> impl Iterator<Item = &'static str> {
        spellings::all()
    }
}

impl fmt::Display for Unit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.written)
    }
}

/// Reads only the spellings of the table, and what is made of them.
fn strict(written: &str) -> Option<UnitDefinition> {
    let measure = spellings::simple(written).or_else(|| compound(written))?.settled();
    measure.size.is_normal().then_some(measure)
}

/// Reads `m3/h`, `N.m`, `/min` or `W/(m.K)`. As in UCUM, `/` divides by the next factor only.
fn compound(written: &str) -> Option<UnitDefinition> {
    let (mut rest, mut divides) = written.strip_prefix('/').map_or((written, false), |rest| (rest, true));
    let mut product = UnitDefinition::ONE;
    loop {
        let (factor, after) = match rest.strip_prefix('(') {
            Some(inner) => {
                let (inner, after) = inner.split_once(')')?;
                (compound(inner)?, after)
            }
            None => {
                let end = rest.find(['/', '.', '*', '·', '⋅', ' ']).unwrap_or(rest.len());
                (raised(&rest[..end])?, &rest[end..])
            }
        };
        product = product.times(factor, if divides { -1 } else { 1 });
        let mut after = after.trim_start();
        if after.is_empty() {
            return Some(product);
        }
        divides = after.starts_with('/');
        after = after.strip_prefix(['/', '.', '*', '·', '⋅']).unwrap_or(after);
        rest = after.trim_start();
    }
}

/// Reads `m`, `m3`, `m³`, `m^3`, `s-1` or UCUM's `{annotation}`.
fn raised(written: &str) -> Option<UnitDefinition> {
    if let Some(measure) = spellings::simple(written) {
        return Some(measure);
    }
    if let Some((base, _)) = written.strip_suffix('}').and_then(|rest| rest.split_once('{')) {
        return if base.is_empty() { Some(UnitDefinition::ONE) } else { raised(base) };
    }
    let (last, digit) = written.char_indices().next_back()?;
    let power = match digit {
        '1' | '¹' => 1,
        '2' | '²' => 2,
        '3' | '³' => 3,
        '4' | '⁴' => 4,
        _ => return None,
    };
    let base = &written[..last];
    let (base, power) = base.strip_suffix(['-', '⁻']).map_or((base, power), |base| (base, -power));
    let base = base.strip_suffix('^').unwrap_or(base);
    if base.starts_with(|c: char| c.is_ascii_digit()) {
        return None;
    }
    Some(UnitDefinition::ONE.times(spellings::simple(base)?, power))
}
