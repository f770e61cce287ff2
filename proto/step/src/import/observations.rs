//! Observations and their consequences.

use serde_json::{Map, Value, json};
use techlog_domain::{Id, Kind, Ref};

use super::builder::CommandBuilder;
use super::names;
use super::node::ArmInstance;
use super::values::values;
use crate::words;

fn file(node: &ArmInstance) -> Option<Value> {
    if node.name != "DIGITAL_FILE" {
        return None;
    }
    let name = node.text(0).map(String::from).or_else(|| names::written_id(Kind::Document, node))?;
    let first = |found: Option<&ArmInstance>| found.and_then(|found| found.keep().text(0).map(String::from));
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
    /// Takes the first item of a kind and in one of these roles out of `about`.
    fn take(&mut self, kind: Kind, roles: &[&str]) -> Option<Id> {
        let in_role = |role: &str| roles.iter().any(|wanted| role.eq_ignore_ascii_case(wanted));
        let index = self.about.iter().position(|(item, role)| item.kind == kind && in_role(role))?;
        Some(self.about.remove(index).0.id)
    }
}

impl CommandBuilder<'_> {
    /// In edition 1, an observation names each of its items by an identifier alone.
    fn identified(&self, target: &ArmInstance) -> Option<Ref> {
        let id = Id::new(target.label(1).filter(|_| target.name == "OBSERVATION_ITEM")?);
        let mut items = Kind::ALL.iter().map(|kind| kind.with(&id));
        items.find(|item| self.known.instances.contains_key(item)).inspect(|_| _ = target.keep())
    }

    /// Tells whether anything of the target was taken.
    fn link(&self, linked: &mut Linked, target: &ArmInstance, role: &str) -> bool {
        if let Some(item) = self.known.item(target).or_else(|| self.identified(target)) {
            linked.about.push((item, role.into()));
        } else if target.name == "CONDITION_EVALUATION_PARAMETER" {
            // The evaluation takes this link.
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

    fn linked(&self, node: &ArmInstance, first_edition: bool) -> Linked {
        let mut linked = Linked::default();
        for assignment in node.attached(&["OBSERVATION_ASSIGNMENT", "DOCUMENT_ASSIGNMENT"]) {
            let target = assignment.link(usize::from(assignment.name == "OBSERVATION_ASSIGNMENT"));
            let role = assignment.role(2).unwrap_or(words::SUBJECT.into());
            if target.is_some_and(|target| self.link(&mut linked, &target, &role)) {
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

    pub(super) fn observation(&mut self, node: &ArmInstance) -> Value {
        // Edition 1 has `applies_to` before the contexts, and `related_records` at the end.
        let shift = usize::from(node.params.len() == 8);
        let mut linked = self.linked(node, shift == 1);
        let asset = linked.take(Kind::Asset, &[words::SUBJECT]).or_else(|| {
            let mut assets = linked.about.iter().filter(|(item, _)| item.kind == Kind::Asset);
            let first = assets.next()?.0.id.clone();
            let is_guess = assets.next().is_some() && !self.assigned.fields.contains_key("subjects");
            self.doubt_if(
                is_guess,
                "an observation is about several assets, none as its `subject`; it is filed under the first",
            );
            Some(first)
        });
        let model = linked.take(Kind::Model, &[words::SUBJECT, words::MODEL]);
        let about =
            linked.about.iter().map(|(item, role)| json!({"kind": item.kind, "id": item.id, "role": role}));
        let subjects =
            self.assigned.field("subjects").unwrap_or_else(|| json!([asset, model, Vec::from_iter(about)]));
        let has_exact_observer = self.assigned.fields.contains_key("observer");
        let observer = if has_exact_observer { None } else { self.assigned.party(words::OBSERVER) };
        if let Some(dismissal) = self.assigned.field("dismissal") {
            self.out.at_once.push(self.command("observation.dismiss", dismissal));
        }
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
            "observer": observer.and_then(|party| self.known.party(&party)),
        })
    }

    pub(super) fn consequence(&self, node: &ArmInstance) -> Value {
        json!({
            "name": node.text(1),
            "observation": self.known.id(node, 2, Kind::Observation),
            "requests": self.known.linked(node, 3),
            "role": node.term(4),
        })
    }
}
