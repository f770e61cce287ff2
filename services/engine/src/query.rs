//! Reading the views for a caller, for as long as the caller waits.

use std::ops::RangeInclusive;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use techlog_domain::query::Reader;
use techlog_domain::records::security::Guard;
use techlog_domain::records::settings::Settings;
use techlog_domain::store::{Entry, KeyRange, Order, Row, RowKey, View};
use techlog_domain::{Code, Id, Refusal, Tally};
use techlog_wire::answers::Role;
use tokio::time::timeout;

use crate::past::{AsOf, Past};
use crate::shared::VIEWS_TIMEOUT;
use crate::submission::ANSWER_TIMEOUT;
use crate::work::unavailable;
use crate::{Engine, log};

/// Tells work on another thread that whoever asked for it has gone.
#[derive(Clone, Default)]
pub struct Abandoned(Arc<AtomicBool>);

/// Held by whoever waits for the work.
pub struct Waiting(Abandoned);

impl Abandoned {
    pub fn unless_kept() -> (Abandoned, Waiting) {
        let abandoned = Abandoned::default();
        (abandoned.clone(), Waiting(abandoned))
    }

    pub fn is_set(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }
}

impl Drop for Waiting {
    fn drop(&mut self) {
        self.0.0.store(true, Ordering::Relaxed);
    }
}

/// Once abandoned it has no records, so any walk over them soon ends. Nobody gets that answer.
struct WhileWanted<'a>(&'a dyn View, &'a Abandoned);

impl View for WhileWanted<'_> {
    fn get(&self, key: &[u8]) -> Option<Vec<u8>> {
        if self.1.is_set() { None } else { self.0.get(key) }
    }

    fn scan(&self, range: &KeyRange, order: Order, limit: usize) -> Vec<Entry> {
        if self.1.is_set() { Vec::new() } else { self.0.scan(range, order, limit) }
    }

    fn rows(&self, asset: &str, range: RangeInclusive<RowKey>, order: Order, limit: usize) -> Vec<Row> {
        if self.1.is_set() { Vec::new() } else { self.0.rows(asset, range, order, limit) }
    }

    fn note_damage(&self, cause: String) {
        self.0.note_damage(cause);
    }
}

impl Engine {
    /// Reads the views, as they are or as they were at a position or recorded time. The reading stops
    /// if this is given up.
    pub async fn query<T: Send + 'static>(
        &self,
        as_of: Option<String>,
        clearance: Option<Id>,
        read: impl FnOnce(&Reader) -> Result<T, Refusal> + Send + 'static,
    ) -> Result<T, Refusal> {
        let busy = |_| Code::Busy.because("too many queries are waiting; try again shortly");
        let mut past = None;
        if as_of.is_some() {
            // The position may come from a receipt that another process gave.
            self.catch_up().await?;
            past = Some(timeout(ANSWER_TIMEOUT, self.past.clone().lock_owned()).await.map_err(busy)?);
        }
        let turn = timeout(ANSWER_TIMEOUT, self.queries.clone().acquire_owned()).await.map_err(busy)?;
        let (shared, (abandoned, _waiting)) = (self.shared.clone(), Abandoned::unless_kept());
        let answer = self.shared.read(move |today| {
            let (tally, _turn) = (Tally::of(today), turn);
            let settings = if tally.position == 0 { shared.settings() } else { Settings::of(today) };
            let as_of = as_of.map(|text| AsOf::parse(&text, today, settings.timezone)).transpose()?;
            let today = WhileWanted(today, &abandoned);
            let guard = Guard::new(&today, &settings, clearance.as_ref());
            match (as_of.filter(|as_of| !as_of.includes(tally.position, tally.recorded_at)), &mut past) {
                (Some(as_of), Some(kept)) => {
                    let then = Past::at(kept, &shared, (as_of, tally.position), &abandoned)?;
                    let now = as_of.time().unwrap_or_else(|| Tally::of(&*then).recorded_at);
                    read(&Reader::new(&WhileWanted(&*then, &abandoned), &settings, guard, now))
                }
                _ => read(&Reader::new(&today, &settings, guard, shared.clock.now())),
            }
        });
        answer.await?
    }

    /// Waits until this process has read all that the log has now. Only a follower can be behind.
    pub async fn catch_up(&self) -> Result<(), Refusal> {
        if self.role() == Role::Follower {
            let last = log::last_sequence(&self.link().log).await.map_err(unavailable)?;
            let mut progress = self.shared.progress.subscribe();
            let reached =
                timeout(VIEWS_TIMEOUT, progress.wait_for(|progress| progress.tip.sequence >= last)).await;
            reached
                .map(drop)
                .map_err(|_| unavailable("this process is behind the log; try again shortly"))?;
        }
        Ok(())
    }
}
