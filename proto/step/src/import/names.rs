//! What a file calls each record. The ARM has attributes for that, and a DEX assigns identifiers instead.

use techlog_domain::Kind;

use super::entities::VERSIONS;
use super::node::ArmInstance;
use crate::words;

/// What an assigned identifier is, from the best id for a record to the worst.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Identifier {
    Own,
    SerialNumber,
    /// A DEX's, whose class says neither that it is a serial number nor that it is a name.
    Classified,
    /// In a role of the other tool's, such as a number that the record had before.
    OtherRole,
    Name,
}

impl Identifier {
    fn of(assignment: &ArmInstance) -> Identifier {
        let role = assignment.term(1).unwrap_or_default().to_lowercase();
        match assignment.label(1) {
            _ if role == words::ID => Identifier::Own,
            _ if role.rsplit(['_', ' ']).next() == Some("name") => Identifier::Name,
            _ if role.contains("serial") => Identifier::SerialNumber,
            Some(_) => Identifier::OtherRole,
            None => Identifier::Classified,
        }
    }
}

fn best(node: &ArmInstance, wanted: impl Fn(Identifier) -> bool) -> Option<String> {
    let assigned = node.attached(&["IDENTIFICATION_ASSIGNMENT"]);
    let ranked = assigned.iter().filter(|one| one.label(0).is_some()).map(|one| (Identifier::of(one), one));
    let (_, best) = ranked.filter(|(rank, _)| wanted(*rank)).min_by_key(|(rank, _)| *rank)?;
    best.keep().label(0).map(String::from)
}

fn assigned_id(node: &ArmInstance) -> Option<String> {
    best(node, |rank| rank <= Identifier::Classified)
}

pub fn assigned_name(node: &ArmInstance) -> Option<String> {
    best(node, |rank| rank == Identifier::Name)
}

/// Its first attribute, or else whatever identifier it is assigned.
fn first_or_assigned(node: &ArmInstance) -> Option<String> {
    node.label(0).map(String::from).or_else(|| best(node, |_| true))
}

fn person(node: &ArmInstance) -> Option<String> {
    let middle = node.param(2).members().iter().filter_map(|name| name.text().map(str::trim));
    let names = node.label(1).into_iter().chain(middle).chain(node.label(0)).filter(|name| !name.is_empty());
    Some(Vec::from_iter(names).join(" ")).filter(|name| !name.is_empty()).or_else(|| best(node, |_| true))
}

fn asset(node: &ArmInstance) -> Option<String> {
    let versions = node.attached(VERSIONS);
    let serial_of_version =
        || versions.iter().find_map(|version| best(version, |rank| rank == Identifier::SerialNumber));
    let own = node.label(0).map(String::from).or_else(|| assigned_id(node));
    own.or_else(serial_of_version)
        .or_else(|| best(node, |_| true))
        .or_else(|| versions.iter().find_map(first_or_assigned))
}

fn model_version(version: &ArmInstance) -> Option<String> {
    let part = first_or_assigned(&version.link(2)?)?;
    Some(match first_or_assigned(version).filter(|version| *version != part) {
        Some(version) => format!("{part}/{version}"),
        None => part,
    })
}

/// The id that the file gives a record, if any. Two instances may be given the same.
pub fn written_id(kind: Kind, node: &ArmInstance) -> Option<String> {
    let label = |index| node.label(index).map(String::from);
    let any_assigned = || best(node, |_| true);
    match kind {
        Kind::Model if VERSIONS.contains(&node.name) => model_version(node),
        Kind::Asset => asset(node),
        Kind::Organisation => label(0).or(label(1)).or_else(any_assigned),
        Kind::Person => person(node),
        // These have no id in the ARM, and people know them by name.
        Kind::StateType => assigned_id(node).or(label(0)).or_else(any_assigned).or_else(|| node.class_name()),
        Kind::Condition | Kind::Order | Kind::Resource => {
            assigned_id(node).or(label(0)).or_else(any_assigned)
        }
        Kind::State | Kind::Ascription | Kind::Evaluation | Kind::Relationship => assigned_id(node),
        _ => first_or_assigned(node),
    }
}
