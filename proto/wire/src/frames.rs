//! Finds the commands in a stream: one, an array of them, or JSON Lines. A broken one is cut out,
//! which no JSON parser will do, so that its neighbours still go in.

use std::io::{self, Read};

use techlog_model::limits::{COMMAND_BYTES, NESTING};
use techlog_model::{Code, ParsedCommand, Refusal};

use crate::command;
use crate::reading::ReadingDecoder;

pub enum Framed<'a> {
    /// Already decoded, since trying that is the quickest way to find a plain reading's end.
    Reading(&'a ReadingDecoder, &'a [u8]),
    /// Any other command. Its bytes have not been parsed, and may not be valid JSON.
    Other(&'a [u8]),
    Refused(Refusal),
}

impl Framed<'_> {
    pub fn parsed(self) -> ParsedCommand {
        match self {
            Framed::Reading(reading, _) => Ok(reading.submission()),
            Framed::Other(bytes) => command::parse(bytes),
            Framed::Refused(refusal) => Err(refusal),
        }
    }
}

#[derive(PartialEq)]
enum FramePlace {
    Start,
    Array,
    Lines,
}

pub struct Frames<R> {
    reader: R,
    buffer: Vec<u8>,
    start: usize,
    ended: bool,
    line: u64,
    place: FramePlace,
    decoder: ReadingDecoder,
    counts_lines: bool,
}

/// Follows brackets and strings, and nothing else of JSON.
#[derive(Default)]
struct Brackets {
    depth: usize,
    deepest: usize,
    in_string: bool,
    escaped: bool,
}

impl Brackets {
    /// The length of the array element, or of the object outside an array, if it ends in `bytes`.
    fn end(&mut self, bytes: &[u8], in_array: bool) -> Option<usize> {
        for (index, &byte) in bytes.iter().enumerate() {
            match byte {
                b'\n' if self.in_string => return Some(index),
                _ if std::mem::take(&mut self.escaped) => {}
                b'"' => self.in_string = !self.in_string,
                b'\\' if self.in_string => self.escaped = true,
                _ if self.in_string => {}
                b',' | b']' if self.depth == 0 && in_array => return Some(index),
                b'{' | b'[' if self.depth == NESTING && !in_array => {
                    self.deepest = NESTING + 1;
                    return Some(index);
                }
                b'{' | b'[' => {
                    (self.depth, self.deepest) = (self.depth + 1, self.deepest.max(self.depth + 1))
                }
                b'}' | b']' if self.depth == 1 && !in_array => return Some(index + 1),
                b'}' | b']' => self.depth = self.depth.saturating_sub(1),
                _ => {}
            }
        }
        None
    }
}

fn too_large() -> Refusal {
    Code::TooLarge.because(format!("one command is over the limit of {COMMAND_BYTES} bytes; split it"))
}

impl<R: Read> Frames<R> {
    pub fn new(reader: R) -> Self {
        Frames {
            reader,
            buffer: Vec::new(),
            start: 0,
            ended: false,
            line: 1,
            place: FramePlace::Start,
            decoder: ReadingDecoder::default(),
            counts_lines: true,
        }
    }

    /// For a body, which is all in memory already, and whose lines nobody asks for.
    pub(crate) fn sized(reader: R, bytes: usize, decoder: ReadingDecoder) -> Self {
        Frames {
            buffer: Vec::with_capacity(bytes.min(4 * COMMAND_BYTES) + 1),
            counts_lines: false,
            decoder,
            ..Frames::new(reader)
        }
    }

    pub(crate) fn into_decoder(self) -> ReadingDecoder {
        self.decoder
    }

    /// Reads until the buffer holds more than the largest command, or all that is left of the input.
    fn fill(&mut self) -> io::Result<()> {
        if !self.ended && self.rest().len() <= COMMAND_BYTES + 1 {
            self.buffer.drain(..std::mem::take(&mut self.start));
            let wanted = 3 * COMMAND_BYTES;
            self.ended = (&mut self.reader).take(wanted as u64).read_to_end(&mut self.buffer)? < wanted;
        }
        Ok(())
    }

    fn rest(&self) -> &[u8] {
        &self.buffer[self.start..]
    }

    fn take(&mut self, length: usize) -> &[u8] {
        let taken = &self.buffer[self.start..self.start + length];
        self.start += length;
        if self.counts_lines {
            self.line += memchr::memchr_iter(b'\n', taken).count() as u64;
        }
        taken
    }

    /// Steps to the first byte of the next command.
    fn seek(&mut self) -> io::Result<bool> {
        loop {
            self.fill()?;
            match (self.rest(), &self.place) {
                ([], _) => return Ok(false),
                ([b'\n', ..], _) => self.line += 1,
                ([b' ' | b'\t' | b'\r', ..], _) | ([b',', ..], FramePlace::Array) => {}
                ([0xef, 0xbb, 0xbf, ..], _) => self.start += 2,
                ([b'[', ..], FramePlace::Start) => self.place = FramePlace::Array,
                ([b']', ..], FramePlace::Array) => self.place = FramePlace::Lines,
                (_, FramePlace::Start) => {
                    self.place = FramePlace::Lines;
                    return Ok(true);
                }
                _ => return Ok(true),
            }
            self.start += 1;
        }
    }

    /// Whether what follows a command is what may follow one.
    fn ends_well(&self, length: usize) -> bool {
        match self.rest()[length..].iter().find(|byte| !matches!(byte, b' ' | b'\t')) {
            Some(b',' | b']') => self.place == FramePlace::Array,
            Some(b'{') => self.place == FramePlace::Lines,
            next => matches!(next, None | Some(b'\n' | b'\r')),
        }
    }

    /// The next command, and the line that it starts on.
    pub fn next_command(&mut self) -> io::Result<Option<(u64, Framed<'_>)>> {
        if !self.seek()? {
            let cut_off = std::mem::replace(&mut self.place, FramePlace::Lines) == FramePlace::Array;
            let refusal =
                || Code::InvalidJson.because("the array is never closed; the input may have been cut off");
            return Ok(cut_off.then(|| (self.line, Framed::Refused(refusal()))));
        }
        let (line, in_array) = (self.line, self.place == FramePlace::Array);
        let window = &self.buffer[self.start..self.buffer.len().min(self.start + COMMAND_BYTES)];
        if let Some(length) = self.decoder.decode(window).filter(|length| self.ends_well(*length)) {
            self.take(length);
            return Ok(Some((
                line,
                Framed::Reading(&self.decoder, &self.buffer[self.start - length..self.start]),
            )));
        }
        let mut brackets = Brackets::default();
        let framed = (in_array || window[0] == b'{').then(|| brackets.end(window, in_array)).flatten();
        let whole = self.rest().len() <= COMMAND_BYTES;
        // An array may be one long line, which must not be searched anew for each of its items.
        let line_end = match in_array {
            true => None,
            false => memchr::memchr(b'\n', window).or(whole.then_some(window.len())),
        };
        let valid = |length: &usize| {
            self.ends_well(*length)
                && serde_json::from_slice::<serde::de::IgnoredAny>(&window[..*length]).is_ok()
        };
        // An object that is spread over lines is taken or refused whole. Any other fault ends with its line.
        let spread = line_end.is_some_and(|end| window[..end].trim_ascii() == b"{");
        let length = match in_array {
            true => framed.or(whole.then_some(window.len())),
            false => {
                framed.filter(|length| spread || valid(length)).or(line_end.filter(|_| !spread || whole))
            }
        };
        let Some(length) = length else {
            self.skip_oversized(in_array || spread)?;
            return Ok(Some((line, Framed::Refused(too_large()))));
        };
        if in_array && length == self.rest().len() && brackets.depth > 0 {
            self.place = FramePlace::Lines;
        }
        let too_deep = brackets.deepest > NESTING && (in_array || framed.is_some_and(|end| end <= length));
        let bytes = self.take(length);
        let refusal =
            || Code::TooLarge.because(format!("the JSON is nested deeper than the limit of {NESTING}"));
        Ok(Some((line, if too_deep { Framed::Refused(refusal()) } else { Framed::Other(bytes) })))
    }

    fn skip_oversized(&mut self, by_brackets: bool) -> io::Result<()> {
        let (mut brackets, in_array) = (Brackets::default(), self.place == FramePlace::Array);
        loop {
            let end = if by_brackets {
                brackets.end(self.rest(), in_array)
            } else {
                memchr::memchr(b'\n', self.rest())
            };
            self.take(end.unwrap_or(self.rest().len()));
            if end.is_some() || self.ended {
                return Ok(());
            }
            self.fill()?;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each command's line, and `+` or the code of its refusal.
    fn check(input: &str, expected: &str) {
        let input = input.replace('R', r#"{"asset":"P","values":{"p":1}}"#);
        let (mut commands, mut found) = (Frames::new(input.as_bytes()), Vec::new());
        while let Some((line, framed)) = commands.next_command().unwrap() {
            found.push(format!(
                "{line}{}",
                framed.parsed().map_or_else(|refusal| refusal.code.as_str(), |_| "+")
            ));
        }
        assert_eq!(found.join(" "), expected, "{}", &input[..input.len().min(200)]);
    }

    #[test]
    fn every_form_of_body_is_read() {
        check("R", "1+");
        check("\u{feff}R\r\n\r\nR\r\n", "1+ 3+");
        check("[R, R]", "1+ 1+");
        check("[\n  R,\n  {\"type\": \"request.accept\",\n \"id\": \"a],\\\"\"}\n]\n", "2+ 3+");
        check("{\n  \"type\": \"request.accept\",\n  \"id\": \"1\"\n}\nR", "1+ 5+");
        check("[]", "");
    }

    #[test]
    fn a_broken_command_takes_no_neighbour_with_it() {
        check("R\n{\"asset\": \"P\", \"values\": {\"p\": \nR\nR", "1+ 2invalid_json 3+ 4+");
        check("  {\"asset\": \"P\n  R", "1invalid_json 2+");
        check("hello\nR}\nR", "1invalid_json 2invalid_json 3+");
        check("[R, {\"a\": nope}, 7, R]", "1+ 1invalid_json 1invalid_json 1+");
        check("[R, {\"asset\":", "1+ 1invalid_json");
        check("[R,", "1+ 1invalid_json");
    }

    #[test]
    fn a_command_past_a_limit_takes_no_neighbour_with_it() {
        let huge = format!("{{\"description\": \"{}\"}}", "x".repeat(9 * COMMAND_BYTES));
        check(&format!("R\n{huge}\nR"), "1+ 2too_large 3+");
        check(&format!("[R,{huge},R]"), "1+ 1too_large 1+");
        let deep = format!("{{\"a\":{}{}}}", "[".repeat(70), "]".repeat(70));
        check(&format!("{deep}\nR"), "1too_large 2+");
        check(&format!("[{deep},R]"), "1too_large 1+");
    }
}
