//! Gathers values that come one by one into one observation for each asset and instant.

use foldhash::{HashMap, HashSet};
use techlog_model::{Id, Time, Value, limits};

use crate::output::MessageOutput;

type AssetInstant = (Id, Option<Time>);

#[derive(Default)]
pub struct ObservationGroups {
    groups: Vec<(AssetInstant, Vec<(Id, Value)>)>,
    /// The group that each moment's next value goes into.
    open: HashMap<AssetInstant, usize>,
    taken: HashSet<(usize, Id)>,
}

impl ObservationGroups {
    /// A second value of one metric at one instant begins a second observation.
    pub fn add(&mut self, moment: AssetInstant, metric: Id, value: Value) {
        let open = self.open.get(&moment).copied().filter(|place| {
            self.groups[*place].1.len() < limits::VALUES_PER_OBSERVATION
                && self.taken.insert((*place, metric.clone()))
        });
        let place = open.unwrap_or_else(|| {
            let place = self.groups.len();
            self.open.insert(moment.clone(), place);
            self.taken.insert((place, metric.clone()));
            self.groups.push((moment, Vec::new()));
            place
        });
        self.groups[place].1.push((metric, value));
    }

    pub fn put_out(self, output: &mut MessageOutput) {
        for ((asset, at), values) in self.groups {
            output.push_values(asset, at, values).unwrap_or_else(|refusal| output.refuse(refusal));
        }
    }
}
