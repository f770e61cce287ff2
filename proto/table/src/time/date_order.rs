//! The order of day, month and year, which only all the dates of a file can settle.
//!
//! `25.03.04` has the day first, unless that makes the rows jump by years, which stops the import.

use techlog_domain::Time;
use techlog_domain::text::excerpt;

use super::{Notation, RowClock};
use crate::Options;
use crate::error::{ContentError, OptionError, ScanError};
use crate::layout::TableLayout;
use crate::raw_row::RawRow;
use crate::source::TableSource;
use crate::stamp::{self, DAY, DateOrder, Spelled, WallTime};

const YEAR: i64 = 365 * DAY;
/// With fewer, dates may be in order by chance.
const ROWS_THAT_SHOW_ORDER: u64 = 6;

/// How the times run down a column, under one way to read them.
#[derive(Clone, Copy, Default)]
struct TimeSequence {
    last: Option<i64>,
    newest: i64,
    rows: u64,
    travelled: f64,
    longest_step: i64,
    has_risen: bool,
    has_fallen: bool,
}

impl TimeSequence {
    fn pass(&mut self, WallTime { wall, .. }: WallTime) {
        let step = wall - self.last.replace(wall).unwrap_or(wall);
        self.newest = if self.rows == 0 { wall } else { self.newest.max(wall) };
        (self.rows, self.travelled) = (self.rows + 1, self.travelled + step.abs() as f64);
        self.longest_step = self.longest_step.max(step.abs());
        (self.has_risen, self.has_fallen) = (self.has_risen || step > 0, self.has_fallen || step < 0);
    }

    fn is_in_order(&self) -> bool {
        !(self.has_risen && self.has_fallen)
    }
}

/// What the dates say for and against each order. The arrays go by `DateOrder`.
#[derive(Default)]
struct OrderEvidence {
    /// For each order, the first date that it cannot read.
    against: [Option<String>; 3],
    /// For each order, the first date that it and the next order read differently.
    apart: [Option<String>; 3],
    courses: [TimeSequence; 3],
    /// The first date that is written with dots. Such dates rarely start with a two-digit year.
    dotted: Option<String>,
    has_clock: bool,
}

impl OrderEvidence {
    fn take(
        &mut self,
        mut readings: [Option<WallTime>; 3],
        text: &str,
        latest: i64,
        place: impl Fn() -> String,
    ) {
        readings[DateOrder::Year as usize].take_if(|stamp| stamp.wall > latest);
        if text.split(' ').any(|word| word.get(2..3) == Some(".")) {
            self.dotted.get_or_insert_with(&place);
        }
        self.has_clock |= readings.iter().flatten().any(|stamp| stamp.wall % DAY != 0);
        for order in (0..3).filter(|_| readings.iter().any(Option::is_some)) {
            match readings[order] {
                Some(stamp) => self.courses[order].pass(stamp),
                None => _ = self.against[order].get_or_insert_with(&place),
            }
            if readings[order] != readings[(order + 1) % 3] {
                self.apart[order].get_or_insert_with(&place);
            }
        }
    }

    fn settle(mut self, notes: &mut Vec<String>) -> Result<DateOrder, ScanError> {
        let fits = |order: DateOrder| self.against[order as usize].is_none();
        if let (Some(place), true) = (&self.dotted, fits(DateOrder::Day) && fits(DateOrder::Year)) {
            let [day, _, year] = self.courses;
            let jumps = day.longest_step > YEAR - 2 * DAY && day.travelled > 10.0 * year.travelled;
            // Yearly inspections also jump by years when read with the day first. They have no time of day
            // and that reading gives the later dates, so they are let through.
            if jumps && (self.has_clock || year.newest > day.newest) {
                return Err(OptionError::YearMayBeFirst { place: place.clone() }.into());
            }
            if day.longest_step < DAY && year.newest > day.newest + 5 * YEAR {
                notes.push(format!(
                    "{place} is read with the day first; if the year is first, give --time-format"
                ));
            }
            self.against[DateOrder::Year as usize] = Some(place.clone());
        }
        let OrderEvidence { against, apart, .. } = self;
        let is_open = |order: &usize| against[*order].is_none() && against[(order + 1) % 3].is_none();
        let open = (0..3).filter(is_open).find_map(|order| apart[order].clone());
        let fitting = [DateOrder::Day, DateOrder::Month, DateOrder::Year]
            .into_iter()
            .find(|it| against[*it as usize].is_none());
        match (open, fitting, against) {
            (Some(place), _, [.., not_year]) => {
                Err(OptionError::AmbiguousDate { place, year_first_fits: not_year.is_none() }.into())
            }
            (_, None, [Some(not_day), Some(not_month), _]) => {
                Err(ContentError::MixedDateOrders { not_day, not_month }.into())
            }
            (_, order, _) => Ok(order.unwrap_or(DateOrder::Day)),
        }
    }
}

/// A spreadsheet that expects the other order swaps each date that it can, and leaves the others as text.
#[derive(Default)]
struct SwapEvidence {
    /// The first date that is text, and the first converted one that swapping changes.
    text: Option<String>,
    converted: Option<WallTime>,
    /// Some date is not as such a spreadsheet would have left it.
    is_ruled_out: bool,
    as_they_are: TimeSequence,
    swapped_back: TimeSequence,
}

impl SwapEvidence {
    fn take(&mut self, spelled: Spelled, text: &str, latest: i64) {
        let both = match spelled {
            Spelled::Plain(stamp) if stamp::is_year_first(text) => {
                let swapped = stamp.swapped().filter(|swapped| swapped.wall <= latest);
                self.converted =
                    self.converted.or(swapped.filter(|swapped| *swapped != stamp).and(Some(stamp)));
                swapped.map(|swapped| (stamp, swapped))
            }
            Spelled::ByOrder([Some(stamp), None, _] | [None, Some(stamp), _]) => {
                self.text.get_or_insert_with(|| excerpt(text));
                Some((stamp, stamp))
            }
            _ => None,
        };
        let Some((as_it_is, swapped)) = both else { return self.is_ruled_out = true };
        self.as_they_are.pass(as_it_is);
        self.swapped_back.pass(swapped);
    }

    fn check(self, column: String) -> Result<(), OptionError> {
        let are_right = self.as_they_are.rows >= ROWS_THAT_SHOW_ORDER
            && self.as_they_are.is_in_order()
            && !self.swapped_back.is_in_order();
        match self.text.zip(self.converted).filter(|_| !self.is_ruled_out && !are_right) {
            Some((text, stamp)) => {
                let converted = Time::saturating_from_micros(stamp.wall).utc().date_naive().to_string();
                Err(OptionError::HalfSwapped { column, text, converted })
            }
            None => Ok(()),
        }
    }
}

/// Finds the one order of day and month that fits every date in all these columns, and gives it to the clocks
/// that have no order yet.
pub fn settle_dates(
    source: &mut TableSource,
    (layout, options): (&TableLayout, &Options),
    clocks: &mut [RowClock],
    notes: &mut Vec<String>,
) -> Result<(), ScanError> {
    let (mut orders, mut conversions) =
        (OrderEvidence::default(), Vec::from_iter(clocks.iter().map(|_| SwapEvidence::default())));
    layout.each_row(source, |record: RawRow| {
        for (index, (clock, conversion)) in clocks.iter_mut().zip(&mut conversions).enumerate() {
            let (latest, column) = (clock.latest.micros() + DAY, clock.columns[0]);
            let text = clock.text(record);
            let Some(spelled) = stamp::parse(text) else { continue };
            conversion.take(spelled, text, latest);
            let place = || {
                format!(
                    "{}, column `{}`: `{}`",
                    layout.place(record.line),
                    layout.name_of(column),
                    excerpt(text)
                )
            };
            if let Spelled::ByOrder(readings) = spelled {
                // Only one column's dates are expected to run in order.
                let courses = orders.courses;
                orders.take(readings, text, latest, place);
                orders.courses = if index == 0 { orders.courses } else { courses };
            }
        }
    })?;
    for (clock, conversion) in clocks.iter().zip(conversions).filter(|_| options.workbook_dates.is_none()) {
        conversion.check(layout.name_of(clock.columns[0]))?;
    }
    let needs_order = |clock: &RowClock| clock.order.is_none() && matches!(clock.notation, Notation::Usual);
    if clocks.iter().any(needs_order) {
        let given = clocks.iter().find_map(|clock| clock.order);
        let order = given.map_or_else(|| orders.settle(notes), Ok)?;
        clocks.iter_mut().for_each(|clock| _ = clock.order.get_or_insert(order));
    }
    Ok(())
}
