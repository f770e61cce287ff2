//! Cells that are spelled as numbers.

use techlog_domain::Datum;

use crate::Decimal;

/// A number of up to 15 digits, as its digits and the place of its point.
#[derive(Clone, Copy)]
pub struct ShortNumber {
    pub digits: i64,
    pub decimals: u8,
}

impl ShortNumber {
    #[inline(always)]
    pub fn parse(text: &str) -> Option<ShortNumber> {
        let (negative, bytes) = unsigned(text)?;
        if bytes.len() > 15 {
            return None;
        }
        let (mut digits, mut decimals) = (0_i64, None);
        for (at, byte) in bytes.iter().enumerate() {
            match byte {
                b'0'..=b'9' => digits = digits * 10 + i64::from(byte - b'0'),
                b'.' if decimals.is_none() => decimals = Some((bytes.len() - at - 1) as u8),
                _ => return None,
            }
        }
        Some(ShortNumber { digits: if negative { -digits } else { digits }, decimals: decimals.unwrap_or(0) })
    }

    /// Both parts are exact as floats, so their quotient is correctly rounded.
    #[inline]
    pub fn value(self) -> f64 {
        const TENS: [f64; 16] =
            [1.0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15];
        self.digits as f64 / TENS[usize::from(self.decimals) % TENS.len()]
    }
}

/// Whether a number is negative, and the rest of it. A leading zero makes it text.
#[inline(always)]
fn unsigned(text: &str) -> Option<(bool, &[u8])> {
    let (negative, rest) = match text.as_bytes() {
        [b'-', rest @ ..] => (true, rest),
        [b'+', rest @ ..] | rest => (false, rest),
    };
    match rest {
        [b'0', b'0'..=b'9', ..] => None,
        [b'0'..=b'9', ..] | [b'.', b'0'..=b'9', ..] => Some((negative, rest)),
        _ => None,
    }
}

/// A number as JSON would have it, or with a `+` or a bare point.
pub fn plain(text: &str) -> Option<Datum> {
    let short = ShortNumber::parse(text).map(|short| Datum::Number(short.value()));
    short.or_else(|| unsigned(text).and_then(|_| long(text)))
}

fn long(text: &str) -> Option<Datum> {
    let float = || text.parse().ok().filter(|number: &f64| number.is_finite()).map(Datum::Number);
    text.parse().ok().map(Datum::whole).or_else(float)
}

/// `61.2 °C` as its number and what may be its unit. Most text fails at the first letter.
pub fn with_unit(cell: &str) -> Option<(&str, &str)> {
    let start =
        cell.find(|c: char| c.is_alphabetic() || "°º˚%‰℃℉".contains(c)).filter(|_| cell.len() <= 64)?;
    // The `E` of `1.5E-3 mbar` is part of the number.
    let exponent = cell[start..].strip_prefix(['e', 'E']).map(|rest| rest.trim_start_matches(['+', '-']));
    let digits = exponent.filter(|rest| rest.starts_with(|c: char| c.is_ascii_digit()));
    let start =
        digits.map_or(start, |rest| cell.len() - rest.trim_start_matches(|c: char| c.is_ascii_digit()).len());
    let (number, unit) = (cell[..start].trim_end(), cell[start..].trim_start());
    let is_unit_like = !unit.is_empty()
        && unit.bytes().filter(u8::is_ascii_digit).count() <= 2
        && !["am", "pm"].iter().any(|half| half.eq_ignore_ascii_case(unit));
    (number.ends_with(|c: char| c.is_ascii_digit()) && is_unit_like && NumberSpelling::of(number).is_some())
        .then_some((number, unit))
}

/// What a cell is under each decimal mark, thousands marks allowed.
pub struct NumberSpelling {
    pub point: Option<Datum>,
    pub comma: Option<Datum>,
}

impl NumberSpelling {
    pub fn of(text: &str) -> Option<NumberSpelling> {
        let is_wide = |c: char| ('＋'..='９').contains(&c);
        if text.len() <= 96 && text.contains(is_wide) {
            let narrow = |c: char| if is_wide(c) { char::from((u32::from(c) - 0xfee0) as u8) } else { c };
            return NumberSpelling::of(&text.chars().map(narrow).collect::<String>());
        }
        // Accounts put a negative number in brackets.
        match text.strip_prefix('(').and_then(|rest| rest.strip_suffix(')')).filter(|rest| rest.len() < 48) {
            Some(inside) => NumberSpelling::unbracketed(&format!("-{inside}")),
            None => NumberSpelling::unbracketed(text),
        }
    }

    fn unbracketed(text: &str) -> Option<NumberSpelling> {
        let in_number = |c: char| c.is_ascii_digit() || ".,+-−eE".contains(c) || is_group_space(c);
        if text.len() > 48 || !text.chars().all(in_number) {
            return None;
        }
        let spelling =
            NumberSpelling { point: with_marks(text, '.', ','), comma: with_marks(text, ',', '.') };
        (spelling.point.is_some() || spelling.comma.is_some()).then_some(spelling)
    }

    /// Whether the mark changes its value, as it does for `1,234`.
    pub fn is_open(&self) -> bool {
        self.point.is_some() && self.comma.is_some() && self.point != self.comma
    }

    /// Returns the decimal mark if the cell is a number under only one of the two.
    pub fn proves(&self) -> Option<Decimal> {
        match (&self.point, &self.comma) {
            (Some(_), None) => Some(Decimal::Point),
            (None, Some(_)) => Some(Decimal::Comma),
            _ => None,
        }
    }
}

fn is_group_space(c: char) -> bool {
    matches!(c, ' ' | '\u{a0}' | '\u{202f}' | '\u{2009}' | '\'' | '’')
}

fn with_marks(text: &str, decimal: char, thousands: char) -> Option<Datum> {
    let (negative, text) = match text.strip_prefix(['-', '−']).or_else(|| text.strip_suffix('-')) {
        Some(rest) => (true, rest),
        None => (false, text.strip_prefix('+').unwrap_or(text)),
    };
    // Recorders keep the sign in a place of its own, as in `+ 23.5`.
    let text = text.trim_start_matches(' ');
    let (whole, fraction) = text.split_at(text.find([decimal, 'e', 'E']).unwrap_or(text.len()));
    let mut groups = whole.split(|c| c == thousands || is_group_space(c));
    let first = groups.next()?;
    if first.len() < whole.len() {
        // India groups by two above the first thousand.
        let mut sizes = groups.map(str::len);
        let (last, middle) = (sizes.next_back(), sizes.clone().next());
        let even = middle
            .is_none_or(|size| (size == 3 || (size == 2 && thousands == ',')) && sizes.all(|s| s == size));
        if !(1..=3).contains(&first.len()) || first.starts_with('0') || last != Some(3) || !even {
            return None;
        }
    }
    if whole.contains(['+', '-', '−']) || fraction.contains(thousands) || fraction == "," {
        return None;
    }
    let digits = whole.bytes().filter(u8::is_ascii_digit);
    let fraction = fraction.bytes().map(|byte| if byte == b',' { b'.' } else { byte });
    let (mut buffer, mut length) = ([0; 64], 0);
    for (slot, byte) in
        buffer.iter_mut().zip(negative.then_some(b'-').into_iter().chain(digits).chain(fraction))
    {
        (*slot, length) = (byte, length + 1);
    }
    plain(str::from_utf8(&buffer[..length]).ok()?)
}

/// How one column writes its numbers.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Marks {
    /// Only plain numbers have been met so far.
    Unsurveyed,
    /// Mostly text, in which `1,2` is a list and not a number.
    Text,
    Decimal(Decimal),
    /// The file does not settle the mark, so a cell that could be read both ways is a bad row.
    Open,
}
