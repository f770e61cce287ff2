//! What other instances assign to a record: its fields, classes, dates, parties, texts and security.

use serde_json::{Map, Value};

use super::node::ArmInstance;
use super::{security, times};
use crate::{Error, SchemaError, words};

/// A record removes the assignments that it has fields for. The rest become notes on it.
#[derive(Default)]
pub struct Assignments<'p> {
    /// Of a record that the ARM lets have no identifier.
    pub id: Option<String>,
    pub fields: Map<String, Value>,
    /// Each after its role, as are the dates and the parties.
    pub classes: Vec<(String, String)>,
    pub dates: Vec<(String, String)>,
    pub parties: Vec<(String, ArmInstance<'p>)>,
    /// Assignments of description texts. They count as kept only once a record takes them.
    pub texts: Vec<ArmInstance<'p>>,
    pub approvals: Vec<ArmInstance<'p>>,
    pub levels: Vec<String>,
}

const ASSIGNMENT_ENTITIES: &[&str] = &[
    "APPROVAL_ASSIGNMENT",
    "CLASSIFICATION_ASSIGNMENT",
    "DATE_OR_DATE_TIME_ASSIGNMENT",
    "DESCRIPTION_TEXT_ASSIGNMENT",
    "ORGANIZATION_OR_PERSON_IN_ORGANIZATION_ASSIGNMENT",
];

pub const UNSPECIFIED: &str = "unspecified";

/// How the words start that make a role that of an end.
const ENDS: [&str; 7] = ["end", "finish", "complet", "clos", "retir", "expir", "due"];

fn take<T>(assigned: &mut Vec<(String, T)>, role: &str) -> Option<T> {
    let index = assigned.iter().position(|(own, _)| own.eq_ignore_ascii_case(role))?;
    Some(assigned.remove(index).1)
}

impl<'p> Assignments<'p> {
    pub fn of_record(parts: &[ArmInstance<'p>]) -> Result<Assignments<'p>, Error> {
        let mut assigned = Assignments::of(parts)?;
        assigned.levels.extend(security::written_levels(parts));
        Ok(assigned)
    }

    pub fn of(nodes: &[ArmInstance<'p>]) -> Result<Assignments<'p>, Error> {
        let mut assigned = Assignments::default();
        for assignment in nodes.iter().flat_map(|node| node.attached(ASSIGNMENT_ENTITIES)) {
            let understood = match assignment.name {
                "CLASSIFICATION_ASSIGNMENT" => assigned.classification(&assignment)?,
                _ => assigned.other(&assignment).is_some(),
            };
            if understood {
                assignment.keep();
            }
        }
        Ok(assigned)
    }

    fn other(&mut self, assignment: &ArmInstance<'p>) -> Option<()> {
        let role = || assignment.role(1).unwrap_or(UNSPECIFIED.into());
        match assignment.name {
            "APPROVAL_ASSIGNMENT" => self.approvals.push(assignment.link(0)?),
            "DATE_OR_DATE_TIME_ASSIGNMENT" => {
                self.dates.push((role(), times::written(&assignment.link(0)?)?))
            }
            "DESCRIPTION_TEXT_ASSIGNMENT" => {
                self.texts.push(assignment.clone());
                return None;
            }
            "ORGANIZATION_OR_PERSON_IN_ORGANIZATION_ASSIGNMENT" => {
                self.parties.push((role(), assignment.link(0)?))
            }
            _ => return None,
        }
        Some(())
    }

    fn classification(&mut self, assignment: &ArmInstance) -> Result<bool, Error> {
        let Some(class) = assignment.link(0) else { return Ok(false) };
        if let Some(name) = assignment.text(2).and_then(|role| role.strip_prefix(words::FIELD)) {
            let text = class.text(0).unwrap_or_default();
            let value =
                if class.has_label(2, words::JSON) { serde_json::from_str(text) } else { Ok(text.into()) };
            let invalid = |error: serde_json::Error| {
                Error::new(
                    class.line,
                    SchemaError::InvalidJson { number: class.number, cause: error.to_string() },
                )
            };
            match (name, value.map_err(invalid)?) {
                ("level", Value::String(level)) => self.levels.push(level),
                ("id", Value::String(id)) => self.id = Some(id),
                (name, value) => drop(self.fields.insert(name.into(), value)),
            }
        } else if let Some(id) = class.label(0).or(class.label(1)) {
            self.classes.push((assignment.label(2).unwrap_or_default().into(), id.into()));
        } else {
            return Ok(false);
        }
        class.keep().keep_linked(3);
        Ok(true)
    }

    pub fn field(&mut self, name: &str) -> Option<Value> {
        self.fields.shift_remove(name)
    }

    pub fn date(&mut self, role: &str) -> Option<String> {
        take(&mut self.dates, role)
    }

    pub fn party(&mut self, role: &str) -> Option<ArmInstance<'p>> {
        take(&mut self.parties, role)
    }

    pub fn class(&mut self, role: &str) -> Option<String> {
        take(&mut self.classes, role)
    }

    pub fn take_withdrawal(&mut self) -> bool {
        self.classes
            .extract_if(.., |(role, class)| role == words::STATUS && class == words::WITHDRAWN)
            .count()
            > 0
    }

    pub fn has_date(&self, role: &str) -> bool {
        self.dates.iter().any(|(own, _)| own.eq_ignore_ascii_case(role))
    }

    /// Other tools name their roles differently, so any date stands in, unless it is that of an end.
    pub fn main_date(&mut self, role: &str) -> Option<String> {
        let is_end = |role: &str| {
            ENDS.iter().any(|end| role.to_lowercase().split(['_', ' ']).any(|word| word.starts_with(end)))
        };
        self.date(role)
            .or_else(|| self.dates.iter().find(|(role, _)| !is_end(role)).map(|(_, date)| date.clone()))
    }

    /// The classes that came with the record.
    pub fn own_classes(&mut self) -> Vec<String> {
        self.classes
            .extract_if(.., |(role, _)| !role.eq_ignore_ascii_case(words::ADDED))
            .map(|(_, class)| class)
            .collect()
    }

    /// For a part of a record, which can have fields and classes but no notes.
    pub fn complete(mut self, mut part: Value) -> Value {
        let classes = self.own_classes();
        self.fields.extend((!classes.is_empty()).then(|| ("classes".into(), classes.into())));
        part.as_object_mut().into_iter().for_each(|part| part.append(&mut self.fields));
        part
    }
}
