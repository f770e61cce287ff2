//! Reading one snapshot of the views for a caller, for as long as the caller waits.

use techlog_domain::projectors::AsOf;
use techlog_domain::query::Reader;
use techlog_domain::records::settings::Settings;
use techlog_domain::{Code, Guard, Id, LogPosition, Refusal};
use techlog_store::{Abandoned, Snapshot};
use techlog_wire::answers::Role;
use tokio::time::timeout;

use crate::shared::{Shared, off_thread};
use crate::submission::ANSWER_TIMEOUT;
use crate::{Engine, EngineError};

/// Who asks, and about when.
pub struct Viewpoint {
    pub as_of: Option<String>,
    pub clearance: Option<Id>,
}

impl Viewpoint {
    /// This blocks, so it must run off the runtime's threads. `read` is also told the last position that it
    /// can see.
    pub fn read<T>(
        self,
        shared: &Shared,
        (views, end): (Snapshot, LogPosition),
        abandoned: &Abandoned,
        read: impl FnOnce(&Reader, u64) -> Result<T, Refusal>,
    ) -> Result<T, Refusal> {
        let answer = views.read(abandoned, |today| {
            let settings = if end.position == 0 { shared.settings() } else { today.settings() };
            let as_of =
                self.as_of.map(|text| AsOf::parse(&text, end.position, settings.timezone)).transpose()?;
            // What is secret today is secret in the past too.
            let guard = Guard::new(today, &settings, self.clearance.as_ref());
            let past = as_of.map(|as_of| (as_of, today.resolve(as_of, end.position)));
            let Some((as_of, (position, recorded_at))) =
                past.filter(|(_, (position, _))| *position < end.position)
            else {
                return read(
                    &Reader::new(today, &settings, guard, shared.clock.now(), end.recorded_at),
                    end.position,
                );
            };
            let now = if let AsOf::Time(time) = as_of { time } else { recorded_at };
            let answer = views.as_of(position).read(abandoned, |then| {
                read(&Reader::new(then, &settings, guard, now, recorded_at), position)
            });
            answer.map_err(EngineError::from)?
        });
        answer.map_err(EngineError::from)?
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
        if as_of.is_some() {
            // The position may come from a receipt that another process gave.
            self.catch_up().await?;
        }
        self.query_from(Viewpoint { as_of, clearance }, |reader, _| read(reader)).await
    }

    pub(crate) async fn query_from<T: Send + 'static>(
        &self,
        viewpoint: Viewpoint,
        read: impl FnOnce(&Reader, u64) -> Result<T, Refusal> + Send + 'static,
    ) -> Result<T, Refusal> {
        let busy = |_| Code::Busy.because("too many queries are waiting; try again shortly");
        let turn = timeout(ANSWER_TIMEOUT, self.queries.clone().acquire_owned()).await.map_err(busy)?;
        let (shared, views, (abandoned, _waiting)) =
            (self.shared.clone(), self.shared.views().await?, Abandoned::unless_kept());
        let answer = off_thread(move || {
            let _turn = turn;
            viewpoint.read(&shared, views, &abandoned, read)
        });
        answer.await?
    }

    /// The settings as the log has them. Unlike [`Engine::settings`], this waits for the views.
    pub async fn recorded_settings(&self) -> Result<Settings, Refusal> {
        self.query(None, None, |reader| Ok(reader.settings().clone())).await
    }

    /// Waits until this process has read all that the log has now. Only a follower can be behind.
    pub async fn catch_up(&self) -> Result<(), Refusal> {
        if self.role() == Role::Follower {
            self.shared.reach_end_of_log().await?;
        }
        Ok(())
    }
}
