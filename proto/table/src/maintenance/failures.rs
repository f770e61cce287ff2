//! A list of failures: a table with an asset and a time. It is read as work orders are, so a maintenance
//! system's export will do, less its planned and cancelled work.

use std::collections::BTreeSet;

use techlog_domain::records::request::RequestStatus;
use techlog_domain::text::counted;
use techlog_domain::{Id, Time};

use super::order_notes::on_work_types;
use super::{OldOrder, WorkOrders, usual};
use crate::error::ContentError;
use crate::layout::sample::{cells, is_date, is_number, mostly};
use crate::layout::{TableLayout, heading};
use crate::listing::listed;
use crate::source::ProgressCallback;
use crate::{Error, Options, SiteContext, TableFile, TableKind, passes};

/// What a count of steps may be headed, beside the usual names of a time.
const COUNT: &str = "cycle cycles step steps life failedat failure failurecycle failuretime";
const MARK: &str = "failed failure fail fault isfailure machinefailure broken breakdown label target anomaly";

pub struct FailureList {
    /// Each an asset and a time.
    pub failures: Vec<(Id, Time)>,
    pub notes: Vec<String>,
}

impl FailureList {
    /// Unless `own` says otherwise, its assets and times are taken to be written as those of the `readings` are.
    pub fn read<'a>(
        file: impl Into<TableFile<'a>>,
        (own, readings): (&Options, &Options),
        site: &SiteContext,
        progress: ProgressCallback,
    ) -> Result<FailureList, Error> {
        let (file, own) = (file.into(), Options { kind: Some(TableKind::Requests), ..own.with_map()? });
        let options = passes::read_table(file, &own, progress, |_, layout, own| {
            refuse_marks(layout)?;
            Ok(fitted(layout, own, readings))
        })?;
        // A failure in the future is no bad row. It is counted later among those that lie outside the data.
        let site = SiteContext { latest: Time::MAX, ..*site };
        let WorkOrders { mut orders, notes_on_reading: mut notes, preview } =
            WorkOrders::read(file, &options, &site, progress)?;
        notes.extend(on_work_types(&orders, &options));
        let is_no_failure = |order: &mut OldOrder| {
            let status = order.request.finished.as_ref().map(|finished| finished.status);
            order.request.planned || status == Some(RequestStatus::Cancelled)
        };
        if let Some((count, path)) = preview.skipped() {
            notes.push(format!("{} skipped, and saved in {}", counted(count, "bad row"), path.display()));
        }
        if let left_out @ [_, ..] = &Vec::from_iter(orders.extract_if(.., is_no_failure))[..] {
            let planned = left_out.iter().filter(|order| order.request.planned);
            let types = BTreeSet::from_iter(planned.filter_map(|order| order.work_type.as_deref()));
            let named =
                if types.is_empty() { String::new() } else { format!(" ({})", listed(types.into_iter())) };
            notes.push(format!(
                "{} left out, as cancelled or planned work{named}",
                counted(left_out.len() as u64, "row")
            ));
        }
        let failures = orders.into_iter().filter_map(|order| Some((order.request.asset?, order.raised_at)));
        Ok(FailureList { failures: failures.collect(), notes })
    }
}

/// Refuses a table with a row for every day and a 1 where the asset failed, since each row would count as a
/// failure.
fn refuse_marks(TableLayout { headings, sample, .. }: &TableLayout) -> Result<(), ContentError> {
    let says_no =
        |cell: &str| ["0", "false", "no", "n"].iter().any(|no| cell.trim().eq_ignore_ascii_case(no));
    let is_mark = |cell: &str| {
        says_no(cell) || ["1", "true", "yes", "y"].iter().any(|yes| cell.trim().eq_ignore_ascii_case(yes))
    };
    let marks = headings.iter().enumerate().find(|(column, heading)| {
        heading.rank(MARK).is_some()
            && cells(sample, *column).any(says_no)
            && cells(sample, *column).all(is_mark)
    });
    marks.map_or(Ok(()), |(_, heading)| {
        Err(ContentError::FailuresAreMarked { heading: heading.written.to_string() })
    })
}

/// The list's own options, with those of the readings that fit its columns.
fn fitted(layout: &TableLayout, own: &Options, readings: &Options) -> Options {
    let TableLayout { headings, sample, .. } = layout;
    let find = |name: &String| heading::matching(headings, name).first().copied();
    let usual = |names: &str| (0..headings.len()).find(|column| headings[*column].rank(names).is_some());
    let other = |column: Option<usize>| column.filter(|_| headings.len() == 2).map(|column| 1 - column);
    let name = |column: usize| headings[column].written.to_string();

    let named_asset = own.asset_column.iter().chain(&readings.asset_column).find_map(find);
    let usual_asset = [usual::ASSET_ID, usual::ASSET, heading::ASSET].into_iter().find_map(usual);
    let named_time = own.time_column.iter().chain(&readings.time_column).find_map(find);
    let counted_time = || usual(heading::TIME).or(usual(COUNT)).or(other(named_asset.or(usual_asset)));
    let time = named_time.or(layout.time_columns.first().copied()).or_else(counted_time);

    let mut options = own.clone();
    if own.asset.is_none() && own.asset_column.is_none() {
        options.asset_column = named_asset.or(other(time).filter(|_| readings.asset.is_none())).map(name);
        options.asset = readings.asset.clone().filter(|_| named_asset.or(usual_asset).is_none());
    }
    if own.time_column.is_empty() && (named_time.is_some() || layout.time_columns.is_empty()) {
        let has_all = named_time.is_some() && readings.time_column.iter().all(|name| find(name).is_some());
        options.time_column =
            if has_all { readings.time_column.clone() } else { Vec::from_iter(time.map(name)) };
    }
    options.timezone = own.timezone.clone().or(readings.timezone.clone());
    let is_told = own.day_first || own.month_first || own.time_format.is_some() || own.time_step.is_some();
    if let Some(time) = time.filter(|_| !is_told) {
        let is_iso = |cell: &str| is_date(cell) && cell.as_bytes().get(4) == Some(&b'-');
        (options.day_first, options.month_first) = (readings.day_first, readings.month_first);
        options.time_format = readings.time_format.clone().filter(|_| !mostly(sample, time, is_iso));
        if mostly(sample, time, is_number) {
            (options.time_step, options.time_start) = (readings.time_step, readings.time_start);
        }
    }
    options
}
