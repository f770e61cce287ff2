//! Taking back a completion, a rejection or a cancellation.

use super::*;

#[test]
fn the_episode_goes_on_as_if_there_had_been_no_completion() {
    given(low(""), [reading("10:00", 1.0), moved("accept", "WR-1"), completion("11:00", "WR-1")])
        .when_each([until("11:30"), moved("reopen", "WR-1")])
        .then_episodes(["low 10:00>10:00>"])
        .then_requests(["WR-1 accepted"])
        .when_each(readings([("12:00", 1.0), ("13:00", 3.0)]))
        .then_episodes(["low 10:00>10:00>13:00"]);
}

#[test]
fn it_is_refused_while_a_later_request_for_the_fault_is_unfinished() {
    given(low(""), [reading("10:00", 1.0), completion("11:00", "WR-1"), reading("12:00", 1.0)])
        .then_refuses(moved("reopen", "WR-1"), "WR-2 is unfinished")
        .then_refuses(moved("reopen", "WR-2"), "nothing to reopen")
        .when_each([moved("cancel", "WR-2"), moved("reopen", "WR-1")])
        .then_requests(["WR-1 open", "WR-2 cancelled repeats WR-1 with 0"]);
}

#[test]
fn a_rejection_is_taken_back_with_its_count() {
    given(low(""), [reading("10:00", 1.0), moved("reject", "WR-1"), moved("reopen", "WR-1")])
        .then_requests(["WR-1 open"])
        .then_shows("rule:low", json!({"rejected_share": 0.0}));
}

#[test]
fn a_service_is_due_as_it_was() {
    let mistaken = || [completion("1d 20:00", "WR-1"), moved("reopen", "WR-1")];
    given(rules(rule("s", "every = { time = '1d' }")), [reading("10:00", 0.0)])
        .when_each(mistaken())
        .when(until("2d 10:00"))
        .then_requests(["WR-1 open with 2"]);
    given(
        rules(rule("s", "every = { metric = 'p', amount = 100 }")),
        readings([("10:00", 0.0), ("11:00", 100.0), ("12:00", 190.0)]),
    )
    .when_each(mistaken())
    .when(reading("2d 10:00", 200.0))
    .then_requests(["WR-1 open with 2"]);
}

#[test]
fn a_silence_and_a_recurrence_go_on() {
    let mistaken = || [completion("13:00", "WR-1"), moved("reopen", "WR-1")];
    given(rules(rule("r", "silent = { for = '2h' }")), [reading("10:00", 1.0)])
        .when_each(mistaken())
        .then_episodes(["r 10:00>12:00>"]);
    given(
        rules(rule("r", "recurs = { count = 2, within = '1d' }")),
        [report("10:00", "leak"), report("11:00", "leak")],
    )
    .when_each(mistaken())
    .then_episodes(["r 10:00>11:00> of 2"]);
}

#[test]
fn a_report_s_repair_is_watched_from_its_last_completion() {
    given(rules(rule("r", "report = 'class == \"leak\"'\nverify_for = '1d'")), [report("10:00", "leak")])
        .when_each([
            completion("11:00", "WR-1"),
            moved("reopen", "WR-1"),
            completion("20:00", "WR-1"),
            until("1d 19:00"),
        ])
        .then_requests(["WR-1 completed watching"]);
}
