//! Tells work on another thread that whoever asked for it has gone.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

#[derive(Clone, Default)]
pub struct Abandoned(Arc<AtomicBool>);

/// Held by whoever waits for the work.
pub struct AbandonOnDrop(Abandoned);

impl Abandoned {
    pub fn unless_kept() -> (Abandoned, AbandonOnDrop) {
        let abandoned = Abandoned::default();
        (abandoned.clone(), AbandonOnDrop(abandoned))
    }

    pub fn is_set(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }
}

impl Drop for AbandonOnDrop {
    fn drop(&mut self) {
        self.0.0.store(true, Ordering::Relaxed);
    }
}
