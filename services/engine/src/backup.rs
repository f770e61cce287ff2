//! Scheduled backups: a verified archive with a signed checkpoint, of which the newest few are kept.

use std::collections::HashSet;
use std::fs;
use std::io::Write;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use techlog_domain::{Span, Time};
use techlog_wire::answers::{Finding, Role};
use techlog_wire::checkpoint::Checkpoint;
use tokio::time::sleep;

use crate::audit::{CheckedPhotos, NewArchive, has_lost_photo};
use crate::shared::{Shared, off_thread};
use crate::{EngineError, export, signing};

const LOOK_EVERY: Duration = Duration::from_millis(500);
const FIRST_RETRY: Duration = Duration::from_secs(1);
const LONGEST_RETRY: Duration = Duration::from_secs(15 * 60);

#[derive(Clone)]
pub struct BackupSchedule {
    pub folder: PathBuf,
    pub every: Span,
    pub keep: usize,
}

/// `SITE-TIME.archive`, with `SITE-TIME.checkpoint` beside it.
pub struct Backup {
    pub archive: PathBuf,
    pub checkpoint: Checkpoint,
}

impl BackupSchedule {
    /// Lists the site's backups, oldest first. One dated after `now` was made under a wrong clock, so it is
    /// put first, where it cannot delay the next backup.
    fn found(&self, site: &str, now: Time) -> Vec<Backup> {
        let files = fs::read_dir(&self.folder).into_iter().flatten().flatten().map(|file| file.path());
        let backups = files
            .filter(|path| path.extension().is_some_and(|ending| ending == "checkpoint"))
            .filter_map(|path| {
                let checkpoint: Checkpoint = serde_json::from_slice(&fs::read(&path).ok()?).ok()?;
                let archive = path.with_extension("archive");
                (checkpoint.site == site
                    && archive == self.path(site, checkpoint.signed_at)
                    && archive.exists())
                .then_some(Backup { archive, checkpoint })
            });
        let mut backups: Vec<Backup> = backups.collect();
        backups.sort_by_key(|backup| Some(backup.checkpoint.signed_at).filter(|at| *at <= now));
        backups
    }

    fn path(&self, site: &str, at: Time) -> PathBuf {
        self.folder.join(format!("{site}-{}.archive", at.utc().format("%Y%m%dT%H%M%SZ")))
    }
}

/// The newest backup and its age, as the folder has it now.
pub fn newest(shared: &Shared) -> Option<(Backup, Span)> {
    let now = shared.clock.now();
    let backup = shared.options.backups.as_ref()?.found(shared.broker.site(), now).pop()?;
    let age = now - backup.checkpoint.signed_at;
    (age >= Span::ZERO).then_some((backup, age))
}

pub async fn run(shared: Arc<Shared>) {
    let Some(schedule) = shared.options.backups.clone() else { return std::future::pending().await };
    let mut retry = FIRST_RETRY;
    loop {
        // An empty site is not backed up until it has been used or restored into.
        shared.state.until(|now| now.reached.has_history && now.role != Role::Starting).await;
        let age = newest(&shared).map(|(_, age)| age);
        if let Some(age) = age.filter(|age| *age < schedule.every) {
            let rest = Duration::from_micros((schedule.every - age).micros() as u64);
            sleep(rest.clamp(LOOK_EVERY, 120 * LOOK_EVERY)).await;
            continue;
        }
        let outcome = back_up(&shared, &schedule).await;
        let trouble =
            outcome.as_ref().map_or_else(|cause| Some(failed(cause, age, schedule.every)), incomplete);
        shared.health.report("backup", trouble);
        retry = if outcome.is_err() { (retry * 2).min(LONGEST_RETRY) } else { FIRST_RETRY };
        sleep(retry).await;
    }
}

/// A single failure is only a warning. It is a fault once a whole backup has been missed, or if there is no
/// backup.
fn failed(cause: &EngineError, age: Option<Span>, every: Span) -> Finding {
    let finding = if age.is_some_and(|age| age - every < every) { Finding::warning } else { Finding::fault };
    finding("backup", format!("the backup failed: {cause}"), "mend that; it is tried again by itself")
}

/// This is only a warning, since the `photos` check already has a fault for a photo that the site has lost.
fn incomplete(photos: &CheckedPhotos) -> Option<Finding> {
    let found = format!("the last backup has the whole log, but {}", photos.fault()?);
    Some(Finding::warning(
        "backup",
        found,
        "mend or remove each before the next; older backups that have one are kept",
    ))
}

async fn back_up(shared: &Arc<Shared>, schedule: &BackupSchedule) -> Result<CheckedPhotos, EngineError> {
    let (site, at) = (shared.broker.site(), shared.clock.now());
    fs::create_dir_all(&schedule.folder).map_err(EngineError::file("make", &schedule.folder))?;
    remove_unfinished(schedule, site);
    let path = schedule.path(site, at);
    let archive = export::write_beside(shared, &path).await?;
    let (shared, schedule) = (shared.clone(), schedule.clone());
    let photos = off_thread(move || finish(&shared, &schedule, archive, at)).await??;
    tracing::info!("backed up to {}", path.display());
    Ok(photos)
}

fn finish(
    shared: &Shared,
    schedule: &BackupSchedule,
    archive: NewArchive,
    at: Time,
) -> Result<CheckedPhotos, EngineError> {
    let mut older = schedule.found(shared.broker.site(), at);
    let mut not_contained: HashSet<String> =
        older.iter().map(|backup| backup.checkpoint.head.clone()).collect();
    let verified = archive.check(false, |head| _ = not_contained.remove(head))?;
    let checkpoint = signing::checkpoint(shared, verified.position, &verified.head, at)?;
    archive.save()?;
    let path = schedule.path(shared.broker.site(), at).with_extension("checkpoint");
    let text = serde_json::to_vec(&checkpoint).unwrap_or_default();
    let written = NewArchive::beside(&path).and_then(|new| new.file().write_all(&text).map(|()| new));
    written.map_err(EngineError::file("write", &path))?.save()?;
    // A backup of history that this log lacks may be the only copy, and so stays for good.
    older.retain(|backup| !not_contained.contains(&backup.checkpoint.head));
    let surplus = older.iter().rev().skip(schedule.keep - 1);
    for Backup { archive, .. } in surplus.filter(|old| !has_lost_photo(&old.archive, &verified.photos)) {
        let removed =
            fs::remove_file(archive).and_then(|()| fs::remove_file(archive.with_extension("checkpoint")));
        removed.map_err(EngineError::file("remove", archive))?;
    }
    Ok(verified.photos)
}

/// Removes the temporary files that a crash left behind. A recent one may belong to another process, and
/// stays.
fn remove_unfinished(schedule: &BackupSchedule, site: &str) {
    let is_stale = |file: &fs::DirEntry| {
        let untouched_for = file.metadata().ok().and_then(|file| file.modified().ok()?.elapsed().ok());
        let name = file.file_name().to_string_lossy().into_owned();
        name.starts_with(&format!(".{site}-"))
            && name.contains("Z.archive.")
            && untouched_for > Some(4 * LONGEST_RETRY)
    };
    for file in fs::read_dir(&schedule.folder).into_iter().flatten().flatten().filter(is_stale) {
        let _ = fs::remove_file(file.path());
    }
}
