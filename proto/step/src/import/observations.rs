//! Observations with their values, relationships and consequences.

use serde_json::{Map, Value, json};
use techlog_domain::{Id, Kind, Ref};

use super::builder::CommandBuilder;
use super::entities::STATE_TYPE_RELATIONSHIPS;
use super::population::Node;
use crate::p21::Param;
use crate::words;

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

fn item_value(item: &Node) -> Option<Value> {
    let value = match item.name {
        "STRING_REPRESENTATION_ITEM" => json!(item.text(1)?),
        "NUMERICAL_ITEM_WITH_UNIT" => {
            json!({"value": measure(item.param(2))?, "unit": item.link(1)?.keep().label(0)})
        }
        _ => return None,
    };
    item.keep();
    Some(value)
}

/// The values of a representation, or of a property or an item that stands for one, with their names.
pub fn values(node: &Node) -> Vec<(Option<String>, Value)> {
    let mut values: Vec<_> = match node.name {
        "ASSIGNED_PROPERTY" => node.attached(&["PROPERTY_REPRESENTATION"]).iter().flat_map(values).collect(),
        "PROPERTY_REPRESENTATION" => {
            let (property, representation) = (node.link(1), node.link(2));
            let mut values = representation.iter().flat_map(represented).collect::<Vec<_>>();
            if let (Some(property), [(name, _)]) = (property, &mut values[..]) {
                *name = property.keep().label(1).map(String::from).or(name.take());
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

fn represented(node: &Node) -> Vec<(Option<String>, Value)> {
    if !matches!(node.name, "REPRESENTATION" | "PROPERTY_VALUE_REPRESENTATION") {
        return Vec::new();
    }
    node.keep().keep_linked(3);
    let named = |item: &Node| Some((item.label(0).or(node.label(1)).map(String::from), item_value(item)?));
    node.links(4).iter().filter_map(named).collect()
}

fn file(node: &Node) -> Option<Value> {
    let name = node.text(0).filter(|_| node.name == "DIGITAL_FILE")?;
    let first = |found: Option<&Node>| found.and_then(|found| found.keep().text(0).map(String::from));
    let address = first(node.keep().attached(&["FILE_LOCATION_IDENTIFICATION"]).first());
    let hash =
        first(node.attached(&["IDENTIFICATION_ASSIGNMENT"]).iter().find(|id| id.has_label(1, words::HASH)));
    Some(json!({"name": name, "address": address, "hash": hash}))
}

/// What an observation is linked to.
#[derive(Default)]
struct Linked {
    about: Vec<(Ref, String)>,
    values: Map<String, Value>,
    files: Vec<Value>,
}

impl Linked {
    /// Takes the first item of a kind out of `about`, in one of these roles if any are given.
    fn take(&mut self, kind: Kind, roles: &[&str]) -> Option<Id> {
        let in_role =
            |role: &str| roles.is_empty() || roles.iter().any(|wanted| role.eq_ignore_ascii_case(wanted));
        let index = self.about.iter().position(|(item, role)| item.kind == kind && in_role(role))?;
        Some(if roles.is_empty() { self.about[index].0.id.clone() } else { self.about.remove(index).0.id })
    }
}

impl CommandBuilder<'_> {
    /// Tells whether anything of the target was taken.
    fn link(&self, linked: &mut Linked, target: &Node, role: &str) -> bool {
        if let Some(item) = self.known.item(target) {
            linked.about.push((item, role.into()));
        } else if let Some(file) = file(target) {
            linked.files.push(file);
        } else {
            let values = values(target);
            for (name, value) in &values {
                let mut name = name.as_deref().unwrap_or("value").to_owned();
                while linked.values.contains_key(&name) {
                    name = format!("{name} {}", linked.values.len() + 1);
                }
                linked.values.insert(name, value.clone());
            }
            return !values.is_empty();
        }
        true
    }

    fn linked(&self, node: &Node, first_edition: bool) -> Linked {
        let mut linked = Linked::default();
        for assignment in node.attached(&["OBSERVATION_ASSIGNMENT", "DOCUMENT_ASSIGNMENT"]) {
            let target = assignment.link(usize::from(assignment.name == "OBSERVATION_ASSIGNMENT"));
            let role = assignment.label(2).unwrap_or(words::SUBJECT);
            if target.is_some_and(|target| self.link(&mut linked, &target, role)) {
                assignment.keep();
            }
        }
        for (index, role) in
            [(3, words::SUBJECT), (7, "related record")].into_iter().filter(|_| first_edition)
        {
            node.links(index).iter().for_each(|target| _ = self.link(&mut linked, target, role));
        }
        linked
    }

    pub(super) fn observation(&mut self, node: &Node) -> Value {
        // Edition 1 has `applies_to` before the contexts, and `related_records` at the end.
        let shift = usize::from(node.params().len() == 8);
        let mut linked = self.linked(node, shift == 1);
        let asset = linked.take(Kind::Asset, &[words::SUBJECT]).or_else(|| linked.take(Kind::Asset, &[]));
        let model = linked.take(Kind::Model, &[words::SUBJECT, words::MODEL]);
        let about =
            linked.about.iter().map(|(item, role)| json!({"kind": item.kind, "id": item.id, "role": role}));
        let subjects =
            self.assigned.field("subjects").unwrap_or_else(|| json!([asset, model, Vec::from_iter(about)]));
        let observer =
            self.assigned.parties.iter().position(|(role, _)| role.eq_ignore_ascii_case(words::OBSERVER));
        if let Some(at) = self.assigned.date(words::RETRACTED) {
            let fields = json!({"at": at, "note": self.assigned.field("retraction")});
            self.out.notes.push(self.command("observation.retract", fields));
        }
        self.assign("observation.assign", Vec::new());
        json!({
            "asset": subjects[0],
            "model": subjects[1],
            "about": subjects[2],
            "at": self.time(words::OBSERVED),
            "values": linked.values,
            "name": node.filled(1),
            "description": node.filled(2),
            "classes": self.assigned.own_classes(),
            "contexts": self.known.all_linked(node, 3 + shift),
            "observed_by": self.known.ids(node, 4 + shift, Kind::Asset),
            "observed_during": self.known.id(node, 5 + shift, Kind::Activity),
            "files": linked.files,
            "observer": observer.map(|index| self.assigned.parties.remove(index).1),
        })
    }

    pub(super) fn consequence(&self, node: &Node) -> Value {
        json!({
            "name": node.text(1),
            "observation": self.known.id(node, 2, Kind::Observation),
            "requests": self.known.linked(node, 3),
            "role": node.label(4),
        })
    }

    pub(super) fn relationship(&mut self, node: &Node) -> (&'static str, Value) {
        let name = |index| {
            node.label(index).map_or_else(|| node.name.to_lowercase().replace('_', " "), String::from)
        };
        let pair = |kind| [0, 1].map(|index| self.known.id(node, index, kind));
        let (command_type, kind) = match node.name {
            "MESSAGE_RELATIONSHIP" => {
                let [relating, related] = pair(Kind::Message);
                return (
                    "message.relate",
                    json!({"relating": relating, "related": related, "relation_type": name(2)}),
                );
            }
            "OBSERVATION_RELATIONSHIP" => {
                let ([relating, related], classes) = (pair(Kind::Observation), self.assigned.own_classes());
                let fields =
                    json!({"relating": relating, "related": related, "role": name(2), "classes": classes});
                return ("observation.relate", fields);
            }
            "DEFINED_STATE_RELATIONSHIP" => ("ascription.relate", Kind::Ascription),
            _ if self.assigned.fields.contains_key("ascriptions") => ("ascription.relate", Kind::Ascription),
            entity if STATE_TYPE_RELATIONSHIPS.contains(&entity) => ("state_type.relate", Kind::StateType),
            _ => ("state.relate", Kind::State),
        };
        let told = || json!([self.known.ids(node, 2, kind), self.known.ids(node, 3, kind)]);
        let sides = self.assigned.field("ascriptions").unwrap_or_else(told);
        let fields = json!({
            "name": name(0),
            "description": node.text(1),
            "relating": sides[0],
            "related": sides[1],
            "classes": self.assigned.own_classes(),
        });
        (command_type, fields)
    }
}
