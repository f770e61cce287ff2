//! States, their types and their ascriptions.

use serde_json::{Value, json};
use techlog_domain::Kind;

use super::assignments::Assignments;
use super::builder::CommandBuilder;
use super::node::ArmInstance;
use crate::{Error, words};

impl CommandBuilder<'_> {
    pub(super) fn state_type(&mut self, node: &ArmInstance) -> Result<Value, Error> {
        let assignments = node.attached(&["APPLIED_STATE_DEFINITION_ASSIGNMENT", "CONDITION_ASSIGNMENT"]);
        self.assignments("state_type.assign", assignments)?;
        Ok(json!({"name": node.text(0), "description": node.text(1)}))
    }

    pub(super) fn state(&mut self, node: &ArmInstance) -> Result<Value, Error> {
        let assignments = self.known.assignments_of_state(node);
        let roles = Vec::from_iter(assignments.iter().filter_map(|assignment| assignment.keep().link(2)));
        let role = roles.first().and_then(|role| role.term(0));
        let has_other_roles = roles.iter().filter(|other| other.keep().term(0) != role).count() > 0;
        self.doubt_if(
            has_other_roles,
            "items hold one state in different roles; all have the role of the first",
        );
        // Some tools date the assignment, and not the state.
        if self.assigned.dates.is_empty() {
            self.assigned.dates = Assignments::of(&assignments[..assignments.len().min(1)])?.dates;
        }
        let told = assignments.iter().map(|assignment| json!(self.known.linked(assignment, 1))).collect();
        let exact = self.assigned.field("items").or_else(|| Some(json!([self.assigned.field("item")?])));
        let (at, until) = self.first_times();
        if let Some(until) = until.as_ref().filter(|_| node.name != "STATE_PREDICTED") {
            self.update("state.end", json!({"at": until}));
        }
        let mut fields = json!({
            "name": node.text(0),
            "description": node.text(1),
            "role": role,
            "role_description": roles.first().and_then(|role| role.text(1)),
            "at": at,
            "until": until,
            "anticipated": node.name == "STATE_PREDICTED",
        });
        match exact.unwrap_or(told) {
            Value::Array(mut one) if one.len() == 1 => fields["item"] = one.remove(0),
            several => fields["items"] = several,
        }
        Ok(fields)
    }

    /// A revised state is recorded with its first start, by which a site knows it again, and is then revised.
    fn first_times(&mut self) -> (Value, Option<String>) {
        let (since, until) = (self.time(words::START), self.assigned.date(words::END));
        let Some(revised) = self.assigned.field("revised") else {
            self.revision(None);
            return (since.into(), until);
        };
        self.revision(Some(json!({"since": since, "until": until, "confirmed_at": revised["confirmed_at"]})));
        (revised["first_start"].clone(), None)
    }

    pub(super) fn ascription(&mut self, node: &ArmInstance) -> Value {
        json!({
            "name": node.text(0),
            "description": node.text(1),
            "state": self.known.id(node, 2, Kind::State),
            "state_type": self.known.id(node, 3, Kind::StateType),
            "status": if node.name == "STATE_ASSERTION" { "confirmed" } else { "suspected" },
            "at": self.time(words::ASCRIBED),
        })
    }
}
