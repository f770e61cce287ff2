//! Fills an empty site from an archive.

use std::fs::File;
use std::io::{BufReader, Seek};

use techlog_domain::{Code, Refusal};
use techlog_wire::archive::Reader;
use techlog_wire::commit;

use crate::audit::{self, Verified};
use crate::lease::Lease;
use crate::log::{self, Log, patiently};
use crate::outbox;
use crate::shared::Shared;
use crate::work::unavailable;

/// Set while the log is only partly there. Until then its old envelopes look as if still queued.
const KEY: &str = "restoring";
/// The head of the archive that was restored.
const RESTORED_KEY: &str = "restored";

/// An archive whose chain has been checked.
pub struct Archive {
    file: File,
    verified: Verified,
}

impl Archive {
    pub fn check(mut file: File) -> Result<Archive, Refusal> {
        let refused = |cause: String| Code::InvalidValue.because(format!("nothing was restored: {cause}"));
        file.rewind().map_err(unavailable)?;
        let verified = audit::verify(BufReader::new(&file), None).map_err(refused)?;
        file.rewind().map_err(unavailable)?;
        Ok(Archive { file, verified })
    }
}

pub fn not_the_writer() -> Refusal {
    Code::Forbidden.because("this process does not hold the right to write; ask the one that does")
}

async fn marked(shared: &Shared) -> Result<Option<bytes::Bytes>, String> {
    Ok(patiently(shared.link.kv.get(KEY)).await?.filter(|head| !head.is_empty()))
}

pub async fn interrupted(shared: &Shared) -> Result<Option<String>, String> {
    if *shared.lease.borrow() == Lease::Another {
        return Ok(None);
    }
    Ok(marked(shared)
        .await?
        .map(|_| "a restore was interrupted; run `techlog audit restore` again with the same archive".into()))
}

/// Whether the log ends where a restore left it.
pub async fn left_at(shared: &Shared, head: &str) -> Result<bool, String> {
    Ok(patiently(shared.link.kv.get(RESTORED_KEY)).await?.is_some_and(|restored| restored == head))
}

pub async fn run(shared: &Shared, Archive { file, verified }: Archive) -> Result<(), Refusal> {
    let link = &shared.link;
    if !matches!(*shared.lease.borrow(), Lease::Ours { .. }) {
        return Err(not_the_writer());
    }
    let present = log::last_sequence(&link.log).await.map_err(unavailable)?;
    if present > 0
        && marked(shared).await.map_err(unavailable)?.is_none_or(|head| head != verified.head.as_bytes())
    {
        return Err(Code::NotEmpty
            .because("this site has history; restore into one that was started empty, without --rules"));
    }
    let failed = |cause: String| unavailable(format!("the restore stopped ({cause}); run it again"));
    for key in [KEY, RESTORED_KEY] {
        patiently(link.kv.put(key, verified.head.clone().into())).await.map_err(failed)?;
    }
    outbox::mark_published(shared, verified.position).await.map_err(failed)?;
    let (mut reader, mut sequence) = (Reader::new(BufReader::new(file)), 0);
    while let Some(message) = reader.next_message().map_err(|error| failed(error.to_string()))? {
        sequence += 1;
        if sequence > present {
            link.append(sequence - 1, message).await.map_err(failed)?;
        } else if sequence == present
            && commit::hash(&log::message(&link.log, sequence).await.map_err(failed)?)
                != commit::hash(&message)
        {
            return Err(Code::NotEmpty.because("this site's log is not the start of that archive"));
        }
    }
    patiently(link.kv.put(KEY, Default::default())).await.map(drop).map_err(failed)
}
