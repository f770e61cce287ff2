//! What a decision may ask of the site.

use techlog_model::readings::Reading;
use techlog_model::records::annotation::Note;
use techlog_model::records::captured::Captured;
use techlog_model::records::comment::Comment;
use techlog_model::records::consequence::Consequence;
use techlog_model::records::fault::Fault;
use techlog_model::records::loss::Drops;
use techlog_model::records::observation::Row;
use techlog_model::records::photo::Photo;
use techlog_model::records::relationship::{Graph, Relationship};
use techlog_model::records::shelf::Shelf;
use techlog_model::records::state::State;
use techlog_model::records::token::TokenChange;
use techlog_model::{AnyRecord, Id, Kind, Record, Ref, Time, Value};

/// The site as it stands, with all that has been decided so far.
pub trait Facts {
    fn any_record(&self, kind: Kind, id: &Id) -> Option<AnyRecord>;
    /// Every form that the record has had, the oldest first.
    fn any_versions(&self, kind: Kind, id: &Id) -> Vec<AnyRecord>;
    fn exists(&self, item: &Ref) -> bool;
    /// The id that the next record of this kind takes.
    fn next_id(&self, kind: Kind) -> Id;
    /// A record as a message carries it.
    fn capture(&self, item: &Ref) -> Option<Captured>;

    /// The digest of the command that had this idempotency key, and the id in its receipt.
    fn command_with_key(&self, key: &Id) -> Option<(Id, Option<Id>)>;
    /// The digest of the command that created the item under an id of its sender's choice.
    fn creating_command(&self, item: &Ref) -> Option<Id>;

    /// Whether the sender's clearance reaches the item.
    fn allows(&self, item: &Ref) -> bool;
    /// Whether the sender may see some record that names the item.
    fn knows_of(&self, item: &Ref) -> bool;
    /// The highest level of the item and all that it is derived from.
    fn level(&self, item: &Ref) -> Option<Id>;
    fn own_level(&self, item: &Ref) -> Option<Id>;

    fn observation(&self, id: &Id) -> Option<Row>;
    /// Whether an observation with this very content is there.
    fn is_recorded(&self, reading: &Reading) -> bool;
    fn is_retracted(&self, observation: &Id) -> bool;
    fn is_untriaged(&self, observation: &Id) -> bool;
    fn is_dismissed(&self, observation: &Id) -> bool;
    /// The earliest time at which the asset is known to have been in service, by a registration.
    fn registered_at(&self, asset: &Id) -> Option<Time>;
    fn newest_observation_at(&self, asset: &str) -> Option<Time>;
    fn last_observation_between(&self, asset: &str, from: Time, to: Time) -> Option<Time>;

    fn would_close_cycle(&self, graph: Graph, from: &Id, to: &Id) -> bool;
    fn same_relationship(&self, relationship: &Relationship) -> Option<Id>;
    /// A consequence with the same observation, work and role.
    fn same_consequence(&self, consequence: &Consequence) -> Option<Id>;
    fn has_note(&self, item: &Ref, note: &Note) -> bool;
    /// The item's photos that are not removed, including those that the sender may not see.
    fn photos_on(&self, item: &Ref) -> Vec<Photo>;

    fn current_states(&self, item: &Ref) -> Vec<State>;
    /// The state types that this one leads to.
    fn successors(&self, state_type: &Id) -> Vec<Id>;
    fn unfinished_request(&self, fault: &Fault) -> Option<Id>;
    fn comments(&self, request: &Id) -> Vec<Comment>;
    /// The group of the rule's requests. The outer None means that the rule is not in force, or raises no
    /// requests.
    fn group_of_requests(&self, rule: &Id) -> Option<Option<Id>>;
    /// The earliest `since` of the request's standing episodes.
    fn fault_began_at(&self, request: &Id) -> Option<Time>;
    /// The values that the property was given for exactly this time, the last first.
    fn property_set_at(&self, owner: &Ref, name: &Id, at: Time) -> Vec<Value>;
    fn count_envelopes(&self, message: &Id) -> usize;
    /// Whether some destination still waits for the message, or has missed it.
    fn has_pending_delivery(&self, message: &Id) -> bool;
    /// The shelves on exactly this rule and asset that end after `at`.
    fn shelves_ending_after(&self, rule: Option<&Id>, asset: Option<&Id>, at: Time) -> Vec<Shelf>;
    fn unconfirmed_drops(&self) -> Option<Drops>;
    fn has_token_change(&self, change: &TokenChange) -> bool;
}

impl dyn Facts + '_ {
    pub fn record<R: Record>(&self, id: &Id) -> Option<R> {
        self.any_record(R::KIND, id)?.into_record()
    }

    pub fn versions<R: Record>(&self, id: &Id) -> impl Iterator<Item = R> + use<R> {
        self.any_versions(R::KIND, id).into_iter().filter_map(AnyRecord::into_record)
    }
}
