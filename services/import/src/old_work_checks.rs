//! Compares old work orders with what the site has, so that nothing about them goes wrong in silence.

use std::collections::{BTreeSet, HashMap};

use techlog_domain::query::Filter;
use techlog_domain::records::request::Request;
use techlog_domain::text::{counted, excerpt};
use techlog_table::OldOrder;

use crate::{ImportReporter, ImportTarget};

fn each_request<T: ImportTarget>(
    target: &T,
    filter: Filter,
    mut visit: impl FnMut(Request),
) -> Result<(), T::Error> {
    target.each_record("requests", filter, |request| Ok(serde_json::from_value(request).map(&mut visit)?))
}

/// Notes the orders that differ from their requests here. A finished request never changes, though its order
/// may have changed in the other system.
pub fn note_changes<T: ImportTarget>(
    target: &T,
    reporter: &impl ImportReporter,
    duplicates: &[&OldOrder],
) -> Result<(), T::Error> {
    let by_id =
        HashMap::<_, _>::from_iter(duplicates.iter().filter_map(|it| Some((it.request.id.as_ref()?, *it))));
    let times = || duplicates.iter().map(|order| order.raised_at);
    let Some((from, to)) = times().min().zip(times().max()) else { return Ok(()) };
    let (filter, mut changed) =
        (Filter { from: Some(from.into()), to: Some(to.into()), ..Filter::default() }, Vec::new());
    each_request(target, filter, |held| {
        let differs = |OldOrder { request, completed_at, .. }: &OldOrder| {
            let day = |at: Option<techlog_domain::Time>| at.map(|at| at.utc().date_naive());
            (request.finished.is_none() != held.status.is_unfinished()
                || request.planned && !held.planned && held.rule.is_none())
                || completed_at.is_some()
                    && (day(*completed_at), &request.failure_code)
                        != (day(held.finished_at), &held.failure_code)
        };
        changed.extend(by_id.get(&held.id).filter(|order| differs(order)).map(|order| order.line));
    })?;
    if let Some(first) = changed.iter().min() {
        reporter.note(format!(
            "the site keeps its own completion, failure code or type for {}, such as that of line {first}",
            counted(changed.len() as u64, "order")
        ));
    }
    Ok(())
}

/// Notes the services that are still due. A rule may have raised them before it knew of the imported work.
pub fn note_unfinished_services<T: ImportTarget>(
    target: &T,
    reporter: &impl ImportReporter,
    orders: &[OldOrder],
) -> Result<(), T::Error> {
    for rule in BTreeSet::from_iter(orders.iter().filter_map(|order| order.service.as_ref())) {
        let (mut ids, status) = (Vec::new(), Some("unfinished".into()));
        let filter = Filter { rule: Some(rule.clone()), status, ..Filter::default() };
        each_request(target, filter, |request| ids.extend((request.episodes > 0).then_some(request.id)))?;
        if let Some(first) = ids.first() {
            let (rule, count) = (excerpt(rule), counted(ids.len() as u64, "service"));
            reporter.note(format!(
                "`{rule}` has {count} due, such as {}; cancel any that this old work has answered",
                excerpt(first)
            ));
        }
    }
    Ok(())
}
