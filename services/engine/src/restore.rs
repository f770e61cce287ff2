//! Fills an empty site from an archive.

use std::fs::File;
use std::io::{BufReader, Seek};

use techlog_domain::{Code, Refusal, Time};
use techlog_wire::archive::{ArchiveReader, Frame};
use techlog_wire::commit;
use tokio::time::timeout;

use crate::audit::{self, PhotoScan, VerifiedArchive};
use crate::broker::StreamName;
use crate::error::unavailable;
use crate::lease::{self, Lease};
use crate::replica::Replica;
use crate::shared::Shared;
use crate::{EngineError, outbox};

/// This note is set while a restore is under way. Nothing may write meanwhile, since old envelopes would look
/// as if still queued.
const KEY: &str = "restoring";

/// The head of the archive that was restored.
const RESTORED_KEY: &str = "restored";

/// How many numbers the restored site is to skip when it is first used.
const SKIP_KEY: &str = "skip-ahead";

/// When an operator last replaced the log, or went on from a shorter one. Heads that were noted before then
/// no longer count.
const REPLACED_KEY: &str = "replaced";

/// An archive whose chain has been checked.
pub struct Archive {
    file: File,
    verified: VerifiedArchive,
    skip_ahead: u32,
}

impl Archive {
    pub fn check(mut file: File, skip_ahead: u32) -> Result<Archive, Refusal> {
        let refused = |cause| Code::InvalidValue.because(format!("nothing was restored: {cause}"));
        file.rewind().map_err(unavailable)?;
        let verified = audit::walk(BufReader::new(&file), None, |_, _| true).map_err(refused)?;
        file.rewind().map_err(unavailable)?;
        Ok(Archive { file, verified, skip_ahead })
    }
}

pub fn not_the_writer() -> Refusal {
    Code::Forbidden.because("this process does not hold the right to write; ask the one that does")
}

pub async fn interrupted(shared: &Shared) -> Result<Option<String>, EngineError> {
    if shared.lease.get() == Lease::Another {
        return Ok(None);
    }
    Ok(shared
        .broker
        .noted::<String>(KEY)
        .await?
        .map(|_| "a restore was interrupted; run `techlog audit restore` again with the same archive".into()))
}

/// Says why an empty site may not be written to, if it was told to wait for an archive. Its first reading
/// would rule a restore out, and the sender would not send that reading again.
pub async fn awaited(shared: &Shared, replica: &Replica) -> Result<Option<String>, EngineError> {
    let waits = shared.options.await_restore
        && !replica.site.position().has_history
        && left_at(shared, &replica.tip.head).await?.is_none();
    Ok(waits.then(|| {
        "the site is empty and waits for an archive; run `techlog audit restore`, or start it without --await-restore".into()
    }))
}

/// If the log ends where a restore left it, how many numbers are to be skipped.
pub async fn left_at(shared: &Shared, head: &str) -> Result<Option<u32>, EngineError> {
    match shared.broker.noted::<String>(RESTORED_KEY).await?.is_some_and(|restored| restored == head) {
        true => Ok(shared.broker.noted(SKIP_KEY).await?.or(Some(0))),
        false => Ok(None),
    }
}

pub async fn replaced_at(shared: &Shared) -> Result<Option<Time>, EngineError> {
    shared.broker.noted(REPLACED_KEY).await
}

/// Forgets the known head, here and in the site's other processes.
pub async fn void_known_heads(shared: &Shared) -> Result<(), EngineError> {
    shared.broker.keep_note(REPLACED_KEY, shared.clock.now()).await?;
    shared.head.forget();
    Ok(())
}

fn failed(cause: impl std::fmt::Display) -> Refusal {
    unavailable(format!("the restore stopped ({cause}); run it again"))
}

/// `set_up_through` is the sequence up to which the log is known to hold only settings and tokens.
pub async fn run(shared: &Shared, archive: Archive, set_up_through: u64) -> Result<(), Refusal> {
    let (broker, Archive { file, verified, skip_ahead }) = (&shared.broker, archive);
    let is_ours = |lease: &Lease| matches!(lease, Lease::Ours { .. });
    if shared.options.await_restore {
        // A waiting site answers before it has the lease, which the lost site may not have given up.
        let _ = timeout(2 * lease::EXPIRY, shared.lease.until(is_ours)).await;
    }
    if !is_ours(&shared.lease.get()) {
        return Err(not_the_writer());
    }
    let state = broker.state(StreamName::Log).await?;
    let mut present = state.last_sequence;
    let resumed = broker.noted::<String>(KEY).await?.is_some_and(|head| head == verified.head);
    // A log that has lost every message still counts their sequences.
    if present > set_up_through && state.messages > 0 && !resumed {
        return Err(Code::NotEmpty.because(
            "this site has history; start an empty one, with --await-restore and a new --data folder or --site, and restore into that. \
             What this site has taken will not be in the restored one, and its senders count it as delivered, \
             so save it first with `techlog export readings` and `techlog audit export`",
        ));
    }
    void_known_heads(shared).await.map_err(failed)?;
    if present > 0 && !resumed {
        broker.replace_log().await.map_err(failed)?;
        present = 0;
    }
    let head = &verified.head;
    for (key, value) in [(KEY, head), (RESTORED_KEY, head), (SKIP_KEY, &skip_ahead.to_string())] {
        broker.keep_note(key, value).await.map_err(failed)?;
    }
    outbox::mark_published(shared, verified.position).await.map_err(failed)?;
    copy(shared, file, present).await?;
    verified.photos.lost().for_each(|id| shared.photos.note_lost(id, true));
    broker.keep_note(KEY, "").await.map_err(failed)
}

/// Stores the messages after the first `present`, and every photo whose bytes are sound.
async fn copy(shared: &Shared, file: File, present: u64) -> Result<(), Refusal> {
    let (broker, mut reader) = (&shared.broker, ArchiveReader::new(BufReader::new(file)));
    let (mut sequence, mut scan) = (0, PhotoScan::new());
    while let Some(frame) = reader.next_frame().map_err(failed)? {
        match frame {
            Frame::Message(message) => {
                scan.take(&message);
                sequence += 1;
                if sequence > present {
                    broker.append(sequence - 1, message).await.map_err(failed)?;
                } else if sequence == present
                    && !broker.holds(sequence, &commit::hash(&message)).await.map_err(failed)?
                {
                    return Err(Code::NotEmpty.because("this site's log is not the start of that archive"));
                }
            }
            Frame::Photo(id, bytes) => {
                if let Some(photo) = scan.awaited.check(id, &bytes).map_err(failed)? {
                    broker.photos()?.put(&photo.file.object, &bytes).await.map_err(failed)?;
                }
            }
        }
    }
    Ok(())
}
