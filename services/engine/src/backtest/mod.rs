//! Tries rules on history, with the live service's own evaluator and views, and changes nothing.
//!
//! It stores the readings, episodes and requests as the service does. That makes its answers the service's
//! own, and makes it slower than a query that finds only the episodes.

mod comparison;
mod failures;
mod score;
mod summary;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::io::Read;

use techlog_domain::projectors::{NewestReadings, Projected};
use techlog_domain::records::episode::Episode;
use techlog_domain::records::request::Request;
use techlog_domain::records::rule::{ApplyRules, RuleRecord};
use techlog_domain::records::settings::Settings;
use techlog_domain::rules::{Rule, RuleSet};
use techlog_domain::store::{View, ViewName};
use techlog_domain::{
    BacktestSite, BlindSpot, Code, Commands, Event, Id, Part, Projectors, Refusal, Submission, Time,
    outline_rules,
};
use techlog_store::{Memories, ViewStore};
use techlog_wire::chain::Tip;

pub use self::comparison::{EpisodeChange, EpisodeComparison};
pub use self::failures::{Failure, Failures, Timeline, WarningPeriod};
pub use self::score::{RuleScore, Score, Scores, Warnings};
pub use self::summary::{Chatter, RuleSummary};
use crate::error::unavailable;
use crate::{audit, now};

const SPILL_BYTES: usize = 64 << 20;

pub struct Backtest {
    rules: RuleSet,
    site: BacktestSite,
    projectors: Projectors<ViewStore>,
}

/// Makes projectors that keep only the `wanted` views, in a temporary folder.
fn scratch_projectors(wanted: impl Fn(ViewName) -> bool) -> Result<Projectors<ViewStore>, Refusal> {
    let store = ViewStore::scratch(&std::env::temp_dir()).map_err(unavailable)?;
    let mut projectors = Projectors::new(store, NewestReadings::default(), outline_rules);
    ViewName::ALL.iter().filter(|view| !wanted(**view)).for_each(|view| projectors.leave_out(*view));
    Ok(projectors)
}

/// Writes the views to disk once they grow large, to bound memory. `position` is that of the last event
/// projected.
fn spill(store: &mut ViewStore, position: u64) {
    store.poll_checkpoint();
    if store.size_bytes() >= SPILL_BYTES {
        let tip = Tip { sequence: position, position, ..Tip::default() };
        ViewName::ALL.iter().for_each(|view| store.advance(*view, &tip));
        store.checkpoint(Memories::default());
    }
}

fn tells_of_a_request(event: &Event) -> bool {
    matches!(
        event,
        Event::RequestRaised(_)
            | Event::RequestCompleted(_)
            | Event::RequestReopened(_)
            | Event::RequestCredited(_)
    )
}

impl Backtest {
    pub fn start(settings: Settings, file: ApplyRules) -> Result<Backtest, Refusal> {
        let rules = RuleSet::parse(&file.source)
            .map_err(|error| Code::InvalidRules.because(error.render(&file.file_name)))?;
        let mut projectors = scratch_projectors(ViewName::is_needed_to_write)?;
        Ok(Backtest { rules, site: BacktestSite::start(&mut projectors, settings, file, now())?, projectors })
    }

    /// The input will be only observations, in time order, as a table's is. Nothing then reads the
    /// messages or what is current, nor the states and the evaluations unless a rule asks about a state.
    pub fn expect_only_a_table(&mut self) {
        let asks_about_a_state = |rule: &Rule| {
            rule.expressions().chain(&rule.unless).any(|expression| !expression.states.is_empty())
        };
        self.projectors.leave_out(ViewName::Messages);
        self.projectors.leave_out(ViewName::Current);
        if !self.rules.rules.iter().any(asks_about_a_state) {
            self.projectors.leave_out(ViewName::States);
            self.projectors.leave_out(ViewName::Evaluations);
        }
    }

    pub fn submit(&mut self, submission: Submission) -> Result<(), Refusal> {
        spill(&mut self.projectors.store, self.site.position());
        self.site.submit(&mut self.projectors, submission)
    }

    /// Calls `refused` with the index and the refusal of each command that is refused.
    pub fn submit_all(&mut self, commands: Commands, mut refused: impl FnMut(usize, Refusal)) {
        let mut index = 0;
        for part in commands.into_parts() {
            match part {
                Part::Other(parsed) => {
                    parsed
                        .and_then(|submission| self.submit(submission))
                        .unwrap_or_else(|refusal| refused(index, refusal));
                    index += 1;
                }
                Part::Readings(readings, rows) => {
                    spill(&mut self.projectors.store, self.site.position());
                    let of_row = |row, refusal| refused(index + row - rows.start, refusal);
                    self.site.submit_readings(&mut self.projectors, &readings, rows.clone(), of_row);
                    index += rows.len();
                }
            }
        }
    }

    /// Runs each of several backtests on a site's own history, read once from an archive. Gives the failures
    /// that the site has recorded.
    pub fn on_history(
        backtests: &mut [Backtest],
        archive: impl Read + Send,
    ) -> Result<Vec<Failure>, Refusal> {
        // Only the requests of the recorded history are projected, since they say which fault a completion or
        // a credit was about.
        let (mut original, mut position) = (scratch_projectors(|view| view == ViewName::Requests)?, 0);
        let mut is_service = BTreeMap::new();
        let read = audit::read_ahead(archive, |commit, _| {
            for cause in commit.entries.iter().flat_map(|entry| entry.causes()) {
                if let Event::RulesApplied(applied) = &cause.input {
                    let rules = RuleSet::parse(&applied.source).unwrap_or_default().rules;
                    is_service.extend(rules.into_iter().map(|rule| (rule.id, rule.trigger.is_service())));
                }
                for event in cause.events().filter(|event| tells_of_a_request(event)) {
                    position += 1;
                    (&mut original as &mut Projectors)
                        .apply(&cause.stamp(position), Projected { event, cause: None, earlier: &[] });
                }
                for Backtest { site, projectors, .. } in backtests.iter_mut() {
                    site.replay_cause(projectors, &cause, &original.store);
                }
            }
            backtests
                .iter_mut()
                .for_each(|backtest| spill(&mut backtest.projectors.store, backtest.site.position()));
            spill(&mut original.store, position);
        });
        read.map_err(|cause| Code::InvalidValue.because(cause.to_string()))?;
        let failure = |request| Failure::of_request(request, |rule| is_service.get(rule) == Some(&true));
        let failures = (&original.store as &dyn View).all().filter_map(failure).collect();
        original.store.damage().map_or(Ok(failures), |cause| Err(unavailable(cause)))
    }

    /// Lets time pass without a reading.
    pub fn advance(&mut self, until: Time) {
        self.site.settle(&mut self.projectors);
        self.site.advance(&mut self.projectors, until);
    }

    /// Fires what is due, and brings the views up to date for reading.
    pub fn finish(&mut self) -> Result<(), Refusal> {
        self.site.finish(&mut self.projectors);
        self.check_views()
    }

    /// What the rules could not see. Call it after [`Backtest::finish`].
    pub fn blind_spots(&mut self) -> Vec<BlindSpot> {
        self.site.blind_spots(&mut self.projectors)
    }

    /// A failed read of the views looks like an empty one, so call this after the last read to learn of any
    /// failure.
    pub fn check_views(&self) -> Result<(), Refusal> {
        self.projectors.store.damage().map_or(Ok(()), |cause| Err(unavailable(cause)))
    }

    /// The newest time in the input.
    pub fn clock(&self) -> Time {
        self.site.clock()
    }

    pub fn rules(&self) -> &RuleSet {
        &self.rules
    }

    /// Whether the rule runs on the asset.
    pub fn watches(&self, rule: &Id, asset: &Id) -> bool {
        self.site.watches(rule, asset)
    }

    pub fn view(&self) -> &dyn View {
        &self.projectors.store
    }

    /// The episodes that the whole history gives, without those that later data withdrew.
    pub fn episodes(&self) -> impl Iterator<Item = Episode> {
        self.view().all::<Episode>()
    }

    pub fn requests(&self) -> impl Iterator<Item = Request> {
        let standing =
            self.view().all::<Request>().filter(|request| !request.is_withdrawn_with_its_episodes());
        standing.filter(|request| !BacktestSite::is_only_recorded(request))
    }

    /// Each rule with a metric that the input never carried, not even as null.
    pub fn metrics_never_seen(&self) -> Vec<(Id, Id)> {
        let unseen = |rule: RuleRecord| {
            self.view().metrics_never_seen(&rule).into_iter().map(move |metric| (rule.id.clone(), metric))
        };
        self.view().all::<RuleRecord>().flat_map(unseen).collect()
    }
}
