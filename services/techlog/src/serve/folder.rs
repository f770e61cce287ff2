//! The data folder, which one process has at a time, and only its user may read.

use std::fs::{self, File, TryLockError};
use std::io::{ErrorKind, Read, Write};
use std::os::unix::fs::PermissionsExt;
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

/// Closes to other users all that this process and its broker make from now on, and the folders that an
/// earlier run left open. The data folder itself may be shared, as `--data .` is, so if it exists it stays as
/// it is, and the doctor warns of it.
#[allow(unsafe_code, reason = "only the process's mask covers the files that the stores' libraries make")]
pub fn keep_private(folder: &Path) {
    // SAFETY: `umask` takes no pointer, and cannot fail.
    unsafe { libc::umask(0o077) };
    let is_ours =
        |name: &str| ["broker", "heads", "views"].contains(&name) || name.starts_with("views.kept-");
    let entries = fs::read_dir(folder).into_iter().flatten().flatten();
    for path in entries.filter(|it| it.file_name().to_str().is_some_and(is_ours)).map(|it| it.path()) {
        let mode = fs::metadata(&path).map_or(0, |found| found.permissions().mode());
        if mode & 0o077 != 0
            && let Err(error) = fs::set_permissions(&path, fs::Permissions::from_mode(mode & 0o700))
        {
            tracing::warn!("cannot close {} to other users: {error}", path.display());
        }
    }
}

pub fn lock(folder: &Path) -> Result<FolderLock> {
    let unusable = || format!("cannot use the data folder {}; choose another with --data", folder.display());
    let refused = |error: std::io::Error| match error.kind() {
        ErrorKind::StorageFull => anyhow!(error).context(unusable()),
        _ => super::misconfigured(anyhow!(error).context(unusable())),
    };
    keep_private(folder);
    fs::create_dir_all(folder).map_err(refused)?;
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
