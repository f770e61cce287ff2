//! Gathers rows of one value each into one observation for each asset and instant.

use std::collections::{BTreeMap, VecDeque};

use foldhash::HashMap;
use techlog_domain::{Id, Value, limits};

use super::packed::Pairs;
use crate::limits::GATHERED_VALUES;
use crate::{ErrorKind, ObservationRow};

struct GatheredObservation {
    row: ObservationRow,
    values: BTreeMap<Id, Value>,
    text_bytes: usize,
}

#[derive(Default)]
pub struct Gathering {
    /// The observations of one instant, in the order of their first rows.
    ready: VecDeque<GatheredObservation>,
    /// By asset and id, the place in `ready` of the observation that is taking values.
    open: HashMap<(Id, Option<Id>), usize>,
    ahead: Option<(ObservationRow, Pairs)>,
}

impl Gathering {
    pub fn next(
        &mut self,
        mut read: impl FnMut() -> Result<Option<(ObservationRow, Pairs)>, ErrorKind>,
    ) -> Result<Option<(ObservationRow, Pairs)>, ErrorKind> {
        if self.ready.is_empty() {
            self.open = HashMap::default();
            let mut held = 0;
            while let Some((row, values)) =
                self.ahead.take().map_or_else(&mut read, |ahead| Ok(Some(ahead)))?
            {
                if self.ready.front().is_some_and(|first| first.row.at != row.at) || held > GATHERED_VALUES {
                    self.ahead = Some((row, values));
                    break;
                }
                held += 1 + values.len() / 2 + text_bytes(&row, &values) / 256;
                self.add(row, values);
            }
        }
        Ok(self.ready.pop_front().map(|ready| (ready.row, ready.values.into_iter().collect())))
    }

    fn add(&mut self, row: ObservationRow, values: Pairs) {
        let (key, text_bytes) = ((row.asset.clone(), row.id.clone()), text_bytes(&row, &values));
        match self.open.get(&key).map(|place| &mut self.ready[*place]) {
            Some(open) if open.has_room(&row, &values, text_bytes) => open.absorb(row, values, text_bytes),
            _ => {
                self.open.insert(key, self.ready.len());
                self.ready.push_back(GatheredObservation {
                    row,
                    values: values.into_iter().collect(),
                    text_bytes,
                });
            }
        }
    }
}

fn text_bytes(row: &ObservationRow, values: &Pairs) -> usize {
    let text =
        |value: &Value| if let techlog_domain::Datum::Text(text) = &value.datum { text.len() } else { 0 };
    row.description.as_ref().map_or(0, String::len)
        + values.iter().map(|(_, value)| text(value)).sum::<usize>()
}

impl GatheredObservation {
    /// Whether the row can join this observation. Its own metric is first in `values`, and a second value of
    /// that metric starts a new observation, so that none is lost.
    fn has_room(&self, row: &ObservationRow, values: &Pairs, text_bytes: usize) -> bool {
        fn agree<T: PartialEq>(a: Option<&T>, b: Option<&T>) -> bool {
            a.is_none() || b.is_none() || a == b
        }
        let fits = |(name, value): &(Id, Value)| agree(self.values.get(name), Some(value));
        values.first().is_none_or(fits)
            && values
                .iter()
                .skip(1)
                .all(|pair| fits(pair) || fits(&(qualified(&values[0].0, &pair.0), pair.1.clone())))
            && agree(self.row.model.as_ref(), row.model.as_ref())
            && agree(self.row.description.as_ref(), row.description.as_ref())
            && self.values.len() + values.len() <= limits::VALUES_PER_OBSERVATION
            && self.text_bytes + text_bytes <= limits::COMMAND_BYTES
    }

    fn absorb(&mut self, row: ObservationRow, values: Pairs, text_bytes: usize) {
        let metric = values.first().map(|(name, _)| name.clone()).unwrap_or_default();
        for (name, value) in values {
            let clashes = self.values.get(&name).is_some_and(|held| *held != value);
            self.values.insert(if clashes { qualified(&metric, &name) } else { name }, value);
        }
        self.row.model = self.row.model.take().or(row.model);
        self.row.description = self.row.description.take().or(row.description);
        for class in row.classes {
            if !self.row.classes.contains(&class) {
                self.row.classes.push(class);
            }
        }
        self.text_bytes += text_bytes;
    }
}

/// The name for a column such as `quality` where it differs between the rows of one observation.
fn qualified(metric: &Id, column: &Id) -> Id {
    let name = format!("{metric}_{column}");
    Id::new(name[..name.floor_char_boundary(limits::ID_BYTES)].trim_end_matches('_'))
}
