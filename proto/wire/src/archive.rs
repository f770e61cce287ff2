//! The archive file: every message of the log as stored, each with its hash, and a closing count.

use std::io::{self, Read};

use sha2::{Digest, Sha256};

const MAGIC: &[u8] = b"techlog archive 1\n";
const END: u32 = u32::MAX;
/// The most that a broker can be set to carry in one message.
const MESSAGE_BYTES: u32 = 64 << 20;

pub fn opening() -> Vec<u8> {
    MAGIC.to_vec()
}

pub fn frame(message: &[u8]) -> Vec<u8> {
    [&(message.len() as u32).to_be_bytes()[..], message, &Sha256::digest(message)].concat()
}

pub fn closing(messages: u64) -> Vec<u8> {
    [&END.to_be_bytes()[..], &messages.to_be_bytes()].concat()
}

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{0}")]
    Damaged(&'static str),
    #[error("the archive cannot be read: {0}")]
    Io(io::Error),
}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::UnexpectedEof => Error::Damaged("the archive is cut short there"),
            _ => Error::Io(error),
        }
    }
}

pub struct Reader<R> {
    input: R,
    messages: Option<u64>,
}

impl<R: Read> Reader<R> {
    pub fn new(input: R) -> Self {
        Reader { input, messages: None }
    }

    fn bytes<const N: usize>(&mut self) -> io::Result<[u8; N]> {
        let mut bytes = [0; N];
        self.input.read_exact(&mut bytes).map(|()| bytes)
    }

    /// None at the archive's proper end.
    pub fn next_message(&mut self) -> Result<Option<Vec<u8>>, Error> {
        if self.messages.is_none() && self.bytes::<{ MAGIC.len() }>()? != MAGIC {
            return Err(Error::Damaged("the file does not start as a Techlog archive of version 1 does"));
        }
        let count = *self.messages.get_or_insert(0);
        match u32::from_be_bytes(self.bytes()?) {
            END if u64::from_be_bytes(self.bytes()?) != count => {
                Err(Error::Damaged("the archive's closing count says that it is missing"))
            }
            END if self.input.read(&mut [0])? > 0 => {
                Err(Error::Damaged("something follows the archive's end"))
            }
            END => Ok(None),
            length if length > MESSAGE_BYTES => Err(Error::Damaged("its length is impossible")),
            length => {
                let mut message = vec![0; length as usize];
                self.input.read_exact(&mut message)?;
                if self.bytes::<32>()? != Sha256::digest(&message)[..] {
                    return Err(Error::Damaged("its bytes do not match its hash"));
                }
                self.messages = Some(count + 1);
                Ok(Some(message))
            }
        }
    }
}
