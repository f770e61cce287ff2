//! Bytes that count against a limit on memory for as long as any part of them is in use.

use bytes::Bytes;

struct Reserved<R> {
    bytes: Vec<u8>,
    _reservation: R,
}

impl<R> AsRef<[u8]> for Reserved<R> {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

/// The reservation is dropped with the last slice or clone of the bytes.
pub fn with_reservation(bytes: Vec<u8>, reservation: impl Send + 'static) -> Bytes {
    Bytes::from_owner(Reserved { bytes, _reservation: reservation })
}
