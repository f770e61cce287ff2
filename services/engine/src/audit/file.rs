//! Saving an archive so that no good one is ever replaced by a worse.

use std::fs::File;
use std::io::{self, BufReader, BufWriter, Seek, Write};
use std::path::{Path, PathBuf};

use techlog_wire::archive::{self, Frame};
use techlog_wire::chain::Chain;
use tempfile::NamedTempFile;

use super::{AuditError, AwaitedPhotos, CheckedPhotos, VerifiedArchive, find_photo, walk};

/// An archive that is being written beside the file that it is to become.
pub struct NewArchive {
    file: NamedTempFile,
    path: PathBuf,
}

#[derive(Debug, thiserror::Error)]
pub enum SaveError {
    #[error("{0}")]
    Damaged(AuditError),
    #[error("{path} {why}")]
    WouldLose { path: String, why: String },
    #[error("cannot write {path}: {cause}")]
    Io { path: String, cause: io::Error },
}

pub fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

impl NewArchive {
    /// The temporary file is named after `path`, with a leading dot, so that one left by a crash can be
    /// found.
    pub fn beside(path: &Path) -> io::Result<NewArchive> {
        let prefix = format!(".{}.", path.file_name().unwrap_or_default().to_string_lossy());
        let file = tempfile::Builder::new().prefix(&prefix).tempfile_in(folder_of(path))?;
        Ok(NewArchive { file, path: path.to_owned() })
    }

    pub fn file(&self) -> &File {
        self.file.as_file()
    }

    fn failed(&self) -> impl Fn(io::Error) -> SaveError + use<> {
        let path = self.path.display().to_string();
        move |cause| SaveError::Io { path: path.clone(), cause }
    }

    fn reader(&self) -> io::Result<BufReader<&File>> {
        self.file().rewind().map(|()| BufReader::with_capacity(1 << 20, self.file()))
    }

    /// Checks the chain, and gives each commit's hash to `visit`. Unless `replace` is set, it also
    /// checks that this archive holds all the history and the photos of any file that it would replace.
    pub fn check(&self, replace: bool, mut visit: impl FnMut(&str)) -> Result<VerifiedArchive, SaveError> {
        let old_head = if replace { Ok(None) } else { head_of(&self.path) };
        let head = old_head.as_ref().ok().and_then(Option::as_deref);
        let checked = walk(self.reader().map_err(self.failed())?, head, |_, tip| {
            visit(&tip.head);
            true
        });
        let verified = checked.map_err(SaveError::Damaged)?;
        let why = match old_head {
            Ok(Some(_)) if verified.proven_position.is_none() => "holds history that this log lacks".into(),
            Ok(Some(_)) if has_lost_photo(&self.path, &verified.photos) => {
                "holds a photo that the site has lost".into()
            }
            Ok(_) => return Ok(VerifiedArchive { proven_position: None, ..verified }),
            Err(cause) => {
                format!("may hold history that this log lacks, and cannot be read to its end ({cause})")
            }
        };
        Err(SaveError::WouldLose { path: self.path.display().to_string(), why })
    }

    /// Renames the file into place, and syncs it and its folder so that it outlasts a power cut.
    pub fn save(self) -> Result<(), SaveError> {
        let (failed, NewArchive { file, path }) = (self.failed(), self);
        let save = || {
            file.as_file().sync_all()?;
            file.persist(&path)?;
            File::open(folder_of(&path))?.sync_all()
        };
        save().map_err(failed)
    }

    /// Keeps a damaged archive under a name of its own, and beside it a whole one of the commits
    /// before the damage. Gives both paths, and how many commits those are.
    pub fn salvage(mut self) -> Result<(PathBuf, PathBuf, u64), SaveError> {
        let (partial, damaged) = (free_name(&self.path, "partial"), free_name(&self.path, "damaged"));
        let whole = NewArchive::beside(&partial).map_err(self.failed())?;
        let commits = self.copy_whole_commits(whole.file()).map_err(whole.failed())?;
        whole.save()?;
        self.path = damaged.clone();
        self.save().map(|()| (damaged, partial, commits))
    }

    fn copy_whole_commits(&self, output: &File) -> io::Result<u64> {
        let (mut reader, mut chain) = (archive::ArchiveReader::new(self.reader()?), Chain::default());
        let mut output = BufWriter::new(output);
        output.write_all(&archive::opening())?;
        // A foreign message belongs in the archive only once a commit has stepped over it.
        let (mut frames, mut photos) = (Vec::new(), AwaitedPhotos::default());
        while let Ok(Some(frame)) = reader.next_frame() {
            match frame {
                Frame::Message(message) if !chain.is_broken() => {
                    let Ok(commit) = chain.link(&message) else { continue };
                    commit.iter().for_each(|commit| photos.note(commit));
                    frames.extend(archive::frame(&message));
                    if chain.foreign().is_empty() {
                        output.write_all(&std::mem::take(&mut frames))?;
                    }
                }
                Frame::Message(_) => {}
                Frame::Photo(id, bytes) => {
                    if let Ok(Some(photo)) = photos.check(id, &bytes) {
                        output.write_all(&archive::photo_frame(&photo.id, &bytes))?;
                    }
                }
            }
        }
        output.write_all(&archive::closing(chain.tip.sequence))?;
        output.flush().map(|()| chain.tip.number)
    }
}

/// Whether the archive at `path` has a photo that a newer one lacks. One that cannot be read may have.
pub fn has_lost_photo(path: &Path, newer: &CheckedPhotos) -> bool {
    let is_lost = |id: &_| newer.missing.contains(id) || newer.changed.contains(id);
    let lacks_them = |file| matches!(find_photo(BufReader::new(file), is_lost), Ok(None));
    newer.lost().next().is_some() && !File::open(path).is_ok_and(lacks_them)
}

/// The hash of the archive's last commit, or None if the file is missing or empty.
fn head_of(path: &Path) -> Result<Option<String>, AuditError> {
    if path.metadata().map_or_else(|error| error.kind() == io::ErrorKind::NotFound, |file| file.len() == 0) {
        return Ok(None);
    }
    let file = File::open(path).map_err(archive::Error::Io)?;
    let (mut reader, mut chain) =
        (archive::ArchiveReader::new(BufReader::new(file)), Chain::of_links_from(Default::default()));
    while let Some(message) = reader.next_message()? {
        chain.link(&message)?;
    }
    Ok(Some(chain.tip.head))
}

/// Finds a name that is not taken, since an earlier salvage may hold more than this one.
fn free_name(path: &Path, ending: &str) -> PathBuf {
    let name = |number: u32| {
        path.with_added_extension(if number == 1 { ending.into() } else { format!("{ending}-{number}") })
    };
    (1..).map(name).find(|path| !path.exists()).unwrap_or_default()
}
