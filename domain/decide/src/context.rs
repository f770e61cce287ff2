//! What a command is decided against, and the checks that all commands share.

use techlog_model::records::request::Request;
use techlog_model::records::settings::Settings;
use techlog_model::text::excerpt;
use techlog_model::{
    Code, CommandTimes, Declined, Event, Id, Kind, Record, Ref, Refusal, Time, When, limits,
};

use crate::facts::Facts;

pub type Decision = Result<Event, Declined>;

pub struct DecisionContext<'a> {
    pub facts: &'a dyn Facts,
    pub settings: &'a Settings,
    pub moment: CommandTimes,
    /// The command brings another system's record, and no rule runs on it.
    pub imported: bool,
}

impl DecisionContext<'_> {
    /// Resolves a time that must not be in the future. The default is the time of receipt.
    pub fn past(&self, when: Option<When>) -> Result<Time, Refusal> {
        let time = when.map_or(Ok(self.moment.received_at), |when| self.any_time(when))?;
        if when.is_some() && time > self.moment.wall_clock + limits::CLOCK_AHEAD {
            let most = limits::CLOCK_AHEAD;
            return Err(Code::FutureTime.because(format!(
                "{time} is more than {most} ahead of the clock; check the sender's clock and zone"
            )));
        }
        Ok(time)
    }

    /// When work ended. A date means the end of that day or, for today's, now.
    pub fn past_end(&self, when: Option<When>) -> Result<Time, Refusal> {
        let Some(date @ When::Date(_)) = when else { return self.past(when) };
        match self.any_end(date)? {
            end if end <= self.moment.wall_clock => Ok(end),
            _ => Ok(self.past(when)?.max(self.moment.received_at)),
        }
    }

    pub fn any_end(&self, when: When) -> Result<Time, Refusal> {
        when.resolve_end(self.settings.timezone).map_err(|cause| Code::InvalidTime.because(cause))
    }

    pub fn any_time(&self, when: When) -> Result<Time, Refusal> {
        when.resolve(self.settings.timezone).map_err(|cause| Code::InvalidTime.because(cause))
    }

    /// A start and perhaps an end, which may lie ahead only for a plan.
    pub fn period(
        &self,
        at: Option<When>,
        until: Option<When>,
        plan: bool,
    ) -> Result<(Time, Option<Time>), Refusal> {
        let resolve = |when: When| if plan { self.any_time(when) } else { self.past(Some(when)) };
        let start = at.map_or(Ok(self.moment.received_at), resolve)?;
        match until.map(resolve).transpose()? {
            Some(end) if end < start => {
                Err(Code::InvalidTime.because(format!("the end {end} is before the start {start}")))
            }
            end => Ok((start, end)),
        }
    }

    /// Refuses `what`, if it is `given`, outside an import.
    pub fn only_imported(&self, what: &str, given: bool) -> Result<(), Refusal> {
        if given && !self.imported {
            let message = format!("{what} is for another system's records; send those with `rules=false`");
            return Err(Code::InvalidValue.because(message));
        }
        Ok(())
    }

    /// Refuses an item that does not exist. One above the sender's clearance is refused in the same words.
    pub fn require(&self, item: &Ref) -> Result<(), Refusal> {
        // An import does not bring photos or the other system's rule records, so references to them are
        // accepted unchecked.
        let left_behind = self.imported
            && matches!(item.kind, Kind::Rule | Kind::Episode | Kind::Shelf | Kind::Rejection | Kind::Photo);
        let exists = item.kind.exists_once_named() || left_behind || self.facts.exists(item);
        if exists && self.facts.allows(item) { Ok(()) } else { Err(Refusal::not_found(item)) }
    }

    pub fn require_all<'r>(&self, items: impl IntoIterator<Item = &'r Ref>) -> Result<(), Refusal> {
        items.into_iter().try_for_each(|item| self.require(item))
    }

    pub fn require_ids<'r>(&self, kind: Kind, ids: impl IntoIterator<Item = &'r Id>) -> Result<(), Refusal> {
        ids.into_iter().try_for_each(|id| self.require(&kind.with(id)))
    }

    pub fn fetch<R: Record>(&self, id: &Id) -> Result<R, Refusal> {
        let item = R::KIND.with(id);
        self.require(&item)?;
        self.facts.record(id).ok_or_else(|| Refusal::not_found(&item))
    }

    /// An unfinished request for the same fault as this one.
    pub fn unfinished_like(&self, request: &Request) -> Option<Id> {
        request.faults().iter().find_map(|fault| self.facts.unfinished_request(fault))
    }

    /// The id for a new record: the chosen one if it is free, or else a generated one.
    pub fn fresh_id(&self, kind: Kind, chosen: Option<Id>) -> Result<Id, Refusal> {
        match chosen {
            Some(id) if self.facts.exists(&kind.with(&id)) => Err(id_taken(kind, &id)),
            Some(id) => Ok(id),
            None => Ok(self.facts.next_id(kind)),
        }
    }
}

pub(crate) fn id_taken(kind: Kind, id: &Id) -> Refusal {
    Code::IdTaken.because(format!(
        "the {kind} `{}` exists with other content; records never change, so give this one a new id",
        excerpt(id)
    ))
}

pub(crate) fn one_of(item: &Ref, field: &str, kinds: &[Kind]) -> Result<(), Refusal> {
    if kinds.contains(&item.kind) {
        return Ok(());
    }
    let allowed: Vec<&str> = kinds.iter().map(|kind| kind.as_str()).collect();
    Err(Code::InvalidValue.because(format!(
        "`{field}` cannot be of kind {}; use {}",
        item.kind,
        allowed.join(" or ")
    )))
}

/// Sorts a set, and checks its size.
pub(crate) fn set_of<T: Ord>(field: &str, mut members: Vec<T>) -> Result<Vec<T>, Refusal> {
    members.sort();
    members.dedup();
    match members.len() {
        0 => Err(Code::InvalidValue.because(format!("`{field}` is empty; name at least one"))),
        n if n > limits::SET_MEMBERS => {
            Err(Code::TooLarge.because(format!("`{field}` names {n}; the limit is {}", limits::SET_MEMBERS)))
        }
        _ => Ok(members),
    }
}
