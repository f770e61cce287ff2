//! One instance of a file, and the ways to read its attributes.

use super::population::Population;
use crate::p21::Param;
use crate::words;

/// The roles that other tools are likely to spell in their own way.
const FOREIGN_ROLES: [&str; 8] = [
    words::START,
    words::END,
    words::OBSERVED,
    words::CREATED,
    words::RAISED,
    words::ISSUED,
    words::OBSERVER,
    words::SUBJECT,
];

#[derive(Clone)]
pub struct ArmInstance<'p> {
    pub population: &'p Population,
    /// In the population's index.
    pub place: usize,
    pub number: u64,
    pub line: u64,
    pub name: &'p str,
    pub params: Vec<Param>,
}

impl<'p> ArmInstance<'p> {
    /// Counts it as taken into a record.
    pub fn keep(&self) -> &Self {
        self.population.keep(self.place);
        self
    }

    pub fn keep_linked(&self, index: usize) {
        self.link(index).as_ref().map(ArmInstance::keep);
    }

    pub fn param(&self, index: usize) -> &Param {
        self.params.get(index).unwrap_or(&Param::Unset)
    }

    pub fn text(&self, index: usize) -> Option<&str> {
        self.param(index).text()
    }

    /// The text, unless it is empty.
    pub fn filled(&self, index: usize) -> Option<&str> {
        self.text(index).filter(|text| !text.is_empty())
    }

    /// The text as a name: trimmed, and never blank.
    pub fn label(&self, index: usize) -> Option<&str> {
        self.text(index).map(str::trim).filter(|text| !text.is_empty())
    }

    pub fn has_label(&self, index: usize, label: &str) -> bool {
        self.label(index).is_some_and(|own| own.eq_ignore_ascii_case(label))
    }

    pub fn links(&self, index: usize) -> Vec<ArmInstance<'p>> {
        let linked = |param: &Param| if let Param::Ref(to) = param { self.population.get(*to) } else { None };
        self.param(index).members().iter().filter_map(linked).collect()
    }

    pub fn link(&self, index: usize) -> Option<ArmInstance<'p>> {
        self.links(index).pop()
    }

    /// The entity that an attribute refers to, without reading that instance.
    pub fn linked_entity(&self, index: usize) -> Option<&'p str> {
        let Param::Ref(to) = self.param(index) else { return None };
        self.population.entity_of(*to)
    }

    /// The instances of these entities that say something of this one, by number.
    pub fn attached(&self, names: &[&str]) -> Vec<ArmInstance<'p>> {
        self.population.attached_to(self.number, names)
    }

    /// A name, a role or a status. A DEX leaves the attribute out, and classifies the instance instead.
    pub fn term(&self, index: usize) -> Option<String> {
        self.label(index).map(String::from).or_else(|| self.class_name())
    }

    /// The name of its first class, without the address of the class's library.
    pub fn class_name(&self) -> Option<String> {
        self.attached(&["CLASSIFICATION_ASSIGNMENT"]).iter().find_map(|assignment| {
            let is_field = assignment.text(2).is_some_and(|role| role.starts_with(words::FIELD));
            let class = assignment.link(0).filter(|_| !is_field)?;
            let name = class.label(1).or_else(|| class.label(0)?.rsplit([':', '#', '/']).next())?;
            assignment.keep();
            class.keep().keep_linked(3);
            Some(name.into())
        })
    }

    /// The role of an assignment. Another tool's `Date_actual_start` or `start date` is `start`.
    pub fn role(&self, index: usize) -> Option<String> {
        let written = self.term(index)?;
        let lower = written.to_lowercase();
        let telling = lower.split(['_', ' ']).filter(|word| !["date", "time", "actual", "of"].contains(word));
        let plain = match Vec::from_iter(telling).join(" ").as_str() {
            "observation" => words::OBSERVED,
            "creation" => words::CREATED,
            other => FOREIGN_ROLES.into_iter().find(|role| *role == other).unwrap_or(&written),
        };
        Some(if self.population.is_own { &written } else { plain }.into())
    }
}
