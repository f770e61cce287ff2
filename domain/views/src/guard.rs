//! Security classification. A record stands at the highest level among itself and all that it is
//! derived from. That is worked out when read, so a later classification covers the past too.
//!
//! A request, a message and an evaluation are derived only from what they rested on when they were made.
//! Otherwise one classified reading would hide work from those who could see it until then.
//!
//! A composite takes its members' level, and a request that of its rule. An asset does not take the level of
//! its model, or of what it is fitted to. A person, organisation, document or project that only classified
//! records name is hidden with them. `why` tells a reader when some evidence is withheld. The rule file needs
//! the clearance of its highest rule. Once any record is classified, the whole log, the rejections and the
//! examples of what devices sent need the highest clearance.
//!
//! This hides a record's content, and not always that it exists. Gaps in positions and ids, the site's counts
//! and a rule's health include hidden records. An open record shows the id of a classified one in `fitted_to`
//! or `repeat_of`. A taken id is refused as taken, and a reading for a classified asset is accepted from any
//! reporter.

use std::cell::RefCell;
use std::collections::BTreeSet;

use techlog_model::records::consequence::Consequence;
use techlog_model::records::evaluation::{Evaluation, EvaluationParameter};
use techlog_model::records::named::is_known_only_by_name;
use techlog_model::records::observation::RowKey;
use techlog_model::records::relationship::{Graph, Relationship};
use techlog_model::records::request::Request;
use techlog_model::records::settings::Settings;
use techlog_model::{Id, Kind, Record, Ref, SortOrder};

use crate::projectors::observation_facet;
use crate::store::{Facet, Key, View, about};

/// A position after every event.
const PRESENT: u64 = u64::MAX;

/// Says what a reader with a given clearance may see.
pub struct Guard<'a> {
    view: &'a dyn View,
    levels: &'a [Id],
    clearance: usize,
    /// The kinds of which any record is classified. Mostly none, and then nothing is looked up.
    classified: Vec<Kind>,
    unclassified: RefCell<BTreeSet<(Ref, u64)>>,
}

impl<'a> Guard<'a> {
    /// A `clearance` of None sees everything. One that the site does not list counts as the lowest.
    pub fn new(view: &'a dyn View, settings: &'a Settings, clearance: Option<&Id>) -> Guard<'a> {
        let levels = &settings.security_levels[..];
        let clearance = clearance.map_or(usize::MAX, |own| levels.iter().position(|l| l == own).unwrap_or(0));
        let classified = view.classified_kinds();
        Guard { view, levels, clearance, classified, unclassified: RefCell::default() }
    }

    pub fn sees_everything(&self) -> bool {
        self.classified.is_empty() || self.clearance >= self.levels.len().saturating_sub(1)
    }

    pub fn allows(&self, item: &Ref) -> bool {
        // A rejection may quote anything and has no record to take a level from, so it needs the highest
        // clearance.
        self.sees_everything()
            || item.kind != Kind::Rejection
                && self.level(item).is_none_or(|level| self.rank(&level) <= self.clearance)
    }

    /// For a person, document or the like, whether the reader may see some record that names it.
    pub fn knows_of(&self, item: &Ref) -> bool {
        self.sees_everything()
            || !is_known_only_by_name(item.kind)
            || self.view.records_naming(item).any(|record| self.allows(&record))
    }

    /// A level that the site no longer lists is the highest.
    fn rank(&self, level: &Id) -> usize {
        self.levels.iter().position(|known| known == level).unwrap_or(self.levels.len().saturating_sub(1))
    }

    pub fn level(&self, item: &Ref) -> Option<Id> {
        if self.classified.is_empty() {
            return None;
        }
        let mut unclassified = self.unclassified.borrow_mut();
        let (mut seen, mut waiting) = (BTreeSet::new(), vec![(item.clone(), PRESENT)]);
        let mut highest = None::<Id>;
        while let Some(next) = waiting.pop() {
            if unclassified.contains(&next) || !seen.insert(next.clone()) {
                continue;
            }
            let (item, known_by) = next;
            let own = self.view.own_level(&item);
            highest = highest.into_iter().chain(own).max_by_key(|level| self.rank(level));
            let known_by = match item.kind {
                Kind::Request | Kind::Message | Kind::Evaluation => self.made_at(&item),
                _ => known_by,
            };
            let sources = self.sources(&item, known_by).into_iter();
            // A record without sources has the same level at any position, so one cache entry serves them
            // all.
            waiting.extend(sources.map(|source| {
                let known_by = if source.kind.exists_once_named() { PRESENT } else { known_by };
                (source, known_by)
            }));
        }
        if highest.is_none() {
            unclassified.append(&mut seen);
        }
        highest
    }

    /// The position of the event that made the record.
    fn made_at(&self, item: &Ref) -> u64 {
        self.view.stamp(item).map_or(PRESENT, |stamp| stamp.position)
    }

    /// What the item was derived from at the position `known_by`.
    fn sources(&self, item: &Ref, known_by: u64) -> Vec<Ref> {
        let view = self.view;
        if item.kind == Kind::Observation {
            let subject = view.observation(&item.id).and_then(|row| row.observation.subject());
            return self.members(item, known_by).into_iter().chain(subject).collect();
        }
        let mut sources = crate::query::for_kind!(item.kind, R => {
            view.record::<R>(&item.id).map(|record| record.sources()).unwrap_or_default()
        }, Vec::new());
        match item.kind {
            Kind::Request => sources.extend(self.first_evidence(item, known_by)),
            // A state shows the latest finding for each type, so it takes the level of its ascriptions.
            Kind::State => {
                let ids = view.ids(Kind::Ascription, about(item), SortOrder::Ascending);
                let findings = ids.map(|id| Kind::Ascription.with(&id));
                sources.extend(findings.filter(|finding| self.made_at(finding) <= known_by));
            }
            Kind::Evaluation if self.classified.contains(&Kind::Observation) => {
                if let Some(Evaluation { asset: Some(asset), parameters, at, .. }) = view.record(&item.id) {
                    sources.extend(self.in_windows(&asset, &parameters, (at, known_by)));
                }
            }
            _ => {}
        }
        sources
    }

    fn members(&self, composite: &Ref, known_by: u64) -> Vec<Ref> {
        let mut members: BTreeSet<Id> =
            self.view.neighbours(Graph::Composition, true, composite.id.clone()).collect();
        if known_by != PRESENT && !members.is_empty() {
            let links = self.view.about::<Relationship>(composite).filter(Relationship::is_composition);
            let later = links.filter(|link| self.composed_at(link) > known_by);
            later.flat_map(|link| link.relating).for_each(|member| _ = members.remove(&member));
        }
        members.iter().map(|id| Kind::Observation.with(id)).collect()
    }

    /// A relationship changes only when it becomes a composition, so that is its last version.
    fn composed_at(&self, link: &Relationship) -> u64 {
        let versions = self.view.versions(&Key::record(Kind::Relationship, &link.id), 0, usize::MAX);
        versions.last().copied().unwrap_or(PRESENT)
    }

    /// What a rule raised the request on. The worker attaches the episode in the very next event,
    /// and links its observation in the one after.
    fn first_evidence(&self, request: &Ref, raised_at: u64) -> Vec<Ref> {
        let view = self.view;
        if view.record::<Request>(&request.id).is_none_or(|request| request.rule.is_none()) {
            return Vec::new();
        }
        let touched_at = |item: &Ref, step: u64| {
            let position = raised_at.saturating_add(step);
            view.history(item, position - 1, 1) == [position]
        };
        let episodes = view.ids(Kind::Episode, about(request), SortOrder::Ascending);
        let episode = episodes.map(|id| Kind::Episode.with(&id)).find(|episode| touched_at(episode, 1));
        let link =
            view.about::<Consequence>(request).find(|link| touched_at(&Kind::Consequence.with(&link.id), 2));
        episode.into_iter().chain(link.map(|link| Kind::Observation.with(&link.observation))).collect()
    }

    /// The classified readings within an evaluation's windows, which it does not name one by one. One
    /// that came after its position had no part in it.
    pub fn in_windows(
        &self,
        asset: &Id,
        parameters: &[EvaluationParameter],
        (end, position): RowKey,
    ) -> Vec<Ref> {
        let Some(start) = parameters.iter().filter_map(|parameter| parameter.window_from).min() else {
            return Vec::new();
        };
        let key = |time| observation_facet(&(Facet::ClassifiedOn, asset.clone())).time(time);
        let pointers = self.view.entries(key(start).through(&key(end.max(start))), SortOrder::Ascending);
        let rows = pointers.filter_map(|(_, pointer)| self.view.row_at_pointer(&pointer));
        let readings = rows.filter(|row| !row.observation.values.is_empty() && row.stamp.position < position);
        readings.map(|row| Kind::Observation.with(&row.observation.id())).collect()
    }
}
