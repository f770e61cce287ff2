//! What other instances assign to a record: its id, fields, classes, dates, parties and security.

use serde_json::{Map, Value, json};

use super::population::Node;
use super::times;
use crate::{Error, SchemaError, words};

/// A record removes the assignments that it has fields for. The rest become notes on it.
#[derive(Default)]
pub struct Assignments<'p> {
    pub id: Option<String>,
    pub fields: Map<String, Value>,
    /// Each with whether it was added later.
    pub classes: Vec<(String, bool)>,
    /// Each with its role.
    pub dates: Vec<(String, String)>,
    pub parties: Vec<(String, Value)>,
    pub approvals: Vec<Node<'p>>,
    pub levels: Vec<String>,
}

const ASSIGNMENT_ENTITIES: &[&str] = &[
    "APPROVAL_ASSIGNMENT",
    "CLASSIFICATION_ASSIGNMENT",
    "DATE_OR_DATE_TIME_ASSIGNMENT",
    "IDENTIFICATION_ASSIGNMENT",
    "ORGANIZATION_OR_PERSON_IN_ORGANIZATION_ASSIGNMENT",
    "SECURITY_CLASSIFICATION_ASSIGNMENT",
];

pub fn person_name(person: &Node) -> Option<String> {
    let names: Vec<&str> = [person.label(1), person.label(0)].into_iter().flatten().collect();
    (!names.is_empty()).then(|| names.join(" "))
}

pub fn organisation_name(organisation: &Node) -> Option<String> {
    organisation.label(0).or(organisation.label(1)).map(String::from)
}

/// As commands take a person, an organisation or both.
pub fn party(node: &Node) -> Option<Value> {
    let (person, organisation) = match node.name {
        "PERSON_IN_ORGANIZATION" => (node.link(0), node.link(1)),
        "ORGANIZATION" => (None, Some(node.clone())),
        _ => return None,
    };
    node.keep();
    let person = person.and_then(|person| person_name(person.keep()));
    let organisation = organisation.and_then(|organisation| organisation_name(organisation.keep()));
    (person.is_some() || organisation.is_some())
        .then(|| json!({"person": person, "organisation": organisation}))
}

impl<'p> Assignments<'p> {
    pub fn of(nodes: &[Node<'p>]) -> Result<Assignments<'p>, Error> {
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

    fn other(&mut self, assignment: &Node<'p>) -> Option<()> {
        let role = || assignment.label(1).unwrap_or("unspecified").to_owned();
        match assignment.name {
            "APPROVAL_ASSIGNMENT" => self.approvals.push(assignment.link(0)?),
            "DATE_OR_DATE_TIME_ASSIGNMENT" => {
                self.dates.push((role(), times::written(&assignment.link(0)?)?))
            }
            "IDENTIFICATION_ASSIGNMENT" if assignment.has_label(1, words::ID) && self.id.is_none() => {
                self.id = Some(assignment.label(0)?.into());
            }
            "SECURITY_CLASSIFICATION_ASSIGNMENT" => {
                self.levels.push(assignment.link(0)?.keep().label(0)?.into())
            }
            "ORGANIZATION_OR_PERSON_IN_ORGANIZATION_ASSIGNMENT" => {
                self.parties.push((role(), party(&assignment.link(0)?)?));
            }
            _ => return None,
        }
        Some(())
    }

    fn classification(&mut self, assignment: &Node) -> Result<bool, Error> {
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
            self.classes.push((id.into(), assignment.has_label(2, words::ADDED)));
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
        let index = self.dates.iter().position(|(own, _)| own.eq_ignore_ascii_case(role))?;
        Some(self.dates.remove(index).1)
    }

    /// Other tools name their roles differently, so any date is better than none.
    pub fn main_date(&mut self, role: &str) -> Option<String> {
        self.date(role).or_else(|| self.dates.first().map(|(_, date)| date.clone()))
    }

    /// The classes that came with the record.
    pub fn own_classes(&mut self) -> Vec<String> {
        self.classes.extract_if(.., |(_, added)| !*added).map(|(class, _)| class).collect()
    }

    /// For a part of a record, which can have fields and classes but no notes.
    pub fn complete(mut self, mut part: Value) -> Value {
        let classes = self.own_classes();
        self.fields.extend((!classes.is_empty()).then(|| ("classes".into(), classes.into())));
        part.as_object_mut().into_iter().for_each(|part| part.append(&mut self.fields));
        part
    }
}
