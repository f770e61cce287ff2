//! Strings and their escapes.

use std::fmt::{self, Write};

use encoding_rs::{Encoding, WINDOWS_1252};

use crate::SyntaxError;

/// Reads the string that starts at the apostrophe at the head of `input`.
pub fn decode(input: &mut &[u8]) -> Result<String, SyntaxError> {
    let (mut text, mut page, mut rest) = (String::new(), b'A', &input[1..]);
    loop {
        let plain = rest.iter().take_while(|byte| !matches!(byte, b'\'' | b'\\')).count();
        push_raw(&mut text, &rest[..plain]);
        rest = match &rest[plain..] {
            [] => return Err(SyntaxError::UnclosedText),
            [doubled @ b'\'', b'\'', rest @ ..] | [doubled @ b'\\', b'\\', rest @ ..] => {
                text.push(char::from(*doubled));
                rest
            }
            [b'\'', rest @ ..] => {
                *input = rest;
                return Ok(text);
            }
            [b'\\', b'S', b'\\', letter @ b' '..=b'~', rest @ ..] => {
                push_shifted(&mut text, page, letter + 128);
                rest
            }
            [b'\\', b'P', chosen @ b'A'..=b'I', b'\\', rest @ ..] => {
                page = *chosen;
                rest
            }
            [b'\\', b'X', b'\\', high, low, rest @ ..] if code(&[*high, *low]).is_some() => {
                text.extend(code(&[*high, *low]).and_then(char::from_u32));
                rest
            }
            [b'\\', b'X', width @ (b'2' | b'4'), b'\\', rest @ ..] => push_run(&mut text, *width, rest)?,
            // Hints for printing, which are no part of the text.
            [b'\\', b'N' | b'F', b'\\', rest @ ..] => rest,
            // Many tools write a Windows path without doubling its backslashes.
            [_, rest @ ..] => {
                text.push('\\');
                rest
            }
        };
    }
}

/// Edition 3 allows UTF-8, and older Windows tools wrote their code page regardless.
fn push_raw(text: &mut String, bytes: &[u8]) {
    for chunk in bytes.utf8_chunks() {
        text.push_str(chunk.valid());
        text.push_str(&WINDOWS_1252.decode_without_bom_handling(chunk.invalid()).0);
    }
}

/// The pages `A` to `I` are ISO 8859-1 to 8859-9.
fn push_shifted(text: &mut String, page: u8, byte: u8) {
    let part = Encoding::for_label(format!("iso-8859-{}", page - b'A' + 1).as_bytes());
    text.push_str(&part.unwrap_or(WINDOWS_1252).decode_without_bom_handling(&[byte]).0);
}

fn code(digits: &[u8]) -> Option<u32> {
    digits.iter().try_fold(0, |code, digit| Some(code << 4 | char::from(*digit).to_digit(16)?))
}

fn push_run<'i>(text: &mut String, width: u8, input: &'i [u8]) -> Result<&'i [u8], SyntaxError> {
    let (digits, rest) = input.split_at(input.iter().take_while(|byte| byte.is_ascii_hexdigit()).count());
    let size = if width == b'2' { 4 } else { 8 };
    let codes = digits.chunks(size).filter_map(code);
    // Tools that think in UTF-16 write surrogate pairs.
    let run: Option<String> = match size {
        4 => char::decode_utf16(codes.map(|code| code as u16)).map(Result::ok).collect(),
        _ => codes.map(char::from_u32).collect(),
    };
    let (Some(run), Some(rest), 0) = (run, rest.strip_prefix(b"\\X0\\"), digits.len() % size) else {
        return Err(SyntaxError::InvalidEscape { width: width.into(), digits: size });
    };
    text.push_str(&run);
    Ok(rest)
}

/// Writes printable ASCII only, which every edition reads.
pub fn encode(text: &str, out: &mut impl Write) -> fmt::Result {
    // A widely used reader takes a text that is one bracket for the bracket itself.
    if matches!(text, "(" | ")") {
        return write!(out, "'\\X\\{:02X}'", text.as_bytes()[0]);
    }
    out.write_char('\'')?;
    let mut open = 0;
    for c in text.chars() {
        let width = match c {
            ' '..='~' => 0,
            ..='\u{ffff}' => 2,
            _ => 4,
        };
        if open != 0 && open != width {
            out.write_str("\\X0\\")?;
        }
        if width != 0 && open != width {
            write!(out, "\\X{width}\\")?;
        }
        open = width;
        match c {
            '\'' | '\\' => write!(out, "{c}{c}")?,
            _ if width == 0 => out.write_char(c)?,
            _ => write!(out, "{:01$X}", u32::from(c), 2 * width)?,
        }
    }
    out.write_str(if open == 0 { "'" } else { "\\X0\\'" })
}

/// A start of the text that takes at most `bytes` when it is written. That is all of it, if it fits.
pub fn fitting_start(text: &str, bytes: usize) -> &str {
    // A control character between two letters is the worst case, at 12 bytes for one.
    if text.len() * 12 + 2 <= bytes {
        return text;
    }
    let (mut start, mut written) = (&text[..text.floor_char_boundary(bytes)], String::new());
    while encode(start, &mut written).is_ok() && written.len() > bytes {
        start = &start[..start.floor_char_boundary(start.len() * bytes / written.len())];
        written.clear();
    }
    start
}
