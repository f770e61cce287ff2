//! Passes over the whole file, for what no single cell can settle.

use std::hash::BuildHasher;

use foldhash::HashMap;
use foldhash::quality::FixedState;
use techlog_domain::text::excerpt;

use crate::check::ReadSettings;
use crate::clock::Instant;
use crate::error::{CellError, ContentError, OptionError, ScanError};
use crate::limits::ORDERED_SERIES;
use crate::number::{Marks, Spelling};
use crate::plan::{Field, Plan};
use crate::record::Record;
use crate::source::{Separator, Shape, Source};
use crate::stamp::{self, DAY, Order, Spelled};
use crate::{Decimal, Pass};

fn each_row(
    source: &mut Source,
    shape: &Shape,
    after_line: u64,
    mut take: impl FnMut(Record),
) -> Result<(), ScanError> {
    source.scan(shape, &mut |record| {
        if record.line > after_line {
            take(record);
        }
        Ok(true)
    })
}

/// The one order of day, month and year that fits every date of the column.
pub fn date_order(source: &mut Source, settings: &mut ReadSettings) -> Result<Order, ScanError> {
    let ReadSettings { layout, clock, .. } = settings;
    let (latest, word) = (clock.latest.micros() + DAY, layout.shape.line_word());
    // For each order, the first date that it cannot read; for each pair, the first that they read apart.
    let (mut against, mut apart): ([Option<String>; 3], [Option<String>; 3]) = Default::default();
    let column = excerpt(&layout.headings[clock.columns[0]].written);
    each_row(source, &layout.shape, layout.last_heading_line, |record| {
        let text = clock.text(record);
        let Some(Spelled::ByOrder(mut readings)) = stamp::parse(text) else { return };
        readings[Order::Year as usize].take_if(|stamp| stamp.wall > latest);
        let place = || format!("{word} {}, column `{column}`: `{}`", record.line, excerpt(text));
        for order in (0..3).filter(|_| readings.iter().any(Option::is_some)) {
            if readings[order].is_none() {
                against[order].get_or_insert_with(place);
            }
            if readings[order] != readings[(order + 1) % 3] {
                apart[order].get_or_insert_with(place);
            }
        }
    })?;
    let open = (0..3).find_map(|order| {
        apart[order].as_ref().filter(|_| against[order].is_none() && against[(order + 1) % 3].is_none())
    });
    let fitting =
        [Order::Day, Order::Month, Order::Year].into_iter().find(|order| against[*order as usize].is_none());
    match (open, fitting, &against) {
        (Some(place), ..) => {
            Err(OptionError::AmbiguousDate { place: place.clone(), year_first_fits: against[2].is_none() }
                .into())
        }
        (_, None, [Some(not_day), Some(not_month), _]) => {
            Err(ContentError::MixedDateOrders { not_day: not_day.clone(), not_month: not_month.clone() }
                .into())
        }
        (_, order, _) => Ok(order.unwrap_or(Order::Day)),
    }
}

#[derive(Clone, Copy, Default)]
struct MarkEvidence {
    numbers: u64,
    texts: u64,
    point: bool,
    comma: bool,
    open_comma: bool,
}

/// Each column's decimal mark: by its own cells, or else by those of the other columns.
pub fn decimal_marks(source: &mut Source, settings: &ReadSettings) -> Result<Vec<Marks>, ScanError> {
    let ReadSettings { layout, plan, options, cells, .. } = settings;
    let mut columns = vec![MarkEvidence::default(); layout.headings.len()];
    each_row(source, &layout.shape, layout.last_heading_line, |record| {
        for column in plan.value_columns() {
            let (cell, seen) = (record.get(column), &mut columns[column]);
            if cell.is_empty() || cells.is_null(cell) {
                continue;
            }
            let Some(spelling) = Spelling::of(cell) else {
                // Words such as `offline` stand in for readings, and do not make a column one of text.
                seen.texts += u64::from(cell.contains(|c: char| c.is_ascii_digit()));
                continue;
            };
            // On their own, `(1)` and `12-` are labels. Among numbers they are negative.
            let is_label = cell.ends_with([')', '-']) && !cell.contains(['.', ',']);
            *(if is_label { &mut seen.texts } else { &mut seen.numbers }) += 1;
            if !record.is_exact(column) {
                seen.point |= spelling.proves() == Some(Decimal::Point);
                seen.comma |= spelling.proves() == Some(Decimal::Comma)
                    && (cell.contains(',') || cell.matches('.').count() == 2);
                seen.open_comma |= spelling.is_open() && cell.contains(',');
            }
        }
    })?;
    let is_long = |column: usize| plan.long.is_some_and(|long| long.value == column);
    let numeric = |column: usize| columns[column].numbers >= columns[column].texts || is_long(column);
    let anywhere =
        |test: fn(&MarkEvidence) -> bool| (0..columns.len()).any(|at| numeric(at) && test(&columns[at]));
    let file = (anywhere(|seen| seen.point), anywhere(|seen| seen.comma));
    let commas_divide = layout.shape == Shape::Delimited(Separator::Byte(b','));
    let marks =
        |(column, seen): (usize, &MarkEvidence)| match ((seen.point, seen.comma), file, options.decimal) {
            _ if !numeric(column) => Marks::Text,
            (.., Some(given)) => Marks::Decimal(given),
            ((true, false), ..) | ((false, false), (true, false), _) => Marks::Decimal(Decimal::Point),
            ((false, true), ..) => Marks::Decimal(Decimal::Comma),
            // Where commas divide the cells, another column's `"1,5"` may well be a list.
            ((false, false), (false, true), _) if commas_divide && !seen.open_comma => Marks::Open,
            ((false, false), (false, true), _) => Marks::Decimal(Decimal::Comma),
            ((false, false), (_, comma), _) if !seen.open_comma && (!comma || commas_divide) => {
                Marks::Decimal(Decimal::Point)
            }
            _ => Marks::Open,
        };
    Ok(columns.iter().enumerate().map(marks).collect())
}

/// What the order of the rows says about the hours that the clocks repeat.
#[derive(Default)]
pub struct RepeatedHours {
    series: HashMap<u64, Series>,
    /// By series and week.
    hours: HashMap<(u64, i64), Hour>,
}

/// The series that all rows belong to, for files in one time order across assets.
const WHOLE_FILE: u64 = 0;

#[derive(Default)]
struct Series {
    last: Option<(i64, bool)>,
    rises: u64,
    falls: u64,
}

#[derive(Default)]
struct Hour {
    rows: u64,
    last: i64,
    /// For steps back, level and forward: how many there are, and the line of the last.
    steps: [(u64, u64); 3],
}

impl RepeatedHours {
    pub fn survey(source: &mut Source, settings: &mut ReadSettings) -> Result<RepeatedHours, ScanError> {
        let ReadSettings { layout, clock, plan, .. } = settings;
        let (mut found, mut open) = (RepeatedHours::default(), None);
        each_row(source, &layout.shape, layout.last_heading_line, |record| match clock.read(record) {
            Ok(instant) => [series_of(plan, record), WHOLE_FILE]
                .into_iter()
                .for_each(|key| found.note(key, instant, record.line)),
            Err(CellError::Ambiguous(ambiguity)) => open = Some(ambiguity),
            Err(_) => {}
        })?;
        open.map_or(Ok(found), |ambiguity| Err(ScanError::Ambiguous(ambiguity)))
    }

    fn note(&mut self, key: u64, instant: Instant, line: u64) {
        if self.series.len().max(self.hours.len()) >= ORDERED_SERIES && !self.series.contains_key(&key) {
            return;
        }
        let (at, repeated) = match instant {
            Instant::One(at) => (at, false),
            Instant::Either(first, _) => (first, true),
        };
        let series = self.series.entry(key).or_default();
        if let Some((last, _)) = series.last.replace((at, repeated)).filter(|(_, was)| !(*was && repeated)) {
            series.rises += u64::from(at > last);
            series.falls += u64::from(at < last);
        }
        if repeated {
            let hour = self.hours.entry((key, week_of(at))).or_default();
            if hour.rows > 0 {
                let step = &mut hour.steps[(at.cmp(&hour.last) as i8 + 1) as usize];
                *step = (step.0 + 1, line);
            }
            (hour.rows, hour.last) = (hour.rows + 1, at);
        }
    }

    /// The pass that a row belongs to, if its rows run one way and turn back exactly once in that hour.
    pub fn pass(&self, plan: &Plan, record: Record, first: i64) -> Option<Pass> {
        [series_of(plan, record), WHOLE_FILE].into_iter().find_map(|key| {
            let (series, hour) = (self.series.get(&key)?, self.hours.get(&(key, week_of(first)))?);
            let [back, level, forward] = hour.steps;
            let (rises, falls) = if series.rises + series.falls > 0 {
                (series.rises, series.falls)
            } else {
                (forward.0.saturating_sub(1), back.0.saturating_sub(1))
            };
            let oldest_first = Some(rises > falls).filter(|_| rises.max(falls) > rises.min(falls) * 20)?;
            let turn = match if oldest_first { back } else { forward } {
                (1, line) => line,
                (0, _) if hour.rows == 2 && level.0 == 1 && key != WHOLE_FILE => level.1,
                _ => return None,
            };
            Some(if (record.line < turn) == oldest_first { Pass::First } else { Pass::Second })
        })
    }
}

/// Tells one change of the clocks from another. These weeks begin on Wednesdays, when none is made.
fn week_of(at: i64) -> i64 {
    (at + DAY / 2).div_euclid(7 * DAY)
}

fn series_of(plan: &Plan, record: Record) -> u64 {
    let asset = if let Field::Column(column) = plan.asset { record.get(column) } else { "" };
    FixedState::default().hash_one((asset, plan.long.map(|long| record.get(long.metric)))) | 1
}
