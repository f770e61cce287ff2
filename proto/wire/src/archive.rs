//! The archive file: every message of the log as stored, each with its hash, then the bytes of its
//! photos, and a closing count.

use std::io::{self, Read};

use sha2::{Digest, Sha256};
use techlog_model::{Id, limits};

const MAGIC: &[u8] = b"techlog archive 1\n";
const END: u32 = u32::MAX;
const PHOTO: u32 = u32::MAX - 1;
/// The most that a broker can be set to carry in one message.
const MESSAGE_BYTES: u32 = 64 << 20;

pub fn opening() -> Vec<u8> {
    MAGIC.to_vec()
}

pub fn frame(message: &[u8]) -> Vec<u8> {
    [&(message.len() as u32).to_be_bytes()[..], message, &Sha256::digest(message)].concat()
}

/// Empty `bytes` mean that the site no longer had the photo.
pub fn photo_frame(id: &str, bytes: &[u8]) -> Vec<u8> {
    let length = |part: &[u8]| (part.len() as u32).to_be_bytes();
    [&PHOTO.to_be_bytes()[..], &length(id.as_bytes()), id.as_bytes(), &length(bytes), bytes].concat()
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

pub enum Frame {
    Message(Vec<u8>),
    /// A photo's bytes are not checked here, since its hash is in the log.
    Photo(Id, Vec<u8>),
}

pub struct ArchiveReader<R> {
    input: R,
    messages: Option<u64>,
    /// Whether the last frame that was begun is a photo's.
    in_photos: bool,
}

impl<R: Read> ArchiveReader<R> {
    pub fn new(input: R) -> Self {
        ArchiveReader { input, messages: None, in_photos: false }
    }

    /// After an error, whether the damage is among the photos.
    pub fn is_in_photos(&self) -> bool {
        self.in_photos
    }

    fn bytes<const N: usize>(&mut self) -> io::Result<[u8; N]> {
        let mut bytes = [0; N];
        self.input.read_exact(&mut bytes).map(|()| bytes)
    }

    fn length(&mut self) -> io::Result<u32> {
        self.bytes().map(u32::from_be_bytes)
    }

    fn take(&mut self, length: u32, most_bytes: u32) -> Result<Vec<u8>, Error> {
        if length > most_bytes {
            return Err(Error::Damaged("its length is impossible"));
        }
        let mut bytes = vec![0; length as usize];
        self.input.read_exact(&mut bytes)?;
        Ok(bytes)
    }

    /// Passes over the photos. None at the archive's proper end.
    pub fn next_message(&mut self) -> Result<Option<Vec<u8>>, Error> {
        while let Some(frame) = self.next_frame()? {
            if let Frame::Message(message) = frame {
                return Ok(Some(message));
            }
        }
        Ok(None)
    }

    /// None at the archive's proper end.
    pub fn next_frame(&mut self) -> Result<Option<Frame>, Error> {
        if self.messages.is_none() && self.bytes::<{ MAGIC.len() }>()? != MAGIC {
            return Err(Error::Damaged("the file does not start as a Techlog archive of version 1 does"));
        }
        let count = *self.messages.get_or_insert(0);
        match self.length()? {
            END => self.end(count).map(|()| None),
            PHOTO => self.photo().map(Some),
            _ if self.in_photos => Err(Error::Damaged("something other than a photo follows one")),
            length => {
                let message = self.take(length, MESSAGE_BYTES)?;
                if self.bytes::<32>()? != Sha256::digest(&message)[..] {
                    return Err(Error::Damaged("its bytes do not match its hash"));
                }
                self.messages = Some(count + 1);
                Ok(Some(Frame::Message(message)))
            }
        }
    }

    fn photo(&mut self) -> Result<Frame, Error> {
        self.in_photos = true;
        let length = self.length()?;
        let id = Id::new(String::from_utf8_lossy(&self.take(length, limits::ID_BYTES as u32)?));
        let length = self.length()?;
        Ok(Frame::Photo(id, self.take(length, MESSAGE_BYTES)?))
    }

    fn end(&mut self, count: u64) -> Result<(), Error> {
        self.in_photos = false;
        if u64::from_be_bytes(self.bytes()?) != count {
            return Err(Error::Damaged("the archive's closing count says that it is missing"));
        }
        match self.input.read(&mut [0])? {
            0 => Ok(()),
            _ => Err(Error::Damaged("something follows the archive's end")),
        }
    }
}
