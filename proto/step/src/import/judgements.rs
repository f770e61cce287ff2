//! States, their types and ascriptions; conditions and their evaluations.

use serde_json::{Value, json};
use techlog_domain::Kind;

use super::assignments::Assignments;
use super::builder::CommandBuilder;
use super::observations::values;
use super::population::Node;
use crate::p21::Param;
use crate::{Error, words};

/// A part of a record, with its own classes and fields.
fn part(node: &Node, fields: Value) -> Result<Value, Error> {
    Ok(Assignments::of(std::slice::from_ref(node.keep()))?.complete(fields))
}

impl CommandBuilder<'_> {
    fn assignments(&mut self, command_type: &str, assignments: Vec<Node>) -> Result<(), Error> {
        let mut told = Vec::new();
        for assignment in assignments {
            let Some(item) = self.known.linked(&assignment, 1) else { continue };
            let role = assignment.link(2);
            let [name, text] =
                [role.as_ref().and_then(|r| r.keep().label(0)), role.as_ref().and_then(|r| r.text(1))];
            told.push(part(&assignment, json!({"item": item, "role": name, "description": text}))?);
        }
        self.assign(command_type, told);
        Ok(())
    }

    pub(super) fn state_type(&mut self, node: &Node) -> Result<Value, Error> {
        self.assignments("state_type.assign", node.attached(&["APPLIED_STATE_DEFINITION_ASSIGNMENT"]))?;
        Ok(json!({"name": node.text(0), "description": node.text(1)}))
    }

    pub(super) fn state(&mut self, node: &Node) -> Value {
        let assignment = self.known.assignment_of_state(node);
        let role = assignment.as_ref().and_then(|assignment| assignment.keep().link(2));
        json!({
            "name": node.text(0),
            "description": node.text(1),
            "item": assignment.and_then(|assignment| self.known.linked(&assignment, 1)),
            "role": role.as_ref().and_then(|role| role.keep().label(0)),
            "role_description": role.as_ref().and_then(|role| role.text(1)),
            "at": self.time(words::START),
            "until": self.assigned.date(words::END),
            "anticipated": node.name == "STATE_PREDICTED",
        })
    }

    pub(super) fn ascription(&mut self, node: &Node) -> Value {
        json!({
            "name": node.text(0),
            "description": node.text(1),
            "state": self.known.id(node, 2, Kind::State),
            "state_type": self.known.id(node, 3, Kind::StateType),
            "status": if node.name == "STATE_ASSERTION" { "confirmed" } else { "suspected" },
            "at": self.time(words::ASCRIBED),
        })
    }

    pub(super) fn condition(&self, node: &Node) -> Result<Value, Error> {
        let parameter = |node: &Node| {
            let item = self.known.linked(node, 3);
            part(node, json!({"name": parameter_name(node), "description": node.text(1), "item": item}))
        };
        let mut parameters =
            node.attached(&["CONDITION_PARAMETER"]).iter().map(parameter).collect::<Result<Vec<_>, _>>()?;
        // A condition's parameter has no classes here.
        parameters
            .iter_mut()
            .filter_map(Value::as_object_mut)
            .for_each(|fields| drop(fields.remove("classes")));
        Ok(json!({"name": node.text(0), "description": node.text(1), "parameters": parameters}))
    }

    pub(super) fn evaluation(&mut self, node: &Node) -> Result<Value, Error> {
        self.assignments("evaluation.assign", node.attached(&["CONDITION_EVALUATION_ASSIGNMENT"]))?;
        let used = node.attached(&["CONDITION_EVALUATION_PARAMETER"]);
        let result = [("T", "true"), ("F", "false"), ("U", "unknown")];
        Ok(json!({
            "name": node.text(0),
            "description": node.text(1),
            "result": result.iter().find(|(word, _)| *node.param(2) == Param::word(word)).map(|(_, result)| result),
            "condition": self.known.id(node, 3, Kind::Condition),
            "at": self.time(words::EVALUATED),
            "parameters": used.iter().map(|used| self.used(used)).collect::<Result<Vec<_>, _>>()?,
        }))
    }

    fn used(&self, node: &Node) -> Result<Value, Error> {
        let value = node.link(3).and_then(|target| values(&target).into_iter().next());
        let related = node.attached(&["RELATED_CONDITION_PARAMETER"]).into_iter().next().map(|link| {
            let parameter = link.link(3).map(|parameter| parameter_name(&parameter));
            part(&link, json!({"parameter": parameter, "name": link.filled(0), "description": link.text(1)}))
        });
        let fields = json!({
            "name": parameter_name(node),
            "description": node.text(1),
            "value": value.map(|(_, value)| value),
            "item": self.known.linked(node, 3),
            "related": related.transpose()?,
        });
        part(node, fields)
    }
}

fn parameter_name(node: &Node) -> String {
    node.label(0).map_or_else(|| format!("parameter {}", node.number), String::from)
}
