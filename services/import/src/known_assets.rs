//! Compares the assets that a file names with those of the site. Ids are exact and an asset is made when it is
//! first named, so a slip would otherwise make a second asset in silence, and for good.

use std::collections::hash_map::Entry;
use std::collections::{BTreeSet, HashMap, HashSet};

use techlog_domain::query::Filter;
use techlog_domain::records::asset::Asset;
use techlog_domain::text::{counted, excerpt, likeness};
use techlog_domain::{Command, Id};

use crate::ImportTarget;

const SLIPS_NAMED: usize = 20;

#[derive(Default)]
pub struct KnownAssets {
    /// None if the site was not asked.
    of_site: Option<HashMap<Id, Asset>>,
    /// None for a name that several assets have.
    by_name: HashMap<String, Option<Id>>,
    /// Includes the new assets. A retired one is left out, since that is how a slip is put away.
    by_likeness: HashMap<String, Id>,
    new: HashSet<Id>,
    /// Each new asset that nearly matches another, with that other.
    slips: BTreeSet<(Id, Id)>,
}

impl KnownAssets {
    pub fn read<T: ImportTarget>(target: &T) -> Result<KnownAssets, T::Error> {
        let (mut known, mut of_site) = (KnownAssets::default(), HashMap::new());
        target.each_record("assets", Filter::default(), |asset| {
            let asset: Asset = serde_json::from_value(asset)?;
            if let Some(name) = asset.name.clone() {
                known.by_name.entry(name).and_modify(|only| *only = None).or_insert(Some(asset.id.clone()));
            }
            if asset.retired_at.is_none() {
                let meant = known.by_likeness.entry(likeness(&asset.id)).or_insert(asset.id.clone());
                // Beside an earlier slip, the asset that a register described is the likelier one.
                if asset.name.is_some() || asset.model.is_some() {
                    *meant = asset.id.clone();
                }
            }
            of_site.insert(asset.id.clone(), asset);
            Ok(())
        })?;
        Ok(KnownAssets { of_site: Some(of_site), ..known })
    }

    pub fn of_site(&self) -> impl Iterator<Item = &Asset> {
        self.of_site.iter().flat_map(HashMap::values)
    }

    fn has(&self, id: &Id) -> bool {
        self.of_site.as_ref().is_some_and(|assets| assets.contains_key(id))
    }

    /// The asset that was probably meant, by its name or by an id that is nearly the same.
    pub fn like(&self, id: &Id) -> Option<&Id> {
        self.by_name.get(id.as_str()).and_then(Option::as_ref).or_else(|| self.by_likeness.get(&likeness(id)))
    }

    /// Some systems export an order's asset by its name, or by both, as in `Feed pump (A12)`.
    pub(crate) fn of_order(&self, written: &Id) -> Id {
        let named = || self.by_name.get(written.as_str()).cloned().flatten();
        let bracketed = || Some(Id::new(written.strip_suffix(')')?.rsplit_once('(')?.1));
        let meant = || named().or_else(|| bracketed().filter(|id| self.has(id)));
        (!self.has(written)).then(meant).flatten().unwrap_or_else(|| written.clone())
    }

    /// Takes note of an asset that the file names.
    pub(crate) fn meet(&mut self, id: &Id) {
        if self.has(id) || self.new.contains(id) {
            return;
        }
        self.new.insert(id.clone());
        let named = self.by_name.get(id.as_str()).cloned().flatten();
        let alike = match self.by_likeness.entry(likeness(id)) {
            Entry::Occupied(other) => Some(other.get().clone()),
            Entry::Vacant(place) => {
                place.insert(id.clone());
                None
            }
        };
        self.slips.extend(alike.or(named).map(|other| (id.clone(), other)));
    }

    pub(crate) fn meet_command(&mut self, command: &Command) {
        let named = match command {
            Command::RecordObservation(record) => [record.asset.as_ref(), None],
            Command::RegisterAsset(asset) => [Some(&asset.id), asset.fitted_to.as_ref()],
            Command::RaiseRequest(request) => [request.asset.as_ref(), None],
            Command::ShelveRule(shelf) => [shelf.asset.as_ref(), None],
            _ => [None, None],
        };
        named.into_iter().flatten().for_each(|id| self.meet(id));
    }

    /// Work orders are expected to name only assets of the register.
    pub(crate) fn note_on_orders(&self) -> Option<String> {
        let first = self.new.iter().min().filter(|_| self.of_site.is_some())?;
        Some(format!(
            "the orders name {} that the site lacks, such as `{}`; the import makes each",
            counted(self.new.len() as u64, "asset"),
            excerpt(first)
        ))
    }

    pub(crate) fn note_on_slips(&self) -> Option<String> {
        let told = |(new, other): &(Id, Id)| format!("`{}` beside `{}`", excerpt(new), excerpt(other));
        let more = self.slips.len().checked_sub(SLIPS_NAMED + 1).map(|more| format!("and {} more", more + 1));
        let named = Vec::from_iter(self.slips.iter().take(SLIPS_NAMED).map(told).chain(more));
        (!named.is_empty()).then(|| {
            format!(
                "ids are exact, so the import makes {} that may be meant for another: {}",
                counted(self.slips.len() as u64, "new asset"),
                named.join(", ")
            )
        })
    }
}
