use std::sync::Arc;

use techlog_input::{PRESETS, Router, TopicRoute};

use super::*;

#[test]
fn every_preset_is_a_mapping_that_a_user_could_write() {
    for (name, text) in PRESETS {
        let with_topic = if *name == "value" {
            format!("topic = '{{asset}}/{{metric}}'\n{text}")
        } else {
            text.to_string()
        };
        assert!(input(&with_topic).is_ok(), "{name}");
    }
    assert_eq!(Input::for_flat_readings().name().as_str(), "flat");
}

#[test]
fn a_mistake_is_named_with_its_key() {
    for (settings, saying) in [
        ("preset = 'tasmotta'", "there is no preset `tasmotta`; did you mean `tasmota`?"),
        ("topc = 'a'", "unknown field `topc`; did you mean `topic`?"),
        ("at = 'timestamp'", "`at`: `timestamp` is no path; write a field as @.timestamp"),
        ("asset = '@.a['", "`asset`: `@.a[` is no JSON path"),
        ("topic = 'a/{id}'\nasset = '{device}'", "`topic`: the mapping uses {device}"),
        ("topic = 'a/b+'", "`+` and `#` stand for whole levels"),
        ("mqtt = 'mqtt://h'", "`mqtt`: it needs a `topic`"),
        ("preset = 'sparkplug'\nat = '@.t'", "takes no `at`"),
        ("metric = 'p'", "`value`: it goes with `metric`"),
        ("tag = '@.id'", "`tag_pattern`: it goes with `tag`"),
        ("command.type = 'order.compleet'", "did you mean `order.complete`?"),
        ("precision = 'sec'", "a precision is s, ms, us or ns"),
    ] {
        let error = input(settings).err().map(|error| error.to_string());
        assert!(error.as_ref().is_some_and(|error| error.contains(saying)), "{settings}: {error:?}");
    }
}

#[test]
fn a_topic_goes_to_the_input_that_says_most_of_it() {
    let named = |(name, settings): (&str, &str)| {
        Arc::new(
            Input::new(name.into(), &InputSettings::new(toml::from_str(settings).unwrap()).unwrap()).unwrap(),
        )
    };
    let inputs = [
        ("all", "topic = 'a/#'"),
        ("one", "topic = 'a/{asset}'"),
        ("pumps", "topic = 'a/P-{asset}'"),
        ("twin", "topic = 'a/+'"),
        ("hall", "preset = 'tasmota'"),
    ]
    .map(named);
    let router = Router::new(inputs.clone(), vec!["+/x/STATE".parse().unwrap()]);
    let route = |topic| match router.route(topic) {
        TopicRoute::To(input) => input.name().as_str(),
        TopicRoute::Ignored => "ignored",
        TopicRoute::Uncovered => "uncovered",
    };
    assert_eq!(
        ["a/b/c", "a/b", "a/P-7/", "tele/x/SENSOR", "tele/x/LWT", "tele/x/STATE", "other/x/LWT"].map(route),
        ["all", "one", "pumps", "hall", "ignored", "ignored", "uncovered"]
    );
    let overshadowed =
        inputs.iter().filter_map(|it| Some((it.name().as_str(), router.overshadowing(it)?.name().as_str())));
    assert_eq!(Vec::from_iter(overshadowed), [("twin", "one")]);
}
