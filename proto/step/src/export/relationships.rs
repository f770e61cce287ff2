//! Relationships between observations, messages, state types, states or ascriptions.

use techlog_domain::records::ascription::Ascription;
use techlog_domain::records::relationship::Relationship;
use techlog_domain::{Id, Kind};

use super::{Export, Number};

impl Export<'_> {
    pub(super) fn relationship(&mut self, link: Relationship, number: Number) {
        let [relating, related] = [&link.relating, &link.related].map(|ids| self.refer_to_all(link.of, ids));
        let (name, text) = (&link.name, link.description.as_deref());
        match link.of {
            Kind::StateType => {
                self.as_subtype(&link, relating.clone(), related.clone());
                put!(self, number, "STATE_DEFINITION_RELATIONSHIP", name, text, relating, related)
            }
            Kind::State => put!(self, number, "STATE_RELATIONSHIP", name, text, relating, related),
            Kind::Ascription => self.between_ascriptions(&link, number),
            of => {
                let entity =
                    if of == Kind::Message { "MESSAGE_RELATIONSHIP" } else { "OBSERVATION_RELATIONSHIP" };
                put!(self, number, entity, relating.first().copied(), related.first().copied(), name);
                self.field(number, "description", text);
            }
        }
        match link.of {
            Kind::Observation | Kind::Message => self.field(number, "id", &link.id),
            _ => self.identify(number, &link.id),
        }
        self.classify(number, &link.classes, None);
    }

    /// Another tool knows a link's meaning only by its subtype, in which the cause or the start is `related`.
    fn as_subtype(&mut self, link: &Relationship, relating: Vec<Number>, related: Vec<Number>) {
        let (entity, first, second) = match link.name.as_str() {
            "causes" if relating.len() > 1 => ("AND_STATE_CAUSE_EFFECT_DEFINITION", related, relating),
            "causes" => ("STATE_CAUSE_EFFECT_DEFINITION", related, relating),
            "leads to" => ("STATE_TRANSITION_DEFINITION", related, relating),
            "contains" => ("STATE_SUBSET_DEFINITION", relating, related),
            _ => return,
        };
        let subtype = add!(self, entity, &link.name, link.description.as_deref(), first, second);
        self.restated(subtype);
    }

    /// The ARM relates only one assertion to one assessment. Any other link is put between their states.
    fn between_ascriptions(&mut self, link: &Relationship, number: Number) {
        let (view, name, text) = (self.reader.view(), &link.name, link.description.as_deref());
        let [relating, related] = [&link.relating, &link.related]
            .map(|ids| ids.iter().filter_map(|id| view.record(id)).collect::<Vec<Ascription>>());
        match (&relating[..], &related[..]) {
            ([sure], [unsure]) if self.is_assertion(sure) && !self.is_assertion(unsure) => {
                let [sure, unsure] = [sure, unsure].map(|end| self.refer(&Kind::Ascription.with(&end.id)));
                put!(self, number, "DEFINED_STATE_RELATIONSHIP", name, text, sure, unsure);
            }
            _ => {
                let [relating, related] = [relating, related].map(|ascriptions| {
                    let states: std::collections::BTreeSet<Id> =
                        ascriptions.into_iter().map(|a| a.state).collect();
                    self.refer_to_all(Kind::State, &Vec::from_iter(states))
                });
                put!(self, number, "STATE_RELATIONSHIP", name, text, relating, related);
                self.field(number, "ascriptions", (&link.relating, &link.related));
            }
        }
    }
}
