//! What a change of state means for the rules that ask about it, on the asset and on all that is fitted to it.

use std::ops::RangeInclusive;

use techlog_model::{Id, Time};
use techlog_rules::{StateQuestion, Trigger};

use crate::Worker;
use crate::asset_run::AssetRun;
use crate::cause::CauseContext;
use crate::periods::Periods;

/// How a change of state came to be known.
#[derive(Clone, Copy, PartialEq)]
pub enum Learnt {
    /// At its own time, so the rules that ask are evaluated then.
    AsItHappens,
    /// By a timer, which comes before the observations of its instant.
    ByTimer,
    /// By a revision, or by what came after its time.
    Afterwards,
    /// It was recorded with its end. That wakes no rule, but one that has already judged its time is revised.
    WithItsEnd,
}

/// A change of state that the assets which are fitted to `parent` are still to be told of.
pub struct ParentChange {
    parent: Id,
    types: Vec<Id>,
    times: RangeInclusive<Time>,
    learnt: Learnt,
}

impl AssetRun<'_, '_> {
    /// Tells the rules that the asset entered or left these state types, which affects all of `times`.
    pub fn state_changed<'t>(
        &mut self,
        types: impl IntoIterator<Item = &'t Id>,
        times: RangeInclusive<Time>,
        learnt: Learnt,
    ) {
        let types = types.into_iter().filter(|_| !self.program.by_state.is_empty());
        let types: Vec<Id> = types.flat_map(|id| self.history().with_containers(id)).collect();
        self.tell_rules((&types, false), &times, learnt);
        if self.program.asks_of_parents {
            self.fleet.parent_changes.push(ParentChange {
                parent: self.asset.id.clone(),
                types,
                times,
                learnt,
            });
        }
    }

    /// Drops the cached periods of the asset and its parts, without waking any rule.
    pub fn forget_states(&mut self) {
        self.state_changed([], self.at..=self.at, Learnt::WithItsEnd);
    }

    pub fn tell_rules(
        &mut self,
        (types, of_parents): (&[Id], bool),
        times: &RangeInclusive<Time>,
        learnt: Learnt,
    ) {
        self.asset.periods = Periods::default();
        let (program, at) = (self.program, *times.start());
        let asking = |state_type: &Id| {
            program.by_state.get(&StateQuestion { state_type: state_type.clone(), of_parents })
        };
        for &rule in types.iter().filter_map(asking).flatten() {
            let is_when = matches!(program.rule(rule).trigger, Trigger::When(_));
            match learnt {
                Learnt::ByTimer if self.asset.newest >= Some(at) => self.owe(rule, times.clone()),
                Learnt::AsItHappens | Learnt::ByTimer if is_when => self.wake(rule, at),
                Learnt::Afterwards => self.owe(rule, times.clone()),
                _ if self.asset.newest > Some(at) || self.has_judged_after(rule, at) => {
                    self.owe(rule, times.clone())
                }
                _ => {}
            }
        }
    }
}

impl Worker {
    /// Passes changes of state down to the fitted assets. It loops, since those may change their own states
    /// in turn.
    #[cold]
    pub(crate) fn tell_fitted_assets(&mut self, cause: &mut CauseContext) {
        while !self.fleet.parent_changes.is_empty() {
            for ParentChange { parent, types, times, learnt } in
                std::mem::take(&mut self.fleet.parent_changes)
            {
                for asset in cause.history().fitted(&parent) {
                    let mut run = self.run_on(cause, &asset, *times.start());
                    run.tell_rules((&types, true), &times, learnt);
                    run.finish();
                }
            }
        }
    }
}
