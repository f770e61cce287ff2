//! What a NATS server sends, read with no assumption about what a producer put in it.

use std::io::{self, ErrorKind};
use std::ops::Range;

use bytes::{Buf, Bytes, BytesMut};

/// A server allows 4 KiB by default. MQTT topics, which become subjects, can have 64 KiB.
const LONGEST_LINE_BYTES: usize = 1 << 20;

#[derive(Debug, PartialEq)]
pub enum ServerFrame {
    Message { sid: u64, message: RawMessage },
    Info(Bytes),
    Ping,
    Pong,
    Ok,
    Error(ServerError),
}

/// A message exactly as it was sent. None of it need be UTF-8.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct RawMessage {
    pub subject: Bytes,
    pub reply: Option<Bytes>,
    pub payload: Bytes,
    pub(super) header_block: Bytes,
}

impl RawMessage {
    /// Each name with its value. A line that is not a header is passed over.
    pub fn headers(&self) -> impl Iterator<Item = (&[u8], &[u8])> {
        self.header_block.split(|byte| *byte == b'\n').skip(1).filter_map(|line| {
            let colon = memchr::memchr(b':', line)?;
            Some((line[..colon].trim_ascii(), line[colon + 1..].trim_ascii()))
        })
    }

    /// The code and the words of a message that the server itself made, such as 408 at the end of a pull.
    pub fn status(&self) -> Option<(u16, &str)> {
        let first_line = self.header_block.split(|byte| *byte == b'\n').next()?;
        let status = str::from_utf8(first_line).ok()?.strip_prefix("NATS/1.0")?.trim();
        let (code, words) = status.split_once(' ').unwrap_or((status, ""));
        Some((code.parse().ok()?, words))
    }

    pub fn size_bytes(&self) -> usize {
        self.subject.len() + self.header_block.len() + self.payload.len()
    }
}

/// The first line of a message: `MSG subject sid [reply] total`, or `HMSG` with the headers' length before the total.
struct MessageLine {
    subject: Range<usize>,
    sid: u64,
    reply: Option<Range<usize>>,
    header_bytes: usize,
    total_bytes: usize,
}

impl MessageLine {
    /// Only a plain space parts the words: the server leaves any other in a subject.
    fn parse(line: &[u8]) -> Option<MessageLine> {
        let mut start = 0;
        let mut words = memchr::memchr_iter(b' ', line).chain([line.len()]).filter_map(|end| {
            let word = std::mem::replace(&mut start, end + 1)..end;
            (!word.is_empty()).then_some(word)
        });
        let number = |word: Range<usize>| str::from_utf8(&line[word]).ok()?.parse::<u32>().ok();
        let (has_headers, subject) = (&line[words.next()?] == b"HMSG", words.next()?);
        let sid = str::from_utf8(&line[words.next()?]).ok()?.parse().ok()?;
        let (reply, header_bytes, total_bytes) =
            match (has_headers, words.next()?, words.next(), words.next()) {
                (false, total, None, None) => (None, 0, number(total)?),
                (false, reply, Some(total), None) => (Some(reply), 0, number(total)?),
                (true, headers, Some(total), None) => (None, number(headers)?, number(total)?),
                (true, reply, Some(headers), Some(total)) => (Some(reply), number(headers)?, number(total)?),
                _ => return None,
            };
        let (header_bytes, total_bytes) = (header_bytes.min(total_bytes) as usize, total_bytes as usize);
        Some(MessageLine { subject, sid, reply, header_bytes, total_bytes })
    }
}

/// An `-ERR` line, in the server's own words.
#[derive(Debug, PartialEq, thiserror::Error)]
pub enum ServerError {
    #[error("{0}")]
    LoginRefused(String),
    #[error("{0}")]
    SubscriptionDenied(String),
    #[error("{0}")]
    Other(String),
}

impl ServerError {
    /// The protocol has no error codes, so the text is all that tells them apart.
    fn parse(line: &[u8]) -> ServerError {
        let text: String = String::from_utf8_lossy(line).trim_matches([' ', '\'']).escape_debug().collect();
        if text.starts_with("Authorization Violation") {
            ServerError::LoginRefused(text)
        } else if text.starts_with("Permissions Violation for Subscription") {
            ServerError::SubscriptionDenied(text)
        } else {
            ServerError::Other(text)
        }
    }
}

/// Takes the next frame out of `input`, if all of it has come.
pub fn take(input: &mut BytesMut) -> io::Result<Option<ServerFrame>> {
    if input.starts_with(b"MSG ") || input.starts_with(b"HMSG ") {
        return take_message(input);
    }
    let Some(end) = memchr::memmem::find(input, b"\r\n") else { return await_line(input) };
    let line = input.split_to(end).freeze();
    input.advance(2);
    Ok(Some(match &line[..] {
        b"PING" => ServerFrame::Ping,
        b"PONG" => ServerFrame::Pong,
        b"+OK" => ServerFrame::Ok,
        [b'I', b'N', b'F', b'O', b' ', ..] => ServerFrame::Info(line.slice(5..)),
        [b'-', b'E', b'R', b'R', words @ ..] => ServerFrame::Error(ServerError::parse(words)),
        _ => return Err(not_nats()),
    }))
}

fn take_message(input: &mut BytesMut) -> io::Result<Option<ServerFrame>> {
    // A line break in an MQTT topic ends up in the subject, so the line may go on past the first.
    let mut ends = memchr::memmem::find_iter(&input[..input.len().min(LONGEST_LINE_BYTES)], b"\r\n");
    let Some((end, line)) = ends.find_map(|end| Some((end, MessageLine::parse(&input[..end])?))) else {
        return await_line(input);
    };
    let (body, length) = (end + 2, end + 2 + line.total_bytes + 2);
    if input.len() < length {
        input.reserve(length - input.len());
        return Ok(None);
    }
    let frame = input.split_to(length).freeze();
    let message = RawMessage {
        subject: frame.slice(line.subject),
        reply: line.reply.map(|reply| frame.slice(reply)),
        header_block: frame.slice(body..body + line.header_bytes),
        payload: frame.slice(body + line.header_bytes..length - 2),
    };
    Ok(Some(ServerFrame::Message { sid: line.sid, message }))
}

fn await_line(input: &[u8]) -> io::Result<Option<ServerFrame>> {
    if input.len() < LONGEST_LINE_BYTES { Ok(None) } else { Err(not_nats()) }
}

fn not_nats() -> io::Error {
    io::Error::new(ErrorKind::InvalidData, "the server sent something that is not NATS")
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Feeds the frame a byte at a time, with a `PING` after it.
    #[track_caller]
    fn read(frame: &[u8]) -> RawMessage {
        let (mut input, mut frames) = (BytesMut::new(), Vec::new());
        for byte in [frame, b"PING\r\n"].concat() {
            input.extend([byte]);
            frames.extend(take(&mut input).unwrap());
        }
        let [ServerFrame::Message { sid: 7, message }, ServerFrame::Ping] = &frames[..] else {
            panic!("{frames:?}")
        };
        message.clone()
    }

    #[test]
    fn a_subject_may_hold_any_byte_but_a_space() {
        for subject in ["Pump\u{a0}7".as_bytes(), "a\u{3000}b".as_bytes(), b"K\xfchler", b"a\tb", b"a\r\nb"] {
            for rest in [&b" 7 2\r\nhi\r\n"[..], b" 7 back 2\r\nhi\r\n"] {
                let message = read(&[b"MSG ", subject, rest].concat());
                assert_eq!((&message.subject[..], &message.payload[..]), (subject, &b"hi"[..]));
            }
        }
    }

    #[test]
    fn a_bad_header_hides_no_good_one() {
        let block = b"NOT NATS\r\nno colon\r\nA name: \xff\r\nce-id:  9 \r\n\r\n";
        let line = format!("HMSG a 7 back {} {}\r\n", block.len(), block.len() + 2);
        let message = read(&[line.as_bytes(), block, b"hi\r\n"].concat());
        assert_eq!(message.headers().collect::<Vec<_>>(), [(&b"A name"[..], &b"\xff"[..]), (b"ce-id", b"9")]);
        assert_eq!((message.status(), message.reply.as_deref()), (None, Some(&b"back"[..])));
    }

    #[test]
    fn the_servers_own_status_is_read() {
        let message = read(b"HMSG a 7 32 32\r\nNATS/1.0 408 Request Timeout\r\n\r\n\r\n");
        assert_eq!(message.status(), Some((408, "Request Timeout")));
    }
}
