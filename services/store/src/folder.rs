//! The views' folder. Views that must be made anew start a numbered folder inside it, so that queries
//! which still hold the old ones never stand in their way.

use std::fs;
use std::path::PathBuf;
use std::sync::Arc;

use techlog_model::Time;

use crate::disk::{Disk, LocalDisk};

pub trait Folder: Send + Sync {
    /// None if there are no views, or only those of an earlier release.
    fn existing(&self) -> Option<Arc<dyn Disk>>;

    /// Removes all that is there.
    fn renew(&self, now: Time) -> Arc<dyn Disk>;

    /// Keeps views that may be the last trace of lost history, and says where.
    fn set_aside(&self, now: Time) -> PathBuf;
}

pub struct LocalFolder(pub PathBuf);

impl LocalFolder {
    fn newest(&self) -> Option<u64> {
        let entries = fs::read_dir(&self.0).into_iter().flatten().flatten();
        entries.filter_map(|entry| entry.file_name().to_str()?.parse().ok()).max()
    }
}

impl Folder for LocalFolder {
    fn existing(&self) -> Option<Arc<dyn Disk>> {
        let folder = self.0.join(self.newest()?.to_string());
        LocalDisk::is_in(&folder).then(|| Arc::new(LocalDisk::new(folder)) as _)
    }

    /// The new folder's number is at least `now`, so that it differs from that of open views whose folder was
    /// deleted.
    fn renew(&self, now: Time) -> Arc<dyn Disk> {
        let next = self.newest().map_or(0, |last| last.saturating_add(1)).max(now.micros() as u64);
        let _ = fs::remove_dir_all(&self.0).or_else(|_| fs::remove_file(&self.0));
        Arc::new(LocalDisk::new(self.0.join(next.to_string())))
    }

    fn set_aside(&self, now: Time) -> PathBuf {
        let aside = self.0.with_extension(format!("kept-{}", now.utc().format("%Y%m%dT%H%M%S")));
        if fs::rename(&self.0, &aside).is_ok() { aside } else { self.0.clone() }
    }
}
