//! A value that tasks can wait on.
//!
//! tokio's `watch` wakes its waiters in a random order, so a simulation on it would not replay from its seed.

use parking_lot::Mutex;
use tokio::sync::Notify;

#[derive(Default)]
pub struct Watched<T> {
    value: Mutex<T>,
    changed: Notify,
}

impl<T: Clone> Watched<T> {
    pub fn new(value: T) -> Self {
        Watched { value: Mutex::new(value), changed: Notify::new() }
    }

    pub fn get(&self) -> T {
        self.value.lock().clone()
    }

    /// Reads a part of the value without copying the whole.
    pub fn look<R>(&self, look: impl FnOnce(&T) -> R) -> R {
        look(&self.value.lock())
    }

    pub fn update<R>(&self, change: impl FnOnce(&mut T) -> R) -> R {
        let outcome = change(&mut self.value.lock());
        self.changed.notify_waiters();
        outcome
    }

    pub async fn until(&self, is_wanted: impl Fn(&T) -> bool) -> T {
        loop {
            let changed = self.changed.notified();
            if let Some(value) = self.look(|value| is_wanted(value).then(|| value.clone())) {
                return value;
            }
            changed.await;
        }
    }
}
