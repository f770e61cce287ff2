use super::*;
use crate::records::episode::Episode;

fn service() -> Step {
    rules(
        "[metrics.p]\nrolls_over_at = 1000\n".to_owned()
            + &rule("s", "every = { metric = 'p', amount = 100 }"),
    )
}

/// Checks that the values `sent` make a service due at exactly the values `due`.
#[track_caller]
fn check(sent: &[f64], due: &[f64]) {
    let past = (0..).zip(sent).map(|(minute, p)| reading(&format!("10:{minute:02}"), *p));
    let mut episodes = given(service(), past).all::<Episode>();
    episodes.retain(|episode| !episode.withdrawn);
    let minute = |episode: &Episode| ((episode.fired_at - time("10:00")).as_seconds() / 60.0) as usize;
    assert_eq!(episodes.iter().map(|episode| sent[minute(episode)]).collect::<Vec<_>>(), due);
}

#[test]
fn use_counts_from_the_first_reading_and_then_from_the_last_firing() {
    check(&[500.0, 599.0, 630.0, 700.0, 729.0, 730.0], &[630.0, 730.0]);
    check(&[0.1, 33.4, 66.7, 100.1], &[100.1]);
}

#[test]
fn a_wrap_counts_a_glitch_does_not_and_a_new_meter_counts_on() {
    check(&[950.0, 990.0, 49.0, 50.0], &[50.0]);
    check(&[300.0, 0.0, 310.0, 0.0, 399.0, 400.0], &[400.0]);
    check(&[300.0, 360.0, 5.0, 20.0, 44.0, 45.0], &[45.0]);
}

#[test]
fn a_replaced_meter_and_a_retracted_value_are_no_use() {
    given(
        service(),
        [reading("10:00", 0.0), reading("09:00", 400.0), reading("10:01", 90.0).with("id", "R")],
    )
    .when_each([retraction("R"), reading("10:02", 10.0), reading("10:03", 99.0)])
    .then_episodes([]);
}

#[test]
fn a_completion_restarts_the_count_even_when_it_is_entered_late() {
    given(service(), readings([("10:00", 0.0), ("10:01", 100.0), ("10:03", 150.0), ("10:04", 190.0)]))
        .when_each([completion("10:02", "WR-1"), reading("10:05", 199.0)])
        .then_requests(["WR-1 completed"])
        .when(reading("10:06", 200.0))
        .then_requests(["WR-1 completed", "WR-2 open"]);
}

#[test]
fn time_counts_from_the_first_reading_the_last_firing_or_the_last_completion() {
    given(rules(rule("s", "every = { time = '10d' }")), [reading("10:00", 1.0), until("21d 00:00")])
        .then_requests(["WR-1 open with 2"])
        .when_each([completion("23d 08:00", "WR-1"), until("34d 00:00")])
        .then_episodes([
            "s 10d 10:00>10d 10:00>10d 10:00",
            "s 20d 10:00>20d 10:00>20d 10:00",
            "s 33d 08:00>33d 08:00>33d 08:00",
        ])
        .then_requests(["WR-1 completed with 2", "WR-2 open"]);
}

#[test]
fn of_more_than_a_thousand_missed_periods_only_the_latest_fires() {
    given(rules(rule("s", "every = { time = '1m' }")), [reading("10:00", 1.0)])
        .when(until("1d 10:00:30"))
        .then_episodes(["s 1d 10:00>1d 10:00>1d 10:00"]);
}

#[test]
fn a_fall_is_believed_only_once_the_meter_counts_on_from_it() {
    check(&[400.0, 0.0, 0.0, 402.0, 499.0, 500.0], &[500.0]);
    check(&[400.0, 10.0, 10.0, 20.0, 109.0, 110.0], &[110.0]);
    // A wrap to exactly zero looks like a dropout.
    check(&[950.0, 0.0, 0.0, 951.0, 0.0, 49.0, 50.0], &[50.0]);
    // A counter below the amount may simply be reset.
    check(&[0.0, 60.0, 0.0, 0.0, 70.0], &[70.0]);
}

#[test]
fn a_peak_that_the_next_value_takes_back_counts_for_nothing() {
    check(&[100.0, 150.0, 900.0, 900.0, 151.0, 199.0, 200.0], &[200.0]);
    check(&[100.0, 190.0, 101.0, 199.0, 200.0], &[200.0]);
    // Less than nine tenths is a replaced meter, and so is more than all.
    check(&[100.0, 300.0, 120.0], &[300.0]);
    check(&[100.0, 300.0, 99.0], &[300.0]);
}

#[test]
fn a_glitch_s_request_is_cancelled_and_one_in_late_data_raises_none() {
    given(service(), readings([("10:00", 100.0), ("10:01", 900.0), ("10:02", 101.0)]))
        .then_requests(["WR-1 cancelled with 0"]);
    given(service(), readings([("10:00", 100.0), ("10:02", 101.0), ("10:01", 900.0)])).then_requests([]);
}

#[test]
fn a_dropout_at_the_service_is_not_taken_for_the_meter_s_reading() {
    let serviced =
        [reading("10:00", 300.0), reading("10:01", 400.0), reading("10:02", 0.0), reading("10:04", 402.0)];
    given(service(), serviced).when(completion("10:03", "WR-1")).then_requests(["WR-1 completed"]);
}

#[test]
fn a_reading_from_the_day_of_the_service_counts_though_it_comes_after_the_completion() {
    given(service(), [reading("10:00", 0.0), reading("10:01", 100.0), completion("12:00", "WR-1")])
        .when_each(readings([("13:00", 190.0), ("11:00", 150.0), ("14:00", 249.0)]))
        .then_requests(["WR-1 completed"])
        .when(reading("15:00", 250.0))
        .then_requests(["WR-1 completed", "WR-2 open"]);
}

#[test]
fn no_service_falls_due_by_a_count_that_late_data_has_put_in_doubt() {
    let unsettled = |sent: [(&str, f64); 3]| {
        readings(sent).into_iter().fold(given(service(), []), Story::when_unsettled).settled()
    };
    unsettled([("10:10", 0.0), ("10:00", 400.0), ("10:20", 402.0)]).then_episodes([]);
    unsettled([("10:10", 0.0), ("10:00", 25.0), ("10:20", 125.0)]).then_episodes(["s 10:20>10:20>10:20"]);
}

#[test]
fn a_late_value_just_after_a_fall_can_show_that_the_meter_was_replaced() {
    given(service(), readings([("09:00", 110.0), ("10:00", 150.0), ("10:01", 80.0), ("10:03", 151.0)]))
        .then_episodes([])
        .when(reading("10:02", 90.0))
        .then_episodes(["s 10:03>10:03>10:03 late"]);
}
