//! Whether a file is of the AP239 ARM. A DEX is a part of that, and may have a schema name of its own.

use std::io::BufRead;

use techlog_domain::text::excerpt;

use super::population::Population;
use crate::p21::StepReader;
use crate::{Error, ErrorKind, SchemaError, words};

/// How the names of other well-known schemas start.
const OTHER_SCHEMAS: &[&str] = &["IFC", "AUTOMOTIVE_DESIGN", "CONFIG_CONTROL_DESIGN", "STRUCTURAL_", "AP2"];
/// No MIM or CAD schema has any of these.
const ARM_ENTITIES: &[&str] = &[
    "ACTIVITY_ACTUAL",
    "APPLIED_STATE_ASSIGNMENT",
    "CONDITION_EVALUATION",
    "MESSAGE",
    "OBSERVATION",
    "PART_VERSION",
    "PRODUCT_AS_INDIVIDUAL",
    "RESOURCE_ITEM",
    "STATE_DEFINITION",
    "WORK_REQUEST",
];
/// The ARM has none of these, and a MIM's file is hardly without them.
const MIM_ENTITIES: &[&str] = &["APPLICATION_CONTEXT", "PRODUCT_DEFINITION", "PRODUCT_DEFINITION_FORMATION"];

/// Loads the file if it is of the ARM. Gives a note too, if its entities say so and its schema's name does not.
pub fn load(reader: &mut StepReader<impl BufRead>) -> Result<(Population, Option<String>), Error> {
    let names = Vec::from_iter(reader.header.schemas.iter().map(|name| name.to_ascii_uppercase()));
    if names.iter().any(|name| name == words::SCHEMA) {
        return Ok((Population::load(reader)?, None));
    }
    let (line, named) = (reader.schema_line, excerpt(&reader.header.schemas.join(", ")));
    let other = Error::new(line, SchemaError::OtherSchema { named: named.clone() });
    let says_plcs = names.iter().any(|name| ["AP239", "PLCS", "DEX"].iter().any(|word| name.contains(word)));
    let says_mim = names.iter().any(|name| name.split('_').any(|word| word == "MIM"));
    if says_plcs && says_mim {
        return Err(Error::new(line, SchemaError::Mim { named }));
    }
    let is_other = |name: &String| OTHER_SCHEMAS.iter().any(|start| name.starts_with(start));
    if says_mim || !says_plcs && names.iter().any(is_other) {
        return Err(other);
    }
    match Population::load(reader) {
        Ok(population)
            if (says_plcs || population.has_any(ARM_ENTITIES)) && !population.has_any(MIM_ENTITIES) =>
        {
            let note = format!("the schema `{named}` was read as a DEX of AP239");
            Ok((population, Some(note)))
        }
        Err(Error { kind: ErrorKind::Schema(SchemaError::AttributeCount { .. }), .. }) if !says_plcs => {
            Err(other)
        }
        Err(error) => Err(error),
        Ok(_) => Err(other),
    }
}
