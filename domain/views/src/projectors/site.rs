//! Projects what concerns the site itself: its settings, tokens, losses, clock, refused inputs, and the
//! commands that must be known again.

use techlog_model::records::loss::{DropNoticed, Drops};
use techlog_model::records::rejection::Rejection;
use techlog_model::records::settings::Settings;
use techlog_model::records::token::TokenChange;
use techlog_model::{Cause, Event, Id, Kind, Ref, SortOrder, Stamp, Time};

use crate::projectors::Projected;
use crate::store::{Facet, Key, StoredRecord, View, ViewName, ViewWriter, facet_keys, pack_as_json};

const SETTINGS: u8 = 0;
const TOKEN_CHANGES: u8 = 1;
const DROPS: u8 = 2;
const CLOCK_CORRECTIONS: u8 = 3;
const COMMAND_KEYS: u8 = 4;
const CREATING_COMMANDS: u8 = 5;

pack_as_json!(Settings, Drops, Rejection);

impl StoredRecord for Rejection {
    fn index_keys(&self) -> Vec<Key> {
        facet_keys(self, [(Facet::Type, Some(self.code.as_str()))])
    }
}

fn table(table: u8) -> Key {
    ViewName::Site.table(table)
}

fn token_key(name: &Id, created_at: Time, revoked: bool) -> Key {
    table(TOKEN_CHANGES).text(name).time(created_at).byte(revoked.into())
}

pub(super) fn project(writer: &mut ViewWriter, Projected { event, cause, .. }: Projected) {
    cause.into_iter().for_each(|cause| remember_command(writer, cause));
    let Stamp { position, recorded_at, .. } = *writer.stamp;
    match event {
        Event::SiteConfigured(settings) => writer.write(table(SETTINGS), &**settings),
        Event::TokenCreated(token) => writer.mark(token_key(&token.name, token.created_at, false)),
        Event::TokenRevoked(token) => writer.mark(token_key(&token.name, token.created_at, true)),
        Event::DropNoticed(DropNoticed { reason }) => {
            let count = writer.view().unconfirmed_drops().map_or(0, |drops| drops.count) + 1;
            writer.write(table(DROPS), &Drops { count, last_at: recorded_at, last_reason: reason.clone() });
        }
        Event::DropsConfirmed(_) => writer.remove(&table(DROPS)),
        Event::ClockCorrected(correction) => {
            writer.write(table(CLOCK_CORRECTIONS).number(position), &(position, correction.to))
        }
        Event::InputRejected(rejection) => writer.insert(&**rejection),
        _ => {}
    }
}

fn remember_command(writer: &mut ViewWriter, cause: &Cause) {
    let Some(digest) = &cause.digest else { return };
    let subject = cause.input.subject();
    if let Some(key) = &cause.key {
        writer.write(
            table(COMMAND_KEYS).id(key),
            &(digest.clone(), subject.as_ref().map(|item| item.id.clone())),
        );
    }
    if let Some(item) = subject.filter(|item| cause.input.creates_record() && item.kind != Kind::Observation)
    {
        writer.write(table(CREATING_COMMANDS).item(&item), digest);
    }
}

impl dyn View + '_ {
    pub fn settings(&self) -> Settings {
        self.read(&table(SETTINGS)).unwrap_or_default()
    }

    /// The drops that no operator has confirmed yet.
    pub fn unconfirmed_drops(&self) -> Option<Drops> {
        self.read(&table(DROPS))
    }

    pub fn has_token_change(&self, change: &TokenChange) -> bool {
        match change {
            TokenChange::Created(token) => {
                self.get(&token_key(&token.name, token.created_at, false)).is_some()
            }
            TokenChange::Revoked(token) => self.is_token_revoked(&token.name, token.created_at),
        }
    }

    pub fn is_token_revoked(&self, name: &Id, created_at: Time) -> bool {
        self.get(&token_key(name, created_at, true)).is_some()
    }

    /// The position of the last correction of the clock that was made by `time`, or 0. All before it had
    /// happened by then, whatever its recorded time says.
    pub(crate) fn last_correction_by(&self, time: Time) -> u64 {
        let mut corrections =
            self.values::<(u64, Time)>(table(CLOCK_CORRECTIONS).all(), SortOrder::Descending);
        corrections.find(|(_, at)| *at <= time).map_or(0, |(position, _)| position)
    }

    /// The digest of the command that had this idempotency key, and the id in its receipt.
    pub fn command_with_key(&self, key: &Id) -> Option<(Id, Option<Id>)> {
        self.read(&table(COMMAND_KEYS).id(key))
    }

    pub fn creating_command(&self, item: &Ref) -> Option<Id> {
        self.read(&table(CREATING_COMMANDS).item(item))
    }
}
