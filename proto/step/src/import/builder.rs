//! One record's commands, and the part of them that is the same for every kind.

use serde_json::{Value, json};
use techlog_domain::{Kind, Ref};

use super::assignments::{self, Assignments};
use super::identity::{self, Identities};
use super::population::Node;
use super::{Import, times};
use crate::{Error, words};

#[derive(Default)]
pub struct RecordCommands {
    pub create: Value,
    pub at_once: Vec<Value>,
    pub moves: Vec<Value>,
    pub notes: Vec<Value>,
    pub undated: u64,
}

pub struct CommandBuilder<'i> {
    import: &'i Import,
    pub known: &'i Identities,
    pub item: Ref,
    pub assigned: Assignments<'i>,
    pub out: RecordCommands,
}

/// Adds the fields of `more`, over any of the same name.
fn merged(mut object: Value, mut more: Value) -> Value {
    if let (Some(object), Some(more)) = (object.as_object_mut(), more.as_object_mut()) {
        object.append(more);
    }
    object
}

impl<'i> CommandBuilder<'i> {
    pub fn of(import: &'i Import, node: Node<'i>, item: Ref) -> Result<RecordCommands, Error> {
        let parts = identity::parts(&node);
        parts.iter().for_each(|part| _ = part.keep());
        let (assigned, known) = (Assignments::of(&parts)?, &import.identities);
        let mut builder = CommandBuilder { import, known, item, assigned, out: RecordCommands::default() };
        let (command_type, fields) = match builder.item.kind {
            Kind::Asset => ("asset.register", builder.asset(&parts)),
            Kind::Observation => ("observation.record", builder.observation(&node)),
            Kind::Consequence => ("consequence.record", builder.consequence(&node)),
            Kind::Relationship => builder.relationship(&node),
            Kind::StateType => ("state_type.define", builder.state_type(&node)?),
            Kind::State => ("state.observe", builder.state(&node)),
            Kind::Ascription => ("state.ascribe", builder.ascription(&node)),
            Kind::Condition => ("condition.define", builder.condition(&node)?),
            Kind::Evaluation => ("evaluation.record", builder.evaluation(&node)?),
            Kind::Request => ("request.raise", builder.request(&node)),
            Kind::Order => ("order.issue", builder.order(&node)),
            Kind::Activity => ("activity.record", builder.activity(&node)),
            Kind::Message => ("message.create", builder.message(&node)?),
            Kind::Envelope => ("envelope.record", builder.envelope(&node)),
            kind => ("item.register", json!({"kind": kind})),
        };
        builder.notes();
        builder.security();
        let fixed = json!({"type": command_type, "id": builder.item.id});
        Ok(RecordCommands {
            create: merged(merged(fields, builder.assigned.fields.into()), fixed),
            ..builder.out
        })
    }

    pub fn or_file_time(&mut self, time: Option<String>) -> String {
        self.out.undated += u64::from(time.is_none());
        time.unwrap_or_else(|| self.import.file_time.to_string())
    }

    pub fn time(&mut self, role: &str) -> String {
        let time = self.assigned.main_date(role);
        self.or_file_time(time)
    }

    /// A command of this type on the record.
    pub fn command(&self, command_type: &str, fields: Value) -> Value {
        merged(fields, json!({"type": command_type, "id": self.item.id}))
    }

    /// The exact list if the file has one, and else what the standard's own form told.
    fn exact_or(&mut self, field: &str, told: Vec<Value>) -> Vec<Value> {
        if let Some(Value::Array(exact)) = self.assigned.field(field) { exact } else { told }
    }

    pub fn assign(&mut self, command_type: &str, told: Vec<Value>) {
        for assignment in self.exact_or("assignments", told) {
            self.out.notes.push(self.command(command_type, assignment));
        }
    }

    fn notes(&mut self) {
        let classes = self.assigned.classes.drain(..).map(|(class, _)| json!({"class": class})).collect();
        let dates =
            self.assigned.dates.drain(..).map(|(role, date)| json!({"role": role, "date": date})).collect();
        let parties = self
            .assigned
            .parties
            .drain(..)
            .map(|(role, party)| merged(party, json!({"role": role})))
            .collect();
        let approvals = std::mem::take(&mut self.assigned.approvals);
        let approvals = approvals.iter().flat_map(|approval| self.approval(approval)).collect();
        for (command_type, notes) in [
            ("class.assign", classes),
            ("approval.assign", self.exact_or("approvals", approvals)),
            ("date.assign", self.exact_or("dates", dates)),
            ("party.assign", self.exact_or("parties", parties)),
        ] {
            let fixed = json!({"type": command_type, "item": self.item});
            self.out.notes.extend(notes.into_iter().map(|note: Value| merged(note, fixed.clone())));
        }
    }

    /// One for each who approved.
    fn approval(&mut self, approval: &Node) -> Vec<Value> {
        let status = approval.keep().link(0).and_then(|status| status.keep().label(0).map(String::from));
        let date = |node: &Node, index| times::written(&node.link(index)?);
        let given = |by: &Node| Some((assignments::party(&by.keep().link(0)?)?, date(by, 1)));
        let mut given: Vec<_> =
            approval.attached(&["APPROVING_PERSON_ORGANIZATION"]).iter().filter_map(given).collect();
        if given.is_empty() {
            given.push((json!({}), None));
        }
        let note = |(approver, at): (Value, Option<String>)| {
            let at = self.or_file_time(at.or_else(|| date(approval, 3)));
            json!({"status": status, "approver": approver, "at": at, "purpose": approval.filled(1)})
        };
        given.into_iter().map(note).collect()
    }

    /// A record is classified as it is made, so that it is never seen without its level.
    fn security(&mut self) {
        let levels = &self.import.options.security_levels;
        let highest =
            self.assigned.levels.iter().filter_map(|written| identity::level(levels, written)).max();
        let Some((_, level)) = highest else { return };
        let assign = json!({"type": "security.assign", "item": self.item, "level": level});
        // On an observation, `security` is part of the content, and so of the id.
        if self.item.kind == Kind::Observation {
            self.out.at_once.push(assign);
        } else {
            self.assigned.fields.insert("security".into(), json!(level));
            self.out.moves.push(assign);
        }
    }

    fn asset(&mut self, parts: &[Node]) -> Value {
        let attached = |names| parts.iter().flat_map(|part| part.attached(names)).collect::<Vec<_>>();
        let designs = attached(&["PRODUCT_DESIGN_VERSION_TO_INDIVIDUAL", "PRODUCT_DESIGN_TO_INDIVIDUAL"]);
        let mut fittings = attached(&["PRODUCT_VERSION_RELATIONSHIP"]);
        fittings.retain(|fitting| fitting.has_label(0, words::FITTED_TO));
        if let Some(at) = self.assigned.date(words::RETIRED) {
            self.out.notes.push(self.command("asset.retire", json!({"at": at})));
        }
        json!({
            "name": parts.first().and_then(|product| product.filled(1)),
            "model": self.known.through(designs, 0, Kind::Model),
            "fitted_to": self.known.through(fittings, 2, Kind::Asset),
        })
    }
}
