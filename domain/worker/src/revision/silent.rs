//! Judges the gaps between values again for a `silent` rule.

use std::ops::ControlFlow;

use serde::{Deserialize, Serialize};
use techlog_model::readings::{Reading, Recording};
use techlog_model::records::observation::RowKey;
use techlog_model::{SortOrder, Span, Time};
use techlog_rules::{MetricSlot, Trigger};

use crate::asset_run::AssetRun;
use crate::asset_state::KindState;
use crate::history::READINGS_SEARCHED;
use crate::kinds::silent::{Beginning, Silence, is_heard};
use crate::revision::{FoundEpisode, Mark, Matcher};

#[derive(Serialize, Deserialize)]
pub struct SilentPass {
    next: RowKey,
    last: Option<Silence>,
    matcher: Matcher,
}

/// The rule's state after this value. A value from before the rule counts from when that came into force.
fn silence_after(run: &AssetRun, rule: usize, at: Time, recording: Recording) -> Silence {
    let (in_force_at, in_force_position) = run.program.in_force_since(rule);
    let heard = Silence::heard((at, recording.position), run.arrival(at, recording.recorded_at));
    if recording.position < in_force_position {
        Silence { counted_from: at.max(in_force_at), ..heard }
    } else {
        heard
    }
}

/// Whether the observation has a value for the rule, known or not.
fn is_sent(run: &AssetRun, (reading, recording): (&Reading, Recording), metric: Option<MetricSlot>) -> bool {
    !recording.layout.unjudged
        && metric.map_or(!reading.cells.is_empty(), |slot| run.program.field(reading, slot).is_some())
}

impl SilentPass {
    pub fn begin(run: &mut AssetRun, mark: &Mark, metric: Option<MetricSlot>) -> Option<SilentPass> {
        let (from, floor) = (run.first_owed_time(mark)?, run.asset.rule(mark.rule)?.floor);
        let earlier = (run.first_sent_at(metric).unwrap_or(from).min(from), 0)..=(from, 0);
        let (mut last, mut conversions) = (None, std::mem::take(&mut run.fleet.conversions));
        run.history().search_readings(
            &run.asset.id,
            (earlier, SortOrder::Descending, READINGS_SEARCHED),
            |reading, recording| {
                if !is_sent(run, (reading, recording), metric) {
                    return ControlFlow::Continue(());
                }
                let (silence, is_heard) = (
                    silence_after(run, mark.rule, reading.at, recording),
                    is_heard(run.program, &mut conversions, reading, metric),
                );
                let silence = if is_heard { silence } else { silence.unknown() };
                last = Some(floor.map_or(silence, |floor| silence.after_repair(floor)));
                if is_heard || floor >= Some(reading.at) {
                    ControlFlow::Break(())
                } else {
                    ControlFlow::Continue(())
                }
            },
        );
        run.fleet.conversions = conversions;
        Some(SilentPass { next: (from, 0), last, matcher: Matcher::for_asset(run, mark.rule, from) })
    }

    /// Says whether the pass is finished.
    pub fn advance(&mut self, run: &mut AssetRun, mark: &Mark, budget: &mut usize) -> bool {
        let (Trigger::Silent { metric, limit }, mut size) = (&run.program.rule(mark.rule).trigger, 0) else {
            return true;
        };
        loop {
            let page = run.next_page(self.next, &mut size);
            for (reading, recording) in page.iter() {
                let Some(left) = budget.checked_sub(1) else { return false };
                (*budget, self.next) = (left, (reading.at, recording.position + 1));
                if !is_sent(run, (&reading, recording), *metric) {
                    continue;
                }
                let silence = silence_after(run, mark.rule, reading.at, recording);
                if !is_heard(run.program, &mut run.fleet.conversions, &reading, *metric) {
                    self.last.get_or_insert(silence.unknown());
                    continue;
                }
                self.hear(run, mark.rule, silence, *limit);
                if reading.at > mark.through
                    && Some(self.next) <= self.live(run, mark.rule).map(|live| (live.last.0, live.last.1 + 1))
                {
                    self.matcher.settle_before(run, reading.at + Span::TICK);
                    self.matcher.finish(run);
                    return true;
                }
            }
            if page.len() < size {
                self.reach_present(run, mark.rule, *limit);
                return true;
            }
        }
    }

    fn live(&self, run: &AssetRun, rule: usize) -> Option<Silence> {
        if let KindState::Silent(silence) = &run.asset.rule(rule)?.kind { *silence } else { None }
    }

    fn hear(&mut self, run: &mut AssetRun, rule: usize, next: Silence, limit: Span) {
        let Some(last) =
            self.last.replace(next).filter(|last| last.is_gap_to(&next, limit, &run.fleet.outages))
        else {
            return;
        };
        let is_old_news = next.last.1 < run.program.in_force_since(rule).1;
        self.matcher
            .settle(run, FoundEpisode { cleared_at: Some(next.last.0), is_old_news, ..found(&last, limit) });
    }

    fn reach_present(&mut self, run: &mut AssetRun, rule: usize, limit: Span) {
        // Only the timer fires an open episode, but one that it has fired is kept while the value is still
        // overdue.
        if let Some(last) =
            self.last.filter(|last| last.is_overdue_at(run.cause.recorded_at, limit, &run.fleet.outages))
        {
            self.matcher.settle(run, FoundEpisode { is_old_news: true, ..found(&last, limit) });
        }
        self.matcher.settle_before(run, Time::MAX);
        let arrived_at = self
            .live(run, rule)
            .filter(|live| live.began_with != Beginning::UnknownValue)
            .map(|live| live.arrived_at)
            .unwrap_or_default();
        if let Some((state, last)) = run.asset.rule_mut(rule).zip(self.last) {
            state.kind =
                KindState::Silent(Some(Silence { arrived_at: arrived_at.max(last.arrived_at), ..last }));
            if state.verify_at.is_some_and(|due| last.heard_at() >= Some(due)) {
                run.verify(rule, last.last.0);
            }
        }
        self.matcher.finish(run);
    }
}

fn found(last: &Silence, limit: Span) -> FoundEpisode {
    FoundEpisode {
        since: last.last.0,
        fired_at: last.last.0 + limit,
        fired: Some(last.findings(limit)),
        ..FoundEpisode::default()
    }
}
