//! Assets, models and their properties.

use techlog_domain::records::asset::Asset;
use techlog_domain::records::property::PropertyValue;
use techlog_domain::{Datum, Id, Kind, Ref, Value};

use super::{Export, Number};
use crate::p21::Param::{self, Unset};
use crate::words;

impl Export<'_> {
    pub(super) fn asset(&mut self, asset: Asset, number: Number) {
        let name = asset.name.as_deref().unwrap_or_default();
        let product = add!(self, "PRODUCT_AS_INDIVIDUAL", &asset.id, name, Unset);
        put!(self, number, "PRODUCT_AS_REALIZED", &asset.id, Unset, product);
        if let Some(model) = self.refer_to(Kind::Model, asset.model.as_ref()) {
            add!(self, "PRODUCT_DESIGN_VERSION_TO_INDIVIDUAL", model, number);
        }
        if let Some(parent) = self.refer_to(Kind::Asset, asset.fitted_to.as_ref()) {
            add!(self, "PRODUCT_VERSION_RELATIONSHIP", words::FITTED_TO, Unset, parent, number);
        }
        self.time(number, words::RETIRED, asset.retired_at);
        self.time(number, words::ENTERED_SERVICE, self.reader.view().entered_service_at(&asset.id));
        self.time(number, words::REBASELINED, asset.rebaselined_at);
        self.properties(&Kind::Asset.with(&asset.id));
    }

    pub(super) fn model(&mut self, id: &Id, number: Number) {
        put!(self, number, "PART_VERSION", id, Unset, add!(self, "PART", id, id, Unset));
        self.properties(&Kind::Model.with(id));
    }

    /// In the ARM, an asset or a model has properties only through a view of it.
    pub(super) fn view_of(&mut self, owner: &Ref) -> Option<Number> {
        let entity = match owner.kind {
            Kind::Asset => "PRODUCT_AS_INDIVIDUAL_VIEW",
            Kind::Model => "PART_VIEW_DEFINITION",
            _ => return None,
        };
        let version = self.refer(owner)?;
        let context = self.view_context.unwrap_or_else(|| {
            let context =
                add!(self, "VIEW_DEFINITION_CONTEXT", "product life cycle support", "support", Unset);
            self.restated(context)
        });
        self.view_context = Some(context);
        Some(share!(self, entity, &owner.id, Unset, Unset, context, Param::List(Vec::new()), version))
    }

    pub(super) fn value_of(&mut self, property: Number, name: &Id, value: &Value) -> Number {
        let representation = self.values([(name, value)].into_iter());
        add!(self, "PROPERTY_REPRESENTATION", Unset, property, representation, Unset)
    }

    /// Each value that a property has had, from its start to the start of the next.
    fn properties(&mut self, owner: &Ref) {
        let history = self.reader.view().property_history(owner);
        for given in history.chunk_by(|one, next| one.name == next.name) {
            // Of several values for one instant, the last holds.
            let held = given.chunk_by(|one, next| one.from.0 == next.from.0).filter_map(<[_]>::last);
            self.property(owner, &Vec::from_iter(held));
        }
    }

    fn property(&mut self, owner: &Ref, held: &[&PropertyValue]) {
        let Some(first) = held.iter().find(|set| set.value.datum != Datum::Null) else { return };
        let property = add!(self, "ASSIGNED_PROPERTY", Unset, &first.name, Unset, self.view_of(owner));
        for (index, set) in held.iter().enumerate().filter(|(_, set)| set.value.datum != Datum::Null) {
            let value = self.value_of(property, &set.name, &set.value);
            self.time(value, words::START, set.from.0);
            self.time(value, words::END, held.get(index + 1).map(|next| next.from.0));
        }
    }
}
