//! Whether a rule's catches could be luck.
//!
//! A rule that warns often catches failures that it knows nothing of. So does one that warns at the age at
//! which most assets fail. So its warnings stay as they are, and we ask how many it would catch if each
//! failure came at any moment of its asset's data, or at the age of another asset's failure.
//!
//! With a long horizon nearly any late warning is in time, whichever asset's age is taken. The swapped ages
//! are then held to the narrower period in which the rule's warnings came during the search.

use techlog_domain::{Id, Span, Time};
use techlog_engine::backtest::{Failures, WarningPeriod, Warnings};

use crate::statistics::quantile;

/// A rule is believed if luck would do as well on what was set aside no more often than this.
pub const SIGNIFICANCE: f64 = 0.02;
/// The same for the whole history. It is stricter, since the search took the luckiest of many rules.
pub const OVERALL_SIGNIFICANCE: f64 = SIGNIFICANCE * SIGNIFICANCE;
/// Where this share of the assets fail at nearly the same ages, swapping the ages would move no failure.
const ALIKE: f64 = 0.7;
/// Two ages are nearly the same if they differ by no more than this part of one.
const NEARLY_THE_SAME: i64 = 12;
/// If swapped ages would catch this share of the failures, catching all of them would prove little.
const BLUNT: f64 = 0.7;
/// These keep the work in bounds, and are far more than it takes to be sure.
const AGES_COMPARED: usize = 400;
const FAILURES_WEIGHED: usize = 5_000;

/// Holds what is the same for every set of warnings that is tested against one history's failures.
pub struct ChanceTest<'a> {
    failures: &'a Failures,
    ages: Vec<(&'a Id, Span)>,
    usual_period: WarningPeriod,
    /// The assets fail at so nearly the same age that age alone would warn of it.
    pub ages_are_alike: bool,
}

pub struct LuckyCatches {
    /// How many of the failures luck would catch, on average.
    pub expected: f64,
    /// The probability that luck catches as many as the rule did.
    pub probability: f64,
}

impl<'a> ChanceTest<'a> {
    /// `searched` are the rule's warnings in the part of the history that the search saw.
    pub fn new(failures: &'a Failures, searched: &[Warnings]) -> ChanceTest<'a> {
        let ages = ages(failures);
        let ages_are_alike = are_alike(failures, &ages);
        ChanceTest { failures, ages, usual_period: usual_period(failures.period, searched), ages_are_alike }
    }

    /// Tries both random moments and swapped ages, and reports whichever favours luck more.
    pub fn run(&self, assets: &[Warnings]) -> LuckyCatches {
        let period = self.failures.period;
        let by_moment = LuckyCatches::with(period, assets, |warnings| share_of_moments(period, warnings));
        if self.ages_are_alike {
            return by_moment;
        }
        let by_age = |period| {
            LuckyCatches::with(period, assets, |it| share_of_ages(self.failures, period, it, &self.ages))
        };
        let (wide, count) =
            (by_age(period), assets.iter().map(|it| it.timeline.failures.len()).sum::<usize>());
        let is_blunt = wide.expected >= BLUNT * count as f64;
        let probability = if is_blunt { by_age(self.usual_period).probability } else { wide.probability };
        LuckyCatches {
            expected: wide.expected.max(by_moment.expected),
            probability: probability.max(by_moment.probability),
        }
    }
}

impl LuckyCatches {
    /// `share` gives the probability that a failure of an asset is caught by luck.
    fn with(period: WarningPeriod, assets: &[Warnings], share: impl Fn(&Warnings) -> f64) -> LuckyCatches {
        let mut each = Vec::new();
        for warnings in assets.iter().filter(|warnings| !warnings.timeline.failures.is_empty()) {
            let (share, failures) = (share(warnings), &warnings.timeline.failures);
            each.extend(failures.iter().map(|at| (share, warnings.lead(period, *at).is_some())));
        }
        let expected = each.iter().map(|(share, _)| share).sum();
        each.truncate(FAILURES_WEIGHED);
        // By the number that are caught, its probability.
        let mut outcomes = vec![1.0];
        for (share, _) in &each {
            outcomes.push(0.0);
            for count in (0..outcomes.len()).rev() {
                let one_fewer = count.checked_sub(1).map_or(0.0, |fewer| outcomes[fewer]);
                outcomes[count] = outcomes[count] * (1.0 - share) + one_fewer * share;
            }
        }
        let caught = each.iter().filter(|(_, is_caught)| *is_caught).count();
        LuckyCatches { expected, probability: outcomes[caught..].iter().sum() }
    }
}

/// The part of the period in which most of the first warnings came, with a margin on each side.
fn usual_period(period: WarningPeriod, searched: &[Warnings]) -> WarningPeriod {
    let leads =
        searched.iter().flat_map(|it| it.timeline.failures.iter().filter_map(|at| it.lead(period, *at)));
    let leads = Vec::from_iter(leads.map(|lead| lead.micros() as f64));
    let Some((short, long)) = quantile(leads.clone(), 0.1).zip(quantile(leads, 0.9)) else { return period };
    let margin = (long - short).max(long / 10.0) / 4.0;
    WarningPeriod {
        notice: period.notice.max(Span::from_micros((short - margin) as i64)),
        horizon: period.horizon.min(Span::from_micros((long + margin) as i64)),
    }
}

/// The share of an asset's time at which a failure would have been caught.
fn share_of_moments(period: WarningPeriod, Warnings { timeline, fired, .. }: &Warnings) -> f64 {
    let (start, end) =
        (*timeline.data.start(), timeline.failures.iter().fold(*timeline.data.end(), |a, b| a.max(*b)));
    let (mut covered, mut counted_to) = (Span::ZERO, start);
    for at in fired {
        let (from, to) = (counted_to.max(*at + period.notice), end.min(*at + period.horizon));
        covered = covered + (to - from).max(Span::ZERO);
        counted_to = counted_to.max(to);
    }
    if end > start { covered.as_seconds() / (end - start).as_seconds() } else { 1.0 }
}

/// Of each failure, its asset and the time since that asset's data began.
fn ages(failures: &Failures) -> Vec<(&Id, Span)> {
    let each = failures.timelines.iter().flat_map(|(asset, timeline)| {
        timeline.failures.iter().map(move |at| (asset, *at - *timeline.data.start()))
    });
    each.step_by(failures.count().div_ceil(AGES_COMPARED).max(1)).collect()
}

/// The share of the other assets' ages of failure at which this asset's would have been caught.
fn share_of_ages(
    failures: &Failures,
    period: WarningPeriod,
    warnings: &Warnings,
    ages: &[(&Id, Span)],
) -> f64 {
    let began = *failures.timelines[&warnings.asset].data.start();
    let moved = ages.iter().filter(|(asset, _)| **asset != warnings.asset).map(|(_, age)| began + *age);
    let moved: Vec<Time> = moved.filter(|at| warnings.timeline.reaches(failures.period, *at)).collect();
    let caught = moved.iter().filter(|at| warnings.lead(period, **at).is_some()).count();
    // A few misses do not make a catch impossible.
    if moved.is_empty() { 0.0 } else { (caught as f64 + 0.5) / (moved.len() as f64 + 1.0) }
}

fn are_alike(failures: &Failures, ages: &[(&Id, Span)]) -> bool {
    let half_period = (failures.period.horizon - failures.period.notice).micros() / 2;
    let pairs = ages.iter().flat_map(|(one, age)| {
        ages.iter()
            .filter(move |(other, _)| one != other)
            .map(move |(other, _)| (&failures.timelines[*other], *age))
    });
    let (mut alike, mut all) = (0.0, 0.0);
    for (other, age) in pairs {
        let (at, near) =
            (*other.data.start() + age, Span::from_micros(half_period.min(age.micros() / NEARLY_THE_SAME)));
        let next = other.failures.get(other.failures.partition_point(|failure| *failure < at - near));
        alike += f64::from(u8::from(next.is_some_and(|failure| *failure <= at + near)));
        all += 1.0;
    }
    all > 0.0 && alike / all >= ALIKE
}
