//! The security levels that a file gives each record.

use techlog_domain::Id;
use techlog_domain::text::excerpt;

use super::assignments::{Assignments, UNSPECIFIED};
use super::entities::{VERSIONS, VIEWS};
use super::node::ArmInstance;
use crate::{Error, ErrorKind};

const ASSIGNMENT: &str = "SECURITY_CLASSIFICATION_ASSIGNMENT";

/// The instances beside a record's own that it takes content from, and that the ARM lets have a level.
fn sources<'p>(part: &ArmInstance<'p>) -> Vec<ArmInstance<'p>> {
    let mut sources = part.attached(&[
        "APPLIED_ACTIVITY_ASSIGNMENT",
        "DESCRIPTION_TEXT_ASSIGNMENT",
        "PRODUCT_DESIGN_TO_INDIVIDUAL",
        "PRODUCT_DESIGN_VERSION_TO_INDIVIDUAL",
    ]);
    sources.extend(part.attached(VIEWS));
    match part.name {
        version if VERSIONS.contains(&version) => sources.extend(part.link(2)),
        "ACTIVITY" | "ACTIVITY_ACTUAL" | "DIRECTED_ACTIVITY" => sources.extend(part.link(3)),
        "OBSERVATION" => {
            let (documents, others) =
                (part.attached(&["DOCUMENT_ASSIGNMENT"]), part.attached(&["OBSERVATION_ASSIGNMENT"]));
            let targets =
                documents.iter().filter_map(|to| to.link(0)).chain(others.iter().filter_map(|to| to.link(1)));
            sources.extend(targets.filter(|target| target.name == "DIGITAL_FILE"));
            sources.extend(documents);
        }
        _ => {}
    }
    sources
}

/// The levels on a record's instances, and on all that it takes content from.
pub fn written_levels(parts: &[ArmInstance]) -> Vec<String> {
    if !parts.iter().any(|part| part.population.has_any(&[ASSIGNMENT])) {
        return Vec::new();
    }
    let classified = parts.iter().flat_map(sources).chain(parts.iter().cloned());
    let assignments = classified.flat_map(|node| node.attached(&[ASSIGNMENT]));
    // A level that cannot be read must stop the import, and not leave the record open to all.
    let level = |assignment: ArmInstance| assignment.keep().link(0).and_then(|level| level.keep().term(0));
    assignments.map(|assignment| level(assignment).unwrap_or(UNSPECIFIED.into())).collect()
}

/// The site's spelling of a level.
pub fn level<'l>(levels: &'l [Id], written: &str) -> Option<(usize, &'l Id)> {
    let among =
        |same: fn(&str, &str) -> bool| levels.iter().enumerate().find(|(_, level)| same(level, written));
    among(|a, b| a == b).or_else(|| among(str::eq_ignore_ascii_case))
}

pub fn check_levels(node: &ArmInstance, assigned: &Assignments, levels: &[Id]) -> Result<(), Error> {
    let own = assigned.fields.get("security").and_then(|level| level.as_str());
    let mut written = assigned.levels.iter().map(String::as_str).chain(own);
    let Some(unknown) = written.find(|written| level(levels, written).is_none()) else { return Ok(()) };
    let kind =
        ErrorKind::UnknownLevel { number: node.number, level: excerpt(unknown), known: levels.to_vec() };
    Err(Error::new(node.line, kind))
}
