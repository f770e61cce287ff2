//! Relationships between observations, messages, state types, states or ascriptions.

use serde_json::{Value, json};
use techlog_domain::Kind;
use techlog_domain::records::relationship::{IS_COMPOSED_OF, OBSERVED_INSTANCE};

use super::builder::CommandBuilder;
use super::entities::STATE_TYPE_RELATIONSHIPS;
use super::node::ArmInstance;

/// How a subtype is read as "relating NAME related".
struct Meaning {
    name: &'static str,
    /// In the ARM's subtypes the cause, or the earlier state, is `related`.
    reversed: bool,
}

fn meaning(entity: &str) -> Option<Meaning> {
    let (name, reversed) = match entity.trim_end_matches("_DEFINITION") {
        cause if cause.ends_with("STATE_CAUSE_EFFECT") || cause == "STATE_SYMPTOM" => ("causes", true),
        "STATE_TRANSITION" => ("leads to", true),
        "SEQUENCE_OF_STATE" => ("precedes", true),
        "COMPOSITION_OF_STATE" | "STATE_SUBSET" | "STATE_PROPER_SUBSET" => ("contains", false),
        _ => return None,
    };
    Some(Meaning { name, reversed })
}

/// The names and classes that have an effect here.
const MEANINGFUL: [&str; 6] =
    [IS_COMPOSED_OF, OBSERVED_INSTANCE, "replaces", "causes", "contains", "leads to"];

/// Another tool's reference library writes `Is_composed_of` or `Replaces`.
fn respelled(node: &ArmInstance, written: String) -> String {
    let meant = MEANINGFUL.into_iter().find(|word| written.replace('_', " ").eq_ignore_ascii_case(word));
    meant.filter(|_| !node.population.is_own).map_or(written, String::from)
}

fn name(node: &ArmInstance, index: usize) -> String {
    respelled(node, node.term(index).unwrap_or_else(|| node.name.to_lowercase().replace('_', " ")))
}

impl CommandBuilder<'_> {
    pub(super) fn relationship(&mut self, node: &ArmInstance) -> (&'static str, Value) {
        let pair = |kind| [0, 1].map(|index| self.known.id(node, index, kind));
        match node.name {
            "MESSAGE_RELATIONSHIP" => {
                let [relating, related] = pair(Kind::Message);
                (
                    "message.relate",
                    json!({"relating": relating, "related": related, "relation_type": name(node, 2)}),
                )
            }
            "OBSERVATION_RELATIONSHIP" => {
                let [relating, related] = pair(Kind::Observation);
                let classes = self.assigned.own_classes().into_iter().map(|class| respelled(node, class));
                let classes = Vec::from_iter(classes);
                if classes.iter().any(|class| class == IS_COMPOSED_OF) {
                    self.out
                        .updates
                        .push(json!({"type": "class.assign", "item": self.item, "class": IS_COMPOSED_OF}));
                }
                let fields = json!({"relating": relating, "related": related, "role": name(node, 2), "classes": classes});
                ("observation.relate", fields)
            }
            entity
                if entity == "DEFINED_STATE_RELATIONSHIP"
                    || self.assigned.fields.contains_key("ascriptions") =>
            {
                ("ascription.relate", self.sets(node, Kind::Ascription))
            }
            entity if STATE_TYPE_RELATIONSHIPS.contains(&entity) => {
                let mut fields = self.sets(node, Kind::StateType);
                if entity.starts_with("OR_") || entity.starts_with("XOR_") {
                    self.link_each_cause(&mut fields);
                }
                ("state_type.relate", fields)
            }
            _ => ("state.relate", self.sets(node, Kind::State)),
        }
    }

    fn sets(&mut self, node: &ArmInstance, kind: Kind) -> Value {
        let meaning = meaning(node.name);
        let sides = if meaning.as_ref().is_some_and(|meaning| meaning.reversed) { [3, 2] } else { [2, 3] };
        let told = || json!(sides.map(|index| self.known.ids(node, index, kind)));
        let sides = self.assigned.field("ascriptions").unwrap_or_else(told);
        let name = meaning.map_or_else(|| name(node, 0), |meaning| meaning.name.into());
        let other_name = node.label(0).filter(|written| respelled(node, (*written).into()) != name);
        let description = other_name
            .into_iter()
            .chain(node.text(1))
            .map(String::from)
            .reduce(|name, text| format!("{name}: {text}"));
        json!({
            "description": description,
            "name": name,
            "relating": sides[0],
            "related": sides[1],
            "classes": self.assigned.own_classes(),
        })
    }

    /// One link here needs all of its causes, so "A or B" is a link for each.
    fn link_each_cause(&mut self, fields: &mut Value) {
        let causes = fields["relating"].as_array().cloned().unwrap_or_default();
        for (index, cause) in causes.into_iter().enumerate() {
            if index == 0 {
                fields["relating"] = cause;
                continue;
            }
            let mut link = self.command("state_type.relate", fields.clone());
            (link["id"], link["relating"]) = (json!(format!("{}.{}", self.item.id, index + 1)), cause);
            link["security"] = json!(self.level());
            self.out.further_records.push(link);
        }
    }
}
