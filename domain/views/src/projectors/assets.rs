//! Projects assets, what is fitted to what, and the things that come into being when first named.
//!
//! It keeps each asset's first observation, registration and retirements, so that the reliability figures
//! need no search of the readings.

use techlog_model::content_id::AssetTag;
use techlog_model::readings::Reading;
use techlog_model::records::annotation::Annotated;
use techlog_model::records::asset::{Asset, AssetRegistered};
use techlog_model::records::named::{
    Document, Organisation, Person, Project, Resource, is_known_only_by_name,
};
use techlog_model::records::property::Model;
use techlog_model::records::relationship::Graph;
use techlog_model::records::security::AssignSecurity;
use techlog_model::text::{shortened, squeezed};
use techlog_model::{Event, Id, Kind, Record, Ref, SortOrder, content_id, limits};

use super::readings::Novelty;
use super::{properties, service_dates};
use crate::projectors::Projected;
use crate::store::{
    Facet, Key, StoredRecord, View, ViewName, ViewWriter, facet_keys, pack_as_json, pack_fields,
};

const ASSET_TAGS: u8 = 0;
const NAMED_BY: u8 = 1;
pub(super) const PROPERTY_VALUES: u8 = 2;
pub(super) const SERVICE_DATES: u8 = 3;

pack_fields!(Asset { id, name, model, fitted_to, retired_at, rebaselined_at, properties } Model { id, properties });
pack_as_json!(Person, Organisation, Document, Project, Resource);

impl StoredRecord for Asset {
    fn index_keys(&self) -> Vec<Key> {
        let status = if self.retired_at.is_some() { "retired" } else { "active" };
        let facets = [
            (Facet::Asset, Some(&*self.id)),
            (Facet::Status, Some(status)),
            (Facet::Model, self.model.as_deref()),
        ];
        let mut keys = facet_keys(self, facets);
        keys.extend(properties::index_keys(self, &self.properties));
        keys
    }

    /// Includes the id without its punctuation, so that `p104` finds `P-104`.
    fn searched_text(&self) -> String {
        let (name, model) =
            (self.name.as_deref().unwrap_or_default(), self.model.as_deref().unwrap_or_default());
        [&self.id, &*squeezed(&self.id), &shortened(name, limits::SEARCHED_CHARS), model].join(" ")
    }
}

impl StoredRecord for Model {
    fn index_keys(&self) -> Vec<Key> {
        properties::index_keys(self, &self.properties).collect()
    }
}

impl StoredRecord for Person {}
impl StoredRecord for Organisation {}
impl StoredRecord for Document {}
impl StoredRecord for Project {}
impl StoredRecord for Resource {}

pub(super) fn project(writer: &mut ViewWriter, projected: Projected) {
    if let Some(AssignSecurity { item, .. }) = &projected.classification() {
        mention(writer, item, item);
    }
    service_dates::project(writer, projected.event);
    match projected.event {
        Event::AssetRegistered(asset) => register(writer, asset),
        Event::AssetRetired(change) => {
            _ = writer.update(&change.id, |asset: &mut Asset| asset.retired_at = Some(change.at))
        }
        Event::AssetReinstated(change) => {
            _ = writer.update(&change.id, |asset: &mut Asset| asset.retired_at = None)
        }
        Event::AssetRebaselined(change) => {
            writer.update(&change.id, |it: &mut Asset| {
                it.rebaselined_at = it.rebaselined_at.max(Some(change.at))
            });
        }
        Event::ModelRegistered(registered) => {
            mention_subject(writer, None, Some(&registered.id));
            let owner = Kind::Model.with(&registered.id);
            let properties = properties::set(writer, &owner, &registered.properties, registered.at);
            writer.update(&registered.id, |model: &mut Model| model.properties = properties);
        }
        Event::ClockCorrected(correction) => properties::correct_clock(writer, correction),
        Event::ItemRegistered(item) => mention(writer, item, item),
        Event::RequestRaised(request) => {
            mention_subject(writer, request.asset.as_ref(), request.model.as_ref())
        }
        // The asset of an episode's state already exists, so the look-up is skipped.
        Event::StateObserved(observed)
            if observed.state.episode.is_some() && observed.state.item.kind == Kind::Asset => {}
        Event::StateObserved(observed) => mention_sources(writer, &observed.state),
        Event::StateTransitioned(transitioned) => mention_sources(writer, &transitioned.to.state),
        Event::EvaluationRecorded(evaluation) if evaluation.rule.is_none() => {
            mention_sources(writer, &**evaluation)
        }
        Event::ActivityRecorded(activity) => mention_sources(writer, &**activity),
        Event::ConditionDefined(condition) => mention_sources(writer, &**condition),
        Event::RuleShelved(shelf) => mention_sources(writer, &**shelf),
        Event::MessageCreated(letter) => {
            letter.items().for_each(|item| mention(writer, &item, &Kind::Message.with(&letter.id)));
        }
        other => {
            let Some(Annotated { item, note }) = other.annotation() else { return };
            note.items().iter().chain([&item]).for_each(|named| mention(writer, named, &item));
        }
    }
}

pub(super) fn project_reading(writer: &mut ViewWriter, reading: &Reading, novelty: Novelty) {
    if novelty.may_name_new_item {
        mention_subject(
            writer,
            Some(reading.asset).filter(|id| !id.is_empty()),
            reading.shape.model.as_ref(),
        );
    }
    if novelty.may_be_earliest && !reading.asset.is_empty() {
        service_dates::note_observation(writer, reading.asset, reading.at);
    }
    if let Some(details) = reading.details {
        let named_by = Kind::Observation.with(&reading.id());
        details.items().for_each(|item| mention(writer, &item, &named_by));
    }
}

fn register(writer: &mut ViewWriter, registered: &AssetRegistered) {
    let AssetRegistered { id, name, model, fitted_to, retired_at, properties, at } = registered.clone();
    mention_subject(writer, Some(&id), model.as_ref());
    let at = at.unwrap_or(writer.stamp.recorded_at);
    let properties = properties::set(writer, &Kind::Asset.with(&id), &properties, at);
    let mut asset =
        Asset { id: id.clone(), name, model, fitted_to, retired_at, rebaselined_at: None, properties };
    let mut before = Asset::default();
    writer.update(&id, |old: &mut Asset| {
        asset.rebaselined_at = old.rebaselined_at;
        before = std::mem::replace(old, asset.clone());
    });
    if (&before.name, &before.model) != (&asset.name, &asset.model) {
        writer.index_text(&asset);
    }
    if let Some(parent) = before.fitted_to {
        writer.link(Graph::Fitting, &parent, &asset.id, false);
    }
    if let Some(parent) = &asset.fitted_to {
        mention_subject(writer, Some(parent), None);
        writer.link(Graph::Fitting, parent, &asset.id, true);
    }
}

fn mention_sources<R: Record>(writer: &mut ViewWriter, record: &R) {
    let named_by = R::KIND.with(record.id());
    record.sources().iter().for_each(|item| mention(writer, item, &named_by));
}

/// Brings the item into being, if naming it does that.
fn mention(writer: &mut ViewWriter, item: &Ref, named_by: &Ref) {
    if is_known_only_by_name(item.kind) {
        writer.write(ViewName::Assets.table(NAMED_BY).item(item).item(named_by), named_by);
    }
    if !item.kind.exists_once_named() || writer.view().exists(item) {
        return;
    }
    let id = item.id.clone();
    match item.kind {
        Kind::Model => writer.insert(&Model { id, ..Model::default() }),
        Kind::Person => writer.insert(&Person { id }),
        Kind::Organisation => writer.insert(&Organisation { id }),
        Kind::Document => writer.insert(&Document { id }),
        Kind::Project => writer.insert(&Project { id }),
        Kind::Resource => writer.insert(&Resource { id }),
        _ => mention_subject(writer, Some(&id), None),
    }
}

/// Creates the asset and the model if they are new. An asset keeps the first model that is named for it.
fn mention_subject(writer: &mut ViewWriter, asset: Option<&Id>, model: Option<&Id>) {
    if let Some(model) = model.map(|id| Kind::Model.with(id)) {
        mention(writer, &model, &model);
    }
    let Some(id) = asset else { return };
    match writer.view().record::<Asset>(id) {
        None => {
            let asset = Asset { id: id.clone(), model: model.cloned(), ..Asset::default() };
            writer.insert(&asset);
            writer.index_text(&asset);
            let key = tagged(content_id::tag(id));
            let mut alike: Vec<Id> = writer.view().read(&key).unwrap_or_default();
            alike.push(id.clone());
            writer.write(key, &alike);
        }
        Some(asset) if asset.model.is_none() && model.is_some() => {
            let modelled = writer.update(id, |asset: &mut Asset| asset.model = model.cloned());
            modelled.iter().for_each(|asset| writer.index_text(asset));
        }
        Some(_) => {}
    }
}

fn tagged(tag: AssetTag) -> Key {
    ViewName::Assets.table(ASSET_TAGS).bytes(&tag)
}

impl dyn View + '_ {
    /// The assets whose observations' content ids have this tag.
    pub(crate) fn assets_tagged(&self, tag: AssetTag) -> impl Iterator<Item = Id> {
        let named: Vec<Id> = self.read(&tagged(tag)).unwrap_or_default();
        named
            .into_iter()
            .chain(std::iter::once_with(Id::default).filter(move |none| content_id::tag(none) == tag))
    }

    pub(crate) fn records_naming(&self, item: &Ref) -> impl Iterator<Item = Ref> + use<'_> {
        let view: &dyn View = self;
        view.values(ViewName::Assets.table(NAMED_BY).item(item).all(), SortOrder::Ascending)
    }
}
