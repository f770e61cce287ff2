//! A rule that is learnt from failures: searched for on one part of the history, and judged on the rest.

use std::collections::BTreeMap;

use techlog_domain::records::rule::ApplyRules;
use techlog_domain::records::settings::Settings;
use techlog_domain::rules::Wait;
use techlog_domain::text::{counted, excerpt};
use techlog_domain::{CommandsBuilder, Datum, Id, Refusal, Span, Values};
use techlog_engine::backtest::{Backtest, Failures, Score, Timeline, Warnings};

use crate::candidate::LimitPair;
use crate::chance::{ChanceTest, LuckyCatches, OVERALL_SIGNIFICANCE, SIGNIFICANCE};
use crate::holdout::Holdout;
use crate::proposal::Proposal;
use crate::samples::Samples;
use crate::search::{BestCandidate, RuleSearch};
use crate::sweep::LimitScore;
use crate::{NoSuggestion, ProgressCallback};

const RUNNERS_UP: usize = 3;
/// A runner-up needs this share of the best rule's merit. Below that, its metric is likely to be noise.
const RUNNER_UP_SHARE: f64 = 0.75;
const METRICS_NAMED: usize = 20;
/// A person may move the limit by this many of the search's steps, either way.
const ALTERNATIVES_EACH_WAY: usize = 30;
const BATCH_READINGS: usize = 4_096;

pub struct Suggestion {
    pub proposal: Proposal,
    /// The score on the part of the history that the search did not see.
    pub judged: Score,
    pub searched: Score,
    /// The warnings of every asset that had a warning or a failure.
    pub warnings: Vec<Warnings>,
    /// The same rule with other limits, from the most eager on. The suggested one is among them.
    pub alternatives: Vec<Alternative>,
}

/// The figures are of the whole history, searched or not.
pub struct Alternative {
    pub limit: f64,
    pub when: String,
    pub caught: u64,
    pub false_alarms: u64,
    pub mean_lead: Option<Span>,
    pub is_suggested: bool,
    pub proposal: Proposal,
}

/// With a `baseline`, rules on each asset's own level learn it from that much.
pub fn suggest_from_failures(
    samples: &Samples,
    failures: &Failures,
    baseline: Option<Wait>,
    progress: ProgressCallback,
) -> Result<Suggestion, NoSuggestion> {
    let holdout = Holdout::of(failures)?;
    let searchable =
        |(asset, timeline): (&Id, &Timeline)| Some((asset.clone(), holdout.searched(asset, timeline)?));
    let timelines = BTreeMap::from_iter(failures.timelines.iter().filter_map(searchable));
    let search = RuleSearch { samples, timelines: &timelines, period: failures.period, baseline };
    let mut ranking =
        Vec::from_iter(samples.on_each_metric(progress, |it| search.best_on(it)).into_iter().flatten());
    ranking.sort_by(|one, other| other.merit.total_cmp(&one.merit));
    let best = ranking.first().ok_or(NoSuggestion::NoMetric)?;
    if best.score.caught <= best.score.false_alarms {
        return Err(NoSuggestion::NoLimit);
    }
    let mut proposal = best.proposal(samples, best.limits[best.chosen]);
    let warnings = backtest(samples, best.candidate.metric, &proposal, failures)?;
    let verdict = HoldoutVerdict::of(&holdout, failures, &warnings);
    if let Some(doubt) = verdict.doubt(&proposal.rules[0].when) {
        return Err(NoSuggestion::NoBetterThanChance(doubt));
    }
    proposal.comments = verdict.comments(failures);
    proposal.comments.extend(other_metrics(samples, &ranking));
    let alternatives =
        alternatives(&RuleSearch { timelines: &failures.timelines, ..search }, best, &proposal);
    Ok(Suggestion { proposal, judged: verdict.judged, searched: verdict.searched, warnings, alternatives })
}

impl BestCandidate {
    fn proposal(&self, samples: &Samples, limit: LimitPair) -> Proposal {
        let metric = &samples.metrics[self.candidate.metric];
        let (declaration, rule) = (self.candidate.declaration(metric), self.candidate.rule(metric, limit));
        Proposal { declarations: vec![declaration], rules: vec![rule], ..samples.empty_proposal() }
    }
}

/// Runs the very file that is printed through the service's own evaluator, so its figures are a backtest's.
fn backtest(
    samples: &Samples,
    metric: usize,
    proposal: &Proposal,
    failures: &Failures,
) -> Result<Vec<Warnings>, Refusal> {
    // The samples are of the chosen model already, and are sent without it.
    let source = Proposal { model: None, ..proposal.clone() }.file();
    let file = ApplyRules { file_name: "the suggested rule".into(), source, by_flag: false };
    let (mut backtest, about) = (Backtest::start(Settings::default(), file)?, &samples.metrics[metric]);
    backtest.expect_only_a_table();
    let (mut sent, mut refusal) = (Values::default(), None);
    for series in samples.series(metric) {
        for (times, values) in series.times.chunks(BATCH_READINGS).zip(series.values.chunks(BATCH_READINGS)) {
            let mut commands = CommandsBuilder::with_capacity(times.len());
            for (at, value) in times.iter().zip(values) {
                sent.set(&about.name, Datum::Number(about.as_sent(*value)).into());
                commands.push_values(series.asset.clone(), *at, &sent);
            }
            backtest.submit_all(commands.finish(), |_, refused| refusal = Some(refused));
        }
    }
    refusal.map_or_else(|| backtest.finish(), Err)?;
    let warnings = backtest.scores(failures).warnings;
    backtest.check_views().map(|()| warnings)
}

struct HoldoutVerdict {
    searched: Score,
    judged: Score,
    /// `chance` is for what was set aside, and `overall_chance` for the whole history.
    chance: LuckyCatches,
    overall_chance: LuckyCatches,
    ages_are_alike: bool,
    searched_on: String,
    judged_on: String,
}

impl HoldoutVerdict {
    fn of(holdout: &Holdout, failures: &Failures, warnings: &[Warnings]) -> HoldoutVerdict {
        let (searched, judged): (Vec<_>, Vec<_>) =
            warnings.iter().map(|it| holdout.split(it, failures.period)).unzip();
        let [searched, judged] = [searched, judged].map(|part| Vec::from_iter(part.into_iter().flatten()));
        let test = ChanceTest::new(failures, &searched);
        let (searched_on, judged_on) = holdout.told(failures);
        HoldoutVerdict {
            searched: Score::of(failures.period, &searched),
            judged: Score::of(failures.period, &judged),
            chance: test.run(&judged),
            overall_chance: test.run(warnings),
            ages_are_alike: test.ages_are_alike,
            searched_on,
            judged_on,
        }
    }

    /// Says why the rule may be luck, or returns None if it beats chance.
    fn doubt(&self, when: &str) -> Option<String> {
        let luck = if self.chance.probability > SIGNIFICANCE {
            format!(" and do as well in {:.0}% of tries", 100.0 * self.chance.probability)
        } else if self.overall_chance.probability > OVERALL_SIGNIFICANCE {
            " and among the many rules that were tried, one would do as well on the whole history".into()
        } else if self.judged.caught < 2 {
            " and one catch proves nothing".into()
        } else {
            return None;
        };
        Some(format!(
            "the best of the search was `{when}`. On {}, it {}. Luck would catch about {:.1},{luck}. More \
             failures, other metrics or another horizon may help",
            self.judged_on,
            self.judged.told(),
            self.chance.expected
        ))
    }

    fn comments(&self, failures: &Failures) -> Vec<String> {
        let (count, assets) = (failures.count() as u64, failures.timelines.len() as u64);
        let mut comments = vec![
            format!(
                "Suggested from {} among {}, for warnings {}. Read it before you apply it.",
                counted(count, "failure"),
                counted(assets, "asset"),
                failures.period.told()
            ),
            format!(
                "On {}, it {}. Luck would catch about {:.1}.",
                self.judged_on,
                self.judged.told(),
                self.chance.expected
            ),
            format!("On {}, it {}. That figure flatters it.", self.searched_on, self.searched.told()),
        ];
        if self.ages_are_alike {
            comments.push(
                "The assets failed at nearly the same age, so a service by time may do as well.".into(),
            );
        }
        comments.extend(failures.notes().into_iter().map(|note| note + "."));
        comments
    }
}

/// What else the search found, and what it could not use.
fn other_metrics(samples: &Samples, ranking: &[BestCandidate]) -> Vec<String> {
    let is_close = |found: &&BestCandidate| found.merit >= RUNNER_UP_SHARE * ranking[0].merit.abs();
    let runners_up = ranking.iter().skip(1).filter(is_close).take(RUNNERS_UP);
    let told = |found: &BestCandidate| {
        let rule = found.candidate.rule(&samples.metrics[found.candidate.metric], found.limits[found.chosen]);
        format!("`{}` ({} caught, {} false)", rule.when, found.score.caught, found.score.false_alarms)
    };
    let is_ranked = |metric: &usize| ranking.iter().any(|found| found.candidate.metric == *metric);
    let named = |metric: usize| excerpt(&samples.metrics[metric].name);
    let (used, unused): (Vec<_>, Vec<_>) = (0..samples.metrics.len()).partition(is_ranked);
    let with_gaps = used.into_iter().filter(|metric| samples.metrics[*metric].unusable > 0);
    let lists = [
        ("The next best metrics in the search were", Vec::from_iter(runners_up.map(told))),
        ("These are constant or have no numbers, and give no rule:", unused.into_iter().map(named).collect()),
        (
            "Some values of these were skipped, as text, in another kind of unit or out of range:",
            with_gaps.map(named).collect(),
        ),
    ];
    let sentence = |(start, items): (&str, Vec<String>)| {
        let more = if items.len() > METRICS_NAMED {
            format!(" and {} more", items.len() - METRICS_NAMED)
        } else {
            String::new()
        };
        format!("{start} {}{more}.", items[..items.len().min(METRICS_NAMED)].join(", "))
    };
    lists.into_iter().filter(|(_, items)| !items.is_empty()).map(sentence).collect()
}

fn alternatives(everywhere: &RuleSearch, best: &BestCandidate, suggested: &Proposal) -> Vec<Alternative> {
    let (first, chosen) = (best.chosen.saturating_sub(ALTERNATIVES_EACH_WAY), best.limits[best.chosen]);
    let mut limits =
        best.limits[first..best.limits.len().min(best.chosen + ALTERNATIVES_EACH_WAY + 1)].to_vec();
    limits.retain(|limit| *limit == chosen || limit.fires != chosen.fires);
    limits.dedup_by_key(|limit| limit.fires);
    let failures = counted(everywhere.timelines.values().map(|it| it.failures.len() as u64).sum(), "failure");
    let scores = everywhere.score_limits(&best.candidate, &limits);
    let alternative = |(limit, score): (LimitPair, LimitScore)| {
        let mut proposal = best.proposal(everywhere.samples, limit);
        proposal.comments.push(format!(
            "A suggested rule, with its limit moved by hand. On the whole history it caught {} of {failures}, {}, with {}.",
            score.caught,
            everywhere.period.told(),
            counted(score.false_alarms, "false alarm")
        ));
        let (when, is_suggested) = (proposal.rules[0].when.clone(), limit == chosen);
        let proposal = if is_suggested { suggested.clone() } else { proposal };
        Alternative {
            limit: limit.fires,
            when,
            caught: score.caught,
            false_alarms: score.false_alarms,
            mean_lead: (score.caught > 0)
                .then(|| Span::seconds((score.lead_seconds / score.caught as f64) as i64)),
            is_suggested,
            proposal,
        }
    };
    limits.into_iter().zip(scores).map(alternative).collect()
}
