//! Stands between the rules worker and the projectors while one cause is derived.

use techlog_model::records::episode::EpisodeSeries;
use techlog_model::records::recurrence::Member;
use techlog_model::records::rule::RuleHealth;
use techlog_model::records::timer::TimerFired;
use techlog_model::{Event, Id, Stamp, Time};
use techlog_views::Projectors;
use techlog_views::projectors::Projected;
use techlog_views::store::View;
use techlog_worker::Output;

use crate::numbers::IdNumbers;

pub(crate) struct Derivation<'a> {
    pub projectors: &'a mut Projectors,
    pub numbers: &'a mut IdNumbers,
    /// Of the last event that has been projected.
    pub stamp: &'a mut Stamp,
    /// The derived events that the log has, if the cause is there already. The log has the last word: an
    /// event from the worker is projected only while it equals the log's next.
    logged: Option<&'a [Event]>,
    /// How many of those the worker has given.
    pub agreed: usize,
    /// What the worker has derived, less what agrees with the log.
    pub derived: Vec<Event>,
}

impl<'a> Derivation<'a> {
    #[inline]
    pub fn new(
        projectors: &'a mut Projectors,
        numbers: &'a mut IdNumbers,
        stamp: &'a mut Stamp,
        logged: Option<&'a [Event]>,
    ) -> Self {
        Derivation { projectors, numbers, stamp, logged, agreed: 0, derived: Vec::new() }
    }

    pub fn view(&self) -> &dyn View {
        self.projectors.view()
    }

    /// Projects the logged events that the worker did not give.
    pub fn project_rest(&mut self) {
        let logged = self.logged.unwrap_or_default();
        for index in self.agreed..logged.len() {
            project(self.projectors, self.numbers, self.stamp, &logged[index], &logged[..index]);
        }
    }
}

fn project(
    projectors: &mut Projectors,
    numbers: &mut IdNumbers,
    stamp: &mut Stamp,
    event: &Event,
    earlier: &[Event],
) {
    stamp.position += 1;
    projectors.apply(stamp, Projected { event, cause: None, earlier });
    numbers.pass(projectors.view(), event);
}

impl Output for Derivation<'_> {
    fn emit(&mut self, event: Event) {
        match self.logged {
            None => project(self.projectors, self.numbers, self.stamp, &event, &self.derived),
            Some(logged) if self.derived.is_empty() && logged.get(self.agreed) == Some(&event) => {
                project(self.projectors, self.numbers, self.stamp, &event, &logged[..self.agreed]);
                self.agreed += 1;
                return;
            }
            Some(_) => {}
        }
        self.derived.push(event);
    }

    fn set_timer(&mut self, timer: &TimerFired, wanted: bool) {
        self.projectors.worker_view(self.stamp).set_timer(timer, wanted);
    }

    fn set_member(&mut self, series: &EpisodeSeries, member: &Member, present: bool) {
        self.projectors.worker_view(self.stamp).set_member(series, member, present);
    }

    fn set_recent_assets(&mut self, series: &EpisodeSeries, assets: Vec<(Time, Id)>) {
        self.projectors.worker_view(self.stamp).set_recent_assets(series, assets);
    }

    fn set_rule_health(&mut self, condition: &Id, health: &RuleHealth) {
        self.projectors.worker_view(self.stamp).set_rule_health(condition, health);
    }

    fn note_metric_seen(&mut self, metric: &Id) {
        self.projectors.worker_view(self.stamp).note_metric_seen(metric);
    }
}
