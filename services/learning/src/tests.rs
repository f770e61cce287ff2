use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use techlog_domain::readings::SingleReading;
use techlog_domain::records::observation::Observation;
use techlog_domain::rules::{RuleSet, Wait};
use techlog_domain::{Datum, Id, Span, Time, Values};
use techlog_engine::backtest::{Failure, Failures, Score, WarningPeriod};

use super::*;

const DAYS: i64 = 400;

fn day(day: i64) -> Time {
    "2010-01-01T00:00:00Z".parse::<Time>().unwrap() + Span::days(day)
}

/// One day of one asset, as a metric's formula sees it.
struct Moment {
    asset: f64,
    day: f64,
    /// From 0, twenty days before a failure, to 1 at the failure.
    wear: f64,
    noise: f64,
}

type Formula = fn(&Moment) -> f64;

const NOISE: (&str, Formula) = ("noise", |it| 5.0 + it.noise);

/// A day's reading of each metric from each asset, and that many failures of each.
fn plant(size: (u64, i64), metrics: &[(&str, Formula)]) -> (Samples, Vec<Failure>) {
    plant_under("", size, metrics)
}

fn plant_under(
    rules: &str,
    (assets, failures_each): (u64, i64),
    metrics: &[(&str, Formula)],
) -> (Samples, Vec<Failure>) {
    let (mut samples, mut failures) = (Samples::new(RuleSet::parse(rules).unwrap(), usize::MAX), Vec::new());
    for number in 0..assets {
        let (asset, random) = (Id::new(format!("P-{number}")), &mut StdRng::seed_from_u64(number));
        let days = Vec::from_iter((0..failures_each).map(|nth| nth * DAYS + random.random_range(120..DAYS)));
        failures.extend(days.iter().map(|at| Failure { asset: asset.clone(), at: day(*at) }));
        for today in 0..DAYS * failures_each.max(1) {
            let left = days.iter().find(|at| **at >= today).map_or(20, |at| (at - today).min(20));
            let mut values = Vec::new();
            for (metric, formula) in metrics {
                let (wear, noise) = (1.0 - left as f64 / 20.0, random.random_range(-1.0..1.0));
                let value = formula(&Moment { asset: number as f64, day: today as f64, wear, noise });
                let datum =
                    if value.is_nan() { Datum::Null } else { Datum::Number((value * 100.0).round() / 100.0) };
                values.push((Id::new(metric), datum.into()));
            }
            let (asset, at, values) = (Some(asset.clone()), day(today), Values::new(values).unwrap());
            let observation = Observation { own_id: None, asset, model: None, at, values, details: None };
            samples.add(&SingleReading::new(&observation).reading()).unwrap();
        }
    }
    (samples, failures)
}

fn suggest((samples, failures): (Samples, Vec<Failure>)) -> Result<Suggestion, NoSuggestion> {
    let period = WarningPeriod::new(Span::days(25), Span::days(2)).unwrap();
    suggest_from_failures(&samples, &Failures::place(failures, samples.periods(), period), None, &|_, _| {})
}

/// The rule has these parts, and the search's own count for it is that of the real evaluator.
#[track_caller]
fn check_found(formula: Formula, parts: &[&str]) {
    let Suggestion { proposal, judged, searched, alternatives, .. } =
        suggest(plant((16, 1), &[NOISE, ("m", formula)])).unwrap();
    let when = &proposal.rules[0].when;
    assert!(parts.iter().all(|part| when.contains(part)), "{when}");
    assert!(judged.failures == 8 && judged.caught >= 7 && judged.false_alarms <= 1, "{when}: {judged:?}");
    let counted = alternatives.iter().find(|it| it.is_suggested).unwrap();
    assert!(counted.mean_lead.is_some_and(|lead| Span::days(2) <= lead && lead <= Span::days(25)));
    let both = |figure: fn(&Score) -> u64| figure(&judged) + figure(&searched);
    assert_eq!((counted.caught, counted.false_alarms), (both(|it| it.caught), both(|it| it.false_alarms)));
}

#[test]
fn it_finds_the_metric_and_its_direction() {
    check_found(|it| 5.0 + 4.0 * it.wear + it.noise, &["m", " > "]);
    check_found(|it| -5.0 - 4.0 * it.wear + it.noise, &["m", " < -"]);
    check_found(|it| 1e9 + 4.0 * it.wear + it.noise, &["m", " > 10000000"]);
    check_found(|it| f64::from(u8::from(it.wear > 0.5)), &["m > 0."]);
}

#[test]
fn it_finds_what_only_an_assets_own_level_or_the_scatter_shows() {
    check_found(|it| 30.0 * it.asset + 3.0 * it.wear.ceil() + it.noise, &["> baseline(m) + "]);
    check_found(|it| it.day.sin().signum() * (0.1 + 3.0 * it.wear.ceil()) + it.day / 9.0, &["stddev(m, "]);
}

#[test]
fn a_rule_clears_well_before_the_normal_level() {
    let rule = &suggest(plant((16, 1), &[("m", |it| 8.0 * it.wear + it.noise)])).unwrap().proposal.rules[0];
    let [fires, clears] =
        [&rule.when, &rule.clear].map(|it| it.rsplit(' ').next().unwrap().parse::<f64>().unwrap());
    assert!((0.4..0.6).contains(&(clears / fires)), "{} and {}", rule.when, rule.clear);
}

#[test]
fn missing_values_and_a_spike_do_not_hide_the_signal() {
    let untidy = |it: &Moment| match it.day as i64 {
        1 if it.asset == 0.0 => 99_999_999.0,
        3 if it.asset == 0.0 => -1e30,
        day if day % 7 == 0 => f64::NAN,
        _ => 5.0 + 6.0 * it.wear + it.noise,
    };
    check_found(untidy, &["m", " > "]);
}

#[test]
fn one_asset_is_judged_on_a_later_period() {
    let suggestion = suggest(plant((1, 8), &[NOISE, ("m", |it| 4.0 * it.wear + it.noise)])).unwrap();
    assert_eq!(
        (suggestion.judged.failures, suggestion.judged.caught, suggestion.searched.failures),
        (4, 4, 4)
    );
    assert!(suggestion.proposal.file().contains("# On the time after 20"));
}

#[test]
fn what_holds_only_where_it_searched_is_not_suggested() {
    let only_searched = |it: &Moment| it.noise + if it.asset % 2.0 == 0.0 { 4.0 * it.wear } else { 0.0 };
    let refusal = suggest(plant((10, 1), &[("m", only_searched)])).err().unwrap();
    assert!(matches!(refusal, NoSuggestion::NoBetterThanChance(_)), "{refusal}");
}

#[test]
fn noise_and_age_alone_give_nothing() {
    for metric in [NOISE, ("hours", |it| it.day)] {
        let refusal = suggest(plant((30, 1), &[metric])).err().unwrap().to_string();
        assert!(refusal.starts_with("found nothing that beats chance"), "{refusal}");
    }
}

#[test]
fn a_horizon_that_makes_any_late_warning_timely_still_tells_wear_from_age() {
    let period = WarningPeriod::new(Span::days(300), Span::ZERO).unwrap();
    let is_found = |formula: Formula| {
        let (samples, failures) = plant((30, 1), &[("m", formula)]);
        suggest_from_failures(
            &samples,
            &Failures::place(failures, samples.periods(), period),
            None,
            &|_, _| {},
        )
        .is_ok()
    };
    assert!(is_found(|it| 6.0 * it.wear + it.noise));
    assert!(!is_found(|it| (it.day - 100.0).clamp(0.0, 9.0) + it.noise));
}

#[test]
fn too_few_failures_and_dead_metrics_are_said_to_be_so() {
    let few = suggest(plant((4, 1), &[("m", |it| it.wear)])).err().unwrap();
    assert!(matches!(few, NoSuggestion::TooFewFailures { found: 4, needed: 5 }));
    let dead: [(&str, Formula); 2] = [("flat", |_| 0.1), ("empty", |_| f64::NAN)];
    assert!(matches!(suggest(plant((8, 1), &dead)).err().unwrap(), NoSuggestion::NoMetric));
    let file = suggest(plant((8, 1), &[dead[0], dead[1], ("m", |it| it.wear)])).unwrap().proposal.file();
    assert!(file.contains("give no rule: empty, flat.") && !file.contains("NaN"), "{file}");
}

fn on_baseline(metrics: &[(&str, Formula)]) -> Result<Proposal, NoSuggestion> {
    suggest_from_baseline(&plant((5, 1), metrics).0, Wait::Samples(100), &|_, _| {})
}

#[test]
fn a_baseline_leaves_out_what_drifts_or_is_constant() {
    let steady: Formula = |it| 30.0 * it.asset + 6.0 * it.wear + it.noise;
    let warming: (&str, Formula) = ("warming", |it| it.day / 20.0 + it.noise);
    let file =
        on_baseline(&[("2nd", steady), warming, ("flat", |_| 0.1), ("empty", |_| f64::NAN)]).unwrap().file();
    for part in [
        "when = \"abs(avg(`2nd`, 10 samples) - baseline(`2nd`)) > 3 * spread(`2nd`)\"",
        "it fires 5 times, on 5 of 5 assets",
        "warming, since it drifts by",
        "flat, since it is constant",
        "empty, since it has no numbers",
    ] {
        assert!(file.contains(part), "{part} in {file}");
    }
    assert_eq!(RuleSet::parse(&file).unwrap().rules.len(), 1);
    assert!(on_baseline(&[warming]).err().unwrap().to_string().starts_with("found nothing"));
}

#[test]
fn a_baseline_that_takes_in_a_machines_stops_comes_with_a_warning() {
    let stopping: Formula = |it| if it.day % 12.0 < 4.0 { 0.0 } else { 30.0 + it.noise };
    let warns = |rules, metric| {
        let proposal =
            suggest_from_baseline(&plant_under(rules, (3, 1), &[metric]).0, Wait::Samples(96), &|_, _| {});
        proposal.unwrap().rules[0].comment.as_ref().unwrap().contains("swings")
    };
    assert!(warns("", ("m", stopping)) && !warns("metrics.m.min = 1", ("m", stopping)) && !warns("", NOISE));
}

#[test]
fn a_baseline_that_is_in_force_is_the_one_that_is_searched_with() {
    let (samples, _) = plant_under("metrics.noise.baseline = '20 samples'", (3, 1), &[NOISE]);
    let file = suggest_from_baseline(&samples, Wait::Samples(100), &|_, _| {}).unwrap().file();
    assert!(file.contains("baseline = \"20 samples\"") && file.contains("avg(noise, 4 samples)"), "{file}");
}

#[test]
fn a_proposal_joins_the_rules_in_force_however_they_declare_its_metric() {
    let proposal = on_baseline(&[("oil_level", |it| it.noise)]).unwrap();
    let old_rule = "[[rule]] # Ours.\nid = 'oil-level-unusual'\nwhen = 'oil_level < 2'\n";
    for declared in [
        "",
        "[metrics.'Oil level']\nunit = 'mm'\n",
        "[metrics]\noil_level = { unit = 'mm' }\n",
        "metrics.other.unit = 'mm'\n",
        "metrics = { other = { unit = 'mm' } }\n",
        "[metrics.oil_level]\nbaseline = '9d'\n",
    ] {
        let in_force = format!("{declared}{old_rule}");
        let file = proposal.added_to(&in_force).unwrap();
        let [old, new] =
            [&in_force, &file].map(|it| RuleSet::parse(it).unwrap_or_else(|why| panic!("{why}: {it}")));
        assert!(file.contains(old_rule) && new.rules[0].fingerprint == old.rules[0].fingerprint, "{file}");
        assert_eq!(new.rules[1].id.as_str(), "oil-level-unusual-2");
    }
}
