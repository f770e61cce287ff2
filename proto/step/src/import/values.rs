//! Measured values, and what they were measured for.

use std::collections::{HashMap, HashSet};

use serde_json::{Value, json};

use super::node::ArmInstance;
use super::population::Population;
use crate::p21::Param;

const PROPERTIES: [&str; 2] = ["ASSIGNED_PROPERTY", "PROPERTY_REPRESENTATION"];
const PARAMETER: &str = "CONDITION_EVALUATION_PARAMETER";

/// What is known of values only from the instances that refer to them.
#[derive(Default)]
pub struct Measured {
    /// Those that an observation or an evaluation uses, and which are therefore no lasting properties.
    properties: HashSet<u64>,
    /// For an evaluation's parameter, the observation that it came from.
    observations: HashMap<u64, u64>,
}

impl Measured {
    pub fn of(population: &Population) -> Measured {
        let mut measured = Measured::default();
        if !population.has_any(&[PROPERTIES[0], PARAMETER]) {
            return measured;
        }
        for node in population.all(&["OBSERVATION", "OBSERVATION_ASSIGNMENT", PARAMETER]) {
            let used: &[usize] = match (node.name, node.linked_entity(1), node.param(0), node.param(1)) {
                (
                    "OBSERVATION_ASSIGNMENT",
                    Some(PARAMETER),
                    Param::Ref(observation),
                    Param::Ref(parameter),
                ) => {
                    measured.observations.entry(*parameter).or_insert(*observation);
                    &[]
                }
                ("OBSERVATION_ASSIGNMENT", Some(target), ..) if PROPERTIES.contains(&target) => &[1],
                // Only in edition 1 does an observation itself refer to its values.
                ("OBSERVATION", ..) if node.params.len() == 8 => &[3, 7],
                (PARAMETER, ..) => &[3],
                _ => &[],
            };
            let properties =
                used.iter().flat_map(|index| node.links(*index)).filter_map(|used| property_of(&used));
            measured.properties.extend(properties.map(|property| property.number));
        }
        measured
    }

    pub fn is_measured(&self, property: &ArmInstance) -> bool {
        self.properties.contains(&property.number)
    }

    pub fn observation_of<'p>(&self, parameter: &ArmInstance<'p>) -> Option<ArmInstance<'p>> {
        parameter.population.get(*self.observations.get(&parameter.number)?)
    }
}

/// The property that the instance is, or gives a value of.
pub fn property_of<'p>(node: &ArmInstance<'p>) -> Option<ArmInstance<'p>> {
    match node.name {
        "ASSIGNED_PROPERTY" => Some(node.clone()),
        "PROPERTY_REPRESENTATION" => node.link(1),
        _ => None,
    }
}

fn measure(param: &Param) -> Option<Value> {
    match param {
        Param::Integer(number) => Some(json!(number)),
        Param::Real(number) => Some(json!(number)),
        Param::Text(text) => match serde_json::from_str(text) {
            Ok(literal @ (Value::Null | Value::Bool(_) | Value::String(_))) => Some(literal),
            _ => Some(json!(text)),
        },
        Param::Typed(_, value) => measure(value),
        _ => None,
    }
}

fn item_value(item: &ArmInstance) -> Option<Value> {
    let value = match item.name {
        "STRING_REPRESENTATION_ITEM" => json!(item.text(1)?),
        "NUMERICAL_ITEM_WITH_UNIT" => {
            json!({"value": measure(item.param(2))?, "unit": item.link(1)?.keep().term(0)})
        }
        _ => return None,
    };
    item.keep();
    Some(value)
}

/// The values of a representation, or of a property or an item that stands for one, with their names.
pub fn values(node: &ArmInstance) -> Vec<(Option<String>, Value)> {
    let mut values: Vec<_> = match node.name {
        "ASSIGNED_PROPERTY" => node.attached(&["PROPERTY_REPRESENTATION"]).iter().flat_map(values).collect(),
        "PROPERTY_REPRESENTATION" => {
            let (property, representation) = (node.link(1), node.link(2));
            let mut values = representation.iter().flat_map(represented).collect::<Vec<_>>();
            if let (Some(property), [(name, _)]) = (property, &mut values[..]) {
                *name = property.keep().term(1).or(name.take());
            }
            values
        }
        _ => represented(node),
    };
    values.extend(item_value(node).map(|value| (node.label(0).map(String::from), value)));
    if !values.is_empty() {
        node.keep();
    }
    values
}

fn represented(node: &ArmInstance) -> Vec<(Option<String>, Value)> {
    if !matches!(node.name, "REPRESENTATION" | "PROPERTY_VALUE_REPRESENTATION") {
        return Vec::new();
    }
    node.keep().keep_linked(3);
    let named =
        |item: &ArmInstance| Some((item.label(0).or(node.label(1)).map(String::from), item_value(item)?));
    node.links(4).iter().filter_map(named).collect()
}
