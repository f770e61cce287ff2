//! Answers a decision's questions from the views.

use std::cell::OnceCell;

use techlog_decide::{DecisionContext, Facts};
use techlog_model::readings::Reading;
use techlog_model::records::annotation::Note;
use techlog_model::records::captured::Captured;
use techlog_model::records::comment::Comment;
use techlog_model::records::consequence::Consequence;
use techlog_model::records::episode::Episode;
use techlog_model::records::fault::Fault;
use techlog_model::records::loss::Drops;
use techlog_model::records::observation::Row;
use techlog_model::records::photo::Photo;
use techlog_model::records::relationship::{Graph, Relationship};
use techlog_model::records::settings::Settings;
use techlog_model::records::shelf::Shelf;
use techlog_model::records::state::State;
use techlog_model::records::token::TokenChange;
use techlog_model::{AnyRecord, CommandTimes, Id, Kind, Ref, Time, Value};
use techlog_rules::RuleSet;
use techlog_views::store::View;
use techlog_views::{Guard, Projectors, query};

use crate::numbers::IdNumbers;

pub(crate) struct ViewFacts<'a> {
    projectors: &'a Projectors,
    numbers: &'a IdNumbers,
    settings: &'a Settings,
    rules: &'a RuleSet,
    clearance: Option<&'a Id>,
    /// Making one costs a look-up, and a reading needs none.
    guard: OnceCell<Guard<'a>>,
}

impl<'a> ViewFacts<'a> {
    #[inline]
    pub fn new(
        projectors: &'a Projectors,
        numbers: &'a IdNumbers,
        (settings, rules): (&'a Settings, &'a RuleSet),
        clearance: Option<&'a Id>,
    ) -> Self {
        ViewFacts { projectors, numbers, settings, rules, clearance, guard: OnceCell::new() }
    }

    #[inline]
    pub fn context(&self, moment: CommandTimes, imported: bool) -> DecisionContext<'_> {
        DecisionContext { facts: self, settings: self.settings, moment, imported }
    }

    fn view(&self) -> &'a dyn View {
        self.projectors.view()
    }

    pub fn guard(&self) -> &Guard<'a> {
        self.guard.get_or_init(|| Guard::new(self.view(), self.settings, self.clearance))
    }
}

impl Facts for ViewFacts<'_> {
    fn any_record(&self, kind: Kind, id: &Id) -> Option<AnyRecord> {
        query::any_record(self.view(), kind, id)
    }

    fn any_versions(&self, kind: Kind, id: &Id) -> Vec<AnyRecord> {
        query::any_versions(self.view(), kind, id)
    }

    fn exists(&self, item: &Ref) -> bool {
        self.view().exists(item)
    }

    fn next_id(&self, kind: Kind) -> Id {
        self.numbers.next_id(kind)
    }

    fn capture(&self, item: &Ref) -> Option<Captured> {
        query::capture(self.view(), item)
    }

    fn command_with_key(&self, key: &Id) -> Option<(Id, Option<Id>)> {
        self.view().command_with_key(key)
    }

    fn creating_command(&self, item: &Ref) -> Option<Id> {
        self.view().creating_command(item)
    }

    fn allows(&self, item: &Ref) -> bool {
        self.clearance.is_none() || self.guard().allows(item)
    }

    fn knows_of(&self, item: &Ref) -> bool {
        self.guard().knows_of(item)
    }

    fn level(&self, item: &Ref) -> Option<Id> {
        self.guard().level(item)
    }

    fn own_level(&self, item: &Ref) -> Option<Id> {
        self.view().own_level(item)
    }

    fn observation(&self, id: &Id) -> Option<Row> {
        self.view().observation(id)
    }

    fn is_recorded(&self, reading: &Reading) -> bool {
        self.newest_observation_at(reading.asset) >= Some(reading.at) && self.view().is_recorded(reading)
    }

    fn is_retracted(&self, observation: &Id) -> bool {
        self.view().retraction(observation).is_some()
    }

    fn is_untriaged(&self, observation: &Id) -> bool {
        self.view().is_untriaged(observation)
    }

    fn is_dismissed(&self, observation: &Id) -> bool {
        self.view().dismissal(observation).is_some()
    }

    fn newest_observation_at(&self, asset: &str) -> Option<Time> {
        self.projectors.newest().of(asset)
    }

    fn last_observation_between(&self, asset: &str, from: Time, to: Time) -> Option<Time> {
        self.view().last_observed_at(asset, from..=to)
    }

    fn would_close_cycle(&self, graph: Graph, from: &Id, to: &Id) -> bool {
        self.view().would_close_cycle(graph, from, to)
    }

    fn same_relationship(&self, relationship: &Relationship) -> Option<Id> {
        self.view().same_relationship(relationship)
    }

    fn same_consequence(&self, consequence: &Consequence) -> Option<Id> {
        self.view().same_consequence(consequence)
    }

    fn has_note(&self, item: &Ref, note: &Note) -> bool {
        self.view().has_note(item, note)
    }

    fn photos_on(&self, item: &Ref) -> Vec<Photo> {
        self.view().photos_on(item)
    }

    fn current_states(&self, item: &Ref) -> Vec<State> {
        self.view().current_states(item)
    }

    fn comments(&self, request: &Id) -> Vec<Comment> {
        self.view().comments(request, usize::MAX)
    }

    fn successors(&self, state_type: &Id) -> Vec<Id> {
        self.view().neighbours(Graph::LeadsTo, true, state_type.clone()).collect()
    }

    fn unfinished_request(&self, fault: &Fault) -> Option<Id> {
        self.view().fault_requests(fault).unfinished.into_iter().next()
    }

    fn group_of_requests(&self, rule: &Id) -> Option<Option<Id>> {
        Some(self.rules.rules.iter().find(|known| known.id == *rule)?.request.as_ref()?.group.clone())
    }

    fn fault_began_at(&self, request: &Id) -> Option<Time> {
        let episodes = self.view().about::<Episode>(&Kind::Request.with(request));
        episodes.map(|episode| episode.since).min()
    }

    fn registered_at(&self, asset: &Id) -> Option<Time> {
        self.view().registered_at(asset)
    }

    fn property_set_at(&self, owner: &Ref, name: &Id, at: Time) -> Vec<Value> {
        self.view().property_values(owner, name, at..=at).map(|set| set.value).collect()
    }

    fn has_pending_delivery(&self, message: &Id) -> bool {
        self.view().has_pending_delivery(message)
    }

    fn count_envelopes(&self, message: &Id) -> usize {
        self.view().envelopes_of(message).len()
    }

    fn shelves_ending_after(&self, rule: Option<&Id>, asset: Option<&Id>, at: Time) -> Vec<Shelf> {
        self.view().shelves_ending_after(rule, asset, at)
    }

    fn unconfirmed_drops(&self) -> Option<Drops> {
        self.view().unconfirmed_drops()
    }

    fn has_token_change(&self, change: &TokenChange) -> bool {
        self.view().has_token_change(change)
    }
}
