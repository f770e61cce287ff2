//! Texts that are too long for one string of a file.
//!
//! Such a text is cut, and ends with a mark that names a class. That class's name is the next piece.

use crate::p21::{self, STRING_BYTES};
use crate::words;

const MARK_START: &str = "...[techlog:text-";
const MARK_END: char = ']';
/// The longest mark, with the escape that may have to be closed before it.
const MARK_BYTES: usize = 64;

/// The id of the class that holds a piece.
pub fn piece_id(number: u64) -> String {
    format!("techlog:text-{number}")
}

pub fn marked(head: &str, next_piece: u64) -> String {
    format!("{head}{MARK_START}{next_piece}{MARK_END}")
}

/// The text before its mark, and the id of the next piece.
pub fn unmarked(text: &str) -> Option<(&str, String)> {
    let (head, number) = text.strip_suffix(MARK_END)?.rsplit_once(MARK_START)?;
    Some((head, piece_id(number.parse().ok()?)))
}

/// The first piece and the rest, if the text must be cut. So must one that a reader would take for a
/// placeholder or for a piece.
pub fn cut(text: &str) -> Option<(&str, &str)> {
    if p21::fitting_start(text, STRING_BYTES).len() < text.len() {
        return Some(text.split_at(p21::fitting_start(text, STRING_BYTES - MARK_BYTES).len()));
    }
    let looks_special = words::is_placeholder(text) || unmarked(text).is_some();
    looks_special.then(|| {
        let head = p21::fitting_start(text, STRING_BYTES - MARK_BYTES).trim_end();
        text.split_at(head.floor_char_boundary(head.len().saturating_sub(1)))
    })
}
