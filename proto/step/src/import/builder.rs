//! One record's commands, and the part of them that is the same for every kind.

use serde_json::{Value, json};
use techlog_domain::{Id, Kind, Ref};

use super::assignments::Assignments;
use super::identity::{self, Identities};
use super::node::ArmInstance;
use super::{Import, names, security, times};
use crate::{Error, words};

#[derive(Default)]
pub struct RecordCommands {
    pub create: Value,
    /// Of the same kind, where one instance says what takes several records here.
    pub further_records: Vec<Value>,
    /// Sent straight after the record.
    pub at_once: Vec<Value>,
    /// Sent after the last record of its kind.
    pub moves: Vec<Value>,
    /// Sent after all records.
    pub notes: Vec<Value>,
    /// Sent at the very end, and only if the site had the record already: what may have changed since.
    pub updates: Vec<Value>,
    pub undated: u64,
    /// What had to be guessed or left out, in words for the user.
    pub doubts: Vec<&'static str>,
}

pub struct CommandBuilder<'i> {
    pub import: &'i Import,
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

/// A part of a record, with its own classes and fields.
pub fn part(node: &ArmInstance, fields: Value) -> Result<Value, Error> {
    Ok(Assignments::of(std::slice::from_ref(node.keep()))?.complete(fields))
}

pub fn assigned_text(assignment: &ArmInstance) -> Option<String> {
    let text = assignment.link(0).filter(|text| text.label(0).is_some())?;
    assignment.keep().class_name();
    text.keep().text(0).map(String::from)
}

/// Whether an approval has a planned date, and no sign that it was given.
pub fn is_only_planned(approval: &ArmInstance) -> bool {
    let is_dated = |by: &ArmInstance| by.link(1).is_some();
    approval.link(2).is_some()
        && approval.link(3).is_none()
        && !approval.attached(&["APPROVING_PERSON_ORGANIZATION"]).iter().any(is_dated)
}

impl<'i> CommandBuilder<'i> {
    pub fn of(import: &'i Import, node: ArmInstance<'i>, item: Ref) -> Result<RecordCommands, Error> {
        let parts = identity::parts(&node);
        parts.iter().for_each(|part| _ = part.keep());
        // The record has its id already. This counts the instances that gave it as kept.
        names::written_id(item.kind, &node);
        let (assigned, known) = (Assignments::of_record(&parts)?, &import.identities);
        let mut builder = CommandBuilder { import, known, item, assigned, out: RecordCommands::default() };
        let (command_type, mut fields) = match builder.item.kind {
            Kind::Asset => ("asset.register", builder.asset(&parts)?),
            Kind::Model => ("item.register", builder.model(&parts)?),
            Kind::Person => ("item.register", builder.person(&node)),
            Kind::Observation => ("observation.record", builder.observation(&node)),
            Kind::Consequence => ("consequence.record", builder.consequence(&node)),
            Kind::Relationship => builder.relationship(&node),
            Kind::StateType => ("state_type.define", builder.state_type(&node)?),
            Kind::State => ("state.observe", builder.state(&node)?),
            Kind::Ascription => ("state.ascribe", builder.ascription(&node)),
            Kind::Condition => ("condition.define", builder.condition(&node)?),
            Kind::Evaluation => ("evaluation.record", builder.evaluation(&node)?),
            Kind::Request => ("request.raise", builder.request(&node)?),
            Kind::Order => ("order.issue", builder.order(&node)),
            Kind::Activity => ("activity.record", builder.activity(&node)),
            Kind::Message => ("message.create", builder.message(&node)?),
            Kind::Envelope => ("envelope.record", builder.envelope(&node)),
            kind => ("item.register", json!({"kind": kind})),
        };
        builder.assigned_texts(&parts, &mut fields);
        builder.notes();
        builder.security();
        let fixed = json!({"type": command_type, "id": builder.item.id});
        Ok(RecordCommands {
            create: merged(merged(fields, builder.assigned.fields.into()), fixed),
            ..builder.out
        })
    }

    /// A DEX assigns a record its name and its description.
    fn assigned_texts(&mut self, parts: &[ArmInstance], fields: &mut Value) {
        if let Some(name @ Value::Null) = fields.get_mut("name") {
            *name = json!(parts.iter().find_map(names::assigned_name));
        }
        if let Some(description @ Value::Null) = fields.get_mut("description") {
            *description = json!(self.assigned.texts.iter().find_map(assigned_text));
        }
    }

    /// A person's role in each organisation. Techlog's own export leaves it empty where it knows none.
    fn person(&mut self, node: &ArmInstance<'i>) -> Value {
        for employment in node.attached(&["PERSON_IN_ORGANIZATION"]) {
            if let Some(employer) = employment.link(1).filter(|_| employment.text(2) != Some("")) {
                self.assigned.parties.push((employment.term(2).unwrap_or("member".into()), employer));
            }
        }
        json!({"kind": Kind::Person})
    }

    /// Whom a field such as `by` names.
    pub fn name_of(&self, party: Option<ArmInstance>) -> Option<Id> {
        self.known.party(&party?).and_then(|party| party.person.or(party.organisation))
    }

    pub fn or_file_time(&mut self, time: Option<String>) -> String {
        self.out.undated += u64::from(time.is_none());
        time.unwrap_or_else(|| self.import.file_time().to_string())
    }

    pub fn time(&mut self, role: &str) -> String {
        let is_exact = self.assigned.has_date(role);
        let time = self.assigned.main_date(role);
        self.doubt_if(
            time.is_some() && !is_exact,
            "a date in an unknown role was taken as the record's own time",
        );
        self.or_file_time(time)
    }

    pub fn doubt_if(&mut self, is_so: bool, doubt: &'static str) {
        self.out.doubts.extend(is_so.then_some(doubt));
    }

    /// The record of this kind that the attached instances refer to, for a field that has room for one.
    pub fn only(&mut self, attached: Vec<ArmInstance>, index: usize, kind: Kind) -> Option<Id> {
        let named = attached
            .iter()
            .flat_map(|link| self.known.ids(link, index, kind).into_iter().map(move |id| (link, id)));
        let named = Vec::from_iter(named);
        let (_, first) = named.first()?;
        named.iter().filter(|(_, id)| id == first).for_each(|(link, _)| _ = link.keep());
        let has_more = named.iter().any(|(_, id)| id != first);
        self.doubt_if(
            has_more,
            "a record names several assets, models or plans where there is room for one; the first was kept",
        );
        Some(first.clone())
    }

    pub fn update(&mut self, command_type: &str, fields: Value) {
        self.out.updates.push(self.command(command_type, fields));
    }

    /// A command of this type on the record.
    pub fn command(&self, command_type: &str, fields: Value) -> Value {
        merged(fields, json!({"type": command_type, "id": self.item.id}))
    }

    /// Prefers the list in a `techlog:` field to the one that was read from the standard's entities.
    fn exact_or(&mut self, field: &str, told: Vec<Value>) -> Vec<Value> {
        if let Some(Value::Array(exact)) = self.assigned.field(field) { exact } else { told }
    }

    pub fn assign(&mut self, command_type: &str, told: Vec<Value>) {
        for assignment in self.exact_or("assignments", told) {
            self.out.notes.push(self.command(command_type, assignment));
        }
    }

    /// Assigns the record as these instances say. Each has its item second and its role third, but for a criterion.
    pub fn assignments(&mut self, command_type: &str, assignments: Vec<ArmInstance>) -> Result<(), Error> {
        let mut told = Vec::new();
        for assignment in assignments {
            let is_criterion = assignment.name == "CONDITION_ASSIGNMENT";
            let Some(item) = self.known.linked(&assignment, usize::from(!is_criterion)) else { continue };
            let role = assignment.link(2);
            let name = role.as_ref().and_then(|role| role.keep().term(0));
            let name = name.or(is_criterion.then(|| words::CRITERION.into()));
            let text = role.as_ref().and_then(|role| role.text(1));
            told.push(part(&assignment, json!({"item": item, "role": name, "description": text}))?);
        }
        self.assign(command_type, told);
        Ok(())
    }

    /// Tells the site what late data changed of the record, whether or not it had the record before.
    pub fn revision(&mut self, times: Option<Value>) {
        let withdrawn = self.assigned.take_withdrawal();
        if withdrawn || times.is_some() {
            let revision =
                json!({"type": "revision.record", "item": self.item, "withdrawn": withdrawn, "times": times});
            self.out.notes.push(revision);
        }
    }

    fn notes(&mut self) {
        let classes = self.assigned.classes.drain(..).map(|(_, class)| json!({"class": class})).collect();
        let dates =
            self.assigned.dates.drain(..).map(|(role, date)| json!({"role": role, "date": date})).collect();
        let parties = self
            .assigned
            .parties
            .drain(..)
            .filter_map(|(role, party)| Some(merged(json!(self.known.party(&party)?), json!({"role": role}))))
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
    fn approval(&mut self, approval: &ArmInstance) -> Vec<Value> {
        if is_only_planned(approval) {
            return Vec::new();
        }
        let status = approval.keep().link(0).and_then(|status| status.keep().term(0));
        let status = status.unwrap_or("unspecified".into());
        let date = |node: &ArmInstance, index| times::written(&node.link(index)?);
        let given = |by: &ArmInstance| Some((json!(self.known.party(&by.keep().link(0)?)?), date(by, 1)));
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

    /// The highest that it is given, in the site's spelling.
    pub fn level(&self) -> Option<&'i Id> {
        let levels = &self.import.options.security_levels;
        let known = self.assigned.levels.iter().filter_map(|written| security::level(levels, written));
        known.max().map(|(_, level)| level)
    }

    /// A record is classified as it is made, so that it is never seen without its level.
    fn security(&mut self) {
        let Some(level) = self.level() else { return };
        let assign = json!({"type": "security.assign", "item": self.item, "level": level});
        // On an observation, `security` is part of the content, and so of the id.
        if self.item.kind != Kind::Observation {
            self.assigned.fields.insert("security".into(), json!(level));
        }
        // A record that the site has already is given the level too, and before it is given anything else.
        let has_more = self.item.kind == Kind::Observation || !self.out.at_once.is_empty();
        if has_more { self.out.at_once.insert(0, assign) } else { self.out.moves.push(assign) }
    }
}
