//! The rules worker: derives episodes and work from each input event. `docs/rules.md` has the meaning.

mod clock;
mod completion;
mod diagnosis;
mod evidence;
mod expression;
mod hold;
mod interval;
mod program;
mod reaction;
mod recurrence;
mod report;
mod retraction;
mod run;
mod silence;
#[cfg(test)]
mod tests;
mod threshold;
mod timer;
mod turn;
mod watch;
mod window;
mod work;

use foldhash::HashMap;
use serde::{Deserialize, Serialize};

pub use diagnosis::Diagnosis;
use program::Program;
use run::Run;
use timer::Alarms;
pub use timer::Timer;
pub(crate) use timer::TimerFired;
pub(crate) use turn::Turn;
use watch::Watch;

use crate::records::asset::Asset;
use crate::records::rule::Applied;
use crate::records::settings::Outage;
use crate::store::{Key, Order, Store, Table, View, encode};
use crate::units::Conversion;
use crate::{Id, Time};

/// The version of the rule semantics. Raise it with any change that can derive other events from
/// the same inputs, so that a replay does not take a correction for a forgery.
///
/// 2 shortens long titles, and lets a correction of the clock take the log's time back.
pub const SEMANTICS: u32 = 2;

/// The oldest semantics whose events this worker still derives exactly, given [`Turn::semantics`].
pub const OLDEST_REPLAYED_SEMANTICS: u32 = 1;

const OUTAGES_RECALLED: usize = 1024;

/// How one version of a rule has fared.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Health {
    pub evaluations: u64,
    pub unknown: u64,
    pub last_evaluation: Option<Time>,
    #[serde(skip)]
    changed: bool,
}

impl Health {
    pub fn of(view: &dyn View, condition: &str) -> Health {
        view.read(&Table::RuleHealth.key().text(condition)).unwrap_or_default()
    }
}

pub(crate) fn metric_seen(name: &str) -> Key {
    Table::MetricSeen.key().text(name)
}

/// What the worker knows beyond any one asset.
#[derive(Default)]
struct Fleet {
    /// By rule.
    health: Vec<Health>,
    changed_health: Vec<usize>,
    alarms: Alarms,
    outages: Vec<Outage>,
    /// By metric, the units lately sent and how they convert.
    conversions: Vec<Vec<(smol_str::SmolStr, Option<Conversion>)>>,
    /// Kept between runs only to spare allocations.
    agenda: Vec<run::Task>,
}

pub(crate) struct Worker {
    program: Program,
    fleet: Fleet,
    watches: Vec<Watch>,
    places: HashMap<Id, usize>,
}

impl Worker {
    pub fn open(view: &dyn View) -> Worker {
        let mut worker = Worker {
            program: Program::default(),
            fleet: Fleet::default(),
            watches: Vec::new(),
            places: HashMap::default(),
        };
        worker.install(view, &Applied::in_force(view));
        let outages = view.scan(&Table::Outage.key().all(), Order::Descending, OUTAGES_RECALLED);
        worker.fleet.outages = outages.iter().rev().filter_map(|(_, bytes)| view.decode(bytes)).collect();
        for (_, bytes) in view.entries(Table::Watch.key().all(), Order::Ascending) {
            match postcard::from_bytes::<Watch>(&bytes) {
                Ok(mut watch) => {
                    watch.refit(&worker.program, &mut worker.fleet);
                    worker.places.insert(watch.id.clone(), worker.watches.len());
                    worker.watches.push(watch);
                }
                Err(error) => view.note_damage(format!("an asset's snapshot cannot be read: {error}")),
            }
        }
        worker
    }

    /// Puts a rule set in force, and returns the one before.
    fn install(&mut self, view: &dyn View, applied: &Applied) -> Program {
        let program = Program::new(applied.compile(view), applied);
        self.fleet.health =
            program.versions.iter().map(|version| Health::of(view, &version.condition)).collect();
        self.fleet.conversions = vec![Vec::new(); program.set.metrics.len()];
        self.fleet.alarms = Alarms::default();
        std::mem::replace(&mut self.program, program)
    }

    pub fn newest(&self, asset: &str) -> Option<Time> {
        self.places.get(asset).and_then(|place| self.watches[*place].newest)
    }

    pub fn listens_for_silence(&self) -> bool {
        self.program.listens_for_silence
    }

    /// Starts work on one asset, or on the empty id for what belongs to no asset.
    fn on<'r, 's>(&'r mut self, turn: &'r mut Turn<'s>, asset: &str, at: Time) -> Run<'r, 's> {
        let place = self.places.get(asset).copied().unwrap_or_else(|| {
            let mut watch = Watch { id: Id::new(asset), ..Watch::default() };
            watch.follow(turn.view().record::<Asset>(asset));
            self.places.insert(watch.id.clone(), self.watches.len());
            self.watches.push(watch);
            self.watches.len() - 1
        });
        Run::new(&self.program, &mut self.fleet, &mut self.watches[place], turn, at)
    }

    pub fn publish(&mut self, store: &mut dyn Store) {
        self.write_health(|key, value| store.set(key.into(), Some(value)));
    }

    fn write_health(&mut self, mut write: impl FnMut(Key, Vec<u8>)) {
        for rule in self.fleet.changed_health.drain(..) {
            let health = &mut self.fleet.health[rule];
            health.changed = false;
            write(Table::RuleHealth.key().text(&self.program.versions[rule].condition), encode(health));
        }
    }

    pub fn snapshot(&mut self, store: &mut dyn Store) -> usize {
        let mut written = 0;
        for watch in self.watches.iter_mut().filter(|watch| watch.changed) {
            watch.changed = false;
            let bytes = postcard::to_stdvec(watch).expect("a watch holds only what postcard can write");
            written += bytes.len();
            store.set(Table::Watch.key().id(&watch.id).into(), Some(bytes));
        }
        written
    }
}
