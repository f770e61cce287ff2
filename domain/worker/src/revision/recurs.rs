//! Counts the members of a `recurs` rule again.
//!
//! Members that follow one another within the rule's window form a chain. A chain has at most one
//! episode, and no bearing on any other chain.

use std::collections::BTreeSet;
use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};
use techlog_model::records::episode::{Extended, Revised};
use techlog_model::records::observation::RowKey;
use techlog_model::records::recurrence::Member;
use techlog_model::{Event, Id, SortOrder, Span, Time};
use techlog_rules::{Recurrence, Trigger};

use crate::asset_run::AssetRun;
use crate::history::READINGS_SEARCHED;
use crate::kinds::recurs::{Stretch, full_window, recurrence_findings};
use crate::revision::{Mark, Matcher};

#[derive(Serialize, Deserialize)]
pub struct RecursPass {
    /// Where the next chain begins.
    next: RowKey,
    matcher: Matcher,
}

/// The members in this order until `within` passes without one. `from` counts as the first, if given.
fn chain(
    run: &AssetRun,
    stretch: &Stretch,
    keys: RangeInclusive<RowKey>,
    order: SortOrder,
    from: Option<Time>,
) -> Vec<Member> {
    let mut last = from;
    let is_linked = |member: &Member| {
        last.replace(member.at).is_none_or(|last| (member.at - last).abs() < stretch.recurrence.within)
    };
    run.history()
        .members(&stretch.series, keys, order)
        .take_while(is_linked)
        .take(READINGS_SEARCHED)
        .collect()
}

impl RecursPass {
    pub fn begin<'r>(
        run: &mut AssetRun<'r, '_>,
        mark: &Mark,
        recurrence: &'r Recurrence,
    ) -> Option<RecursPass> {
        let stretch = run.stretch(mark.rule, recurrence, *mark.series.clone()?, Time::MAX);
        let from = Some(mark.from.max(*stretch.times().start())).filter(|from| *from <= mark.through)?;
        let earlier =
            chain(run, &stretch, *stretch.keys().start()..=(from, 0), SortOrder::Descending, Some(from));
        let start = earlier.last().map_or(from, |member| member.at);
        Some(RecursPass {
            next: (start, 0),
            matcher: Matcher::new(mark.rule, stretch.series, stretch.after, start + Span::TICK),
        })
    }

    /// Says whether the pass is finished.
    pub fn advance(&mut self, run: &mut AssetRun, mark: &Mark, budget: &mut usize) -> bool {
        let (Trigger::Recurs(recurrence), Some(series)) =
            (&run.program.rule(mark.rule).trigger, mark.series.as_deref())
        else {
            return true;
        };
        let stretch = run.stretch(mark.rule, recurrence, series.clone(), Time::MAX);
        while *budget > 0 {
            let next = self.next.max(*stretch.keys().start())..=*stretch.keys().end();
            let first_at = run
                .history()
                .members(series, next.clone(), SortOrder::Ascending)
                .next()
                .map(|first| first.at);
            if first_at.is_none_or(|at| at >= mark.through + recurrence.within) {
                self.matcher.settle_before(run, first_at.map_or(Time::MAX, |at| at + Span::TICK));
                self.matcher.finish(run);
                return true;
            }
            let members = chain(run, &stretch, next, SortOrder::Ascending, None);
            *budget = budget.saturating_sub(members.len());
            members.last().iter().for_each(|last| self.next = (last.at, last.position + 1));
            // The members that warmed the rule make no episode by themselves.
            let (_, in_force) = run.program.in_force_since(mark.rule);
            let warmed = members.iter().take_while(|member| member.position < in_force).count();
            if let Some(window) = full_window(recurrence, &members, warmed) {
                self.settle(run, &stretch, &members[*window.start()..], window.count());
            }
        }
        false
    }

    /// The episode has these members, and fires at the last of the first `firing`.
    fn settle(&mut self, run: &mut AssetRun, stretch: &Stretch, members: &[Member], firing: usize) {
        let (since, fired_at, last_at) =
            (members[0].at, members[firing - 1].at, members[members.len() - 1].at);
        let (lapses_at, standing) =
            (last_at + stretch.recurrence.within, members.iter().filter(|member| !member.retracted));
        let cleared_at = (lapses_at <= run.cause.recorded_at).then_some(lapses_at);
        let count = standing.clone().count() as u64;
        run.at = fired_at;
        let Some(recorded) = self.matcher.take(run, (since, fired_at, lapses_at)) else {
            let Some(episode) = run.recur(stretch, &members[..firing]) else { return };
            self.matcher.take_new(&episode.id, lapses_at);
            members[firing..].iter().for_each(|member| run.enlist(member, &episode));
            if members.len() > firing {
                let extended = Extended {
                    id: episode.id.clone(),
                    members: count,
                    since,
                    last_member_at: last_at,
                    cleared_at: None,
                };
                run.cause.emit(Event::EpisodeExtended(extended));
            }
            run.work_through_agenda();
            return if cleared_at.is_some() {
                run.end_episode(&episode.id, lapses_at)
            } else {
                run.note_reaches_present(&episode.id);
                run.await_lapse(stretch, &episode.id, last_at)
            };
        };
        members.iter().for_each(|member| run.enlist(member, &recorded));
        let mut revised = Revised {
            since,
            fired_at,
            cleared_at,
            members: Some(count),
            last_member_at: Some(last_at),
            ..Revised::unchanged(&recorded)
        };
        if let Some(composite) = &recorded.observation {
            let wanted: BTreeSet<&Id> = standing.filter_map(|member| member.observation.as_ref()).collect();
            let was_counted = |id: &Id| {
                run.history().memberships(id).iter().any(|(series, _)| *series == stretch.series)
                    || stretch.recurrence.of.is_some()
            };
            revised.left = run
                .history()
                .composition(composite, true)
                .filter(|id| !wanted.contains(id) && was_counted(id))
                .collect();
            if fired_at != recorded.fired_at {
                let findings = recurrence_findings(stretch.recurrence, composite, firing);
                revised.evaluation = Some(
                    run.record_evaluation_of(recorded.asset.clone(), stretch.rule, findings, fired_at, false)
                        .id,
                );
            }
        }
        self.matcher.revise(run, &recorded, revised);
        if cleared_at.is_none() {
            run.await_lapse(stretch, &recorded.id, last_at);
        }
    }
}
