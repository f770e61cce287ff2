//! Forms that carry files. Each file goes straight to a nameless scratch file, so its size costs no memory.

use std::fs::File;
use std::io::{self, Seek};
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use axum::body::{Body, Bytes};
use futures::Stream;
use multer::{Constraints, Field, Multipart, SizeLimit};
use techlog_domain::text::{counted, excerpt, printable, shortened};
use techlog_domain::{Code, Refusal, limits};
use techlog_engine::Engine;
use techlog_gateway::http::{UploadError, next_chunk};
use tokio::io::AsyncWriteExt;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use url::form_urlencoded::Serializer;

/// The forms whose files may be arriving at one time.
pub const FORMS_AT_ONCE: usize = 16;
const WHOLE_MINUTES: u64 = 10;
/// A browser that is still sending cannot read a refusal, so this much beyond the limits is read and dropped.
const DRAINED_BYTES: u64 = 256 << 20;
/// multer keeps all that it has read while it looks for a boundary or the end of a part's headers.
const UNPARSED_BYTES: usize = 2 << 20;
const PARTS: usize = 1_000;
const NAME_CHARS: usize = 200;

/// How many files a route takes, and how large. It is given in the table of routes.
#[derive(Clone, Copy)]
pub struct FileLimits {
    pub files: usize,
    pub mebibytes_each: u64,
}

impl FileLimits {
    pub fn bytes_each(self) -> u64 {
        self.mebibytes_each << 20
    }
}

pub struct UploadedFile {
    /// The name of the form's field.
    pub field: String,
    /// The name that the sender gave the file. It is only shown, and never used as a path.
    pub name: String,
    pub bytes: u64,
    /// The file is positioned at its first byte, and is deleted when it is dropped.
    pub file: File,
}

#[derive(Debug, thiserror::Error)]
pub enum FormError {
    #[error("`{}` is over the limit of {mebibytes} MiB for a file", excerpt(name))]
    FileTooLarge { name: String, mebibytes: u64 },
    #[error("this form takes at most {}", counted(*.0 as u64, "file"))]
    TooManyFiles(usize),
    #[error("the form has over {PARTS} fields, or over {} bytes of text", limits::COMMAND_BYTES)]
    TooMuchText,
    #[error("too many files are arriving at once; send this again shortly")]
    Busy,
    #[error("the form took more than {WHOLE_MINUTES} minutes to arrive")]
    TooSlow,
    #[error("it has no boundary where one should be")]
    NoBoundary,
    #[error(transparent)]
    Body(#[from] UploadError),
    #[error("the form did not arrive whole: {}", cause_of(.0))]
    Malformed(#[from] multer::Error),
    #[error("the service could not keep the file: {0}")]
    ScratchFile(#[from] io::Error),
}

/// For a body that stalled or was cut off, multer's own message says only that it could not be read, so its
/// source is used.
fn cause_of(error: &multer::Error) -> String {
    printable(&std::error::Error::source(error).unwrap_or(error).to_string())
}

impl From<FormError> for Refusal {
    fn from(error: FormError) -> Refusal {
        let code = match &error {
            FormError::FileTooLarge { .. } | FormError::TooManyFiles(_) | FormError::TooMuchText => {
                Code::TooLarge
            }
            FormError::Busy => Code::Busy,
            FormError::ScratchFile(_) => Code::Unavailable,
            _ => Code::InvalidValue,
        };
        code.because(error.to_string())
    }
}

pub struct MultipartForm {
    /// The text fields, as a form without files would have sent them.
    pub encoded: Vec<u8>,
    /// All the files, or why they were refused. The text fields are read even then, so that the form can be
    /// shown again.
    pub files: Result<Vec<UploadedFile>, Refusal>,
}

pub struct FormReader<'a> {
    engine: &'a Engine,
    turns: &'a Arc<Semaphore>,
    limits: FileLimits,
    turn: Option<OwnedSemaphorePermit>,
    /// How many bytes multer has read since it last gave us a chunk.
    unparsed_bytes: Arc<AtomicUsize>,
    texts: Vec<(String, String)>,
    text_bytes: usize,
    files: Result<Vec<UploadedFile>, FormError>,
}

impl<'a> FormReader<'a> {
    pub fn new(engine: &'a Engine, turns: &'a Arc<Semaphore>, limits: FileLimits) -> Self {
        let (unparsed_bytes, texts, files) = (Arc::default(), Vec::new(), Ok(Vec::new()));
        FormReader { engine, turns, limits, turn: None, unparsed_bytes, texts, text_bytes: 0, files }
    }

    pub async fn read(mut self, body: Body, boundary: String) -> Result<MultipartForm, Refusal> {
        let most_bytes = self.limits.bytes_each() * self.limits.files as u64 + DRAINED_BYTES;
        let constraints = Constraints::new().size_limit(SizeLimit::new().whole_stream(most_bytes));
        let parts =
            Multipart::with_constraints(chunks(body, self.unparsed_bytes.clone()), boundary, constraints);
        let reading = tokio::time::timeout(Duration::from_secs(60 * WHOLE_MINUTES), self.read_parts(parts));
        // Text that may be incomplete is never handed on. A refused file is the better reason, if there is one.
        if let Err(error) = reading.await.unwrap_or(Err(FormError::TooSlow)) {
            return Err(self.files.err().unwrap_or(error).into());
        }
        let encoded = Serializer::new(String::new()).extend_pairs(self.texts).finish().into_bytes();
        Ok(MultipartForm { encoded, files: self.files.map_err(Refusal::from) })
    }

    async fn read_parts(&mut self, mut parts: Multipart<'static>) -> Result<(), FormError> {
        for _ in 0..=PARTS {
            let Some(mut part) = parts.next_field().await? else { return Ok(()) };
            if part.file_name().is_none() {
                self.read_text(&mut part).await?;
            } else if self.files.is_ok() {
                match self.read_file(&mut part).await {
                    Ok(file) => self.files.iter_mut().zip(file).for_each(|(files, file)| files.push(file)),
                    Err(error @ FormError::Malformed(_)) => return Err(error),
                    Err(refused) => self.files = Err(refused),
                }
            }
            // multer may never wake again if it is left to pass over the rest of a part itself.
            while self.chunk(&mut part).await?.is_some() {}
        }
        Err(FormError::TooMuchText)
    }

    async fn chunk(&self, part: &mut Field<'static>) -> Result<Option<Bytes>, FormError> {
        self.unparsed_bytes.store(0, Relaxed);
        Ok(part.chunk().await?)
    }

    async fn read_text(&mut self, part: &mut Field<'static>) -> Result<(), FormError> {
        let (name, mut text) = (part.name().unwrap_or_default().to_owned(), Vec::new());
        self.text_bytes += name.len();
        while self.text_bytes <= limits::COMMAND_BYTES {
            let Some(chunk) = self.chunk(part).await? else {
                self.texts.push((name, String::from_utf8_lossy(&text).into_owned()));
                return Ok(());
            };
            self.text_bytes += chunk.len();
            text.extend_from_slice(&chunk);
        }
        Err(FormError::TooMuchText)
    }

    /// None for a field in which no file was chosen, which browsers send with no name and no bytes.
    async fn read_file(&mut self, part: &mut Field<'static>) -> Result<Option<UploadedFile>, FormError> {
        let name = printable(&shortened(part.file_name().unwrap_or_default(), NAME_CHARS));
        let (mut next, mut bytes) = (self.chunk(part).await?, 0);
        if name.is_empty() && next.as_ref().is_none_or(Bytes::is_empty) {
            return Ok(None);
        }
        let mut file = self.scratch_file().await?;
        while let Some(chunk) = next {
            bytes += chunk.len() as u64;
            if bytes > self.limits.bytes_each() {
                return Err(FormError::FileTooLarge { name, mebibytes: self.limits.mebibytes_each });
            }
            file.write_all(&chunk).await?;
            next = self.chunk(part).await?;
        }
        file.flush().await?;
        let mut file = file.into_std().await;
        file.rewind()?;
        Ok(Some(UploadedFile { field: part.name().unwrap_or_default().into(), name, bytes, file }))
    }

    async fn scratch_file(&mut self) -> Result<tokio::fs::File, FormError> {
        if self.files.as_ref().is_ok_and(|files| files.len() == self.limits.files) {
            return Err(FormError::TooManyFiles(self.limits.files));
        }
        if self.turn.is_none() {
            self.turn = Some(self.turns.clone().try_acquire_owned().map_err(|_| FormError::Busy)?);
        }
        let engine = self.engine.clone();
        let made =
            tokio::task::spawn_blocking(move || engine.scratch_file()).await.map_err(io::Error::other)?;
        Ok(made.map_err(io::Error::other)?.into())
    }
}

/// The body, which fails if it stalls or if too much of it belongs to no part.
fn chunks(body: Body, unparsed_bytes: Arc<AtomicUsize>) -> impl Stream<Item = Result<Bytes, FormError>> {
    futures::stream::try_unfold(
        (body.into_data_stream(), unparsed_bytes),
        async |(mut body, unparsed_bytes)| {
            // multer reads on for as long as there are chunks ready, and would hold them all in memory.
            tokio::task::yield_now().await;
            let Some(chunk) = next_chunk(&mut body).await? else { return Ok(None) };
            if unparsed_bytes.fetch_add(chunk.len(), Relaxed) + chunk.len() > UNPARSED_BYTES {
                return Err(FormError::NoBoundary);
            }
            Ok(Some((chunk, (body, unparsed_bytes))))
        },
    )
}
