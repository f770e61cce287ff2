//! Counts the use since the last service again. Past firings are kept, except one that a glitch caused.

use std::ops::ControlFlow;

use serde::{Deserialize, Serialize};
use techlog_model::readings::{Reading, Recording};
use techlog_model::records::episode::Episode;
use techlog_model::records::observation::{ALL_ROWS, RowKey};
use techlog_model::{SortOrder, Time, limits};
use techlog_rules::{MetricSlot, Trigger};

use crate::asset_run::AssetRun;
use crate::kinds::every_use::{DueService, RiseVerdict, UseCounter};
use crate::revision::{Mark, Matcher};

/// Reading starts this many different values before the count does, so that a dropout or a spike at its very
/// start is recognised.
const RUN_UP_VALUES: usize = 6;

/// The count so far is in the rule's own meter, which is suspended meanwhile.
#[derive(Serialize, Deserialize)]
pub struct MeterPass {
    next: RowKey,
    /// Use is counted from the last reading up to here.
    start: Option<RowKey>,
    /// Whether that is the reading whose rise made the last service due.
    starts_at_rise: bool,
    /// A service that is due, and is raised once the next different value has shown that it is no glitch.
    pending: Option<DueService>,
    /// Whether late data found it, rather than a reading that came in order while the count was owed.
    is_pending_late: bool,
}

impl MeterPass {
    pub fn begin(run: &mut AssetRun, rule: usize, slot: MetricSlot) -> Option<MeterPass> {
        let mut anchors = std::mem::take(&mut run.meter(rule)?.anchors);
        // A firing whose reading is retracted does not restart the count.
        anchors.retain(|it| !it.is_firing || run.asset.retracted(run.history(), it.key..=it.key).is_empty());
        let completion = run.asset.rule(rule)?.floor.map(|floor| (floor, u64::MAX));
        let last = anchors.last().filter(|anchor| Some(anchor.key) > completion);
        let (start, starts_at_rise) =
            last.map_or((completion, false), |anchor| (Some(anchor.key), anchor.is_by_rise));
        let next = start.map_or(*ALL_ROWS.start(), |start| run_up(run, slot, start));
        let meter = run.meter(rule)?;
        (meter.anchors, meter.counter, meter.through, meter.is_anchored) =
            (anchors, UseCounter::default(), None, false);
        meter.from = start.unwrap_or_default();
        Some(MeterPass { next, start, starts_at_rise, pending: None, is_pending_late: false })
    }

    /// Says whether the pass is finished.
    pub fn advance(&mut self, run: &mut AssetRun, mark: &Mark, budget: &mut usize) -> bool {
        let Trigger::EveryUse { metric: slot, .. } = run.program.rule(mark.rule).trigger else { return true };
        let (retracted, mut size) = (run.asset.retracted(run.history(), self.next..=*ALL_ROWS.end()), 0);
        loop {
            let page = run.next_page(self.next, &mut size);
            for (reading, recording @ Recording { position, layout, .. }) in page.iter() {
                let Some(left) = budget.checked_sub(1) else { return false };
                (*budget, self.next) = (left, (reading.at, position + 1));
                let counts = !layout.unjudged && !retracted.contains_key(&(reading.at, position));
                if counts && self.take(run, mark, slot, (&reading, recording)).is_break() {
                    withdraw_last_firing(run, mark.rule);
                    return MeterPass::begin(run, mark.rule, slot).map(|again| *self = again).is_none();
                }
            }
            if page.len() < size {
                self.raise_pending(run, mark, slot);
                return true;
            }
        }
    }

    /// Breaks if the reading shows that the last recorded firing was a glitch's.
    fn take(
        &mut self,
        run: &mut AssetRun,
        mark: &Mark,
        slot: MetricSlot,
        (reading, Recording { position, layout, .. }): (&Reading, Recording),
    ) -> ControlFlow<()> {
        let (key, spec, field) =
            ((reading.at, position), run.meter_spec(mark.rule, slot), run.program.field(reading, slot));
        let value = field.and_then(|field| {
            run.fleet.conversions.measure_field(run.program, slot, reading, field).number()
        });
        let (Some((field, value)), Some(meter)) = (field.zip(value), run.meter(mark.rule)) else {
            return ControlFlow::Continue(());
        };
        let shown = meter.read(key, value, spec);
        if Some(key) <= self.start {
            meter.restart(self.starts_at_rise && Some(key) == self.start);
            return ControlFlow::Continue(());
        }
        match shown {
            RiseVerdict::FalseFiring if self.pending.take().is_none() => return ControlFlow::Break(()),
            RiseVerdict::Stands => self.raise_pending(run, mark, slot),
            _ => {}
        }
        if let Some(service) =
            run.meter(mark.rule).and_then(|meter| meter.take_service(|| reading.value(field), spec))
        {
            let is_certain = !service.is_by_rise;
            self.pending = Some(service);
            self.is_pending_late = mark.late && (layout.late || position <= mark.position);
            is_certain.then(|| self.raise_pending(run, mark, slot));
        }
        ControlFlow::Continue(())
    }

    fn raise_pending(&mut self, run: &mut AssetRun, mark: &Mark, slot: MetricSlot) {
        if let Some(service) = self.pending.take() {
            run.raise_service(mark.rule, slot, service, self.is_pending_late);
            run.work_through_agenda();
        }
    }
}

/// Where to take up the readings for a count that begins at `start`.
fn run_up(run: &mut AssetRun, slot: MetricSlot, start: RowKey) -> RowKey {
    let (program, history, conversions) = (run.program, run.cause.history(), &mut run.fleet.conversions);
    let first_sent = run.asset.values.get(slot).map_or(start.0, |held| held.first_at.min(start.0));
    let (mut key, mut last, mut different) = (start, None, 0);
    let search = ((first_sent, 0)..=start, SortOrder::Descending, limits::WINDOW_SAMPLES);
    history.search_readings(&run.asset.id, search, |reading, recording| {
        let value = conversions.number(program, slot, reading);
        if value.is_some() && value != last {
            (key, last, different) = ((reading.at, recording.position), value, different + 1);
        }
        if different < RUN_UP_VALUES { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    });
    key
}

/// Drops the last anchor and withdraws its episode, unless an earlier version of the rule fired that.
fn withdraw_last_firing(run: &mut AssetRun, rule: usize) {
    let id = run.meter(rule).and_then(|meter| meter.anchors.pop()?.episode);
    let is_own =
        |episode: &Episode| episode.version == run.program.versions[rule].number && !episode.withdrawn;
    if let Some(episode) = id.and_then(|id| run.history().record(&id)).filter(is_own) {
        Matcher::for_asset(run, rule, Time::MIN).withdraw(run, &episode);
    }
}
