//! The payloads in a message's text, which small devices do not always write as JSON allows.

use serde_json::Value;
use techlog_model::{Code, Refusal};
use techlog_wire::json::{self, Unambiguous};

/// What C and Python print for a float that has no value. The longer of two that start alike comes first.
const NOT_FINITE: [&str; 6] = ["nan", "-nan", "infinity", "-infinity", "inf", "-inf"];

/// Gives one payload, or each of JSON Lines, for as long as `take` wants more.
pub fn each_payload(
    bytes: &[u8],
    takes_bare_text: bool,
    mut take: impl FnMut(Result<Value, Refusal>) -> bool,
) {
    // Checking the whole payload for UTF-8 costs far less than checking each of its keys.
    let Ok(text) = str::from_utf8(json::unmarked(bytes)) else {
        take(Err(Code::InvalidJson.because("the payload is not UTF-8; send it as UTF-8")));
        return;
    };
    // Firmware in C often sends the zero that ends its string.
    match text.trim_matches(|c: char| c.is_ascii_whitespace() || c == '\0') {
        "" => _ = take(Err(Code::InvalidJson.because("the payload is empty"))),
        text if text.starts_with(['{', '[']) => each_document(text, true, &mut take),
        text => {
            let bare = || if not_finite(text) == Some(text.len()) { Value::Null } else { text.into() };
            take(json::value(text.as_bytes()).or_else(|refusal| takes_bare_text.then(bare).ok_or(refusal)));
        }
    }
}

fn each_document(mut rest: &str, mut may_mend: bool, take: &mut dyn FnMut(Result<Value, Refusal>) -> bool) {
    loop {
        let mut documents = serde_json::Deserializer::from_str(rest).into_iter();
        let (read, length) = match documents.next() {
            None => return,
            Some(Ok(Unambiguous(payload))) => (Ok(payload), documents.byte_offset()),
            Some(Err(_)) if std::mem::take(&mut may_mend) => {
                return each_document(&with_nulls(rest), false, take);
            }
            Some(Err(error)) => {
                let broken = broken_document(rest).as_bytes();
                (
                    Err(json::value(broken).err().unwrap_or_else(|| json::refusal(broken, &error))),
                    broken.len(),
                )
            }
        };
        if !take(read) {
            return;
        }
        rest = rest[length..].trim_ascii_start();
    }
}

/// Returns the text to refuse after a syntax error: one line of JSON Lines, or all of a document that is
/// spread over lines.
fn broken_document(text: &str) -> &str {
    let (line, rest) = text.split_at(text.find('\n').unwrap_or(text.len()));
    let is_line =
        rest.trim_ascii_start().starts_with('{') && !line.trim_ascii_end().ends_with(['[', '{', ',']);
    if is_line { line } else { text }
}

/// Returns the length of the word from `NOT_FINITE` that starts `text`, if one does.
fn not_finite(text: &str) -> Option<usize> {
    let starts = |word: &&str| text.get(..word.len()).is_some_and(|start| start.eq_ignore_ascii_case(word));
    NOT_FINITE.into_iter().find(starts).map(str::len)
}

/// Replaces each unquoted `nan` or `inf` with `null`, so that one failed sensor does not cost the other
/// values of its payload.
fn with_nulls(text: &str) -> String {
    let (mut mended, mut rest, mut is_quoted, mut is_escaped) = (String::new(), text, false, false);
    while let Some(next) = rest.chars().next() {
        let word = not_finite(rest).filter(|_| !is_quoted);
        mended += word.map_or(&rest[..next.len_utf8()], |_| "null");
        rest = &rest[word.unwrap_or(next.len_utf8())..];
        is_quoted = (is_quoted != (next == '"' && !is_escaped)) && next != '\n';
        is_escaped = next == '\\' && !is_escaped;
    }
    mended
}
