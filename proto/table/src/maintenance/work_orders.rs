//! Old work orders, as requests that another system raised and may have finished.

use foldhash::HashMap;
use techlog_domain::records::request::{Finished, RaiseRequest, RequestStatus};
use techlog_domain::{Id, Time, digest, limits};

use super::order_columns::OrderColumns;
use super::order_notes::remarks;
use super::order_words::{has_word, is_planned, priority};
use super::{id_in, read_rows, says_none, text_in, usual};
use crate::cells::Cells;
use crate::error::{Ambiguity, BadCell, CellError, RowError, ScanError};
use crate::layout::TableLayout;
use crate::preview::{self, ROWS_SHOWN};
use crate::raw_row::RawRow;
use crate::roles::Roles;
use crate::source::{ProgressCallback, TableShape};
use crate::stamp::{self, DAY, WallTime};
use crate::time::{self, RowClock, RowInstant};
use crate::{Error, HourPass, Options, Preview, SiteContext, TableFile, passes};

pub struct OldOrder {
    pub line: u64,
    /// Its `id` and `at` are always set.
    pub request: RaiseRequest,
    pub raised_at: Time,
    pub completed_at: Option<Time>,
    /// The rule that `--service` credits it to.
    pub service: Option<Id>,
    /// Its status says that it is done, but no cell says when.
    pub(super) is_undated: bool,
    pub(super) work_type: Option<String>,
}

pub struct WorkOrders {
    /// The oldest first.
    pub orders: Vec<OldOrder>,
    pub preview: Preview,
    /// Those of its notes that tell how the file was read, and not what will come of the orders.
    pub(super) notes_on_reading: Vec<String>,
}

impl WorkOrders {
    pub fn read<'a>(
        file: impl Into<TableFile<'a>>,
        options: &Options,
        site: &SiteContext,
        progress: ProgressCallback,
    ) -> Result<WorkOrders, Error> {
        let file = file.into();
        passes::read_table(file, options, progress, |source, layout, options| {
            let (mut roles, mut notes) = (Roles::new(layout, options)?, Vec::new());
            let columns = OrderColumns::new(layout, options, &mut roles)?;
            let times = [&layout.time_columns, &columns.completed].into_iter().filter(|it| !it.is_empty());
            let clocks = times.map(|it| RowClock::new(layout, it.clone(), (options, site), &mut notes));
            let mut clocks = clocks.collect::<Result<Vec<_>, _>>()?;
            notes.dedup();
            let cells = Cells::new(layout.headings.len(), options);
            let mut is_open = matches!(layout.shape, TableShape::Sheet(_));
            let (mut orders, rejects) = loop {
                if is_open {
                    time::settle_dates(source, (layout, options), &mut clocks, &mut notes)?;
                }
                let mut reader = RowReader {
                    layout,
                    options,
                    columns: &columns,
                    cells: &cells,
                    clocks: &mut clocks,
                    seen: HashMap::default(),
                };
                match read_rows(source, (layout, options), |record| reader.order(record)) {
                    Err(ScanError::Ambiguous(Ambiguity::DateOrder)) if !is_open => is_open = true,
                    read => break read?,
                }
            };
            orders.sort_by_key(|order| order.raised_at);
            let mut preview = Preview::new(source, layout, options, roles.told());
            preview.state("time", clocks[0].describe());
            preview.take_rejects(rejects, (layout, options), file.path)?;
            preview.notes.extend(notes);
            let notes_on_reading = preview.notes();
            preview.notes.extend(remarks(&orders, (layout, options), &columns));
            (preview.count, preview.first_at) = (orders.len() as u64, orders.first().map(|it| it.raised_at));
            preview.last_at = orders.iter().map(|it| it.completed_at.unwrap_or(it.raised_at)).max();
            preview.first =
                orders.iter().take(ROWS_SHOWN).map(|order| preview::shown(&order.request)).collect();
            Ok(WorkOrders { orders, preview, notes_on_reading })
        })
    }
}

struct RowReader<'a> {
    layout: &'a TableLayout,
    options: &'a Options,
    columns: &'a OrderColumns,
    cells: &'a Cells,
    /// The first reads the date raised. The second, if the table has that column, reads the date completed.
    clocks: &'a mut [RowClock],
    /// For each id, the first line that had it and a digest of that order. For rows without an id, the key is
    /// their digest and the number counts the rows that were alike.
    seen: HashMap<Id, (u64, Id)>,
}

impl RowReader<'_> {
    fn order(&mut self, record: RawRow) -> Result<OldOrder, RowError> {
        let (columns, cells) = (self.columns, self.cells);
        let raised_at = self.time(0, record, false)?;
        let asset = id_in(record, columns.asset, cells)?.or(self.options.asset.clone());
        let asset = asset.ok_or_else(|| BadCell::NoAsset.in_column(columns.asset.unwrap_or(0)))?;
        let (failure_code, text) =
            (id_in(record, columns.failure_code, cells)?, |column| text_in(record, column, cells));
        let title = text(columns.title).or(failure_code.as_deref()).unwrap_or("Work order").to_owned();
        let (status, done_at) =
            (text(columns.status).unwrap_or_default(), self.completion(record, raised_at)?);
        let status = match has_word(status, usual::IS_CANCELLED) {
            true => Some(RequestStatus::Cancelled),
            false if has_word(status, usual::IS_OPEN) => None,
            false => (done_at.is_some() || has_word(status, usual::IS_COMPLETED))
                .then_some(RequestStatus::Completed),
        };
        let finished_at = done_at.unwrap_or(raised_at);
        let completed_at = (status == Some(RequestStatus::Completed)).then_some(finished_at);
        let service = self.service(record, &title).filter(|_| status != Some(RequestStatus::Cancelled));
        let work_type = text(columns.work_type).map(String::from);
        let request = RaiseRequest {
            id: Some(self.id(record, digest(&(&asset, &title, raised_at)))?),
            asset: Some(asset),
            model: id_in(record, columns.model, cells)?.or(self.options.model.clone()),
            title,
            description: self.description(record),
            priority: text(columns.priority).map(priority).unwrap_or_default(),
            at: Some(raised_at.into()),
            failure_code,
            planned: service.is_some() || work_type.as_deref().is_some_and(|it| is_planned(it, self.options)),
            finished: status.map(|status| Finished {
                status,
                at: Some(finished_at.into()),
                note: None,
                outcome: None,
            }),
            ..RaiseRequest::default()
        };
        let is_undated = completed_at.is_some() && done_at.is_none();
        Ok(OldOrder { line: record.line, request, raised_at, completed_at, service, is_undated, work_type })
    }

    /// With `ends_day`, a date alone means the end of that day or, for today's, now.
    fn time(&mut self, clock: usize, record: RawRow, ends_day: bool) -> Result<Time, RowError> {
        let (mut clock, pass, mut of_date) = (&mut self.clocks[clock], self.options.repeated_hour, None);
        // Some orders have a date and no time of day.
        if clock.columns.len() == 2 && record.get(clock.columns[1]).is_empty() {
            clock = of_date.insert(clock.clone());
            clock.columns.truncate(1);
        }
        let mut read = || -> Result<Time, CellError> {
            let (start, is_date) = (clock.stamp(record)?, !stamp::tells_time_of_day(clock.text(record)));
            let mut instant = |stamp| -> Result<i64, CellError> {
                Ok(match clock.place(stamp, record)? {
                    // The order of these rows cannot settle a repeated hour, and an hour matters little here,
                    // so the first is the default.
                    RowInstant::Either(_, second) if pass == Some(HourPass::Second) => second,
                    RowInstant::One(at) | RowInstant::Either(at, _) => at,
                })
            };
            let first = instant(start)?;
            let last = if ends_day && is_date {
                instant(WallTime { wall: start.wall + DAY - 1, ..start })?
            } else {
                first
            };
            let now = clock.latest - limits::CLOCK_AHEAD;
            clock.admit(last.min(now.micros()).max(first))
        };
        read().map_err(|fault| clock.locate(record, fault))
    }

    fn completion(&mut self, record: RawRow, raised_at: Time) -> Result<Option<Time>, RowError> {
        let Some(&column) = self.columns.completed.first() else { return Ok(None) };
        // Databases write a date of zeros for none.
        let cell = record.get(column);
        if says_none(cell, self.cells) || cell == "NaT" || cell.bytes().all(|byte| b"0./-: ".contains(&byte))
        {
            return Ok(None);
        }
        let is_own = self.columns.completed != self.layout.time_columns;
        let at = self.time(1, record, is_own)?;
        // A system that keeps only dates may still write them with a midnight.
        let is_same_day = stamp::without_midnight(cell) != cell && (raised_at - at).micros() < DAY;
        match at < raised_at {
            true if is_same_day => Ok(Some(raised_at)),
            true => Err(self.clocks[1].locate(record, BadCell::CompletedEarlier.into())),
            false => Ok(Some(at)),
        }
    }

    /// A row with no id gets one from its `content`, so that importing it again doubles nothing.
    fn id(&mut self, record: RawRow, content: Id) -> Result<Id, RowError> {
        let Some((column, id)) = self.columns.id.zip(id_in(record, self.columns.id, self.cells)?) else {
            let (alike, _) = self.seen.entry(content.clone()).or_default();
            *alike += 1;
            return Ok(Id::new(format!("OLD-{}", &digest(&(content, *alike))[..12])));
        };
        match self.seen.entry(id.clone()).or_insert((record.line, content.clone())) {
            (line, first) if *first != content => Err(BadCell::OtherwiseAt(*line).in_column(column)),
            _ => Ok(id),
        }
    }

    fn description(&self, record: RawRow) -> Option<String> {
        let field = |column: &usize| {
            let (name, cell) =
                (&self.layout.headings[*column].written, text_in(record, Some(*column), self.cells)?);
            Some(if name.is_empty() { cell.into() } else { format!("{name}: {cell}") })
        };
        let own = text_in(record, self.columns.description, self.cells).map(String::from);
        let lines = Vec::from_iter(own.into_iter().chain(self.columns.others.iter().filter_map(field)));
        (!lines.is_empty()).then(|| lines.join("\n"))
    }

    fn service(&self, record: RawRow, title: &str) -> Option<Id> {
        let has = |text: &str| {
            let text = text.to_lowercase();
            title.to_lowercase().contains(&text) || record.iter().any(|cell| cell.to_lowercase() == text)
        };
        self.options.services().find(|(_, text)| text.is_none_or(has)).map(|(rule, _)| Id::new(rule))
    }
}
