//! The entities that an import reads.

use techlog_domain::Kind;

pub const STATE_RELATIONSHIPS: &[&str] = &[
    "STATE_RELATIONSHIP",
    "COMPOSITION_OF_STATE",
    "SEQUENCE_OF_STATE",
    "STATE_CAUSE_EFFECT",
    "STATE_PREDICTED_TO_OBSERVED",
    "STATE_TRANSITION",
];

pub const STATE_TYPE_RELATIONSHIPS: &[&str] = &[
    "STATE_DEFINITION_RELATIONSHIP",
    "AND_STATE_CAUSE_EFFECT_DEFINITION",
    "COMPOSITION_OF_STATE_DEFINITION",
    "OR_STATE_CAUSE_EFFECT_DEFINITION",
    "SEQUENCE_OF_STATE_DEFINITION",
    "STATE_CAUSE_EFFECT_DEFINITION",
    "STATE_PROPER_SUBSET_DEFINITION",
    "STATE_SUBSET_DEFINITION",
    "STATE_SYMPTOM_DEFINITION",
    "STATE_TRANSITION_DEFINITION",
    "XOR_STATE_CAUSE_EFFECT_DEFINITION",
];

pub const DESIGNS: &[&str] = &["PART", "PRODUCT"];
pub const VERSIONS: &[&str] =
    &["PART_VERSION", "PRODUCT_VERSION", "PRODUCT_AS_REALIZED", "PRODUCT_AS_PLANNED", "DOCUMENT_VERSION"];

pub const VIEWS: &[&str] = &["PRODUCT_AS_INDIVIDUAL_VIEW", "PART_VIEW_DEFINITION"];

const RESOURCES: &[&str] = &[
    "RESOURCE_ITEM",
    "MANAGED_RESOURCE",
    "MANAGED_RESOURCE_BY_REFERENCE",
    "MANAGED_RESOURCE_BY_RESOURCE_ITEM",
    "REQUIRED_RESOURCE_BY_REFERENCE",
    "REQUIRED_RESOURCE_BY_REQUIREMENT",
    "REQUIRED_RESOURCE_BY_RESOURCE_ITEM",
    "REQUIRED_RESOURCE_BY_SPECIFICATION",
    "RESOURCE_AS_REALIZED",
    "RESOURCE_AS_REALIZED_BY_REFERENCE",
    "RESOURCE_AS_REALIZED_BY_RESOURCE_ITEM",
];

/// The entities that are records, in an order in which most need only what came before.
pub const RECORDS: &[(Kind, &[&str])] = &[
    (Kind::Model, &["PART_VERSION", "PRODUCT_VERSION"]),
    (Kind::Model, DESIGNS),
    (Kind::Asset, &["PRODUCT_AS_INDIVIDUAL"]),
    (Kind::Organisation, &["ORGANIZATION"]),
    (Kind::Person, &["PERSON"]),
    (Kind::Document, &["DOCUMENT"]),
    (Kind::Project, &["PROJECT"]),
    (Kind::Resource, RESOURCES),
    (Kind::StateType, &["STATE_DEFINITION"]),
    (Kind::Condition, &["CONDITION"]),
    (Kind::Request, &["WORK_REQUEST"]),
    (Kind::Order, &["WORK_ORDER"]),
    (Kind::Activity, &["ACTIVITY", "ACTIVITY_ACTUAL", "DIRECTED_ACTIVITY"]),
    (Kind::Observation, &["OBSERVATION"]),
    (Kind::State, &["STATE", "STATE_OBSERVED", "STATE_PREDICTED"]),
    (Kind::Ascription, &["STATE_ASSERTION", "STATE_ASSESSMENT"]),
    (Kind::Evaluation, &["CONDITION_EVALUATION"]),
    (Kind::Consequence, &["OBSERVATION_CONSEQUENCE"]),
    (Kind::Message, &["MESSAGE"]),
    (Kind::Envelope, &["ENVELOPE"]),
    (Kind::Relationship, &["OBSERVATION_RELATIONSHIP", "MESSAGE_RELATIONSHIP", "DEFINED_STATE_RELATIONSHIP"]),
    (Kind::Relationship, STATE_RELATIONSHIPS),
    (Kind::Relationship, STATE_TYPE_RELATIONSHIPS),
];

/// The attributes by which an entity says something of other instances, and is found from them.
pub fn attaching(entity: &str) -> &'static [usize] {
    match entity {
        "APPLIED_STATE_ASSIGNMENT" => &[0, 1],
        "AFFECTED_ITEMS_ASSIGNMENT"
        | "APPLIED_ACTIVITY_ASSIGNMENT"
        | "APPLIED_STATE_DEFINITION_ASSIGNMENT"
        | "CONDITION_EVALUATION_ASSIGNMENT"
        | "OBSERVATION_ASSIGNMENT"
        | "PERSON_IN_ORGANIZATION" => &[0],
        "APPROVAL_ASSIGNMENT"
        | "CLASSIFICATION_ASSIGNMENT"
        | "CONDITION_ASSIGNMENT"
        | "DESCRIPTION_TEXT_ASSIGNMENT"
        | "DOCUMENT_ASSIGNMENT"
        | "PRODUCT_DESIGN_TO_INDIVIDUAL"
        | "PRODUCT_DESIGN_VERSION_TO_INDIVIDUAL"
        | "PROPERTY_REPRESENTATION"
        | "SECURITY_CLASSIFICATION_ASSIGNMENT"
        | "WORK_REQUEST_STATUS" => &[1],
        "ACTIVITY_HAPPENING"
        | "APPROVING_PERSON_ORGANIZATION"
        | "CONDITION_EVALUATION_PARAMETER"
        | "CONDITION_PARAMETER"
        | "DATE_OR_DATE_TIME_ASSIGNMENT"
        | "EFFECTIVITY_ASSIGNMENT"
        | "ENVELOPE"
        | "FILE_LOCATION_IDENTIFICATION"
        | "ORGANIZATION_OR_PERSON_IN_ORGANIZATION_ASSIGNMENT"
        | "RELATED_CONDITION_PARAMETER" => &[2],
        "ASSIGNED_PROPERTY" | "IDENTIFICATION_ASSIGNMENT" | "PRODUCT_VERSION_RELATIONSHIP" => &[3],
        "NEXT_ASSEMBLY_USAGE" => &[4],
        view if VIEWS.contains(&view) => &[5],
        version if VERSIONS.contains(&version) => &[2],
        _ => &[],
    }
}

/// The numbers of attributes that an entity has in the two editions. With another, a record would be misread.
pub fn attribute_counts(entity: &str) -> &'static [usize] {
    match entity {
        "OBSERVATION" => &[6, 8],
        "CONDITION" | "ORGANIZATION" | "STATE_DEFINITION" | "STATE_OBSERVED" | "STATE_PREDICTED" => &[2],
        "CLASSIFICATION_ASSIGNMENT"
        | "DATE_OR_DATE_TIME_ASSIGNMENT"
        | "MESSAGE_RELATIONSHIP"
        | "OBSERVATION_ASSIGNMENT"
        | "OBSERVATION_RELATIONSHIP"
        | "PRODUCT_AS_INDIVIDUAL"
        | "PRODUCT_AS_REALIZED"
        | "WORK_ORDER" => &[3],
        "ACTIVITY" | "ACTIVITY_ACTUAL" | "CONDITION_EVALUATION" | "STATE_ASSERTION" | "WORK_REQUEST" => &[4],
        "MESSAGE" | "OBSERVATION_CONSEQUENCE" => &[5],
        "SECURITY_CLASSIFICATION" | "SECURITY_CLASSIFICATION_ASSIGNMENT" => &[2],
        _ => &[],
    }
}
