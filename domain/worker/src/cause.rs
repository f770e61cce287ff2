//! The cause that the worker is deriving, and where its events go.

use crate::History;
use techlog_model::records::episode::EpisodeSeries;
use techlog_model::records::recurrence::Member;
use techlog_model::records::rule::RuleHealth;
use techlog_model::records::settings::Settings;
use techlog_model::records::timer::TimerFired;
use techlog_model::{Event, Id, Time};

pub trait Output: History {
    /// The event takes effect at once, so that the next decision sees it.
    fn emit(&mut self, event: Event);

    fn set_timer(&mut self, timer: &TimerFired, wanted: bool);
    fn set_member(&mut self, series: &EpisodeSeries, member: &Member, present: bool);
    fn set_recent_assets(&mut self, series: &EpisodeSeries, assets: Vec<(Time, Id)>);
    fn set_rule_health(&mut self, condition: &Id, health: &RuleHealth);
    fn note_metric_seen(&mut self, metric: &Id);
}

/// The cause that the worker is deriving.
pub struct CauseContext<'a> {
    pub output: &'a mut dyn Output,
    /// The position of the cause's last event so far.
    pub position: u64,
    pub recorded_at: Time,
    pub quiet: bool,
    pub settings: &'a Settings,
    /// The rule semantics of the release that first decided this cause.
    pub semantics: u32,
    /// The assets for which the input has made a revision necessary. Under an older semantics, the log may
    /// instead have events that this worker does not give.
    pub owed: Vec<Id>,
}

impl CauseContext<'_> {
    #[inline]
    pub(crate) fn history(&self) -> &dyn History {
        self.output
    }

    pub(crate) fn emit(&mut self, event: Event) {
        self.position += 1;
        self.output.emit(event);
    }

    /// Whether a release that did not revise history decided this cause. A log's older commits are followed
    /// with the meanings that they were written under, for units too.
    #[inline]
    pub(crate) fn is_legacy(&self) -> bool {
        self.semantics < crate::REVISES_SINCE
    }

    pub(crate) fn note_owed(&mut self, asset: &Id) {
        if self.owed.last() != Some(asset) {
            self.owed.push(asset.clone());
        }
    }
}
