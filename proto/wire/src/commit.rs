//! The stored form of a commit: a header line and a line for each entry, under zstd.
//! `docs/format.md` describes it for other readers.
//!
//! A reader ignores a field that it does not know. At an unknown type of event it stops, and says that a
//! later release wrote the commit.

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};
use techlog_model::Time;

/// Format 2 added runs of readings in columns.
pub const FORMAT: u32 = 2;

/// A part of this size fits a broker's default payload limit of 1 MiB, even if it does not compress.
pub const PART_BYTES: usize = 960 << 10;

const UNPACKED_BYTES: usize = 4 << 20;

/// The `previous` hash of the first commit.
pub const NO_HASH: &str = "0000000000000000000000000000000000000000000000000000000000000000";

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Header {
    pub format: u32,
    pub semantics: u32,
    /// Counts from 1. Each part of a commit has a number of its own.
    pub number: u64,
    pub previous: String,
    /// The position of the first event.
    pub position: u64,
    pub events: u64,
    /// When the log's latest event so far was recorded.
    pub recorded_at: Time,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub inbox: Option<InboxPosition>,
    /// Which part of how many, for a cause too large for one message.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub part: Option<(usize, usize)>,
    /// The hashes of the foreign messages that an operator stepped over to write this one.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub skipped: Vec<String>,
}

/// How much of the inbox has taken effect.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct InboxPosition {
    /// When the stream was created, which tells it from another of the same name.
    pub stream: String,
    pub sequence: u64,
    /// How many of that message's commands, if not all.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub commands: Option<usize>,
}

impl InboxPosition {
    /// The last message that has taken effect whole.
    pub fn covered(&self) -> u64 {
        self.sequence - u64::from(self.commands.is_some())
    }
}

pub fn hash(bytes: &[u8]) -> String {
    hex::encode(Sha256::digest(bytes))
}

thread_local! {
    // Setting one up costs more than packing a small commit.
    static PACKER: std::cell::RefCell<zstd::bulk::Compressor<'static>> =
        zstd::bulk::Compressor::new(1).expect("1 is a valid level").into();
}

pub fn pack(header: &Header, text: &[u8]) -> Vec<u8> {
    let mut plain = serde_json::to_vec(header).expect("a header always makes JSON");
    plain.reserve_exact(text.len() + 1);
    plain.push(b'\n');
    plain.extend_from_slice(text);
    PACKER.with_borrow_mut(|packer| packer.compress(&plain)).expect("packing in memory cannot fail")
}

/// The fields that every format keeps, so that an older reader can say what it has found.
#[derive(Deserialize)]
pub struct Preamble {
    pub format: u32,
    pub number: u64,
    pub previous: String,
}

pub struct Unpacked {
    plain: Vec<u8>,
    header_bytes: usize,
}

impl Unpacked {
    pub fn new(stored: &[u8]) -> Option<Unpacked> {
        let stated = zstd::zstd_safe::get_frame_content_size(stored).ok()?.unwrap_or(UNPACKED_BYTES as u64);
        let plain = zstd::bulk::decompress(stored, stated.min(UNPACKED_BYTES as u64) as usize).ok()?;
        Some(Unpacked { header_bytes: memchr::memchr(b'\n', &plain)?, plain })
    }

    pub fn header<T: serde::de::DeserializeOwned>(&self) -> Option<T> {
        serde_json::from_slice(&self.plain[..self.header_bytes]).ok()
    }

    pub fn text(&self) -> &[u8] {
        &self.plain[self.header_bytes + 1..]
    }
}
