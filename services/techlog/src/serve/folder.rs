//! The data folder, which one process has at a time.

use std::fs::{self, File, TryLockError};
use std::io::{ErrorKind, Read, Write};
use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, bail};

/// A process that was killed takes a moment to let go.
const RELEASE_TIMEOUT: Duration = Duration::from_secs(1);

pub struct FolderLock {
    /// The name under which the lease is held. It is the same for every process that has this folder, and for
    /// no other.
    pub holder: String,
    _lock: File,
}

pub fn lock(folder: &Path) -> Result<FolderLock> {
    let unusable = || format!("cannot use the data folder {}; choose another with --data", folder.display());
    let refused = |error: std::io::Error| match error.kind() {
        ErrorKind::StorageFull => anyhow!(error).context(unusable()),
        _ => super::misconfigured(anyhow!(error).context(unusable())),
    };
    let mut builder = fs::DirBuilder::new();
    std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700)
        .recursive(true)
        .create(folder)
        .map_err(refused)?;
    let mut lock =
        File::options().read(true).append(true).create(true).open(folder.join("lock")).map_err(refused)?;
    let started = Instant::now();
    while let Err(error) = lock.try_lock() {
        match error {
            TryLockError::WouldBlock if started.elapsed() < RELEASE_TIMEOUT => {
                std::thread::sleep(Duration::from_millis(20))
            }
            TryLockError::WouldBlock => bail!(
                "the data folder {} is in use by another techlog; stop that one, or choose another with --data",
                folder.display()
            ),
            TryLockError::Error(error) => return Err(error).with_context(unusable),
        }
    }
    let mut name = String::new();
    if lock.read_to_string(&mut name).unwrap_or(0) == 0 {
        name = format!("{:016x}", rand::random::<u64>());
        lock.write_all(name.as_bytes()).with_context(unusable)?;
    }
    // The path is part of the name, so that a copy of the folder is not taken for the original.
    let place = folder.canonicalize().with_context(unusable)?;
    Ok(FolderLock {
        holder: techlog_wire::commit::hash(format!("{name} {}", place.display()).as_bytes()),
        _lock: lock,
    })
}
