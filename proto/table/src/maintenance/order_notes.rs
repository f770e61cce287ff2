//! The notes that tell an importer what was assumed of the work orders, and what will come of them.

use std::collections::{BTreeMap, BTreeSet};

use techlog_domain::text::{counted, excerpt};

use super::OldOrder;
use super::order_columns::OrderColumns;
use super::order_words::is_same_type;
use crate::Options;
use crate::layout::TableLayout;
use crate::listing::listed;

pub fn remarks(
    orders: &[OldOrder],
    (layout, options): (&TableLayout, &Options),
    columns: &OrderColumns,
) -> Vec<String> {
    let of = |is_one: &dyn Fn(&OldOrder) -> bool, says: &str| {
        let (first, count) =
            (orders.iter().find(|it| is_one(it))?, orders.iter().filter(|it| is_one(it)).count());
        Some(format!("{says}: {}, such as {}", counted(count as u64, "order"), layout.place(first.line)))
    };
    let unfinished = match columns.completed.is_empty() && columns.status.is_none() {
        true => "no column tells of completion, so all stays open unless --completed-column names one",
        false => "unfinished work joins the work queue",
    };
    let same_time = "work is taken as done when it was raised, as no cell says otherwise";
    let is_one_time = columns.completed == layout.time_columns;
    let mut notes = Vec::from_iter(of(&|it| it.request.finished.is_none(), unfinished));
    notes.extend(of(&|it| it.is_undated || is_one_time && it.completed_at.is_some(), same_time));
    notes.extend(of(
        &|it| it.request.planned && it.service.is_none(),
        "by its work type, planned work does not count as a fault",
    ));
    notes.extend(on_work_types(orders, options));
    let mut spellings = BTreeMap::<String, BTreeSet<&str>>::new();
    for code in orders.iter().filter_map(|it| it.request.failure_code.as_deref()) {
        spellings.entry(code.to_lowercase()).or_default().insert(code);
    }
    if let Some(alike) = spellings.into_values().find(|alike| alike.len() > 1) {
        notes.push(format!(
            "failure codes such as {} differ only in case, and count apart",
            listed(alike.into_iter())
        ));
    }
    for (rule, _) in options.services() {
        let is_credited = |order: &OldOrder| order.service.as_deref() == Some(rule);
        let unused = || format!("no order fits --service {}", excerpt(rule));
        let titles =
            BTreeSet::from_iter(orders.iter().filter(|it| is_credited(it)).map(|it| &*it.request.title));
        let counted = of(&is_credited, &format!("services of `{}`", excerpt(rule)));
        notes.push(
            counted.map_or_else(unused, |note| {
                format!("{note}; their titles are {}", listed(titles.into_iter()))
            }),
        );
    }
    notes.dedup();
    notes
}

/// Warns of planned work that may be passing for faults.
pub fn on_work_types(orders: &[OldOrder], options: &Options) -> Vec<String> {
    let (faults, mut notes) = (orders.iter().filter(|it| !it.request.planned), Vec::new());
    let fault_types = BTreeSet::from_iter(faults.filter_map(|it| it.work_type.as_deref()));
    if fault_types.len() > 1 {
        let types = listed(fault_types.into_iter());
        notes.push(format!("the work types {types} count as faults; --planned names those that are not"));
    }
    for given in &options.planned {
        if !orders.iter().filter_map(|it| it.work_type.as_deref()).any(|it| is_same_type(given, it)) {
            notes.push(format!("no order has the work type of --planned {}", excerpt(given)));
        }
    }
    notes
}
