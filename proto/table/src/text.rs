//! Text as editors and Windows save it: packed, with a byte-order mark, or in UTF-16.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Cursor, Read};
use std::path::Path;

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE, WINDOWS_1252};
use encoding_rs_io::DecodeReaderBytesBuilder;
use flate2::read::MultiGzDecoder;

use crate::{ContentError, Error, limits};

pub(crate) type Bytes = Box<dyn Read + Send>;

/// Streams UTF-8 out of gzip, byte-order marks and UTF-16. Other bytes pass through unchanged.
pub fn open(reader: impl Read + Send + 'static) -> io::Result<Box<dyn BufRead + Send>> {
    let (bytes, _) = unpack(Box::new(reader))?;
    Ok(Box::new(BufReader::with_capacity(64 << 10, unicode(bytes)?.0)))
}

/// A whole file with `\n` for every line end. A letter or two that are not UTF-8 are taken as
/// Windows-1252. Whole words of them are in some other code page, which so little text cannot tell.
pub fn read_to_string(path: &Path, max_bytes: usize) -> Result<String, Error> {
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(open)
        .and_then(|reader| reader.take((max_bytes as u64).saturating_add(1)).read_to_end(&mut bytes))
        .map_err(|error| Error::new(path, error))?;
    if bytes.len() > max_bytes {
        return Err(Error::new(path, ContentError::TooLarge { max_bytes }));
    }
    let is_foreign =
        |line: &[u8]| line.split(u8::is_ascii).any(|run| run.len() > 2 && str::from_utf8(run).is_err());
    if let Some(index) = bytes.split(|byte| *byte == b'\n').position(is_foreign) {
        return Err(Error::new(path, ContentError::NotUtf8 { line: index + 1 }));
    }
    let mut text = String::with_capacity(bytes.len());
    push_mixed(&mut text, &bytes);
    Ok(text.replace("\r\n", "\n").replace('\r', "\n"))
}

/// Appends UTF-8, and whatever is not as Windows-1252.
pub(crate) fn push_mixed(text: &mut String, bytes: &[u8]) {
    for chunk in bytes.utf8_chunks() {
        text.push_str(chunk.valid());
        text.push_str(&WINDOWS_1252.decode_without_bom_handling(chunk.invalid()).0);
    }
}

/// The first bytes. It waits for no more than four, as a pipe may not have more yet.
fn first_bytes(reader: &mut Bytes) -> io::Result<Vec<u8>> {
    let (mut head, mut filled) = (vec![0; 4096], 0);
    while filled < 4 {
        match reader.read(&mut head[filled..]) {
            Ok(0) => break,
            Ok(count) => filled += count,
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
    head.truncate(filled);
    Ok(head)
}

/// Also tells whether it was gzip.
pub(crate) fn unpack(mut reader: Bytes) -> io::Result<(Bytes, bool)> {
    let head = first_bytes(&mut reader)?;
    let packed = head.starts_with(&[0x1f, 0x8b]);
    let whole = Cursor::new(head).chain(reader).take(u64::MAX);
    if !packed {
        return Ok((Box::new(whole), false));
    }
    Ok((Box::new(Gunzip { decoder: MultiGzDecoder::new(whole), unpacked_bytes: 0 }), true))
}

/// Also tells which UTF-16 it was, if any.
pub(crate) fn unicode(mut reader: Bytes) -> io::Result<(Bytes, Option<&'static Encoding>)> {
    let mut head = first_bytes(&mut reader)?;
    let (encoding, mark_bytes) = match Encoding::for_bom(&head) {
        Some((encoding, length)) => (Some(encoding).filter(|found| *found != encoding_rs::UTF_8), length),
        None => (unmarked_utf16(&head), 0),
    };
    head.drain(..mark_bytes);
    let whole = Cursor::new(head).chain(reader);
    Ok(match encoding {
        Some(_) => (Box::new(DecodeReaderBytesBuilder::new().encoding(encoding).build(whole)), encoding),
        None => (Box::new(whole), None),
    })
}

/// Digits and separators in UTF-16 put a zero in every other byte.
fn unmarked_utf16(head: &[u8]) -> Option<&'static Encoding> {
    let zeros = |from: usize| head.iter().skip(from).step_by(2).filter(|byte| **byte == 0).count();
    let stands_out = |many: usize, few: usize| many >= 2 && many * 8 > head.len() && many > few * 8;
    let (even, odd) = (zeros(0), zeros(1));
    stands_out(odd, even).then_some(UTF_16LE).or(stands_out(even, odd).then_some(UTF_16BE))
}

struct Gunzip<R> {
    /// The `Take` only counts the packed bytes.
    decoder: MultiGzDecoder<io::Take<R>>,
    unpacked_bytes: u64,
}

impl<R: Read> Read for Gunzip<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self
            .decoder
            .read(buffer)
            .map_err(|error| io::Error::new(error.kind(), ContentError::GzipDamaged(error)))?;
        self.unpacked_bytes += count as u64;
        if self.unpacked_bytes > limits::unpacked_bytes(u64::MAX - self.decoder.get_ref().limit()) {
            return Err(io::Error::other(ContentError::GzipTooLarge));
        }
        Ok(count)
    }
}
