//! Keeps a fault whose request was rejected or cancelled from being raised again, just because an edit of
//! its rule ended its episode.

use serde::{Deserialize, Serialize};
use techlog_model::records::episode::Episode;
use techlog_model::records::request::Request;
use techlog_model::{Id, Kind, Ref, Time};
use techlog_rules::Trigger;

use crate::asset_run::AssetRun;

/// A rule's id, with a subject and a class.
pub type DismissedFault = (Id, Ref, Option<Id>);

/// A fault whose request was rejected or cancelled, and that was still going on when its rule was edited or left the asset.
#[derive(Serialize, Deserialize)]
pub struct DismissedRequest {
    request: Id,
    /// An episode that began by this time is the same fault. For a `when` rule it is `Time::MAX`, since any
    /// episode is until the asset is seen to be well.
    through: Time,
    /// The time of the asset's newest value for the rule when the episode was ended.
    seen_through: Option<Time>,
}

fn fault_of(episode: &Episode) -> Option<DismissedFault> {
    Some((episode.rule.clone(), episode.subject()?, episode.class.clone()))
}

impl AssetRun<'_, '_> {
    /// Remembers a dismissed request whose episode is about to be ended while its fault goes on.
    pub fn note_dismissal(&mut self, episode: &Episode) {
        let Some(&rule) = self.program.by_id.get(&episode.rule).filter(|_| !self.cause.is_legacy()) else {
            return;
        };
        let request = episode.request.as_ref().and_then(|id| self.history().record::<Request>(id));
        let through = match self.program.rule(rule).trigger {
            Trigger::When(_) => Time::MAX,
            _ => episode.last_member_at.unwrap_or(episode.since),
        };
        let seen_through = self.newest_value_before(rule);
        let dismissed = request.filter(|request| request.status.is_dismissed());
        let dismissal =
            dismissed.map(|request| DismissedRequest { request: request.id, through, seen_through });
        self.fleet.dismissals.extend(fault_of(episode).zip(dismissal));
    }

    /// Narrows a dismissal when the rule returns to the asset. If the rule has missed values, the asset may
    /// have been well meanwhile, so only an episode that began before those is the same fault.
    pub fn doubt_dismissal(&mut self, rule: usize) {
        let (newest, fault) = (self.newest_value_before(rule), self.own_fault(rule));
        if let Some(dismissal) = self.fleet.dismissals.get_mut(&fault).filter(|it| it.seen_through < newest) {
            dismissal.through = dismissal.seen_through.unwrap_or(Time::MIN);
        }
    }

    fn own_fault(&self, rule: usize) -> DismissedFault {
        (self.program.rule(rule).id.clone(), Kind::Asset.with(&self.asset.id), None)
    }

    /// The asset was seen to be well, so whatever fires next is another fault.
    #[inline]
    pub fn forget_dismissal(&mut self, rule: usize) {
        if !self.fleet.dismissals.is_empty() {
            self.fleet.dismissals.remove(&self.own_fault(rule));
        }
    }

    /// The rejected or cancelled request of the fault that this episode carries on across an edit.
    pub fn take_dismissal(&mut self, episode: &Episode) -> Option<Id> {
        let fault = fault_of(episode).filter(|_| !self.fleet.dismissals.is_empty())?;
        let DismissedRequest { request, through, .. } = self.fleet.dismissals.remove(&fault)?;
        let stands = self.history().record::<Request>(&request)?.status.is_dismissed();
        (stands && episode.since <= through).then_some(request)
    }
}
