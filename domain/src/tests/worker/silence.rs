use super::*;

fn quiet() -> Step {
    rules(rule("quiet", "silent = { metric = 'p', for = '2h' }\nverify_for = '1d'"))
}

#[test]
fn the_clock_fires_it_only_after_the_limit_and_the_next_value_clears_it() {
    given(quiet(), [reading("10:00", 1.0), missing_reading("11:00"), until("12:00")])
        .then_episodes([])
        .when(until("12:01"))
        .then_episodes(["quiet 10:00>12:00>"])
        .when(reading("15:00", 1.0))
        .then_episodes(["quiet 10:00>12:00>15:00"]);
}

#[test]
fn the_count_also_starts_at_a_first_value_that_is_null() {
    given(quiet(), [missing_reading("10:00"), missing_reading("11:00"), until("12:01")])
        .then_episodes(["quiet 10:00>12:00>"])
        .when(missing_reading("09:00"))
        .then_episodes(["quiet 09:00>11:00>"]);
}

#[test]
fn a_probe_that_stays_dead_after_its_repair_fires_again() {
    given(quiet(), [reading("10:00", 1.0), completion("13:00", "WR-1"), until("15:01")])
        .then_episodes(["quiet 10:00>12:00>13:00", "quiet 13:00>15:00>"])
        .then_requests(["WR-1 completed ineffective", "WR-2 open repeats WR-1"])
        .when(reading("14:00", 1.0))
        .then_requests(["WR-1 completed watching", "WR-2 cancelled with 0"]);
}

#[test]
fn without_a_metric_any_known_value_counts_and_a_report_does_not() {
    given(rules(rule("quiet", "silent = { for = '2h' }")), [reading("10:00", 1.0)])
        .when_each([values("11:00", json!({"mode": "run"})), report("12:00", "leak"), until("14:00")])
        .then_episodes(["quiet 11:00>13:00>"])
        .then_shows("rule:quiet", json!({"unknown_share": 0.0}));
}

#[test]
fn the_service_being_down_for_longer_than_the_limit_raises_nothing() {
    let back =
        || given(quiet(), [reading("10:00", 1.0), until("10:30"), down_until("18:00"), until("19:30")]);
    back().when(reading("19:30", 1.0)).then_episodes([]).then_requests([]);
    back().when(until("19:31")).then_active("quiet");
}

#[test]
fn an_import_of_old_data_is_not_a_fleet_gone_silent_but_its_gaps_count() {
    given(quiet(), [until("9d 00:00")])
        .when_each(readings([("10:00", 1.0), ("11:00", 1.0), ("14:00", 1.0)]))
        .when(until("9d 01:59"))
        .then_episodes(["quiet 11:00>13:00>14:00"]);
}

#[test]
fn only_a_value_after_the_period_shows_that_the_fix_worked() {
    let hourly = (14..37).map(|hour| reading(&format!("{}d {:02}:00", hour / 24, hour % 24), 1.0));
    given(quiet(), [reading("10:00", 1.0), completion("13:00", "WR-1")])
        .when_each(hourly)
        .when(until("1d 13:30"))
        .then_requests(["WR-1 completed watching"])
        .when(reading("1d 13:30", 1.0))
        .then_requests(["WR-1 completed effective"]);
}

#[test]
fn the_gap_from_imported_history_to_the_first_live_reading_is_no_silence() {
    given(quiet(), [until("9d 00:00"), reading("10:00", 1.0)])
        .when(reading("9d 00:10", 1.0))
        .then_episodes([]);
}
