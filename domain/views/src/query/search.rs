//! Finding records by parts of words, and the names that a form can suggest.

use std::rc::Rc;

use techlog_model::records::asset::Asset;
use techlog_model::records::observation::Row;
use techlog_model::{Id, Kind, SortOrder};

use crate::projectors::observation_facet;
use crate::query::Reader;
use crate::store::{Facet, Key, SearchWords, SortedIds};

/// A class is suggested if the reader may see one of its latest few observations.
const OBSERVATIONS_TRIED: usize = 3;

/// The last search, since a page may ask for the same words with several filters.
pub(super) type LastSearch = Option<(Kind, String, SortedIds)>;

impl Reader<'_> {
    /// The records that have these parts of words, and perhaps some that only used to.
    pub(super) fn found_by(&self, kind: Kind, search: &str) -> SortedIds {
        let mut last = self.last_search.borrow_mut();
        if let Some((.., ids)) =
            last.as_ref().filter(|(of, words, _)| (*of, words.as_str()) == (kind, search))
        {
            return ids.clone();
        }
        let mut ids = Vec::new();
        self.view.find_text(kind, &SearchWords::new(search), |id| ids.push(Key::of_id(id)));
        ids.sort();
        ids.dedup();
        let ids = Rc::new(ids);
        *last = Some((kind, search.into(), ids.clone()));
        ids
    }

    /// The reports that have these parts of words, the last recorded first.
    pub fn reports_with(&self, search: &str) -> impl Iterator<Item = Row> {
        let mut ids = Vec::new();
        self.view.find_text(Kind::Observation, &SearchWords::new(search), |id| ids.push(Id::new(id)));
        ids.into_iter().rev().filter_map(|id| self.observation(&id).ok())
    }

    /// The assets whose id is this one but for case, spaces and punctuation.
    pub fn assets_like(&self, id: &str) -> Vec<Asset> {
        self.view.ids_like(Kind::Asset, id).iter().filter_map(|id| self.record(id).ok()).collect()
    }

    /// The first of the classes that observations have been given, in their order.
    pub fn classes_in_use(&self, most: usize) -> Vec<Id> {
        let is_seen = |class: &Id| {
            let pointers = self
                .view
                .entries(observation_facet(&(Facet::Class, class.clone())).all(), SortOrder::Descending);
            let mut rows = pointers
                .take(OBSERVATIONS_TRIED)
                .filter_map(|(_, pointer)| self.view.row_at_pointer(&pointer));
            self.sees_everything() || rows.any(|row| self.allows_row(&row))
        };
        self.view.observation_classes().take(most).filter(is_seen).collect()
    }
}
