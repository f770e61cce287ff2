//! Text for people: shortened, made printable, compared loosely, and matched to the nearest known name.

use std::borrow::Cow;

/// The start of `text`, safe to quote in an error.
pub fn excerpt(text: &str) -> String {
    match text.char_indices().nth(80) {
        Some((end, _)) => format!("{}…", printable(&text[..end])),
        None => printable(text),
    }
}

/// At most `most_chars` long, with an ellipsis at the end if anything was cut.
pub fn shortened(text: &str, most_chars: usize) -> Cow<'_, str> {
    let mut ends = text.char_indices().skip(most_chars.saturating_sub(1));
    match (ends.next(), ends.next()) {
        (Some((end, _)), Some(_)) => format!("{}…", &text[..end]).into(),
        _ => text.into(),
    }
}

/// Escapes control characters, so that text cannot steer a terminal or forge a log line.
pub fn printable(text: &str) -> String {
    let mut shown = String::with_capacity(text.len());
    for c in text.chars() {
        if c.is_control() || matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}') {
            shown.extend(c.escape_default());
        } else {
            shown.push(c);
        }
    }
    shown
}

/// Keeps a spreadsheet from running the text as a formula, by adding the apostrophe that marks plain text.
pub fn spreadsheet_safe(text: &str) -> String {
    let risky = text.starts_with(['\t', '\r', '\n'])
        || text.trim_start().starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠']);
    if risky { format!("'{}", printable_lines(text)) } else { printable_lines(text) }
}

/// Like [`printable`], but keeps tabs and line breaks. Use it for files and pipes too, since those often end
/// up on a terminal.
pub fn printable_lines(text: &str) -> String {
    let line = |line: &str| line.split('\t').map(printable).collect::<Vec<_>>().join("\t");
    let lines = |lines: &str| lines.split('\n').map(line).collect::<Vec<_>>().join("\n");
    text.split("\r\n").map(lines).collect::<Vec<_>>().join("\r\n")
}

/// Folds case for comparison. `to_lowercase` will not do, because it writes a Greek sigma differently at the
/// end of a word, so a part of a word would not be found in the whole.
pub fn folded(text: &str) -> String {
    text.chars().flat_map(char::to_lowercase).map(|c| if c == 'ς' { 'σ' } else { c }).collect()
}

/// The form in which `P-104`, `p104` and `P 104` are the same.
pub fn squeezed(text: &str) -> String {
    folded(text).chars().filter(|c| c.is_alphanumeric()).collect()
}

/// The form in which ids that people mistake for each other are the same, such as `P-102`, `p102`, `P-1O2` and
/// `P-0102`. A mark between two digits is kept, since `1.12` and `11.2` are different places.
pub fn likeness(id: &str) -> String {
    let letters = Vec::from_iter(folded(id).chars());
    let is_digit = |index: usize| letters.get(index).is_some_and(char::is_ascii_digit);
    let (mut form, mut is_in_number) = (String::new(), false);
    for (index, letter) in letters.iter().enumerate() {
        match letter {
            '0' if !is_in_number && is_digit(index + 1) => continue,
            'o' => form.push('0'),
            'i' | 'l' => form.push('1'),
            _ if letter.is_alphanumeric() => form.push(*letter),
            _ if is_in_number && is_digit(index + 1) => form.push('.'),
            _ => {}
        }
        is_in_number = is_digit(index) || is_in_number && matches!(letter, 'o' | 'i' | 'l');
    }
    form
}

/// The known name that `name` is most likely a misspelling of.
pub fn nearest<'a>(name: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let name = excerpt(name).to_lowercase();
    let scored = known.into_iter().map(|candidate| {
        let lower = candidate.to_lowercase();
        let inside = name.len().min(lower.len()) > 3 && (lower.contains(&name) || name.contains(&lower));
        let score = strsim::normalized_damerau_levenshtein(&name, &lower);
        (if inside { score.max(0.5) } else { score }, candidate)
    });
    scored.filter(|(score, _)| *score >= 0.5).min_by(|a, b| b.0.total_cmp(&a.0)).map(|(_, name)| name)
}

/// "; did you mean `x`?", or nothing.
pub fn suggestion<'a>(name: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    nearest(name, known).map(|near| format!("; did you mean `{near}`?")).unwrap_or_default()
}

/// "1 reading", "2 readings".
pub fn counted(count: u64, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// The same as `==`. Ids and names are short, and a call to compare them costs more than the comparison.
#[inline(always)]
pub fn same_bytes(a: &[u8], b: &[u8]) -> bool {
    #[inline(always)]
    fn ends<const N: usize>(bytes: &[u8]) -> (Option<&[u8; N]>, Option<&[u8; N]>) {
        (bytes.first_chunk(), bytes.last_chunk())
    }
    match a.len() {
        length if length != b.len() => false,
        2..=3 => ends::<2>(a) == ends::<2>(b),
        4..=7 => ends::<4>(a) == ends::<4>(b),
        8..=15 => ends::<8>(a) == ends::<8>(b),
        16..=32 => ends::<16>(a) == ends::<16>(b),
        _ => a == b,
    }
}

/// Writes a number with about five significant digits.
pub fn figure(value: f64) -> String {
    let rounded: f64 = format!("{value:.4e}").parse().unwrap_or(value);
    match value.abs() {
        0.0 => "0".into(),
        1e-4..1e5 => rounded.to_string(),
        1e5..1e9 => format!("{value:.0}"),
        _ => format!("{rounded:e}"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_slip_in_an_id_is_like_it_and_a_neighbour_is_not() {
        for slip in ["p102", "P 102", "P_102", "P-1O2", "P-0102"] {
            assert_eq!(likeness(slip), likeness("P-102"), "{slip}");
        }
        assert_eq!(likeness("P-10l"), likeness("P-101"));
        for (one, other) in [("P-102", "P-103"), ("P-102", "P-12"), ("P-10", "P-100"), ("1.12", "11.2")] {
            assert_ne!(likeness(one), likeness(other));
        }
    }

    #[test]
    fn texts_that_differ_in_any_one_byte_are_told_apart() {
        for length in 1..40 {
            let text = vec![0; length];
            let changed = |place| Vec::from_iter((0..length).map(|index| u8::from(index == place)));
            assert!(same_bytes(&text, &text.clone()) && !same_bytes(&text, &text[1..]));
            assert!((0..length).all(|place| !same_bytes(&text, &changed(place))));
        }
    }
}
