//! The rules worker: events in, events out. `docs/rules.md` and `docs/rule-reference.md` give the meaning.
//!
//! It keeps each asset's rule state in memory, reads the past through [`History`], and gives what follows to
//! an [`Output`]. It knows nothing of views, keys or queries.

mod asset_run;
mod asset_state;
mod baselines;
mod cause;
mod clock;
mod conversions;
mod coverage;
mod deliveries;
mod diagnosis;
mod dismissals;
mod doubt;
mod edits;
mod episodes;
mod evidence;
mod expression;
mod forecast;
mod history;
mod holds;
mod inputs;
mod kinds;
mod late;
mod look_ahead;
mod notices;
mod overruled;
mod periods;
mod places;
mod program;
mod properties;
mod reminders;
mod repairs;
mod requests;
mod retraction;
mod revision;
mod states;
mod steady;
mod survey;
mod timers;
mod values;
mod window;

use std::collections::{BTreeMap, BTreeSet};

pub use cause::{CauseContext, Output};
pub use diagnosis::Diagnosis;
pub use history::{EpisodeSearch, History};
pub use inputs::PriorRecords;
pub use look_ahead::READINGS_AHEAD;
use serde::{Deserialize, Serialize};
pub use survey::{BlindSpot, Due, Effect, NewestMetric, RuleChange, Survey, Surveyed};
use techlog_model::readings::{Reading, ShapeCache};
use techlog_model::records::rule::RuleHealth;
use techlog_model::records::settings::Outage;
use techlog_model::units::Unit;
use techlog_model::{AssetMap, Id, NamedMetrics, Time, Tz};
use techlog_rules::RuleSet;

use crate::asset_run::{AssetRun, Task};
use crate::asset_state::AssetState;
use crate::conversions::Conversions;
use crate::dismissals::{DismissedFault, DismissedRequest};
use crate::program::{Program, ShapePlan};
use crate::states::ParentChange;
use crate::timers::Alarms;

/// The first semantics that revises history. Earlier ones judged late data apart, and this worker
/// only follows what they logged of it.
pub const REVISES_SINCE: u32 = 3;

const OUTAGES_RECALLED: usize = 1024;

/// What the worker knows beyond any one asset.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct FleetState {
    /// The counts of each rule, with whether they have changed since they were last published.
    health: Vec<(RuleHealth, bool)>,
    changed_health: Vec<usize>,
    outages: Vec<Outage>,
    has_shelves: bool,
    zone: Tz,
    dismissals: BTreeMap<DismissedFault, DismissedRequest>,
    /// The assets that need a revision, each with the position since which it has waited for a step.
    owed: BTreeSet<(u64, Id)>,
    /// In a backtest a value arrives at its own time, in whatever order it is given.
    #[serde(skip)]
    is_backtest: bool,
    /// The changes of state that fitted assets have still to be told of. It is empty between inputs.
    #[serde(skip)]
    parent_changes: Vec<ParentChange>,
    #[serde(skip)]
    alarms: Alarms,
    #[serde(skip)]
    conversions: Conversions,
    /// The named metrics that have already been reported as seen, so that each is reported once.
    #[serde(skip)]
    metrics_noted: foldhash::HashSet<Id>,
    /// The rules that have still to run, the next one last. It is kept between inputs to spare allocations.
    #[serde(skip)]
    agenda: Vec<Task>,
    /// The numbers of the current reading, by slot. The slots that it lacks hold stale ones.
    #[serde(skip)]
    numbers: Vec<f64>,
}

impl FleetState {
    #[inline]
    fn count_evaluation(&mut self, rule: usize, unknown: bool, at: Time) {
        let (health, changed) = &mut self.health[rule];
        health.evaluations += 1;
        health.unknown += u64::from(unknown);
        health.last_evaluation = health.last_evaluation.max(Some(at));
        if !std::mem::replace(changed, true) {
            self.changed_health.push(rule);
        }
    }
}

#[derive(Default, Serialize, Deserialize)]
pub struct Worker {
    program: Program,
    fleet: FleetState,
    assets: AssetMap<AssetState>,
    #[serde(skip)]
    plans: ShapeCache<ShapePlan>,
    #[serde(skip)]
    upcoming: look_ahead::UpcomingAssets,
}

impl Worker {
    pub fn for_backtest() -> Worker {
        Worker { fleet: FleetState { is_backtest: true, ..FleetState::default() }, ..Worker::default() }
    }

    /// Works out again all that a snapshot leaves out. Call it once after reading one.
    pub fn resume(&mut self) {
        self.reset_alarms();
    }

    pub fn listens_for_silence(&self) -> bool {
        self.program.listens_for_silence
    }

    /// Whether a reading can set a timer.
    pub fn has_timed_rules(&self) -> bool {
        self.program.has_timed_rules
    }

    pub fn rules(&self) -> &RuleSet {
        &self.program.set
    }

    pub fn named_metrics(&self) -> &std::sync::Arc<NamedMetrics> {
        &self.program.named_metrics
    }

    /// Whether a literal in the rules has a unit that release 0.1.0 took for another amount.
    pub fn has_unit_once_misread(&self) -> bool {
        let sources = self.program.set.rules.iter().map(|rule| &rule.source);
        let words =
            sources.flat_map(|source| source.split(|c: char| c.is_whitespace() || "\"'()[]".contains(c)));
        words
            .map(|word| word.trim_start_matches(|c: char| c.is_ascii_digit() || c == '.'))
            .any(Unit::was_misread)
    }

    /// Starts work on one asset, or on the empty id for what belongs to no asset.
    fn run_on<'r, 'c>(
        &'r mut self,
        cause: &'r mut CauseContext<'c>,
        asset: &str,
        at: Time,
    ) -> AssetRun<'r, 'c> {
        let state = self
            .assets
            .get_or_insert_with(asset, || AssetState::new(asset.into(), cause.history(), &self.program));
        AssetRun::new(&self.program, &mut self.fleet, state, cause, at)
    }

    /// Takes an observation that has been projected. No rule runs on one that is not to be `judged`.
    #[inline]
    pub fn observe(&mut self, cause: &mut CauseContext, reading: Reading, judged: bool) {
        let Worker { program, fleet, assets, plans, .. } = self;
        let state = assets.get_or_insert_with(reading.asset, || {
            AssetState::new(reading.asset.clone(), cause.history(), program)
        });
        let plan = plans.get(reading.shape, || program.plan(reading.shape));
        AssetRun::new(program, fleet, state, cause, reading.at).observe(reading, plan, judged);
        if !fleet.parent_changes.is_empty() {
            self.tell_fitted_assets(cause);
        }
    }

    /// Writes out the counts of evaluations, which change too often to be written each time.
    pub fn publish(&mut self, output: &mut dyn Output) {
        for rule in self.fleet.changed_health.drain(..) {
            let (health, changed) = &mut self.fleet.health[rule];
            *changed = false;
            output.set_rule_health(&self.program.versions[rule].condition, health);
        }
    }

    /// The asset that has waited longest for a step of its revision.
    pub fn next_owed(&self) -> Option<&Id> {
        self.fleet.owed.first().map(|(_, asset)| asset)
    }

    /// Whether a revision is still owed to the asset for anything up to this position.
    pub fn is_owed(&self, asset: &str, position: u64) -> bool {
        let owed = self.assets.get(asset).and_then(|state| state.owed.as_ref());
        owed.is_some_and(|owed| owed.since() <= position)
    }
}
