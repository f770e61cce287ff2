//! Finds rules that depend on one another in a circle.

use foldhash::HashMap;
use techlog_model::Id;
use techlog_model::text::excerpt;

use super::{Recurrence, Rule, Trigger};

const NAMED_IN_MESSAGE: usize = 8;

/// The indexes of rules that each depend on the next, and the last on the first.
pub fn find(rules: &[Rule]) -> Option<Vec<usize>> {
    let needs = dependencies(rules);
    let mut followed = vec![0; needs.len()];
    let mut on_path = vec![false; needs.len()];
    for first in 0..rules.len() {
        let mut path = vec![first];
        while let Some(&node) = path.last() {
            on_path[node] = true;
            let Some(&next) = needs[node].get(followed[node]) else {
                on_path[node] = false;
                path.pop();
                continue;
            };
            followed[node] += 1;
            if on_path[next] {
                let circle = path.into_iter().skip_while(|&node| node != next);
                return Some(circle.filter(|&node| node < rules.len()).collect());
            }
            path.push(next);
        }
    }
    None
}

/// The dependency graph, with a node for each rule and then for each state. States have nodes of their own so
/// that n readers and m setters of one state make n + m edges, and not n × m.
fn dependencies(rules: &[Rule]) -> Vec<Vec<usize>> {
    let mut needs = vec![Vec::new(); rules.len()];
    let mut states: HashMap<&Id, usize> = HashMap::default();
    for (index, rule) in rules.iter().enumerate() {
        let Some(state) = &rule.state else { continue };
        let node = *states.entry(state).or_insert_with(|| {
            needs.push(Vec::new());
            needs.len() - 1
        });
        needs[node].push(index);
    }
    for (index, rule) in rules.iter().enumerate() {
        let read = rule.expressions().flat_map(|expression| &expression.states);
        needs[index]
            .extend(read.filter(|asked| !asked.of_parents).filter_map(|asked| states.get(&asked.state_type)));
        if let Trigger::Recurs(Recurrence { of: Some(of), .. }) = rule.trigger {
            needs[index].push(of);
        }
    }
    needs
}

pub fn describe(circle: &[usize], rules: &[Rule]) -> String {
    let name = |index: &usize| format!("`{}`", excerpt(&rules[*index].id));
    if let [only] = circle {
        return format!("the rule {} depends on itself; use another rule's state or id", name(only));
    }
    let mut names: Vec<String> = circle.iter().take(NAMED_IN_MESSAGE).map(name).collect();
    if circle.len() > NAMED_IN_MESSAGE {
        names.push(format!("{} more", circle.len() - NAMED_IN_MESSAGE));
    }
    names.extend(circle.first().map(name));
    format!("these rules depend on one another in a circle: {}; remove one link", names.join(" -> "))
}
