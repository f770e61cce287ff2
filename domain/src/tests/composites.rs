//! A link between observations that becomes a composition afterwards.

use serde_json::json;

use crate::tests::given::*;

fn link(id: &str, relating: &str, related: &str) -> Step {
    command(
        "observation.relate",
        json!({"id": id, "relating": relating, "related": related, "role": "example"}),
    )
}

fn classify(id: &str) -> Step {
    command("class.assign", json!({"item": {"kind": "relationship", "id": id}, "class": "is composed of"}))
}

fn linked() -> Story {
    let reports = [report("10:00", "leak").with("id", "one"), report("11:00", "leak").with("id", "all")];
    given(rules(""), reports)
        .when(link("up", "one", "all"))
        .then_shows("observation:all", json!({"members": []}))
}

#[test]
fn the_class_makes_a_member_whether_it_is_assigned_or_the_link_is_given_again() {
    for step in [classify("up"), link("again", "one", "all").with("classes", ["is composed of"])] {
        linked()
            .when(step)
            .then_shows("observation:all", json!({"members": ["one"]}))
            .then_shows("relationship:up", json!({"classes": ["is composed of"]}))
            .then_lists("relationships", json!({}), ["up"]);
    }
}

#[test]
fn the_class_is_refused_where_it_would_close_a_cycle() {
    linked()
        .when(link("down", "all", "one"))
        .when(classify("up"))
        .then_refuses(classify("down"), "no cycles");
}
