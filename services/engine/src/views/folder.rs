//! The views' folder. Each rebuild starts a numbered folder inside it, so that queries which still
//! hold the old views never stand in its way.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::{Views, medium};

pub struct Folder(pub PathBuf);

impl Folder {
    fn generations(&self) -> Vec<u64> {
        let entries = fs::read_dir(&self.0).into_iter().flatten().flatten();
        entries.filter_map(|entry| entry.file_name().to_str()?.parse().ok()).collect()
    }

    fn open_at(&self, generation: u64) -> Result<Arc<Views>, String> {
        Views::open(medium::open(&self.0.join(generation.to_string()))?, None)
    }

    /// Views that cannot be used are replaced by empty ones.
    pub fn open(&self) -> Result<Arc<Views>, String> {
        let Some(newest) = self.generations().into_iter().max() else { return self.renew() };
        self.open_at(newest).or_else(|cause| {
            tracing::warn!("rebuilding the views from the log: {cause}");
            self.renew()
        })
    }

    pub fn renew(&self) -> Result<Arc<Views>, String> {
        // The clock, because the folder may have been deleted under views that are still open.
        let next = self
            .generations()
            .into_iter()
            .max()
            .map_or(0, |last| last.saturating_add(1))
            .max(crate::now().micros() as u64);
        let _ = fs::remove_dir_all(&self.0).or_else(|_| fs::remove_file(&self.0));
        self.open_at(next).map_err(|cause| {
            format!(
                "cannot write the views in {}: {cause}; check the folder's room and permissions",
                self.0.display()
            )
        })
    }

    /// Keeps views that may be the last trace of lost history.
    pub fn set_aside(&self) -> PathBuf {
        let aside =
            Path::new(&self.0).with_extension(format!("kept-{}", crate::now().utc().format("%Y%m%dT%H%M%S")));
        if fs::rename(&self.0, &aside).is_ok() { aside } else { self.0.clone() }
    }
}
