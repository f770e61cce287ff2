//! Sets a part of the history aside, so that a rule is judged on what its search never saw.

use std::collections::BTreeSet;

use techlog_domain::text::counted;
use techlog_domain::{Id, Time};
use techlog_engine::backtest::{Failures, Timeline, WarningPeriod, Warnings};

use crate::NoSuggestion;

const LEAST_SEARCHED: usize = 3;
const LEAST_JUDGED: usize = 2;
/// From this many failures on, a third of them is enough to judge by. Of fewer, half is set aside.
const MANY_FAILURES: usize = 30;
/// If this many assets have failed, whole assets are set aside. Otherwise the later time is.
const LEAST_ASSETS_THAT_FAILED: usize = 4;

pub enum Holdout {
    Assets(BTreeSet<Id>),
    /// All that is later than this.
    After(Time),
}

impl Holdout {
    pub fn of(failures: &Failures) -> Result<Holdout, NoSuggestion> {
        let found = failures.count();
        let one_in = if found >= MANY_FAILURES { 3 } else { 2 };
        let is_enough = |holdout: &Holdout| {
            let parts =
                failures.timelines.iter().filter_map(|(asset, timeline)| holdout.searched(asset, timeline));
            let searched: usize = parts.map(|timeline| timeline.failures.len()).sum();
            searched >= LEAST_SEARCHED && found - searched >= LEAST_JUDGED
        };
        let mut ways = [of_assets(failures, one_in), of_time(failures, one_in)].into_iter().flatten();
        ways.find(is_enough)
            .ok_or(NoSuggestion::TooFewFailures { found, needed: LEAST_SEARCHED + LEAST_JUDGED })
    }

    /// The part of an asset's timeline that the search may see.
    pub fn searched(&self, asset: &Id, timeline: &Timeline) -> Option<Timeline> {
        match self {
            Holdout::Assets(aside) => (!aside.contains(asset)).then(|| timeline.clone()),
            Holdout::After(cut) => (timeline.data.start() <= cut).then(|| Timeline {
                data: *timeline.data.start()..=*timeline.data.end().min(cut),
                failures: timeline.failures.iter().copied().filter(|at| at <= cut).collect(),
            }),
        }
    }

    /// An asset's warnings in the part that was searched, and in the part that was set aside.
    pub fn split(&self, all: &Warnings, period: WarningPeriod) -> (Option<Warnings>, Option<Warnings>) {
        let part = |timeline: Timeline, has: &dyn Fn(Time) -> bool| {
            let fired = all.fired.iter().copied().filter(|at| has(*at)).collect();
            Warnings { asset: all.asset.clone(), timeline, fired }
        };
        let searched = self.searched(&all.asset, &all.timeline);
        let Holdout::After(cut) = *self else {
            return if searched.is_some() { (Some(all.clone()), None) } else { (None, Some(all.clone())) };
        };
        let later = Timeline {
            data: cut.max(*all.timeline.data.start())..=*all.timeline.data.end(),
            failures: all.timeline.failures.iter().copied().filter(|at| *at > cut).collect(),
        };
        // A warning from just before the cut may be of a failure after it.
        let counts_later = |at: Time| at > cut || !later.caught_by(period, at).is_empty();
        (searched.map(|timeline| part(timeline, &|at| at <= cut)), Some(part(later.clone(), &counts_later)))
    }

    /// What was searched, and what was set aside.
    pub fn told(&self, failures: &Failures) -> (String, String) {
        match self {
            Holdout::Assets(aside) => {
                let searched = counted((failures.timelines.len() - aside.len()) as u64, "asset");
                (
                    format!("the {searched} that were searched"),
                    format!("{} that the search did not see", counted(aside.len() as u64, "asset")),
                )
            }
            Holdout::After(cut) => (
                format!("the time until {cut}, which was searched"),
                format!("the time after {cut}, which the search did not see"),
            ),
        }
    }
}

/// Sets aside one asset in `one_in`. They are sorted by their number of failures first, so that both parts
/// get a similar share of the assets that failed.
fn of_assets(failures: &Failures, one_in: usize) -> Option<Holdout> {
    let mut assets = Vec::from_iter(&failures.timelines);
    assets.sort_by_key(|(_, timeline)| std::cmp::Reverse(timeline.failures.len()));
    let have_failed = assets.iter().filter(|(_, timeline)| !timeline.failures.is_empty()).count();
    let aside = assets.into_iter().skip(1).step_by(one_in).map(|(asset, _)| asset.clone());
    (have_failed >= LEAST_ASSETS_THAT_FAILED).then(|| Holdout::Assets(aside.collect()))
}

fn of_time(failures: &Failures, one_in: usize) -> Option<Holdout> {
    let mut times = Vec::from_iter(failures.timelines.values().flat_map(|timeline| &timeline.failures));
    times.sort_unstable();
    times.into_iter().rev().nth(failures.count() / one_in).map(|last_searched| Holdout::After(*last_searched))
}
