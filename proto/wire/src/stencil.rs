//! The text that stays the same from one reading to the next. Comparing with it is quicker than parsing, and
//! a gateway writes its readings much alike.

use std::ops::Range;

use techlog_model::readings::Cell;
use techlog_model::text::same_bytes;

/// Digits up to this many are exact as a float, and so is their quotient by a power of ten.
const EXACT_DIGITS: usize = 15;

/// A `Gap` is a place in the text that differs from one reading to the next.
pub struct Stencil<Gap> {
    /// Empty until a whole reading has been learned.
    text: Vec<u8>,
    gaps: Vec<(Range<usize>, Gap)>,
}

impl<Gap> Default for Stencil<Gap> {
    fn default() -> Self {
        Stencil { text: Vec::new(), gaps: Vec::new() }
    }
}

impl<Gap: Copy> Stencil<Gap> {
    pub fn forget(&mut self) {
        self.text.clear();
        self.gaps.clear();
    }

    /// Gaps must come in the order of the text.
    pub fn note(&mut self, place: Range<usize>, gap: Gap) {
        self.gaps.push((place, gap));
    }

    pub fn learn(&mut self, text: &[u8]) {
        self.text.extend_from_slice(text);
    }

    /// The length of the reading that starts `bytes`, if it fits. `fill` is given the bytes from each gap
    /// on, and says how many it took.
    #[inline]
    pub fn fit(&self, bytes: &[u8], mut fill: impl FnMut(Gap, &[u8]) -> Option<usize>) -> Option<usize> {
        self.text.first()?;
        let (mut rest, mut done) = (bytes, 0);
        for (place, gap) in &self.gaps {
            rest = after(rest, &self.text[done..place.start])?;
            (rest, done) = (&rest[fill(*gap, rest)?..], place.end);
        }
        Some(bytes.len() - after(rest, &self.text[done..])?.len())
    }
}

#[inline(always)]
fn after<'a>(bytes: &'a [u8], expected: &[u8]) -> Option<&'a [u8]> {
    bytes
        .split_at_checked(expected.len())
        .filter(|(start, _)| same_bytes(start, expected))
        .map(|(_, rest)| rest)
}

/// The JSON number that starts `bytes`, with its length, if it has few digits and no exponent.
#[inline]
pub fn short_number(bytes: &[u8]) -> Option<(Cell, usize)> {
    let start = usize::from(bytes.first() == Some(&b'-'));
    let (mut whole, mut end, mut point) = (0_i64, start, None);
    while end - start <= EXACT_DIGITS {
        match bytes.get(end)? {
            digit @ b'0'..=b'9' => whole = whole * 10 + i64::from(digit - b'0'),
            b'.' if point.is_none() => point = Some(end),
            b'e' | b'E' => return None,
            _ => {
                let (before, after) =
                    point.map_or((end - start, 0), |point| (point - start, end - point - 1));
                let is_json = (before == 1 || before > 1 && bytes[start] != b'0') && point != Some(end - 1);
                let signed = if start == 1 { -whole } else { whole };
                return Cell::unscale(signed, after as u8).filter(|_| is_json).map(|cell| (cell, end));
            }
        }
        end += 1;
    }
    None
}
