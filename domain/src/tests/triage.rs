//! A report waits until a rule or a person answers it.

use serde_json::json;

use super::given::*;

const RULES: &str = r#"
    [[rule]]
    id = "leak"
    report = 'class == "leak"'
    request = { title = "Find the leak" }

    [[rule]]
    id = "routine"
    report = 'class == "all well"'
"#;

fn said(id: &str, description: &str) -> Step {
    values("10:00", json!({})).with("id", id).with("description", description)
}

fn dismissal(id: &str, reason: &str) -> Step {
    command("observation.dismiss", json!({"id": id, "reason": reason}))
}

impl Story {
    #[track_caller]
    fn then_untriaged<const N: usize>(self, expected: [&str; N]) -> Story {
        self.then_lists("observations", json!({"status": "untriaged"}), expected)
    }
}

#[test]
fn only_a_report_that_no_rule_took_waits() {
    let past = [
        said("smoke", "Smoke from the motor"),
        report("10:01", "noise").with("id", "noise"),
        said("leak", "Weeping").with("classes", ["leak"]),
        said("round", "Nothing found").with("classes", ["all well"]),
        reading("10:02", 1.0).with("name", "hourly").with("classes", ["logger"]),
    ];
    given(rules(RULES), past)
        .then_untriaged(["smoke", "noise"])
        .then_shows("observation:smoke", json!({"untriaged": true}))
        .then_shows("observation:leak", json!({"untriaged": false}));
}

#[test]
fn each_answer_of_a_person_takes_it_off_the_list() {
    let ids = ["raised", "added", "dismissed", "retracted", "left"];
    given(rules(RULES), ids.map(|id| said(id, "Smoke")))
        .when(command("request.raise", json!({"observation": "raised", "title": "Look at the motor"})))
        .when(command(
            "consequence.record",
            json!({"observation": "added", "requests": {"kind": "request", "id": "WR-1"}}),
        ))
        .when(dismissal("dismissed", "Steam"))
        .when(retraction("retracted"))
        .then_untriaged(["left"])
        .then_lists("observations", json!({"status": "dismissed"}), ["dismissed"])
        .then_shows("request:WR-1", json!({"asset": "P-7", "observation": "raised"}))
        .then_lists("consequences", json!({"request": "WR-1"}), ["OC-1", "OC-2"]);
}

#[test]
fn a_dismissal_needs_a_reason_and_a_report_that_waits() {
    given(rules(RULES), [said("smoke", "Smoke"), said("leak", "Weeping").with("classes", ["leak"])])
        .then_refuses(dismissal("smoke", " "), "`reason` is empty")
        .then_refuses(dismissal("leak", "Nothing"), "reject or cancel")
        .then_refuses(dismissal("none", "Nothing"), "there is no observation");
}

#[test]
fn a_report_that_a_shelf_holds_back_still_waits() {
    let shelf = json!({"rule": "leak", "from": time("09:00"), "until": time("12:00"), "reason": "Overhaul"});
    given(rules(RULES), [command("rule.shelve", shelf), said("leak", "Weeping").with("classes", ["leak"])])
        .then_requests([])
        .then_untriaged(["leak"]);
}

#[test]
fn the_end_of_a_shelf_raises_nothing_on_what_a_planner_has_answered() {
    let shelf = json!({"rule": "leak", "from": time("09:00"), "until": time("12:00"), "reason": "Overhaul"});
    let leak = |id| said(id, "Weeping").with("classes", ["leak"]);
    let answered = || {
        given(rules(RULES), [command("rule.shelve", shelf.clone()), leak("raised"), leak("dismissed")])
            .when(command("request.raise", json!({"observation": "raised", "title": "Look"})))
            .when(dismissal("dismissed", "Rain"))
            .when(leak("added"))
            .when(command(
                "consequence.record",
                json!({"observation": "added", "requests": {"kind": "request", "id": "WR-1"}}),
            ))
    };
    answered().when(until("13:00")).then_lists("requests", json!({}), ["WR-1"]);
    answered()
        .when(leak("left"))
        .when(until("13:00"))
        .then_lists("requests", json!({}), ["WR-1", "WR-2"])
        .then_untriaged([]);
}

#[test]
fn a_backdated_report_that_joins_finished_work_still_waits() {
    given(rules(RULES), [report("10:00", "leak"), completion("11:00", "WR-1")])
        .when(report("10:30", "leak").with("id", "backdated"))
        .then_lists("requests", json!({}), ["WR-1"])
        .then_untriaged(["backdated"])
        .when(dismissal("backdated", "Mended since"))
        .then_untriaged([]);
}

#[test]
fn a_recurrence_answers_its_members_only_by_raising_work() {
    let rule = "[[rule]]\nid = 'again'\nrecurs = { count = 2, within = '1d' }\n";
    let cracks = |times: &[&str]| Vec::from_iter(times.iter().map(|at| report(at, "crack").with("id", at)));
    given(rules(rule), cracks(&["10:00", "10:01"])).then_untriaged(["10:00", "10:01"]);
    given(rules(format!("{rule}request = {{ title = 'Look' }}")), cracks(&["10:00", "10:01", "10:02"]))
        .then_untriaged([]);
}

#[test]
fn what_no_planner_and_no_unfinished_work_has_taken_up_still_waits() {
    let nowhere = command("observation.record", json!({"id": "nowhere", "classes": ["leak"]}));
    let hidden = command(
        "observation.relate",
        json!({"relating": "smoke", "related": "other", "role": "observed instance"}),
    );
    given(rules(RULES), [nowhere, said("smoke", "Smoke"), reading("10:02", 1.0).with("id", "other"), hidden])
        .then_shows("observation:nowhere", json!({"untriaged": true}))
        .then_shows("observation:smoke", json!({"untriaged": true}));

    let again = "[[rule]]\nid = 'again'\nrecurs = { count = 2, within = '1d' }\nrequest = { title = 'Look' }";
    given(rules(again), [report("10:00", "crack"), report("10:01", "crack"), moved("reject", "WR-1")])
        .when(report("10:02", "crack").with("id", "worse"))
        .then_untriaged(["worse"]);

    let two =
        format!("{RULES}[[rule]]\nid = 'wet'\nreport = 'class == \"leak\"'\nrequest = {{ title = 'Mop' }}");
    given(rules(two), [report("10:00", "leak"), completion("11:00", "WR-1"), completion("11:00", "WR-2")])
        .when(report("10:30", "leak").with("id", "backdated"))
        .then_untriaged(["backdated"]);
}

fn raised_on(report: &str) -> Step {
    command("request.raise", json!({"observation": report, "title": "Look"}))
}

fn added_to(request: &str, report: &str) -> Step {
    command(
        "consequence.record",
        json!({"observation": report, "requests": {"kind": "request", "id": request}}),
    )
}

#[test]
fn a_report_waits_again_while_all_the_work_that_people_gave_it_is_cancelled() {
    let past = [said("smoke", "Smoke"), raised_on("smoke"), raised_on("smoke")];
    given(rules(RULES), past)
        .when(moved("cancel", "WR-1"))
        .then_untriaged([])
        .when(moved("cancel", "WR-2"))
        .then_untriaged(["smoke"])
        .when(moved("reopen", "WR-1"))
        .then_untriaged([])
        .when(moved("reject", "WR-1"))
        .then_untriaged([]);
}

#[test]
fn cancelling_a_rules_request_returns_only_what_a_person_added() {
    let past = [said("leak", "Weeping").with("classes", ["leak"]), said("smoke", "Smoke")];
    given(rules(RULES), past)
        .when(added_to("WR-1", "smoke"))
        .when(moved("cancel", "WR-1"))
        .then_untriaged(["smoke"])
        .when(raised_on("leak"))
        .when(dismissal("smoke", "Steam"))
        .when(raised_on("smoke"))
        .when(moved("cancel", "WR-2"))
        .when(moved("cancel", "WR-3"))
        .then_untriaged([]);
}

#[test]
fn the_members_of_a_composite_share_the_fate_of_its_work() {
    let member = json!({"relating": "part", "related": "whole", "role": "observed instance"});
    let past = [said("whole", "Seals fail"), said("part", "Drips"), command("observation.relate", member)];
    given(rules(RULES), past)
        .when(raised_on("whole"))
        .when(raised_on("part"))
        .when(moved("cancel", "WR-2"))
        .then_untriaged([])
        .when(moved("cancel", "WR-1"))
        .then_untriaged(["whole", "part"]);
}

#[test]
fn work_on_a_report_about_a_resource_needs_an_asset() {
    let report =
        json!({"id": "R-1", "description": "Frayed", "about": [{"kind": "resource", "id": "crane"}]});
    given(rules(RULES), [command("observation.record", report)])
        .then_refuses(raised_on("R-1"), "the report `R-1` names no asset or model")
        .when(raised_on("R-1").on("crane"))
        .then_untriaged([]);
}
