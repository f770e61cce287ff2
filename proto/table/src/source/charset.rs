//! From a table's bytes to its text.

use std::fmt;
use std::io::{self, BufRead, BufReader, Read};

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Decoder, Encoding, UTF_8, WINDOWS_1252};

use crate::error::{Ambiguity, OptionError, ScanError};
use crate::text::{Bytes, push_mixed};

const CHUNK_BYTES: u64 = 128 << 10;
const EVIDENCE_BYTES: usize = 256 << 10;

#[derive(Clone, Copy, PartialEq)]
pub enum Charset {
    /// Assumed until a byte turns out not to be UTF-8.
    Utf8,
    /// Already turned into UTF-8 by the time it gets here.
    Utf16(&'static Encoding),
    /// UTF-8 with stray Windows-1252 bytes, as when two programs wrote one file.
    Mixed,
    Page(&'static Encoding),
}

impl Charset {
    pub fn new(utf16: Option<&'static Encoding>, label: Option<&str>) -> Result<Charset, OptionError> {
        let Some(label) = label else { return Ok(utf16.map_or(Charset::Utf8, Charset::Utf16)) };
        let page = Encoding::for_label_no_replacement(label.as_bytes())
            .ok_or_else(|| OptionError::UnknownEncoding(label.into()))?;
        Ok(utf16.map_or(if page == UTF_8 { Charset::Mixed } else { Charset::Page(page) }, Charset::Utf16))
    }

    /// Whether a byte that looks like a line end is one.
    pub fn keeps_ascii(self) -> bool {
        match self {
            Charset::Utf8 | Charset::Mixed => true,
            Charset::Utf16(encoding) | Charset::Page(encoding) => encoding.is_ascii_compatible(),
        }
    }

    pub fn detect(bytes: Bytes) -> io::Result<Charset> {
        let (mut reader, mut line, mut evidence) = (BufReader::new(bytes), Vec::new(), Vec::new());
        while evidence.len() < EVIDENCE_BYTES
            && reader.by_ref().take(CHUNK_BYTES).read_until(b'\n', &mut line)? > 0
        {
            if !line.is_ascii() {
                evidence.extend_from_slice(&line);
            }
            line.clear();
        }
        let (mut sound, mut stray) = (0, 0);
        for chunk in evidence.utf8_chunks() {
            sound += chunk.valid().chars().filter(|c| !c.is_ascii()).count();
            stray += chunk.invalid().len();
        }
        if sound >= stray {
            return Ok(Charset::Mixed);
        }
        // Signs such as ° and µ, or a letter or two, are too little to tell one code page from another.
        let mut letters: Vec<u8> = evidence.iter().copied().filter(|byte| *byte >= 0x80).collect();
        letters.retain(|byte| !b"\xb0\xb2\xb3\xb5\xb1\xba\xa0\x80".contains(byte));
        letters.sort_unstable();
        letters.dedup();
        if letters.len() < 3 {
            return Ok(Charset::Page(WINDOWS_1252));
        }
        let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
        detector.feed(&evidence, false);
        Ok(Charset::Page(detector.guess(None, Utf8Detection::Deny)))
    }
}

impl fmt::Display for Charset {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Charset::Utf8 => "UTF-8",
            Charset::Mixed => "UTF-8 with some windows-1252",
            Charset::Utf16(encoding) | Charset::Page(encoding) => encoding.name(),
        })
    }
}

pub struct DecodedText<'a> {
    bytes: Bytes,
    pending: Vec<u8>,
    charset: Charset,
    decoder: Option<Decoder>,
    report: &'a dyn Fn(),
    chunks: u64,
}

impl<'a> DecodedText<'a> {
    pub fn new(bytes: Bytes, charset: Charset, report: &'a dyn Fn()) -> DecodedText<'a> {
        let decoder = match charset {
            Charset::Page(page) => Some(page.new_decoder_without_bom_handling()),
            _ => None,
        };
        DecodedText { bytes, pending: Vec::new(), charset, decoder, report, chunks: 0 }
    }

    /// Appends the next stretch of text, and tells whether more may follow.
    pub fn append_to(&mut self, text: &mut String) -> Result<bool, ScanError> {
        let more = self.bytes.by_ref().take(CHUNK_BYTES).read_to_end(&mut self.pending)? > 0;
        self.chunks += 1;
        if self.chunks.is_multiple_of(8) {
            (self.report)();
        }
        let mut used = self.pending.len();
        if let Some(decoder) = &mut self.decoder {
            text.reserve(decoder.max_utf8_buffer_length(used).unwrap_or(used));
            used = decoder.decode_to_string(&self.pending, text, !more).1;
        } else {
            // The last character may be cut in two, so it waits for the next stretch.
            let lead = (used.saturating_sub(3)..used).rfind(|at| self.pending[*at] >= 0xc0);
            used = lead.filter(|_| more).unwrap_or(used);
            match str::from_utf8(&self.pending[..used]) {
                Ok(valid) => text.push_str(valid),
                Err(_) if self.charset == Charset::Utf8 => {
                    return Err(ScanError::Ambiguous(Ambiguity::Encoding));
                }
                Err(_) => push_mixed(text, &self.pending[..used]),
            }
        }
        self.pending.drain(..used);
        Ok(more)
    }
}
