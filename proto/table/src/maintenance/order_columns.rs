//! The part that each column plays in a table of work orders.

use super::usual;
use crate::layout::TableLayout;
use crate::layout::heading::{self, Heading, TIME};
use crate::layout::sample::{self, dates_only, is_date, mostly};
use crate::raw_row::RawRowBuf;
use crate::roles::Roles;
use crate::stamp;
use crate::time::{self, Notation};
use crate::{OptionError, Options};

pub struct OrderColumns {
    pub id: Option<usize>,
    /// None if `--asset` names it.
    pub asset: Option<usize>,
    pub model: Option<usize>,
    pub title: Option<usize>,
    pub description: Option<usize>,
    pub failure_code: Option<usize>,
    pub status: Option<usize>,
    pub work_type: Option<usize>,
    pub priority: Option<usize>,
    pub completed: Vec<usize>,
    /// The other columns, which are copied into the description.
    pub others: Vec<usize>,
}

/// `parts` are fragments of words, separated by spaces. Returns the index of the first that the heading has.
fn first_part(heading: &Heading, parts: &str) -> Option<usize> {
    parts.split(' ').position(|part| heading.key.contains(part))
}

/// Like `first_part`, but None if the heading names a planned date or a person.
fn part_in(heading: &Heading, parts: &str) -> Option<usize> {
    let has = |parts: &str| first_part(heading, parts);
    let is_end = has(usual::COMPLETED).is_some() || heading.key.contains("end");
    let mut words = heading.written.split(|c: char| !c.is_alphabetic()).map(str::to_lowercase);
    let is_foreseen =
        has(usual::FORESEEN).is_some() || is_end && words.any(|it| usual::FORESEEN_ENDS.contains(&&*it));
    has(parts).filter(|_| !is_foreseen && !heading.stem.ends_with("by"))
}

pub fn names_date(heading: &Heading) -> bool {
    [usual::RAISED, usual::STARTED, usual::COMPLETED].iter().any(|parts| part_in(heading, parts).is_some())
}

/// A column of dates whose heading has one of these parts, with its time of day if that stands next to it.
fn dated(headings: &[Heading], rows: &[RawRowBuf], parts: &str, notation: &Notation) -> Option<Vec<usize>> {
    let holds_dates = |column: &usize| {
        let is_time = |cell: &str| {
            notation.fits(cell) && (is_date(cell) || !matches!(notation, Notation::Usual) || cell.len() == 8)
        };
        // One that is named as a date is taken even if it cannot be read, so that its rows are refused.
        let is_named = headings[*column].mentions_time()
            && !mostly(rows, *column, stamp::is_clock)
            && !headings[*column].key.contains("time");
        let mut cells = sample::cells(rows, *column).take(sample::TRIAL_ROWS).peekable();
        let is_day_number = |cell: &str| {
            let is_code =
                ["code", "id", "no", "number"].iter().any(|end| headings[*column].stem.ends_with(end));
            !is_code && cell.replace(',', ".").parse().is_ok_and(|days| (30_000.0..60_000.0).contains(&days))
        };
        cells.peek().is_none() && parts == usual::COMPLETED
            || is_named
            || cells.any(|it| is_time(it) || is_day_number(it))
    };
    let ranked = (0..headings.len()).filter_map(|column| Some((part_in(&headings[column], parts)?, column)));
    let is_empty = |column: usize| sample::cells(rows, column).next().is_none();
    let (_, date) = ranked
        .filter(|(_, column)| holds_dates(column))
        .min_by_key(|(rank, at)| (is_empty(*at), *rank, headings[*at].key.len()))?;
    let is_clock = |column: &usize| {
        let is_named = |it: &Heading| {
            it.rank(TIME).is_some() || it.is_clock_of(&headings[date]) || part_in(it, parts).is_some()
        };
        headings.get(*column).is_some_and(is_named)
            && mostly(rows, *column, stamp::is_clock)
            && dates_only(rows, date)
    };
    Some([date].into_iter().chain(Some(date + 1).filter(is_clock)).collect())
}

/// Finds the columns that say when the work was raised. If a table says only when it was done, those are
/// used.
pub fn raised_columns(headings: &[Heading], rows: &[RawRowBuf], options: &Options) -> Option<Vec<usize>> {
    let notation = Notation::new(options).ok()?;
    let by_parts = |parts| dated(headings, rows, parts, &notation);
    let plain = || Some(time::columns::find(headings, rows, &[], &notation)).filter(|it| !it.is_empty());
    let is_usual = |columns: &Vec<usize>| headings[columns[0]].rank(TIME).is_some();
    let found =
        by_parts(usual::RAISED).or_else(|| plain().filter(is_usual)).or_else(|| by_parts(usual::STARTED));
    // Any other column of dates may be the date raised under an unknown name, so the user must then choose.
    let is_other = |column: usize| {
        let has_part = |parts: &str| first_part(&headings[column], parts).is_some();
        mostly(rows, column, is_date) && !has_part(usual::COMPLETED) && !has_part(usual::FORESEEN)
    };
    found.or_else(|| by_parts(usual::COMPLETED).filter(|_| !(0..headings.len()).any(is_other)))
}

impl OrderColumns {
    pub fn new(
        layout: &TableLayout,
        options: &Options,
        roles: &mut Roles,
    ) -> Result<OrderColumns, OptionError> {
        let TableLayout { headings, sample, time_columns, .. } = layout;
        for name in &options.time_column {
            heading::find(headings, name, "--raised-column")?;
        }
        if time_columns.is_empty() {
            return Err(OptionError::NoRaisedColumn { columns: layout.listed() });
        }
        let named =
            options.completed_column.iter().map(|name| heading::find(headings, name, "--completed-column"));
        let mut completed = named.collect::<Result<Vec<_>, _>>()?;
        if completed.is_empty() {
            let found = dated(headings, sample, usual::COMPLETED, &Notation::new(options)?);
            completed = found.filter(|it| roles.free().contains(&it[0])).unwrap_or_default();
        }
        time_columns.iter().for_each(|column| _ = roles.assign(*column, "raised"));
        completed.iter().for_each(|column| _ = roles.assign(*column, "completed"));
        let given = [
            (&options.asset_column, "asset"),
            (&options.id_column, "id"),
            (&options.title_column, "title"),
            (&options.description_column, "description"),
            (&options.failure_code_column, "failure code"),
            (&options.status_column, "status"),
            (&options.work_type_column, "work type"),
            (&options.model_column, "model"),
        ];
        let given: Vec<_> =
            given.iter().map(|(name, role)| roles.named(name.as_ref(), role)).collect::<Result<_, _>>()?;
        let mut column = |index: usize, role: &str, lists: &[&str]| {
            given[index].or_else(|| lists.iter().find_map(|names| roles.take_usual(names, role)))
        };
        let assets = [usual::ASSET_ID, usual::ASSET, heading::ASSET, usual::PLACE];
        let asset = column(0, "asset", if options.asset.is_some() { &[] } else { &assets });
        let (id, title) =
            (column(1, "id", &[usual::ORDER_ID, usual::PLAIN_ID]), column(2, "title", &[usual::TITLE]));
        let description = column(3, "description", &[usual::LONG_TEXT]);
        // With no title, `Problem` says in words what is wrong.
        let title = title.or_else(|| column(2, "title", &["problem fault failure"]));
        let failure_code = column(4, "failure code", &[usual::FAILURE_CODE]);
        let (status, work_type) =
            (column(5, "status", &[usual::STATUS]), column(6, "work type", &[usual::WORK_TYPE]));
        let (model, priority) = (given[7], roles.take_usual(usual::PRIORITY, "priority"));
        if asset.is_none() && options.asset.is_none() {
            return Err(OptionError::NoAsset { columns: layout.listed(), hints: String::new() });
        }
        let mut others = roles.free();
        others.iter().for_each(|column| _ = roles.assign(*column, "kept in the description"));
        // These cells are kept word for word too, since our few statuses and priorities lose detail.
        others.extend([status, work_type, priority].into_iter().flatten());
        others.sort_unstable();
        Ok(OrderColumns {
            id,
            asset,
            model,
            title,
            description,
            failure_code,
            status,
            work_type,
            priority,
            completed,
            others,
        })
    }
}
