//! What each rule would have done.

use std::collections::BTreeMap;

use techlog_domain::records::episode::Episode;
use techlog_domain::rules::Trigger;
use techlog_domain::{Id, SortOrder, Span, Time};

use super::Backtest;

/// A fault has come straight back if it fires within this time of clearing or, since some assets
/// report only daily, within this many observations.
const SOON: Span = Span::minutes(60);
const SOON_OBSERVATIONS: usize = 5;
/// A rule chatters if its fault comes straight back this many times on one asset.
const CHATTER_RETURNS: u64 = 3;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct RuleSummary {
    pub rule: Id,
    pub episodes: u64,
    pub requests: u64,
    /// The assets that had episodes, with how many each, the most first.
    pub assets: Vec<(Id, u64)>,
    /// From firing to clearing, or to the end of the history, over all episodes.
    pub active: Span,
    pub chatter: Option<Chatter>,
}

/// A `when` rule keeps clearing and firing again.
#[derive(Clone, Debug, PartialEq)]
pub struct Chatter {
    pub quick_returns: u64,
    pub worst_asset: Id,
}

impl RuleSummary {
    /// The warning to show if the rule chatters.
    pub fn warning(&self) -> Option<String> {
        let Chatter { quick_returns, worst_asset } = self.chatter.as_ref()?;
        Some(format!(
            "{} chatters: {quick_returns} of its {} episodes fired soon after the last had cleared, \
             most on {worst_asset}. Add or widen `clear`, or lengthen `for` or `clear_for`.",
            self.rule, self.episodes
        ))
    }
}

#[derive(Default)]
struct AssetEpisodes {
    episodes: u64,
    quick_returns: u64,
    cleared_at: Option<Time>,
}

#[derive(Default)]
struct RuleTotals {
    summary: RuleSummary,
    can_chatter: bool,
    assets: BTreeMap<Id, AssetEpisodes>,
}

impl RuleTotals {
    fn finish(self, rule: &Id) -> RuleSummary {
        let quick_returns = self.assets.values().map(|asset| asset.quick_returns).sum();
        let worst = self.assets.iter().rev().max_by_key(|(_, asset)| asset.quick_returns);
        let chatter = worst
            .filter(|(_, asset)| asset.quick_returns >= CHATTER_RETURNS)
            .map(|(id, _)| Chatter { quick_returns, worst_asset: id.clone() });
        let mut assets: Vec<_> = self.assets.into_iter().map(|(id, asset)| (id, asset.episodes)).collect();
        assets.sort_by_key(|(_, episodes)| std::cmp::Reverse(*episodes));
        RuleSummary { rule: rule.clone(), assets, chatter, ..self.summary }
    }
}

impl Backtest {
    /// One for each rule, in file order. Call [`Backtest::finish`] first.
    pub fn summary(&self) -> Vec<RuleSummary> {
        let rules = &self.rules().rules;
        let empty = |trigger| RuleTotals {
            can_chatter: matches!(trigger, &Trigger::When(_)),
            ..RuleTotals::default()
        };
        let mut sums: BTreeMap<&Id, RuleTotals> =
            rules.iter().map(|rule| (&rule.id, empty(&rule.trigger))).collect();
        for episode in self.episodes() {
            sums.get_mut(&episode.rule).into_iter().for_each(|sums| self.add(sums, &episode));
        }
        for rule in self.requests().filter_map(|request| request.rule) {
            sums.get_mut(&rule).into_iter().for_each(|sums| sums.summary.requests += 1);
        }
        rules.iter().filter_map(|rule| Some(sums.remove(&rule.id)?.finish(&rule.id))).collect()
    }

    fn add(&self, sums: &mut RuleTotals, episode: &Episode) {
        // A late episode that never cleared says nothing of the time since.
        let end = episode.cleared_at.unwrap_or(if episode.late { episode.fired_at } else { self.clock() });
        sums.summary.episodes += 1;
        sums.summary.active = sums.summary.active + (end - episode.fired_at).max(Span::ZERO);
        let Some(id) = &episode.asset else { return };
        let asset = sums.assets.entry(id.clone()).or_default();
        asset.episodes += 1;
        if sums.can_chatter && !episode.late {
            let before = std::mem::replace(&mut asset.cleared_at, episode.cleared_at);
            asset.quick_returns += u64::from(before.is_some_and(|at| self.is_soon(id, at, episode.fired_at)));
        }
    }

    fn is_soon(&self, asset: &Id, cleared_at: Time, fired_at: Time) -> bool {
        let between = (cleared_at + Span::TICK, 0)..=(fired_at, u64::MAX);
        fired_at - cleared_at <= SOON
            || self.view().readings(asset, between, SortOrder::Ascending, SOON_OBSERVATIONS + 1).len()
                <= SOON_OBSERVATIONS
    }
}
