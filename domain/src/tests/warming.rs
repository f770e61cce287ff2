//! Warming a rule gives the state that it would have had if it had always been in force.

use std::collections::BTreeSet;

use rand::SeedableRng;
use rand::rngs::StdRng;

use super::given::*;
use super::histories::*;
use crate::records::episode::Episode;
use crate::rules::{RuleSet, Trigger};
use crate::{Id, Time};

/// Other rules rest on the episodes of these, and warming records no past episode.
const PROVIDERS: [&str; 5] = ["at-once", "wait", "quiet", "again", "door"];

/// The rules that are there from the start. A copy of each is among those that are warmed.
fn files() -> (String, String) {
    let is_provider = |line: &&str| PROVIDERS.iter().any(|id| line.contains(&format!("id = \"{id}\"")));
    let first = RULES.lines().filter(|line| !line.contains("{ id") || is_provider(line));
    let copies = RULES
        .lines()
        .filter(is_provider)
        .map(|line| line.replace("id = \"", "id = \"new-").replace("state = \"", "state = \"new-"));
    let all = RULES.replace("\n]", &format!("\n{}\n]", Vec::from_iter(copies).join("\n")));
    (Vec::from_iter(first).join("\n"), all)
}

fn episodes(story: &Story, rule: &Id, asset: Option<&str>) -> Vec<Episode> {
    let mut episodes = story.all::<Episode>();
    episodes.retain(|it| it.rule == *rule && it.asset.as_deref() == asset && !it.withdrawn);
    episodes
}

/// The values and windows are the same. So is the wait, and an episode that would be active is a wait that is over.
fn check_state((always, warmed): (&mut Story, &mut Story), rule: &Id, asset: &str, seed: u64) {
    let (expected, found) = (always.why_not_on(rule, asset), warmed.why_not_on(rule, asset));
    let context = format!("seed {seed}: {expected:#?}, and {found:#?}");
    let values = |it: &crate::Diagnosis| {
        Vec::from_iter(it.parameters.iter().map(|it| format!("{:.9?}", it.value.datum.number())))
    };
    assert!(
        values(&found).iter().zip(values(&expected)).all(|(a, b)| *a == b) && found.result == expected.result,
        "{context}"
    );
    let wait =
        |it: &crate::Diagnosis| it.remarks.iter().find(|remark| remark.starts_with("It has b")).cloned();
    match episodes(always, rule, Some(asset)).iter().find(|episode| episode.is_active()) {
        None => assert_eq!(wait(&found), wait(&expected), "{context}"),
        Some(active) if active.since < active.fired_at && expected.result == Some(true.into()) => {
            let since = episodes(warmed, rule, Some(asset)).pop().map(|episode| episode.since);
            assert!(
                since == Some(active.since)
                    || wait(&found).is_some_and(|wait| wait.contains(&active.since.to_string())),
                "{context}"
            );
        }
        Some(_) => {}
    }
}

/// From when the fault that was going on at the edit is over, the episodes are the same.
fn check_future(
    (always, warmed): (&Story, &Story),
    rule: &Id,
    asset: Option<&str>,
    (edited_at, seed): (Time, u64),
) -> usize {
    let ongoing = episodes(always, rule, asset).into_iter().filter(|it| it.fired_at <= edited_at);
    let over_at = ongoing.map(|it| it.cleared_at.unwrap_or(Time::MAX)).filter(|end| *end > edited_at).max();
    let later = |story| {
        let later = episodes(story, rule, asset)
            .into_iter()
            .filter(|it| it.fired_at > edited_at && Some(it.since) > over_at);
        BTreeSet::from_iter(later.map(|it| (it.since, it.fired_at, it.cleared_at, it.members)))
    };
    assert_eq!(later(warmed), later(always), "seed {seed}: {rule} on {asset:?}");
    let is_past = |it: &Episode| it.cleared_at.is_some_and(|end| end < edited_at);
    assert!(
        !episodes(warmed, rule, asset).iter().any(is_past),
        "seed {seed}: {rule} has recorded a past episode"
    );
    later(always).len()
}

#[test]
fn a_warmed_rule_is_as_if_it_had_always_been_in_force() {
    let ((first, all), mut compared) = (files(), 0);
    let mut set = RuleSet::parse(&all).unwrap().rules;
    set.retain(|rule| {
        matches!(rule.trigger, Trigger::When(_) | Trigger::Recurs(_))
            && !PROVIDERS.contains(&rule.id.as_str())
    });
    // In the last two, a state changes after the asset's newest observation.
    for seed in seeds(12).chain([54, 97]) {
        let mut history = history(&mut StdRng::seed_from_u64(seed), 120);
        // A property's first value changes what went before it, and so may only come before the edit.
        let edited_at = time_of(&history[70]);
        history.retain(|command| command["type"] != "asset.register" || time_of(command) <= edited_at);
        let (before, after) =
            history.split_at(history.partition_point(|command| time_of(command) <= edited_at));
        let steps =
            |commands: &[serde_json::Value]| Vec::from_iter(commands.iter().cloned().map(Step::Command));
        let begun = |source: &str| {
            given(
                rules(source),
                [Step::Command(fitting()), command("state_type.define", serde_json::json!({"id": "off"}))],
            )
            .without_follower()
            .when_each(steps(before))
        };
        let (mut always, mut warmed) = (begun(&all), begun(&first).when(rules(&all)));
        for rule in set.iter().filter(|rule| matches!(rule.trigger, Trigger::When(_))) {
            ["A", "B"]
                .into_iter()
                .for_each(|asset| check_state((&mut always, &mut warmed), &rule.id, asset, seed));
        }
        let (always, warmed) = (always.when_each(steps(after)), warmed.when_each(steps(after)));
        for (rule, asset) in
            set.iter().flat_map(|rule| [Some("A"), Some("B"), None].map(|asset| (rule, asset)))
        {
            compared += check_future((&always, &warmed), &rule.id, asset, (edited_at, seed));
        }
    }
    assert!(compared > 100, "{compared}");
}
