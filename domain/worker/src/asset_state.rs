//! What the worker remembers of one asset. This is what a snapshot holds.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};
use techlog_model::records::asset::Asset;
use techlog_model::records::observation::RowKey;
use techlog_model::{Id, Time};

use crate::baselines::Baselines;
use crate::history::History;
use crate::kinds::every_time::Calendar;
use crate::kinds::every_use::Meter;
use crate::kinds::silent::Silence;
use crate::kinds::when_state::WhenState;
use crate::periods::Periods;
use crate::program::Program;
use crate::properties::Properties;
use crate::revision::PendingRevision;
use crate::values::{HeldValues, seek};

#[derive(Default, Serialize, Deserialize)]
pub struct AssetState {
    pub id: Id,
    pub model: Option<Id>,
    pub retired: bool,
    /// These two flags spare a look-up on the many assets that have no retraction or repair.
    pub has_retractions: bool,
    pub has_repairs: bool,
    /// How many of the observations that came last had a late value.
    pub late_in_a_row: u8,
    /// The time of the asset's newest observation.
    pub newest: Option<Time>,
    /// None if it is known only from its observations or states.
    pub registered_at: Option<Time>,
    pub values: HeldValues,
    pub properties: Properties,
    pub baselines: Baselines,
    /// Sorted by the rule's index.
    pub rules: Vec<RuleState>,
    /// The rules whose `unless` holds back an episode.
    pub held_by_unless: Vec<Id>,
    pub owed: Option<Box<PendingRevision>>,
    #[serde(skip)]
    pub periods: Periods,
}

impl AssetState {
    pub fn new(id: Id, history: &dyn History, program: &Program) -> AssetState {
        let properties = Properties::load(history, program, &id, None);
        let mut state = AssetState { id, properties, ..AssetState::default() };
        state.follow_record(history);
        state
    }

    pub fn follow_record(&mut self, history: &dyn History) {
        let asset = history.record::<Asset>(&self.id);
        self.retired = asset.as_ref().is_some_and(|asset| asset.retired_at.is_some());
        self.model = asset.and_then(|asset| asset.model);
    }

    /// Whether the rule runs on the asset, given that it is of this model.
    #[inline]
    pub fn is_under(&self, program: &Program, rule: usize, model: Option<&Id>) -> bool {
        !self.retired && program.rule(rule).covers(&self.id, model) && !self.properties.exclude(rule)
    }

    #[inline]
    pub fn index_of(&self, rule: usize) -> Result<usize, usize> {
        seek(&self.rules, rule, |state| state.rule())
    }

    pub fn rule(&self, rule: usize) -> Option<&RuleState> {
        self.index_of(rule).ok().map(|index| &self.rules[index])
    }

    pub fn rule_mut(&mut self, rule: usize) -> Option<&mut RuleState> {
        self.index_of(rule).ok().map(|index| &mut self.rules[index])
    }

    /// The retracted observations in a range, each with the position of its retraction.
    pub fn retracted(&self, history: &dyn History, range: RangeInclusive<RowKey>) -> BTreeMap<RowKey, u64> {
        if self.has_retractions { history.retracted(&self.id, range) } else { BTreeMap::new() }
    }
}

/// One rule's state on one asset. Every reading touches it, so its rare parts are boxed to keep it small.
#[derive(Serialize, Deserialize)]
pub struct RuleState {
    /// The rule's index.
    pub number: u32,
    /// The time of the last completion. Nothing from then or before counts.
    pub floor: Option<Time>,
    /// When a repair that is being watched can first be called effective.
    pub verify_at: Option<Time>,
    pub active: Option<Box<Id>>,
    /// A revision is part of the way through, so new observations are left to it.
    pub suspended: bool,
    pub kind: KindState,
    /// The time of this rule's entry in the fleet's alarms, if it has one.
    #[serde(skip)]
    pub alarm: Option<Time>,
}

// These make up most of a large fleet's memory, so they must not grow unnoticed.
const _: () = assert!(size_of::<RuleState>() <= 96);

impl RuleState {
    #[inline]
    pub fn rule(&self) -> usize {
        self.number as usize
    }

    pub fn active_episode(&self) -> Option<&Id> {
        self.active.as_deref()
    }

    #[inline]
    pub fn is_before_repair(&self, at: Time) -> bool {
        self.floor.is_some_and(|floor| at <= floor)
    }
}

#[derive(Serialize, Deserialize)]
pub enum KindState {
    When(WhenState),
    Silent(Option<Silence>),
    Meter(Box<Meter>),
    Calendar(Calendar),
}

impl KindState {
    pub fn is_service(&self) -> bool {
        matches!(self, KindState::Meter(_) | KindState::Calendar(_))
    }
}
