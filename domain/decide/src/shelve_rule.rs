//! Begins and ends the periods in which a rule raises no request.

use techlog_model::records::shelf::{Shelf, ShelveRule, UnshelveRule, Unshelved};
use techlog_model::{Code, Event, Id, Kind, Record};

use crate::context::{Decision, DecisionContext};

pub(crate) fn shelve(
    context: &DecisionContext,
    ShelveRule { id, rule, asset, from, until, reason }: ShelveRule,
) -> Decision {
    if rule.is_none() && asset.is_none() {
        return Err(Code::MissingField.because("name a `rule`, an `asset`, or both").into());
    }
    let at_once = from.is_none();
    let (from, until) = context.period(from, Some(context.any_end(until)?.into()), true)?;
    let shelf = Shelf {
        id: context.fresh_id(Kind::Shelf, id)?,
        rule,
        asset,
        from,
        until: until.unwrap_or(from),
        reason,
        at_once,
    };
    context.require_all(&shelf.sources())?;
    Ok(Event::RuleShelved(shelf.into()))
}

pub(crate) fn unshelve(
    context: &DecisionContext,
    UnshelveRule { id, rule, asset, at }: UnshelveRule,
) -> Decision {
    let at = context.past(at)?;
    let shelves = match id {
        Some(id) => vec![context.fetch::<Shelf>(&id)?],
        None => context.facts.shelves_ending_after(rule.as_ref(), asset.as_ref(), at),
    };
    let open = shelves.into_iter().filter(|shelf| shelf.until > at.max(shelf.from));
    let shelves: Vec<Id> = open.map(|shelf| shelf.id).collect();
    context.require_ids(Kind::Shelf, &shelves)?;
    if shelves.is_empty() {
        return Err(Code::NotFound
            .because("no such shelf is in force or to come; name one of the site's shelves")
            .into());
    }
    Ok(Event::RuleUnshelved(Unshelved { shelves, at }))
}
