//! Conditions and their evaluations.

use serde_json::{Value, json};
use techlog_domain::Kind;

use super::builder::{CommandBuilder, part};
use super::node::ArmInstance;
use super::values::{property_of, values};
use crate::p21::Param;
use crate::{Error, words};

impl CommandBuilder<'_> {
    pub(super) fn condition(&self, node: &ArmInstance) -> Result<Value, Error> {
        let parameter = |node: &ArmInstance| {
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

    pub(super) fn evaluation(&mut self, node: &ArmInstance) -> Result<Value, Error> {
        self.assignments("evaluation.assign", node.attached(&["CONDITION_EVALUATION_ASSIGNMENT"]))?;
        self.revision(None);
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

    fn used(&mut self, node: &ArmInstance) -> Result<Value, Error> {
        let mut values = node.link(3).map(|target| values(&target)).unwrap_or_default().into_iter();
        let value = values.next();
        self.doubt_if(
            values.next().is_some(),
            "an evaluation's parameter has several values; the first was kept",
        );
        let related = node.attached(&["RELATED_CONDITION_PARAMETER"]).into_iter().next().map(|link| {
            let parameter = link.link(3).map(|parameter| parameter_name(&parameter));
            part(&link, json!({"parameter": parameter, "name": link.filled(0), "description": link.text(1)}))
        });
        let owner = || self.known.linked(&property_of(&node.link(3)?)?, 3);
        let observation = self.import.measured.observation_of(node).and_then(|found| self.known.item(&found));
        let fields = json!({
            "name": parameter_name(node),
            "description": node.text(1),
            "value": value.map(|(_, value)| value),
            "item": observation.or_else(|| self.known.linked(node, 3)).or_else(owner),
            "related": related.transpose()?,
        });
        part(node, fields)
    }
}

fn parameter_name(node: &ArmInstance) -> String {
    node.label(0).map_or_else(|| format!("parameter {}", node.number), String::from)
}
