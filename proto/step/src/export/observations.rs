//! Observations with their values and consequences.

use serde_json::json;
use techlog_domain::projectors::Dismissal;
use techlog_domain::records::consequence::Consequence;
use techlog_domain::records::observation::{Details, File, Row};
use techlog_domain::records::relationship::Relationship;
use techlog_domain::{Datum, Id, Kind, Value};

use super::{Export, Number, selects};
use crate::p21::Param::{self, Unset};
use crate::words;

impl Export<'_> {
    pub(super) fn observation(&mut self, Row { observation, .. }: Row, id: &Id, number: Number) {
        let details = *observation.details.unwrap_or_default();
        let [name, text] = [&details.name, &details.description].map(|t| t.as_deref().unwrap_or_default());
        let (contexts, recorders, during) = self.circumstances(&details, number);
        put!(self, number, "OBSERVATION", id, name, text, contexts, recorders, during);
        self.time(number, words::OBSERVED, observation.at);
        let model_role = if observation.asset.is_some() { words::MODEL } else { words::SUBJECT };
        let subjects = [
            (Kind::Asset, observation.asset.as_ref(), words::SUBJECT),
            (Kind::Model, observation.model.as_ref(), model_role),
        ];
        let others = details.about.iter().map(|about| (about.kind, Some(&about.id), about.role.as_str()));
        // The ARM's own attribute takes few kinds of context, so the others are assigned.
        let contexts = details.contexts.iter().filter(|item| !selects::CONTEXT.contains(&item.kind));
        let others =
            Vec::from_iter(others.chain(contexts.map(|item| (item.kind, Some(&item.id), words::CONTEXT))));
        let mut exact = others.is_empty();
        for (kind, id, role) in subjects.into_iter().chain(others).filter(|(_, id, _)| id.is_some()) {
            let item = self.refer_to(kind, id);
            exact &= item.map(|item| add!(self, "OBSERVATION_ASSIGNMENT", number, item, role)).is_some();
        }
        if !exact {
            self.exact_subjects(id, number);
        }
        if !observation.values.is_empty() {
            let values = self.values(observation.values.iter().map(|(name, value)| (name, value)));
            add!(self, "OBSERVATION_ASSIGNMENT", number, values, words::VALUES);
        }
        self.details(&details, number);
        self.later_history(id, number);
    }

    fn circumstances(&mut self, details: &Details, of: Number) -> (Vec<Number>, Vec<Number>, Option<Number>) {
        let contexts: Vec<_> =
            details.contexts.iter().filter_map(|item| self.select(selects::CONTEXT, item)).collect();
        let recorders = self.refer_to_all(Kind::Asset, &details.observed_by);
        let during = self.refer_to(Kind::Activity, details.observed_during.as_ref());
        if contexts.len() < details.contexts.len() {
            self.field(of, "contexts", &details.contexts);
        }
        if recorders.len() < details.observed_by.len() {
            self.field(of, "observed_by", &details.observed_by);
        }
        self.field(of, "observed_during", details.observed_during.as_ref().filter(|_| during.is_none()));
        (contexts, recorders, during)
    }

    /// Among several assignments, roles alone do not tell which is the observation's own asset.
    pub(super) fn exact_subjects(&mut self, id: &Id, of: Number) {
        if let Some(Row { observation, .. }) = self.reader.view().observation(id) {
            let about = observation.details.unwrap_or_default().about;
            self.exact_field(of, "subjects", (observation.asset, observation.model, about));
        }
    }

    fn details(&mut self, details: &Details, of: Number) {
        self.classify(of, &details.classes, None);
        details.files.iter().for_each(|file| self.file(file, of));
        if details.observer.iter().any(|party| self.involve(of, words::OBSERVER, party).is_none()) {
            self.field(of, "observer", &details.observer);
        }
        self.field(of, "security", &details.security);
        self.field(of, "composite", details.composite);
    }

    fn file(&mut self, File { name, address, hash }: &File, of: Number) {
        let file = add!(self, "DIGITAL_FILE", &**name, Unset, Unset);
        add!(self, "DOCUMENT_ASSIGNMENT", file, of, "recording");
        if let Some(address) = address {
            add!(self, "FILE_LOCATION_IDENTIFICATION", &**address, "address", file, Unset, &**name);
        }
        if let Some(hash) = hash {
            add!(self, "IDENTIFICATION_ASSIGNMENT", &**hash, words::HASH, Unset, vec![file]);
        }
    }

    /// Its retraction or dismissal and, since a composite says nothing without them, its members.
    fn later_history(&mut self, id: &Id, of: Number) {
        let (view, item) = (self.reader.view(), Kind::Observation.with(id));
        if !self.numbers.contains_key(&item) {
            return;
        }
        if let Some(retraction) = view.retraction(id) {
            self.time(of, words::RETRACTED, retraction.at);
            self.field(of, "retraction", retraction.note);
        }
        if let Some(Dismissal { reason, at, by, actor }) = view.dismissal(id) {
            self.field(of, "dismissal", json!({"reason": reason, "at": at, "by": by.or(actor)}));
            self.restate_text(of, &format!("Dismissed: {reason}"));
        }
        for link in view.about::<Relationship>(&item) {
            if link.is_composition() && link.related.contains(id) {
                self.refer(&Kind::Relationship.with(&link.id));
            }
        }
    }

    pub(super) fn values<'v>(&mut self, values: impl Iterator<Item = (&'v Id, &'v Value)>) -> Number {
        let items: Vec<Number> = values.map(|(name, value)| self.value(name, value)).collect();
        let context = share!(self, "REPRESENTATION_CONTEXT", words::VALUES, words::VALUES);
        add!(self, "REPRESENTATION", Unset, words::VALUES, Unset, context, items)
    }

    fn value(&mut self, name: &Id, Value { datum, unit }: &Value) -> Number {
        let (measure, value) = match datum {
            Datum::Text(text) if unit.is_none() => {
                return add!(self, "STRING_REPRESENTATION_ITEM", name, text.as_str());
            }
            Datum::Number(number) => ("ANY_NUMBER_VALUE", Param::Real(*number)),
            Datum::Wide(number) => ("ANY_NUMBER_VALUE", Param::Integer(*number)),
            // The ARM has no measure for a flag or a missing value, so these are spelled as in JSON.
            other => ("ANY_STRING_VALUE", Param::Text(json!(other).to_string())),
        };
        let unit =
            share!(self, "CONTEXT_DEPENDENT_UNIT", unit.as_deref().unwrap_or_default(), Param::word("F"));
        add!(self, "NUMERICAL_ITEM_WITH_UNIT", name, unit, Param::Typed(measure.into(), value.into()))
    }

    pub(super) fn consequence(&mut self, link: Consequence, number: Number) {
        let (from, to) = (self.refer(&Kind::Observation.with(&link.observation)), self.refer(&link.requests));
        put!(self, number, "OBSERVATION_CONSEQUENCE", &link.id, &*link.name, from, to, &link.role);
    }
}
