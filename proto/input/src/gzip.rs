//! Packed payloads, which may not unpack to more than a body may have.

use std::borrow::Cow;
use std::io::Read;

use flate2::read::MultiGzDecoder;
use techlog_model::{Code, Refusal, limits};

/// No JSON, line protocol or Sparkplug payload starts with these two bytes.
pub fn is_gzip(payload: &[u8]) -> bool {
    payload.starts_with(&[0x1f, 0x8b])
}

pub fn unpacked(payload: &[u8]) -> Result<Cow<'_, [u8]>, Refusal> {
    let most = limits::BODY_BYTES;
    match payload {
        _ if payload.len() > most => {
            Err(Code::TooLarge.because(format!("the payload is over the limit of {most} bytes; split it")))
        }
        _ if is_gzip(payload) => unpack(MultiGzDecoder::new(payload), most).map(Cow::Owned),
        _ => Ok(payload.into()),
    }
}

pub fn unpack(packed: impl Read, most_bytes: usize) -> Result<Vec<u8>, Refusal> {
    let mut bytes = Vec::new();
    let read = packed.take(most_bytes as u64 + 1).read_to_end(&mut bytes);
    read.map_err(|error| Code::InvalidValue.because(format!("the payload cannot be unpacked: {error}")))?;
    if bytes.len() > most_bytes {
        let cause = format!("the payload unpacks to more than the limit of {most_bytes} bytes; split it");
        return Err(Code::TooLarge.because(cause));
    }
    Ok(bytes)
}
