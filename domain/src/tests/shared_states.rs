//! One state that several items are in.

use serde_json::json;

use crate::tests::given::*;

const LOW_WHILE_RUNNING: &str = "[[rule]]\nid = 'low'\nwhen = 'p < 2 and in_state(\"running\")'";

fn running_together() -> Story {
    let items = ["P-8", "P-7"].map(|id| json!({"kind": "asset", "id": id}));
    let observe = json!({"id": "S-1", "items": items, "state_type": "running", "at": time("10:01")});
    given(rules(LOW_WHILE_RUNNING), [reading("10:00", 1.0), reading("10:00", 1.0).on("P-8")])
        .when(command("state.observe", observe))
}

#[test]
fn each_asset_is_in_the_state_and_its_rules_learn_of_it() {
    running_together()
        .then_lists("states", json!({"asset": "P-8", "type": "running"}), ["S-1"])
        .when(command("state.end", json!({"id": "S-1", "at": time("10:05")})))
        .then_episodes(["low 10:01>10:01>10:05", "low 10:01>10:01>10:05"])
        .then_shows("asset:P-8", json!({"current_states": []}));
}

#[test]
fn it_is_not_ended_for_all_by_naming_one() {
    let end = command("state.end", json!({"asset": "P-8", "state_type": "running"}));
    running_together().then_refuses(end, "2 items share the state `S-1`");
}

#[test]
fn a_transition_takes_them_all_along() {
    running_together()
        .when(command("state_type.define", json!({"id": "stopped"})))
        .when(command("state.transition", json!({"id": "S-1", "to": "stopped", "at": time("10:05")})))
        .then_shows("asset:P-7", json!({"current_states": ["stopped"]}))
        .then_shows("asset:P-8", json!({"current_states": ["stopped"]}));
}
