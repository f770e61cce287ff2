//! Which instances are records, and under which ids.

use std::collections::{HashMap, HashSet};

use techlog_domain::records::message::MessageStatus;
use techlog_domain::records::named::Party;
use techlog_domain::text::{counted, excerpt};
use techlog_domain::{Id, Kind, Ref, Time, content_id};

use super::assignments::Assignments;
use super::entities::{DESIGNS, RECORDS, VERSIONS};
use super::node::ArmInstance;
use super::population::Population;
use super::{names, references, security};
use crate::{Error, words};

/// These are records only if what they link is.
const LINKS: [Kind; 6] =
    [Kind::Order, Kind::State, Kind::Ascription, Kind::Consequence, Kind::Envelope, Kind::Relationship];

/// Of the instances that were kept apart under another id, this many are named.
const RENAMED_NAMED: usize = 10;

/// Entities that stand for the record in one of their attributes.
const STAND_INS: [(&str, usize); 3] =
    [("PERSON_IN_ORGANIZATION", 0), ("PRODUCT_AS_INDIVIDUAL_VIEW", 5), ("PART_VIEW_DEFINITION", 5)];

#[derive(Default)]
pub struct Identities {
    /// By instance. A product's versions and views stand for the product.
    items: HashMap<u64, Ref>,
    /// The instance that each record is made from.
    pub instances: HashMap<Ref, u64>,
    /// For each row of [`RECORDS`], its instances in the order to import them.
    pub order: Vec<Vec<u64>>,
    /// The ascription of the same state that comes before each, since their order decides a diagnosis.
    pub earlier: HashMap<u64, u64>,
    /// The observations that name other records. A prefix changes their content, and with it a content id.
    linking_observations: HashSet<Id>,
    /// The instances whose id an earlier one had: the line of each, the id in the file, and the record that it is.
    renamed: Vec<(u64, String, Ref)>,
}

/// The instances whose notes belong to the record.
pub fn parts<'p>(node: &ArmInstance<'p>) -> Vec<ArmInstance<'p>> {
    let design = node.link(2).filter(|product| DESIGNS.contains(&product.name));
    let others = match design.filter(|_| VERSIONS.contains(&node.name)) {
        Some(design) => Vec::from_iter((design.attached(VERSIONS).len() == 1).then_some(design)),
        None if DESIGNS.contains(&node.name) => Vec::new(),
        None => node.attached(VERSIONS),
    };
    std::iter::once(node.clone()).chain(others).collect()
}

/// The status that a state records, if it is a step in a message's history.
pub fn message_status(state: &ArmInstance, assignment: &ArmInstance) -> Option<MessageStatus> {
    let of_message =
        assignment.linked_entity(1)? == "MESSAGE" && assignment.link(2)?.has_label(0, words::STATUS);
    let status = MessageStatus::ALL.iter().find(|status| state.has_label(0, status.as_str()))?;
    (of_message && state.attached(&["IDENTIFICATION_ASSIGNMENT"]).is_empty()).then_some(*status)
}

fn names_other_records(observation: &ArmInstance, assigned: &Assignments) -> bool {
    [3, 5].iter().any(|index| !observation.param(*index).members().is_empty())
        || ["subjects", "contexts", "observed_during"]
            .iter()
            .any(|field| assigned.fields.contains_key(*field))
}

impl Identities {
    /// A reading whose id comes from its content is the same reading at every site, so it takes no prefix.
    pub fn takes_prefix(&self, item: &Ref) -> bool {
        let is_by_content = item.kind == Kind::Observation && content_id::parts(&item.id).is_some();
        references::is_local(item.kind) && (!is_by_content || self.linking_observations.contains(&item.id))
    }

    pub fn of(population: &Population, levels: &[Id]) -> Result<Identities, Error> {
        let mut identities = Identities { order: vec![Vec::new(); RECORDS.len()], ..Identities::default() };
        for links in [false, true] {
            for (row, (kind, names)) in RECORDS.iter().enumerate() {
                if LINKS.contains(kind) == links {
                    identities.order[row] = identities.name_all(population, *kind, names, levels)?;
                }
            }
            for (name, index) in STAND_INS.into_iter().filter(|_| !links) {
                for node in population.all(&[name]) {
                    let item = identities.linked(&node, index);
                    identities.items.extend(item.map(|item| (node.number, item)));
                }
            }
        }
        let mut latest = HashMap::new();
        for node in population.all(&["STATE_ASSERTION", "STATE_ASSESSMENT"]) {
            let earlier = latest.insert(identities.linked(&node, 2), node.number);
            identities.earlier.extend(earlier.map(|earlier| (node.number, earlier)));
        }
        // Finding the ids marked instances as kept, but only those that a command takes are to count.
        population.keep_nothing();
        for node in
            population.all(&STAND_INS.map(|(name, _)| name)).filter(|node| identities.item(node).is_some())
        {
            identities.party(node.keep());
        }
        Ok(identities)
    }

    fn name_all(
        &mut self,
        population: &Population,
        kind: Kind,
        names: &[&str],
        levels: &[Id],
    ) -> Result<Vec<u64>, Error> {
        let mut found = Vec::new();
        for node in population.all(names) {
            let parts = parts(&node);
            let mut assigned = Assignments::of_record(&parts)?;
            if self.items.contains_key(&node.number) || !self.is_record(kind, &node, &assigned) {
                continue;
            }
            security::check_levels(&node, &assigned, levels)?;
            let made_up = || format!("step-{}-{}", population.fingerprint, node.number);
            let id = assigned.id.take().or_else(|| names::written_id(kind, &node)).unwrap_or_else(made_up);
            let item = self.own_record(kind, id, &node);
            self.items.extend(parts.iter().map(|part| (part.number, item.clone())));
            if kind == Kind::Observation && names_other_records(&node, &assigned) {
                self.linking_observations.insert(item.id.clone());
            }
            self.instances.insert(item, node.number);
            // Observations that arrive out of time order are marked late.
            let at = assigned.main_date(words::OBSERVED).filter(|_| kind == Kind::Observation);
            found.push((at.and_then(|at| at.parse::<Time>().ok()), node.number));
        }
        found.sort_unstable();
        Ok(found.into_iter().map(|(_, number)| number).collect())
    }

    /// Two instances are two things, even under one id, so the later has its number added.
    fn own_record(&mut self, kind: Kind, written: String, node: &ArmInstance) -> Ref {
        let mut item = kind.with(&Id::new(&written));
        while self.instances.contains_key(&item) {
            item.id = Id::new(format!("{} (#{})", item.id, node.number));
        }
        if *item.id != written {
            self.renamed.push((node.line, written, item.clone()));
        }
        item
    }

    pub fn notes(&self) -> Vec<String> {
        let named = self.renamed.iter().take(RENAMED_NAMED).map(|(line, written, Ref { kind, id })| {
            let (written, id) = (excerpt(written), excerpt(id));
            format!("line {line} has another {kind} `{written}`; it is kept apart as `{id}`")
        });
        let more = self.renamed.len().saturating_sub(RENAMED_NAMED) as u64;
        let rest = (more > 0).then(|| format!("the same goes for {}", counted(more, "further instance")));
        named.chain(rest).collect()
    }

    fn is_record(&self, kind: Kind, node: &ArmInstance, assigned: &Assignments) -> bool {
        let linked =
            |indexes: &[usize]| indexes.iter().all(|index| !self.all_linked(node, *index).is_empty());
        match kind {
            Kind::Organisation | Kind::Person => names::written_id(kind, node).is_some(),
            Kind::State => {
                ["item", "items"].iter().any(|field| assigned.fields.contains_key(*field))
                    || !self.assignments_of_state(node).is_empty()
            }
            Kind::Order | Kind::Envelope => linked(&[2]),
            Kind::Relationship
                if matches!(node.name, "OBSERVATION_RELATIONSHIP" | "MESSAGE_RELATIONSHIP") =>
            {
                linked(&[0, 1])
            }
            Kind::Ascription | Kind::Consequence | Kind::Relationship => linked(&[2, 3]),
            _ => true,
        }
    }

    pub fn assignments_of_state<'p>(&self, state: &ArmInstance<'p>) -> Vec<ArmInstance<'p>> {
        let mut assignments = state.attached(&["APPLIED_STATE_ASSIGNMENT"]);
        assignments.retain(|to| self.linked(to, 1).is_some() && message_status(state, to).is_none());
        assignments
    }

    /// A person, an organisation or both. One who is no record, such as the sender of a comment, goes by name.
    pub fn party(&self, node: &ArmInstance) -> Option<Party> {
        let (person, organisation) = match node.name {
            "PERSON_IN_ORGANIZATION" => (node.link(0), node.link(1)),
            "ORGANIZATION" => (None, Some(node.clone())),
            _ => return None,
        };
        node.keep();
        let id = |kind, node: Option<ArmInstance>| {
            let (recorded, node) = (self.item(node.as_ref()?.keep()), node?);
            recorded.map(|item| item.id).or_else(|| names::written_id(kind, &node).map(Id::new))
        };
        let party =
            Party { person: id(Kind::Person, person), organisation: id(Kind::Organisation, organisation) };
        (party != Party::default()).then_some(party)
    }

    pub fn item(&self, node: &ArmInstance) -> Option<Ref> {
        self.items.get(&node.number).cloned()
    }

    /// The records that an attribute refers to.
    pub fn all_linked(&self, node: &ArmInstance, index: usize) -> Vec<Ref> {
        node.links(index).iter().filter_map(|linked| self.item(linked)).collect()
    }

    pub fn linked(&self, node: &ArmInstance, index: usize) -> Option<Ref> {
        self.all_linked(node, index).pop()
    }

    pub fn ids(&self, node: &ArmInstance, index: usize, kind: Kind) -> Vec<Id> {
        self.all_linked(node, index)
            .into_iter()
            .filter(|item| item.kind == kind)
            .map(|item| item.id)
            .collect()
    }

    pub fn id(&self, node: &ArmInstance, index: usize, kind: Kind) -> Option<Id> {
        self.ids(node, index, kind).into_iter().next()
    }
}
