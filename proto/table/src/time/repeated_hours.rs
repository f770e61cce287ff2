//! The hours that the clocks repeat, which the order of the rows may settle.

use foldhash::HashMap;

use super::{RowClock, RowInstant};
use crate::HourPass;
use crate::error::{CellError, ScanError};
use crate::layout::TableLayout;
use crate::limits::ORDERED_SERIES;
use crate::raw_row::RawRow;
use crate::source::TableSource;
use crate::stamp::DAY;

/// What the order of the rows says about the hours that the clocks repeat.
#[derive(Default)]
pub struct RepeatedHours {
    series: HashMap<u64, SeriesOrder>,
    /// By series and week.
    hours: HashMap<(u64, i64), Hour>,
}

/// The series that all rows belong to, for files in one time order across assets.
const WHOLE_FILE: u64 = 0;

#[derive(Default)]
struct SeriesOrder {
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
    /// `series_of` gives each series a key, which must differ from `WHOLE_FILE`.
    pub fn survey(
        source: &mut TableSource,
        (layout, clock): (&TableLayout, &mut RowClock),
        series_of: impl Fn(RawRow) -> u64,
    ) -> Result<RepeatedHours, ScanError> {
        let (mut found, mut open) = (RepeatedHours::default(), None);
        layout.each_row(source, |record| match clock.read(record) {
            Ok(instant) => [series_of(record), WHOLE_FILE]
                .into_iter()
                .for_each(|key| found.note(key, instant, record.line)),
            Err(CellError::Ambiguous(ambiguity)) => open = Some(ambiguity),
            Err(_) => {}
        })?;
        open.map_or(Ok(found), |ambiguity| Err(ScanError::Ambiguous(ambiguity)))
    }

    fn note(&mut self, key: u64, instant: RowInstant, line: u64) {
        if self.series.len().max(self.hours.len()) >= ORDERED_SERIES && !self.series.contains_key(&key) {
            return;
        }
        let (at, repeated) = match instant {
            RowInstant::One(at) => (at, false),
            RowInstant::Either(first, _) => (first, true),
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
    pub fn pass(&self, series: u64, record: RawRow, first: i64) -> Option<HourPass> {
        [series, WHOLE_FILE].into_iter().find_map(|key| {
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
            Some(if (record.line < turn) == oldest_first { HourPass::First } else { HourPass::Second })
        })
    }
}

/// Numbers the weeks, to tell one change of the clocks from another. These weeks begin on Wednesday at noon,
/// far from the weekends on which clocks change.
fn week_of(at: i64) -> i64 {
    (at + DAY / 2).div_euclid(7 * DAY)
}
