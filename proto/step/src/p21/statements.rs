//! Cuts a stream at its semicolons, so that only one statement is ever in memory.

use std::io::BufRead;

use super::INSTANCE_BYTES;
use crate::{Error, ErrorKind, SyntaxError};

#[derive(Clone, Copy, PartialEq)]
enum ScanState {
    Open,
    /// After a `/` that may start a comment.
    Slash,
    Comment,
    /// After a `*` that may end a comment.
    Star,
    /// Between `<` and `>`.
    Address,
    Text,
    /// In a text, this many bytes after a backslash that opened a directive.
    Directive(usize),
    /// After `\S\`, where even an apostrophe stands for a letter.
    Shifted,
}

struct Scanner {
    state: ScanState,
    bytes: Vec<u8>,
    line: u64,
    first_line: u64,
    after_return: bool,
}

impl Scanner {
    /// Tells whether the byte ended the statement.
    fn take(&mut self, byte: u8) -> bool {
        let after_return = std::mem::replace(&mut self.after_return, byte == b'\r');
        if matches!(byte, b'\r' | b'\n') {
            // A line may end anywhere, even inside a number or a text, and means nothing.
            self.line += u64::from(byte == b'\r' || !after_return);
            return false;
        }
        self.state = match (self.state, byte) {
            (ScanState::Slash, b'*') => {
                self.bytes.pop();
                ScanState::Comment
            }
            (ScanState::Star, b'/') => ScanState::Open,
            (ScanState::Comment | ScanState::Star, b'*') => ScanState::Star,
            (ScanState::Comment | ScanState::Star, _) => ScanState::Comment,
            (ScanState::Open | ScanState::Slash, b';') => return true,
            (ScanState::Open | ScanState::Slash, b' ' | b'\t' | b'\x0b' | b'\x0c') => ScanState::Open,
            _ => self.keep(byte),
        };
        false
    }

    fn keep(&mut self, byte: u8) -> ScanState {
        if self.bytes.is_empty() {
            self.first_line = self.line;
        }
        self.bytes.push(byte);
        match (self.state, byte) {
            (ScanState::Open | ScanState::Slash, b'\'') => ScanState::Text,
            (ScanState::Open | ScanState::Slash, b'/') => ScanState::Slash,
            (ScanState::Open | ScanState::Slash, b'<') => ScanState::Address,
            (ScanState::Open | ScanState::Slash, _) | (ScanState::Address, b'>') => ScanState::Open,
            (ScanState::Text | ScanState::Directive(_), b'\'') => ScanState::Open,
            (ScanState::Text, b'\\') => ScanState::Directive(0),
            (ScanState::Directive(1), b'\\') if self.bytes.ends_with(b"S\\") => ScanState::Shifted,
            (ScanState::Directive(length @ ..2), b'A'..=b'Z' | b'0'..=b'9') => {
                ScanState::Directive(length + 1)
            }
            (ScanState::Directive(_) | ScanState::Shifted, _) => ScanState::Text,
            (state, _) => state,
        }
    }
}

pub struct Statements<R> {
    source: R,
    scanner: Scanner,
}

impl<R: BufRead> Statements<R> {
    pub fn new(source: R) -> Self {
        let scanner = Scanner {
            state: ScanState::Open,
            bytes: Vec::new(),
            line: 1,
            first_line: 1,
            after_return: false,
        };
        Statements { source, scanner }
    }

    /// The next one with its line, and without comments, spaces, line ends and its semicolon.
    pub fn next(&mut self) -> Result<(u64, &[u8]), Error> {
        let scanner = &mut self.scanner;
        scanner.bytes.clear();
        (scanner.state, scanner.first_line) = (ScanState::Open, scanner.line);
        loop {
            let chunk = self
                .source
                .fill_buf()
                .map_err(|error| Error::new(scanner.line, ErrorKind::Io { cause: error.to_string() }))?;
            if chunk.is_empty() {
                return Err(Error::new(scanner.first_line, cut_off(scanner.state)));
            }
            let chunk = &chunk[..chunk.len().min(1 << 16)];
            let end = chunk.iter().position(|byte| scanner.take(*byte));
            let taken = end.map_or(chunk.len(), |end| end + 1);
            self.source.consume(taken);
            if scanner.bytes.len() > INSTANCE_BYTES {
                return Err(Error::new(scanner.first_line, SyntaxError::InstanceTooLarge));
            }
            if end.is_some() {
                return Ok((scanner.first_line, &scanner.bytes));
            }
        }
    }
}

fn cut_off(state: ScanState) -> SyntaxError {
    match state {
        ScanState::Comment | ScanState::Star => SyntaxError::EndsInComment,
        ScanState::Text | ScanState::Directive(_) | ScanState::Shifted => SyntaxError::EndsInText,
        _ => SyntaxError::CutShort,
    }
}
