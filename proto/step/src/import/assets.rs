//! Assets and models, with their properties.

use std::collections::BTreeMap;

use serde_json::{Map, Value, json};
use techlog_domain::{Id, Kind, Time};

use super::assignments::Assignments;
use super::builder::CommandBuilder;
use super::entities::VIEWS;
use super::node::ArmInstance;
use super::values::values;
use crate::{Error, words};

/// The properties that change at each time. Those without a time come first.
type PropertyChanges = BTreeMap<Option<(Option<Time>, String)>, Map<String, Value>>;

fn change_at(changes: &mut PropertyChanges, at: Option<String>) -> &mut Map<String, Value> {
    changes.entry(at.map(|at| (at.parse().ok(), at))).or_default()
}

impl CommandBuilder<'_> {
    pub(super) fn asset(&mut self, parts: &[ArmInstance]) -> Result<Value, Error> {
        let attached = |names| parts.iter().flat_map(|part| part.attached(names)).collect::<Vec<_>>();
        let designs = attached(&["PRODUCT_DESIGN_VERSION_TO_INDIVIDUAL", "PRODUCT_DESIGN_TO_INDIVIDUAL"]);
        let mut fittings = attached(&["PRODUCT_VERSION_RELATIONSHIP"]);
        fittings.retain(|fitting| fitting.has_label(0, words::FITTED_TO));
        let views = parts.iter().flat_map(|part| part.attached(VIEWS));
        let usages = Vec::from_iter(views.flat_map(|view| view.attached(&["NEXT_ASSEMBLY_USAGE"])));
        let parent = self.only(fittings, 2, Kind::Asset).or_else(|| self.assembly(usages));
        if let Some(at) = self.assigned.date(words::RETIRED) {
            self.out.notes.push(self.command("asset.retire", json!({"at": at})));
        }
        let built = parts.iter().filter(|part| part.name == "PRODUCT_AS_REALIZED").count();
        self.doubt_if(built > 1, "the realized versions of one individual product were read as one asset");
        // A new property or baseline has the rules judge the asset's history, so these go in before that does.
        self.properties("asset.register", parts)?;
        if let Some(at) = self.assigned.date(words::REBASELINED) {
            self.out.at_once.push(self.command("asset.rebaseline", json!({"at": at})));
        }
        Ok(json!({
            "name": parts.first().and_then(|product| product.filled(1)),
            "model": self.only(designs, 0, Kind::Model),
            "fitted_to": parent,
            "at": self.assigned.date(words::ENTERED_SERVICE),
        }))
    }

    /// What the asset is fitted to in another tool's product structure. A usage that has dates may have
    /// ended, so it is not kept.
    fn assembly(&mut self, mut usages: Vec<ArmInstance>) -> Option<Id> {
        let is_dated = |usage: &ArmInstance| {
            !usage.attached(&["DATE_OR_DATE_TIME_ASSIGNMENT", "EFFECTIVITY_ASSIGNMENT"]).is_empty()
        };
        usages.retain(|usage| !is_dated(usage));
        self.only(usages, 3, Kind::Asset)
    }

    pub(super) fn model(&mut self, parts: &[ArmInstance]) -> Result<Value, Error> {
        self.properties("model.register", parts)?;
        Ok(json!({"kind": Kind::Model}))
    }

    fn properties(&mut self, command_type: &str, parts: &[ArmInstance]) -> Result<(), Error> {
        let views = parts.iter().flat_map(|part| part.attached(VIEWS));
        let properties = views.flat_map(|view| view.attached(&["ASSIGNED_PROPERTY"]));
        let lasting = properties.filter(|property| !self.import.measured.is_measured(property));
        let mut changes = PropertyChanges::new();
        for property in Vec::from_iter(lasting) {
            for given in property.attached(&["PROPERTY_REPRESENTATION"]) {
                self.note_value(&mut changes, &property, &given)?;
            }
        }
        for (at, properties) in changes {
            let fields = json!({"properties": properties, "at": at.map(|(_, written)| written)});
            self.out.at_once.push(self.command(command_type, fields));
        }
        Ok(())
    }

    fn note_value(
        &mut self,
        changes: &mut PropertyChanges,
        property: &ArmInstance,
        given: &ArmInstance,
    ) -> Result<(), Error> {
        let mut dated = Assignments::of(&[given.clone(), property.clone()])?;
        let has_come = |end: &String| end.parse().is_ok_and(|end: Time| end <= self.import.options.now);
        let (end, start) = (dated.date(words::END).filter(has_come), dated.main_date(words::START));
        // Without any time it would be newer than all that the site knows. One that has ended is gone at once.
        let start = start.or(end.clone()).or_else(|| self.import.stamp.map(|stamp| stamp.to_string()));
        for (name, value) in values(given) {
            let mut name = name.unwrap_or_else(|| "property".into());
            let is_taken = change_at(changes, start.clone()).get(&name).is_some_and(|other| !other.is_null());
            self.doubt_if(
                is_taken,
                "two properties have one name and time; the later has its instance's number added",
            );
            if is_taken {
                name = format!("{name} {}", given.number);
            }
            if end.is_some() {
                change_at(changes, end.clone()).entry(&name).or_insert(Value::Null);
            }
            if start != end || end.is_none() {
                change_at(changes, start.clone()).insert(name, value);
            }
        }
        Ok(())
    }
}
