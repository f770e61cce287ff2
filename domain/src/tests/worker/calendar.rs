//! Services by the calendar, and the list of those to come.

use super::*;
use crate::Survey;

fn every(body: &str) -> Step {
    rules(rule("s", body))
}

#[test]
fn an_asset_with_no_sensor_falls_due_from_its_registration() {
    given(every("every = { time = '10d' }"), [until("1d 00:00"), properties(json!({})), until("11d 00:00")])
        .then_episodes(["s 11d 00:00>11d 00:00>11d 00:00"]);
}

#[test]
fn a_lead_raises_the_request_early_and_the_next_counts_from_the_day() {
    given(every("every = { time = '1 month' }\nlead = '14d'"), [reading("10:00", 1.0), until("20d 00:00")])
        .then_shows("request:WR-1", json!({"raised_at": time("17d 10:00"), "due": "2026-02-05T10:00:00Z"}))
        .when_each([completion("21d 00:00", "WR-1"), until("50d 00:00")])
        .then_shows("request:WR-2", json!({"due": "2026-03-05T10:00:00Z"}));
}

#[test]
fn a_meter_s_date_is_estimated_from_its_recent_use() {
    let busy_lately = (0..=80)
        .map(|day| reading(&format!("{day}d 00:00"), f64::from(day.min(40) + (day - 40).max(0) * 10)));
    let mut story = given(every("every = { metric = 'p', amount = 1000 }"), busy_lately);
    let due = story.survey(Survey::Due).due.remove(0);
    assert_eq!((due.used, due.due, due.estimated), (Some(440.0), Some(time("136d 00:00")), true));
}

#[test]
fn a_retired_asset_s_work_is_flagged_and_its_count_is_kept_for_its_return() {
    let asset = |verb: &str| command(&format!("asset.{verb}"), json!({"id": "P-7"}));
    given(
        every("every = { metric = 'p', amount = 100 }"),
        readings([("10:00", 0.0), ("11:00", 100.0), ("12:00", 190.0)]),
    )
    .when(asset("retire"))
    .then_shows("request:WR-1", json!({"asset_retired": true}))
    .when_each([asset("reinstate"), reading("13:00", 200.0)])
    .then_shows("request:WR-1", json!({"asset_retired": null, "episodes": 2}));
}

#[test]
fn a_service_that_is_raised_is_still_to_come_until_it_is_done() {
    let next = |story: &mut Story| story.survey(Survey::Due).due.remove(0).due;
    let mut story =
        given(every("every = { time = '10d' }\nlead = '2d'"), [reading("10:00", 1.0), until("25d 00:00")]);
    assert_eq!(next(&mut story), Some(time("10d 10:00")));
    assert_eq!(next(&mut story.when(completion("25d 00:00", "WR-1"))), Some(time("35d 00:00")));
}

#[test]
fn work_that_is_credited_to_a_service_is_its_last() {
    let job = command(
        "request.raise",
        json!({"id": "job", "asset": "P-7", "title": "Oil", "at": time("1d 00:00")}),
    );
    let credit = |rule: &str| command("request.credit", json!({"id": "job", "rule": rule}));
    let file = rule("s", "every = { time = '10d' }") + &rule("t", "every = { time = '90d' }");
    given(rules(file + &rule("low", "when = 'p < 0'")), [reading("10:00", 1.0), until("5d 00:00"), job])
        .when(completion("4d 00:00", "job"))
        .then_refuses(credit("low"), "not an `every` rule")
        .when(credit("s"))
        .then_refuses(credit("t"), "belongs to the rule `s`")
        .when(until("15d 00:00"))
        .then_episodes(["s 14d 00:00>14d 00:00>14d 00:00"]);
}

#[test]
fn no_second_service_is_raised_beside_an_open_one_that_is_credited() {
    let job = |id: &str| command("request.raise", json!({"id": id, "asset": "P-7", "title": "Oil"}));
    let credit = |id: &str| command("request.credit", json!({"id": id, "rule": "s"}));
    given(every("every = { time = '10d' }"), [reading("10:00", 1.0), job("one"), job("two"), credit("one")])
        .then_refuses(credit("two"), "so is one for the same service")
        .when(until("11d 00:00"))
        .then_shows("episode:EP-1", json!({"request": "one"}));
}
