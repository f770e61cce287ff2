use super::*;
use crate::Datum;
use crate::records::evaluation::{Evaluation, EvaluationParameter};

fn when(expression: &str) -> Step {
    rules(format!("metrics.p.unit = 'bar'\n{}", rule("r", &format!("when = '{expression}'"))))
}

fn daily(values: &[f64]) -> Vec<Step> {
    values.iter().enumerate().map(|(day, p)| reading(&format!("{day}d 00:00"), *p)).collect()
}

fn worked_out(mut story: Story) -> EvaluationParameter {
    story.why_not("r").parameters.into_iter().find(|it| it.name.contains('(')).unwrap()
}

#[track_caller]
fn check(expression: &str, values: &[f64], expected: f64) {
    let found = worked_out(given(when(expression), daily(values))).value.datum.number().unwrap();
    assert!((found - expected).abs() <= 1e-9 * expected.abs(), "{expression} is {found}");
}

#[test]
fn stddev_is_that_of_a_sample_and_slope_is_for_each_day() {
    check(
        "stddev(p, 8 samples) > 9",
        &[50.0, 2.0, 4.0, 4.0, 4.0, 5.0, 5.0, 7.0, 9.0],
        (32.0_f64 / 7.0).sqrt(),
    );
    check("slope(p, 4d) > 9", &[50.0, 1.0, 3.0, 2.0, 6.0], 1.4);
    check("slope(p, 3d) > 9", &[0.1, 0.7, 0.1], 0.0);
}

#[test]
fn a_large_level_costs_a_long_window_no_digits() {
    let values = Vec::from_iter((0..100).map(|day| 1e12 + f64::from(day % 2)));
    check("stddev(p, 40 samples) > 9", &values, (10.0_f64 / 39.0).sqrt());
}

#[test]
fn one_value_has_no_spread_and_one_instant_no_slope() {
    for expression in ["stddev(p, 1d) > 9", "slope(p, 2 samples) > 9", "until_above(p, 5, 1d) < 1d"] {
        let past = [reading("00:00", 1.0), reading("00:00", 2.0)];
        let mut story =
            given(when(expression), past.into_iter().skip(usize::from(expression.contains("std"))));
        let reason = story.why_not("r").clauses.remove(0).reason;
        assert_eq!(reason.as_deref(), Some("p has too few values for a spread or a slope"));
    }
}

#[test]
fn a_forecast_is_zero_once_its_line_has_passed_and_endless_while_it_heads_away() {
    check("until_above(p, 10, 9d) < 1h", &[1.0, 2.0, 3.0], 7.0);
    check("until_below(p, 50 kPa, 9d) < 1h", &[3.0, 2.5, 2.0], 3.0);
    check("until_above(p, 2, 9d) < 1h", &[5.0, 4.0, 3.0], 0.0);
    for values in [[3.0, 2.0, 1.0], [0.1; 3], [10.0; 3]] {
        let story = given(when("30d > until_above(p, 10, 9d)"), daily(&values)).then_episodes([]);
        assert_eq!(worked_out(story).value.datum, Datum::Text("endless".into()));
    }
}

#[test]
fn a_forecast_fires_ahead_of_the_limit_and_records_its_line_and_date() {
    let story = given(when(r#"until_above(p, property("limit"), 3 samples) < 5d"#), [])
        .when(properties(json!({"limit": {"value": 1000, "unit": "kPa"}})))
        .when_each(daily(&[2.0, 3.0, 4.0, 5.0, 6.0, 5.0]))
        .then_episodes(["r 4d 00:00>4d 00:00>5d 00:00"]);
    let fired = story.all::<Evaluation>().into_iter().find(|it| it.at == time("4d 00:00")).unwrap();
    let parameter = fired.parameters.iter().find(|it| it.forecast.is_some()).unwrap();
    let forecast = parameter.forecast.as_ref().unwrap();
    assert_eq!(parameter.name.as_str(), "until_above(p, 10, 3 samples)");
    assert_eq!((forecast.limit, forecast.level, forecast.slope), (10.0, 6.0, 1.0));
    assert_eq!(forecast.passes_at, Some(time("8d 00:00")));
}

#[test]
fn a_value_that_is_sent_on_change_counts_for_as_long_as_it_held() {
    let on_change = |expression: &str| {
        let file = format!("metrics.p.on_change = true\n{}", rule("r", &format!("when = '{expression}'")));
        let past = [reading("00:00", 0.0), reading("3d 00:00", 4.0), reading("4d 00:00", 4.0)];
        worked_out(given(rules(file), past)).value.datum.number().unwrap()
    };
    assert!((on_change("stddev(p, 2d) > 9") - 2.0).abs() < 1e-9);
    assert!((on_change("slope(p, 2d) > 9") - 3.0).abs() < 1e-9);
    assert_eq!(on_change("slope(p, 1d) > 9"), 0.0);
}
