//! How well rules warned of failures. `docs/learning.md` has the definitions.

use std::collections::BTreeMap;

use serde::{Serialize, Serializer};
use techlog_domain::records::asset::Asset;
use techlog_domain::records::observation::ALL_ROWS;
use techlog_domain::rules::Rule;
use techlog_domain::text::counted;
use techlog_domain::{Id, SortOrder, Span, Time};

use super::{Backtest, Failure, Failures, Timeline, WarningPeriod};

#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct Score {
    pub failures: u64,
    pub caught: u64,
    pub missed: u64,
    #[serde(rename = "false")]
    pub false_alarms: u64,
    /// From the first warning that was in time, until its failure.
    #[serde(serialize_with = "in_seconds")]
    pub median_lead: Option<Span>,
}

fn in_seconds<S: Serializer>(span: &Option<Span>, serializer: S) -> Result<S::Ok, S::Error> {
    span.map(Span::as_seconds).serialize(serializer)
}

/// The times at which episodes fired on one asset, in order.
#[derive(Clone)]
pub struct Warnings {
    pub asset: Id,
    pub timeline: Timeline,
    pub fired: Vec<Time>,
}

impl Warnings {
    /// How long before the failure the first timely warning came, or None if there was none.
    pub fn lead(&self, period: WarningPeriod, failure: Time) -> Option<Span> {
        let in_time = period.before(failure);
        let first = self.fired.get(self.fired.partition_point(|at| at < in_time.start()))?;
        in_time.contains(first).then(|| failure - *first)
    }

    pub fn false_alarms(&self, period: WarningPeriod) -> usize {
        self.fired.iter().filter(|at| self.timeline.is_false(period, **at)).count()
    }
}

impl Score {
    pub fn of<'a>(period: WarningPeriod, assets: impl IntoIterator<Item = &'a Warnings>) -> Score {
        let (mut score, mut leads) = (Score::default(), Vec::new());
        for warnings in assets {
            score.failures += warnings.timeline.failures.len() as u64;
            score.false_alarms += warnings.false_alarms(period) as u64;
            leads.extend(warnings.timeline.failures.iter().filter_map(|at| warnings.lead(period, *at)));
        }
        leads.sort_unstable();
        let middle = leads.get(leads.len().saturating_sub(1) / 2).zip(leads.get(leads.len() / 2));
        score.median_lead = middle.map(|(low, high)| *low + Span::from_micros((*high - *low).micros() / 2));
        score.caught = leads.len() as u64;
        Score { missed: score.failures - score.caught, ..score }
    }

    pub fn told(&self) -> String {
        let lead = self.median_lead.map(|lead| format!(", a median of {} ahead", lead.roughly()));
        format!(
            "caught {} of {}{}, with {}",
            self.caught,
            counted(self.failures, "failure"),
            lead.unwrap_or_default(),
            counted(self.false_alarms, "false alarm")
        )
    }
}

#[derive(Serialize)]
pub struct RuleScore {
    pub rule: Id,
    #[serde(flatten)]
    pub score: Score,
    /// The warnings on each asset that the rule watches, and that had a warning or a failure.
    #[serde(skip)]
    pub warnings: Vec<Warnings>,
}

pub struct Scores {
    /// In file order.
    pub rules: Vec<RuleScore>,
    /// The score of all the rules together, other than those that schedule services, against every failure.
    pub together: Score,
    pub warnings: Vec<Warnings>,
}

type Firings = BTreeMap<Id, Vec<Time>>;

fn warnings(failures: &Failures, mut firings: Firings, watches: impl Fn(&Id) -> bool) -> Vec<Warnings> {
    let on_asset = |(asset, timeline): (&Id, &Timeline)| {
        let is_missed = || !timeline.failures.is_empty() && watches(asset);
        let mut fired = firings.remove(asset).or_else(|| is_missed().then(Vec::new))?;
        fired.sort_unstable();
        Some(Warnings { asset: asset.clone(), timeline: timeline.clone(), fired })
    };
    failures.timelines.iter().filter_map(on_asset).collect()
}

impl Backtest {
    /// Matches the listed failures to the input's assets and their periods of data. Call [`Backtest::finish`]
    /// first.
    pub fn place(&self, listed: Vec<Failure>, period: WarningPeriod) -> Failures {
        let data = |asset: Asset| {
            let end = |order| Some(self.view().readings(&asset.id, ALL_ROWS, order, 1).heads().first()?.at);
            let data = end(SortOrder::Ascending)?..=end(SortOrder::Descending)?;
            Some((asset.id, data))
        };
        Failures::place(listed, self.view().all().filter_map(data), period)
    }

    pub fn scores(&self, failures: &Failures) -> Scores {
        let is_service =
            |rule: &Id| self.rules.rules.iter().any(|it| it.id == *rule && it.trigger.is_service());
        let mut by_rule = BTreeMap::<Id, Firings>::new();
        for episode in self.episodes() {
            if let Some(asset) = episode.asset {
                by_rule.entry(episode.rule).or_default().entry(asset).or_default().push(episode.fired_at);
            }
        }
        let mut of_all = Firings::new();
        for (asset, fired) in by_rule.iter().filter(|(rule, _)| !is_service(rule)).flat_map(|(_, it)| it) {
            of_all.entry(asset.clone()).or_default().extend(fired);
        }
        let of_rule = |rule: &Rule| {
            let firings = by_rule.remove(&rule.id).unwrap_or_default();
            let warnings = warnings(failures, firings, |asset| self.watches(&rule.id, asset));
            RuleScore { rule: rule.id.clone(), score: Score::of(failures.period, &warnings), warnings }
        };
        let (rules, warnings) =
            (self.rules.rules.iter().map(of_rule).collect(), warnings(failures, of_all, |_| true));
        Scores { rules, together: Score::of(failures.period, &warnings), warnings }
    }
}
