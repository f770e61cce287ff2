use techlog_domain::rules::RuleSet;
use techlog_domain::{Span, Value};

use super::*;

const RULES: &str = r#"
[metrics.oil]
unit = "bar"
max = 20
[[rule]]
id = "low-oil"
when = "oil < 200 kPa and 600 < rpm and abs(tilt) > 5"
clear = "avg(oil, 1m) > 2.2"
"#;

fn time(text: &str) -> Time {
    text.parse().unwrap()
}

fn drawn(series: &ChartSeries, title: &str) -> String {
    Chart { title, unit: None, series, limits: &[], shades: &[], trends: &[], zone: Tz::UTC }
        .render()
        .into_string()
}

#[test]
fn a_spike_and_a_dip_survive_among_a_million_readings() {
    let start = time("2026-01-05T00:00:00Z");
    let mut series = ChartSeries::new(start, start + Span::seconds(1_000_000));
    for second in 0..1_000_000 {
        let value = match second {
            123_456 => 99.0,
            123_457 => -7.0,
            _ => (second % 10) as f64,
        };
        series.add(start + Span::seconds(second), value);
    }
    let kept = series.runs().concat();
    assert!(kept.len() <= 1_200 && series.runs().len() == 1);
    assert!(kept.iter().any(|point| point.value == 99.0 && point.at == start + Span::seconds(123_456)));
    assert!(drawn(&series, "oil").contains("1000000 readings, from -7 to 99"));
}

#[test]
fn the_line_breaks_where_readings_stop() {
    let start = time("2026-01-05T00:00:00Z");
    let mut series = ChartSeries::new(start, start + Span::minutes(100));
    (0..20).chain(80..100).for_each(|minute| series.add(start + Span::minutes(minute), 1.0));
    assert_eq!(series.runs().iter().map(Vec::len).collect::<Vec<_>>(), [20, 20]);
}

#[test]
fn limits_are_in_the_unit_of_their_metric() {
    let rules = RuleSet::parse(RULES).unwrap();
    let labels = |metric| {
        limits(&rules, &rules.rules[0], metric, &[]).into_iter().map(|l| l.label).collect::<Vec<_>>()
    };
    assert_eq!(labels("oil"), ["limit 2", "clears at 2.2"]);
    assert_eq!(labels("rpm"), ["limit 600"]);
    assert_eq!(labels("tilt"), ["limit 5", "limit -5"]);
}

#[test]
fn readings_are_converted_and_impossible_ones_left_out() {
    let mut gauge = techlog_domain::rules::Gauge::new(&RuleSet::parse(RULES).unwrap(), "oil");
    let mut read = |json| gauge.read(&serde_json::from_str::<Value>(json).unwrap());
    assert_eq!(read(r#"{"value": 190, "unit": "kPa"}"#), Some(1.9));
    assert_eq!(
        [read("3"), read("21"), read("null"), read(r#"{"value": 3, "unit": "m"}"#)],
        [Some(3.0), None, None, None]
    );
}

#[test]
fn ticks_are_round_in_the_sites_zone() {
    let (from, to) = (time("2026-01-05T16:10:00Z"), time("2026-01-05T21:00:00Z"));
    let ticks = TimeAxis { from, to, zone: Tz::Asia__Kolkata }.round_times();
    assert_eq!(
        ticks.iter().map(|(_, label)| label).collect::<Vec<_>>(),
        ["22:00", "23:00", "6 Jan", "01:00", "02:00"]
    );
    assert_eq!(ticks[0].0, time("2026-01-05T16:30:00Z"));
}

#[test]
fn a_readout_has_the_sites_clock_through_a_change_of_time_and_no_noise_of_conversion() {
    let start = time("2026-10-25T00:30:00Z");
    let mut series = ChartSeries::new(start, start + Span::minutes(120));
    for (minutes, value) in [(0, 0.1 + 0.2), (40, 123_456_789.25), (120, -1e300)] {
        series.add(start + Span::minutes(minutes), value);
    }
    let Readout { times, values } = Readout::of(&series, Tz::Europe__Rome);
    // 02:30 in summer time, and then 02:10 and 03:30 in winter time.
    assert_eq!(times, format!("{} -1200 4800", time("2026-10-25T02:30:00Z").utc().timestamp()));
    assert_eq!(values, "0.3 123456789.25 -1e300");
}

#[test]
fn extreme_input_still_draws() {
    for (from, to) in [(Time::MIN, Time::MAX), (Time::MAX, Time::MAX), (Time::MIN, Time::MIN)] {
        for values in [[0.0, 0.0], [f64::MAX, f64::MIN], [1e-320, 2e-320], [1e15, 1e15 + 1.0]] {
            let mut series = ChartSeries::new(from, to);
            series.add(from, values[0]);
            series.add(to, values[1]);
            let svg = drawn(&series, "<b>");
            assert!(svg.contains("&lt;b&gt;") && !svg.contains("NaN") && !svg.contains("\"inf"), "{svg}");
        }
    }
}
