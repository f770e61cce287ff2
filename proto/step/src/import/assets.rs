//! Assets and models, with their properties.

use std::collections::BTreeMap;

use serde_json::{Map, Value, json};
use techlog_domain::{Kind, Time};

use super::assignments::Assignments;
use super::builder::CommandBuilder;
use super::entities::VIEWS;
use super::node::Node;
use super::values::values;
use crate::{Error, words};

/// The properties that change at each time. Those without a time come first.
type Changes = BTreeMap<Option<(Option<Time>, String)>, Map<String, Value>>;

fn change_at(changes: &mut Changes, at: Option<String>) -> &mut Map<String, Value> {
    changes.entry(at.map(|at| (at.parse().ok(), at))).or_default()
}

impl CommandBuilder<'_> {
    pub(super) fn asset(&mut self, parts: &[Node]) -> Result<Value, Error> {
        let attached = |names| parts.iter().flat_map(|part| part.attached(names)).collect::<Vec<_>>();
        let designs = attached(&["PRODUCT_DESIGN_VERSION_TO_INDIVIDUAL", "PRODUCT_DESIGN_TO_INDIVIDUAL"]);
        let mut fittings = attached(&["PRODUCT_VERSION_RELATIONSHIP"]);
        fittings.retain(|fitting| fitting.has_label(0, words::FITTED_TO));
        if let Some(at) = self.assigned.date(words::RETIRED) {
            self.out.notes.push(self.command("asset.retire", json!({"at": at})));
        }
        // These come before the asset's observations, so that no rule judges those again.
        self.properties("asset.register", parts)?;
        if let Some(at) = self.assigned.date(words::REBASELINED) {
            self.out.at_once.push(self.command("asset.rebaseline", json!({"at": at})));
        }
        Ok(json!({
            "name": parts.first().and_then(|product| product.filled(1)),
            "model": self.known.through(designs, 0, Kind::Model),
            "fitted_to": self.known.through(fittings, 2, Kind::Asset),
            "at": self.assigned.date(words::ENTERED_SERVICE),
        }))
    }

    pub(super) fn model(&mut self, parts: &[Node]) -> Result<Value, Error> {
        self.properties("model.register", parts)?;
        Ok(json!({"kind": Kind::Model}))
    }

    fn properties(&mut self, command_type: &str, parts: &[Node]) -> Result<(), Error> {
        let views = parts.iter().flat_map(|part| part.attached(VIEWS));
        let properties = views.flat_map(|view| view.attached(&["ASSIGNED_PROPERTY"]));
        let lasting = properties.filter(|property| !self.import.measured.is_measured(property));
        let mut changes = Changes::new();
        for given in lasting.flat_map(|property| property.attached(&["PROPERTY_REPRESENTATION"])) {
            let mut dated = Assignments::of(std::slice::from_ref(&given))?;
            let has_come = |end: &String| end.parse().is_ok_and(|end: Time| end <= self.import.options.now);
            let (end, start) = (dated.date(words::END).filter(has_come), dated.main_date(words::START));
            for (name, value) in values(&given) {
                let name = name.unwrap_or_else(|| format!("property {}", given.number));
                if end.is_some() {
                    change_at(&mut changes, end.clone()).entry(&name).or_insert(Value::Null);
                }
                change_at(&mut changes, start.clone()).insert(name, value);
            }
        }
        for (at, properties) in changes {
            let fields = json!({"properties": properties, "at": at.map(|(_, written)| written)});
            self.out.at_once.push(self.command(command_type, fields));
        }
        Ok(())
    }
}
