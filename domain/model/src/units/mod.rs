//! Units of measure, by UCUM code or usual spelling, and conversion between two of one kind.

mod conversion;
mod spellings;
#[cfg(test)]
mod tests;

use std::fmt;

pub use conversion::Conversion;
use smol_str::SmolStr;
use spellings::Measure;

const UNIT_BYTES: usize = 40;

#[derive(Clone, Debug, PartialEq)]
pub struct Unit {
    written: SmolStr,
    measure: Measure,
}

impl Unit {
    pub fn parse(written: &str) -> Option<Unit> {
        let written = written.trim();
        if written.len() > UNIT_BYTES {
            return None;
        }
        let measure = spellings::simple(written).or_else(|| compound(written))?.settled();
        measure.size.is_normal().then(|| Unit { written: written.into(), measure })
    }

    /// Nothing when `target` measures another kind of thing.
    pub fn conversion_to(&self, target: &Unit) -> Option<Conversion> {
        if spellings::mixes_gauge_and_absolute(&self.written, &target.written) {
            return None;
        }
        let between = |from: Measure, to: Measure| {
            (from.kind == to.kind)
                .then(|| Conversion::new(from.size / to.size, (from.zero - to.zero) / to.size))
        };
        between(self.measure, target.measure)
            .or_else(|| between(spellings::second_meaning(&self.written)?, target.measure))
            .or_else(|| between(self.measure, spellings::second_meaning(&target.written)?))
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

/// Reads `m3/h`, `N.m`, `/min` or `W/(m.K)`. As in UCUM, `/` divides by the next factor only.
fn compound(written: &str) -> Option<Measure> {
    let (mut rest, mut divides) = written.strip_prefix('/').map_or((written, false), |rest| (rest, true));
    let mut product = Measure::ONE;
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
fn raised(written: &str) -> Option<Measure> {
    if let Some(measure) = spellings::simple(written) {
        return Some(measure);
    }
    if let Some((base, _)) = written.strip_suffix('}').and_then(|rest| rest.split_once('{')) {
        return if base.is_empty() { Some(Measure::ONE) } else { raised(base) };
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
    Some(Measure::ONE.times(spellings::simple(base)?, power))
}
