//! Checks an archive without trusting the service that wrote it.

mod file;
mod photos;

use std::io::Read;
use std::sync::mpsc;

pub use file::{NewArchive, SaveError};
pub(crate) use file::{folder_of, has_lost_photo};
use photos::AwaitedPhotos;
pub use photos::{CheckedPhotos, find_photo};
pub(crate) use photos::{PhotoScan, is_file_of, name_photos};
use serde::Serialize;
use techlog_domain::text::excerpt;
use techlog_domain::{Divergence, Event, Scrutiny};
use techlog_wire::archive::{self, Frame};
use techlog_wire::chain::{Chain, ChainFault, Commit, Tip};
use techlog_wire::commit::NO_HASH;

use crate::replica::Replica;

const DIFFERENCES_NAMED: usize = 20;

#[derive(Debug, thiserror::Error)]
pub enum AuditError {
    #[error(transparent)]
    Unreadable(#[from] archive::Error),
    #[error(transparent)]
    Chain(#[from] ChainFault),
    #[error(
        "no commit has the hash {head}: the history ends at commit {commits}, so commit {} is missing or an earlier one was rewritten",
        commits + 1
    )]
    HeadMissing { head: String, commits: u64 },
    #[error("the archive is damaged among its photos: {0}")]
    PhotosDamaged(String),
    #[error("every commit is sound, but {0}")]
    PhotosLost(String),
    #[error("the replay could not be finished: {0}")]
    Unfinished(String),
}

#[derive(Clone, Debug, Default, Serialize)]
pub struct VerifiedArchive {
    pub commits: u64,
    pub position: u64,
    pub head: String,
    /// Foreign messages that an operator recorded and stepped over.
    pub skipped: u64,
    /// The log's position at the earlier head that the caller gave, if the chain has that head.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub proven_position: Option<u64>,
    #[serde(flatten)]
    pub photos: CheckedPhotos,
}

/// Follows the chain of an archive to its end, and gives each commit to `visit`, until that says to stop.
/// A photo that is missing or changed is no error here, so that it never keeps the log from being used.
pub(crate) fn walk(
    input: impl Read,
    head: Option<&str>,
    mut visit: impl FnMut(Commit, &Tip) -> bool,
) -> Result<VerifiedArchive, AuditError> {
    let (mut reader, mut chain) = (archive::ArchiveReader::new(input), Chain::default());
    let mut proven_position = head.filter(|head| *head == NO_HASH).map(|_| 0);
    let mut photos = AwaitedPhotos::default();
    loop {
        let frame = reader.next_frame().map_err(|error| match (&error, chain.check_end()) {
            (archive::Error::Io(_), _) => AuditError::Unreadable(error),
            (_, Err(earlier)) => earlier.into(),
            // A flipped bit can turn the end mark into a photo's mark, so photos are blamed only if the log
            // has any.
            _ if reader.is_in_photos() && !photos.is_empty() => AuditError::PhotosDamaged(error.to_string()),
            _ => ChainFault::Broken { number: chain.tip.number + 1, cause: error.to_string() }.into(),
        })?;
        let message = match frame {
            Some(Frame::Message(message)) => message,
            Some(Frame::Photo(id, bytes)) => {
                chain.check_end()?;
                photos.check(id, &bytes)?;
                continue;
            }
            None => break,
        };
        let earlier = chain.check_end();
        let commit = chain.link(&message).map_err(|fault| earlier.err().unwrap_or(fault))?;
        if head.is_some_and(|head| head.eq_ignore_ascii_case(&chain.tip.head)) {
            proven_position = Some(chain.tip.position);
        }
        commit.iter().for_each(|commit| photos.note(commit));
        if commit.is_some_and(|commit| !visit(commit, &chain.tip)) {
            break;
        }
    }
    chain.check_end()?;
    let Tip { sequence, number, head: last, position, .. } = chain.tip;
    let (skipped, photos) = (sequence - number, photos.finish());
    Ok(VerifiedArchive { commits: number, position, head: last, skipped, proven_position, photos })
}

/// Checks the chain, the photos and, with `head`, that the history up to that hash is all there.
pub fn verify(input: impl Read, head: Option<&str>) -> Result<VerifiedArchive, AuditError> {
    let verified = walk(input, head, |_, _| true)?;
    match head.filter(|_| verified.proven_position.is_none()) {
        Some(head) => Err(AuditError::HeadMissing { head: excerpt(head), commits: verified.commits }),
        None => verified.photos.fault().map_or(Ok(verified), |fault| Err(AuditError::PhotosLost(fault))),
    }
}

#[derive(Debug, Default, Serialize)]
pub struct Replayed {
    #[serde(flatten)]
    pub verified: VerifiedArchive,
    pub derived_events: u64,
    /// Inputs that the service could not have written, and causes whose consequences are not what the rules give.
    pub differences: u64,
    pub first_differences: Vec<Difference>,
    /// Differences in commits of older rule semantics, which a later correction explains.
    pub under_older_semantics: u64,
    /// Inputs that were recorded with the rules off. A forger could hide a request so.
    pub unjudged_inputs: u64,
}

#[derive(Debug, Serialize)]
pub struct Difference {
    pub commit: u64,
    pub position: u64,
    /// None if the log lacks an event here.
    pub logged: Option<Event>,
    /// None if the rules give no event here.
    pub expected: Option<Event>,
    /// Why the service could not have written the logged input, if that is the difference.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub impossible: Option<String>,
}

/// Gives each commit of an archive to `apply`, while another thread unpacks the next.
pub(crate) fn read_ahead(
    input: impl Read + Send,
    mut apply: impl FnMut(Commit, Tip),
) -> Result<VerifiedArchive, AuditError> {
    let (commits, received) = mpsc::sync_channel(4);
    std::thread::scope(|scope| {
        let reading =
            scope.spawn(move || walk(input, None, |commit, tip| commits.send((commit, tip.clone())).is_ok()));
        received.into_iter().for_each(|(commit, tip)| apply(commit, tip));
        reading.join().unwrap_or_else(|_| Err(AuditError::Unfinished("the archive could not be read".into())))
    })
}

/// Runs the recorded inputs through the rules then in force, and compares every derived event.
pub fn replay(input: impl Read + Send) -> Result<Replayed, AuditError> {
    let mut replica = Replica::scratch().map_err(|error| AuditError::Unfinished(error.to_string()))?;
    let (mut replayed, mut newest_semantics) = (Replayed::default(), 0);
    replayed.verified = read_ahead(input, |commit, tip| {
        for entry in &commit.entries {
            replayed.derived_events += entry.events() - entry.inputs();
            replayed.unjudged_inputs += if entry.is_unjudged() { entry.inputs() } else { 0 };
        }
        // No release writes after a newer one has, so a commit cannot be excused by claiming to be old.
        newest_semantics = commit.header.semantics.max(newest_semantics);
        replica.follow(&commit, tip, (newest_semantics, Scrutiny::InputsToo), |divergence| {
            replayed.note(commit.header.number, divergence)
        });
        replica.projectors.store.poll_checkpoint();
        if replica.checkpoint_is_due() {
            replica.checkpoint();
        }
    })?;
    replica.damage().map_or(Ok(replayed), |cause| Err(AuditError::Unfinished(cause.into())))
}

impl Replayed {
    fn note(
        &mut self,
        commit: u64,
        Divergence { position, logged, expected, impossible, is_of_older_semantics }: Divergence,
    ) {
        if is_of_older_semantics {
            self.under_older_semantics += 1;
            return;
        }
        self.differences += 1;
        if self.first_differences.len() < DIFFERENCES_NAMED {
            let impossible = impossible.map(|refusal| refusal.message);
            self.first_differences.push(Difference { commit, position, logged, expected, impossible });
        }
    }
}

#[cfg(test)]
mod tests;
