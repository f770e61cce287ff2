//! The whole log as an archive, exactly as it is stored, with its photos. It works while writing is halted, too.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures::{Stream, StreamExt, TryStreamExt, stream};
use techlog_domain::Refusal;
use techlog_wire::archive;
use tokio::io::AsyncWriteExt;

use crate::audit::{NewArchive, PhotoScan};
use crate::broker::{PATIENCE, Read, StreamName, StreamReader};
use crate::shared::Shared;
use crate::{Engine, EngineError};

#[derive(Clone, Copy, PartialEq)]
pub enum ArchiveContents {
    /// A backtest has no use for the photos' bytes.
    LogAlone,
    WithPhotos,
}

struct ArchiveStream {
    shared: Arc<Shared>,
    tail: Box<dyn StreamReader>,
    /// The last sequence that has been passed, and the last that is to be.
    passed: u64,
    last: u64,
    messages: u64,
    ends_in_gap: bool,
    /// Whether the last known head lies beyond the end of the log.
    lost_its_end: bool,
    /// The photos are found in the messages themselves, since the views may be damaged or at another
    /// position.
    photos: Option<PhotoScan>,
}

impl ArchiveStream {
    /// Gives the next frame, and the stream to go on with unless that frame ended the archive.
    async fn next_frame(mut self) -> Result<(Vec<u8>, Option<ArchiveStream>), EngineError> {
        while self.passed < self.last {
            match self.tail.read(PATIENCE / 4).await? {
                Read::Message(delivered) => {
                    (self.passed, self.ends_in_gap) = (delivered.sequence, false);
                    self.messages += 1;
                    self.photos.iter_mut().for_each(|scan| scan.take(&delivered.message.payload));
                    return Ok((archive::frame(&delivered.message.payload), Some(self)));
                }
                // If a commit is missing there, the verifier names it.
                Read::Gap(next) => (self.passed, self.ends_in_gap) = (next - 1, true),
                Read::End => return Err(EngineError::Broker("the log ends too early".into())),
            }
        }
        if let Some(photo) = self.photos.as_mut().and_then(|scan| scan.awaited.take_next()) {
            let bytes = self.shared.load_photo(&photo).await?.unwrap_or_default();
            return Ok((archive::photo_frame(&photo.id, &bytes), Some(self)));
        }
        // A log that has lost its end would pass for whole, so its archive claims one message more than it
        // has, and every verifier refuses it.
        Ok((archive::closing(self.messages + u64::from(self.ends_in_gap || self.lost_its_end)), None))
    }
}

async fn frames(
    shared: &Arc<Shared>,
    contents: ArchiveContents,
) -> Result<impl Stream<Item = Result<Bytes, EngineError>> + use<>, EngineError> {
    shared.keep_damaged_log(Duration::ZERO).await?;
    let known = shared.head.known().filter(|known| known.reached.has_history);
    let export = ArchiveStream {
        shared: shared.clone(),
        photos: (contents == ArchiveContents::WithPhotos).then(PhotoScan::new),
        tail: shared.broker.read_after(StreamName::Log, 0),
        passed: 0,
        last: shared.broker.last_sequence().await?,
        messages: 0,
        ends_in_gap: false,
        lost_its_end: match known {
            Some(known) => !shared.broker.holds(known.sequence, &known.hash).await?,
            None => false,
        },
    };
    let frames = stream::try_unfold(Some(export), async |export| match export {
        Some(export) => export.next_frame().await.map(|(bytes, export)| Some((bytes.into(), export))),
        None => Ok(None),
    });
    Ok(stream::iter([Ok(archive::opening().into())]).chain(frames))
}

/// The archive is written beside `path`, and is not yet checked.
pub async fn write_beside(shared: &Arc<Shared>, path: &Path) -> Result<NewArchive, EngineError> {
    let cannot = &EngineError::file("write", path);
    let archive = NewArchive::beside(path).map_err(cannot)?;
    let file = tokio::fs::File::from_std(archive.file().try_clone().map_err(cannot)?);
    let (mut file, mut frames) =
        (tokio::io::BufWriter::new(file), std::pin::pin!(frames(shared, ArchiveContents::WithPhotos).await?));
    while let Some(bytes) = frames.try_next().await? {
        file.write_all(&bytes).await.map_err(cannot)?;
    }
    file.flush().await.map_err(cannot)?;
    Ok(archive)
}

impl Engine {
    /// The end of the archive is fixed by the time that this returns.
    pub async fn export(
        &self,
        contents: ArchiveContents,
    ) -> Result<impl Stream<Item = Result<Bytes, EngineError>> + use<>, Refusal> {
        Ok(frames(&self.shared, contents).await?)
    }
}
