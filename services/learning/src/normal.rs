//! Rules on each asset's own normal level, for when there are no failures to learn from.

use techlog_domain::rules::{Wait, metric_in_expression};
use techlog_domain::text::{counted, excerpt, figure};

use crate::candidate::{LearntBaseline, LimitReference};
use crate::proposal::{Declaration, Proposal, ProposedRule};
use crate::samples::{MetricSamples, SampleSeries, Samples};
use crate::signal::Signal;
use crate::statistics::{median, quantile, rounded};
use crate::{NoSuggestion, ProgressCallback};

/// The average is of a fifth of the baseline's values, within these bounds.
const WINDOW: (usize, usize) = (2, 10);
const LEAST_SPREADS: f64 = 3.0;
/// The limit lies this many times as far out as the averages went while the baselines were learnt.
const MARGIN: f64 = 1.25;
/// A metric drifts if, on the usual asset, its line moves by more than this many spreads during the baseline.
/// A steady climb moves by 3.5, which is the most that there can be.
const DRIFT_SPREADS: f64 = 1.5;
/// Noise alone tilts a short baseline, so its line must also move by this many standard errors.
const DRIFT_ERRORS: f64 = 1.5;
/// Where more than this share of the assets have no spread, a metric is a setting or a flag.
const CONSTANT_SHARE: f64 = 0.25;
/// A metric swings if its spread is this many times the usual step from one value to the next. For noise it is 1.
const SWING_STEPS: f64 = 3.0;
const GROUP: &str = "unusual";

type AssetBaselines<'a> = [(SampleSeries<'a>, LearntBaseline)];

/// One rule for each metric that holds steady. They share a request, since one fault moves several metrics.
pub fn suggest_from_baseline(
    samples: &Samples,
    length: Wait,
    progress: ProgressCallback,
) -> Result<Proposal, NoSuggestion> {
    let (mut proposal, mut left_out) = (samples.empty_proposal(), Vec::new());
    let length_for = |metric: &MetricSamples| metric.baseline.unwrap_or(length);
    let outcomes =
        samples.on_each_metric(progress, |it| rule_for(samples, it, length_for(&samples.metrics[it])));
    for (metric, outcome) in samples.metrics.iter().zip(outcomes) {
        match outcome {
            Ok(mut rule) => {
                if let Some((own, comment)) =
                    metric.baseline.filter(|own| *own != length).zip(rule.comment.as_mut())
                {
                    comment.push_str(&format!(" Its baseline is {own}, as in the rules in force."));
                }
                proposal.declarations.push(Declaration::of(metric, Some(length_for(metric))));
                proposal.rules.push(rule);
            }
            Err(reason) => left_out.push(format!("Left out: {}, since {reason}.", excerpt(&metric.name))),
        }
    }
    if proposal.rules.is_empty() {
        return Err(NoSuggestion::NoNormalLevel(left_out));
    }
    proposal.comments = vec![format!(
        "Suggested from the first {length} of each asset, which are taken to be healthy. No failure was there to \
         learn from, so these rules say that something has changed, and not that it will fail. Read them before you \
         apply them. After an overhaul, run `techlog asset rebaseline`."
    )];
    proposal.comments.extend(left_out);
    Ok(proposal)
}

/// Returns the metric's rule, or the reason why it gets none.
fn rule_for(samples: &Samples, metric: usize, length: Wait) -> Result<ProposedRule, String> {
    let all = Vec::from_iter(samples.series(metric));
    let assets = all.len();
    let fleet = Vec::from_iter(
        all.into_iter().filter_map(|it| LearntBaseline::from(&it, length).map(|learnt| (it, learnt))),
    );
    if assets == 0 {
        return Err("it has no numbers".into());
    }
    let count = check_steady(&fleet, length)?;
    let signal = Signal::Average((count / 5).clamp(WINDOW.0, WINDOW.1));
    let furthest = quantile(fleet.iter().map(|asset| furthest_while_learning(asset, signal)), 0.9);
    let spreads = (furthest.unwrap_or_default() * MARGIN).ceil().max(LEAST_SPREADS);
    let (name, metric) = (&samples.metrics[metric].name, metric_in_expression(&samples.metrics[metric].name));
    let distance = format!("abs({} - baseline({metric}))", signal.written(&metric));
    let too_short = match assets - fleet.len() {
        0 => String::new(),
        short => format!(
            " It could not judge {} more, for want of a whole baseline.",
            counted(short as u64, "asset")
        ),
    };
    Ok(ProposedRule {
        comment: Some(how_often(&fleet, (signal, length), spreads) + &how_far(&fleet, spreads) + &too_short),
        when: format!("{distance} > {spreads} * spread({metric})"),
        clear: format!("{distance} <= {} * spread({metric})", spreads / 2.0),
        group: Some(GROUP.into()),
        ..ProposedRule::on(name, "unusual")
    })
}

/// Gives the usual number of values in a baseline.
fn check_steady(fleet: &AssetBaselines, length: Wait) -> Result<usize, String> {
    let count = median(fleet.iter().map(|(_, learnt)| learnt.count as f64))
        .ok_or_else(|| format!("no asset has sent it for the {length} of a baseline"))?;
    let constant = fleet.iter().filter(|(_, learnt)| learnt.spread == 0.0).count();
    if constant as f64 > CONSTANT_SHARE * fleet.len() as f64 {
        return Err("it is constant during the baseline".into());
    }
    let drift = median(fleet.iter().map(drift)).unwrap_or_default();
    if drift > DRIFT_SPREADS.max(DRIFT_ERRORS * (12.0 / count).sqrt()) {
        return Err(format!("it drifts by {drift:.1} spreads during the baseline"));
    }
    Ok(count as usize)
}

/// How many spreads the least-squares line moves by, from the baseline's first value to its last.
fn drift((series, learnt): &(SampleSeries, LearntBaseline)) -> f64 {
    let (times, mut slopes) = (&series.times[..learnt.count], Vec::new());
    Signal::Slope(learnt.count).append_to(&mut slopes, times, &series.values[..learnt.count]);
    let days = (times[learnt.count - 1] - times[0]).as_days();
    f64::from(slopes[learnt.count - 1]).abs() * days / learnt.spread
}

/// How far the signal went from the mean while the baseline was learnt, in spreads.
fn furthest_while_learning((series, learnt): &(SampleSeries, LearntBaseline), signal: Signal) -> f64 {
    let mut averages = Vec::new();
    signal.append_to(&mut averages, &series.times, &series.values[..learnt.count]);
    averages
        .iter()
        .map(|average| (f64::from(*average) - learnt.mean).abs() / learnt.spread)
        .fold(0.0, f64::max)
}

/// Says how large a change makes the rule fire, since a rule that never fires may only be insensitive.
fn how_far(fleet: &AssetBaselines, spreads: f64) -> String {
    let step = |(series, learnt): &(SampleSeries, LearntBaseline)| {
        let steps = series.values[..learnt.count].windows(2).map(|pair| f64::from(pair[1] - pair[0]).abs());
        median(steps.filter(|step| *step > 0.0)).unwrap_or(f64::NAN)
    };
    let spread = median(fleet.iter().map(|(_, learnt)| learnt.spread)).unwrap_or_default();
    let swings = spread > SWING_STEPS * median(fleet.iter().map(step)).unwrap_or_default();
    let warning = " Take care: it swings far more than its noise, so a fault may stay within that. If that is because \
                   the machine stops, give the metric a `min` above its value at rest.";
    format!(
        " On the usual asset it takes a change of {}.{}",
        figure(rounded(spreads * spread, spread / 10.0)),
        if swings { warning } else { "" }
    )
}

fn how_often(fleet: &AssetBaselines, (signal, length): (Signal, Wait), spreads: f64) -> String {
    let (mut episodes, mut assets, mut judged, mut active) = (0, 0, 0_u64, 0_u64);
    for (series, _) in fleet {
        let (mut averages, mut distances, before, mut is_active) = (Vec::new(), Vec::new(), episodes, false);
        signal.append_to(&mut averages, &series.times, series.values);
        LimitReference::Spreads(length).append_to(&mut distances, series, &averages);
        for distance in distances.iter().map(|distance| f64::from(distance.abs())).filter(|it| !it.is_nan()) {
            episodes += u64::from(!is_active && distance > spreads);
            is_active = distance > if is_active { spreads / 2.0 } else { spreads };
            judged += 1;
            active += u64::from(is_active);
        }
        assets += u64::from(episodes > before);
    }
    let all = counted(fleet.len() as u64, "asset");
    match episodes {
        0 => format!("On this history of {all} it never fires."),
        _ => format!(
            "On this history it fires {}, on {assets} of {all}, and is active for {:.1}% of the readings.",
            counted(episodes, "time"),
            100.0 * active as f64 / judged as f64
        ),
    }
}
