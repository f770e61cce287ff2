//! The edges between records, kept in both directions.

use std::collections::BTreeSet;

use techlog_model::records::relationship::Graph;
use techlog_model::{Id, SortOrder};

use crate::store::{Key, View, ViewName};

const EDGES: u8 = 249;

impl Key {
    pub(crate) fn edges(graph: Graph, forward: bool) -> Key {
        let view = if graph == Graph::Fitting { ViewName::Assets } else { ViewName::Observations };
        view.table(EDGES).byte(graph as u8).byte(forward.into())
    }
}

impl dyn View + '_ {
    pub fn neighbours(&self, graph: Graph, forward: bool, from: Id) -> impl Iterator<Item = Id> {
        self.ids_under(Key::edges(graph, forward).id(&from), SortOrder::Ascending)
    }

    pub fn has_edge(&self, graph: Graph, from: &Id, to: &Id) -> bool {
        self.get(&Key::edges(graph, true).id(from).id(to)).is_some()
    }

    /// Everything reachable from `start`, itself excepted, each once and without recursion.
    pub fn reachable(&self, graph: Graph, forward: bool, start: Id) -> impl Iterator<Item = Id> {
        let mut seen = BTreeSet::from([start.clone()]);
        let mut waiting = Vec::new();
        let mut current = self.neighbours(graph, forward, start);
        std::iter::from_fn(move || {
            loop {
                match current.next() {
                    Some(id) if seen.insert(id.clone()) => {
                        waiting.push(id.clone());
                        return Some(id);
                    }
                    Some(_) => {}
                    None => current = self.neighbours(graph, forward, waiting.pop()?),
                }
            }
        })
    }

    /// Searches from both ends in step, so the cost is that of the smaller side: adding to either
    /// end of a deep or wide tree takes constant time.
    pub fn would_close_cycle(&self, graph: Graph, from: &Id, to: &Id) -> bool {
        let (below, above) =
            (self.reachable(graph, true, to.clone()), self.reachable(graph, false, from.clone()));
        from == to || below.zip(above).any(|(lower, upper)| lower == *from || upper == *to)
    }
}
