//! Any payload gives commands that can be written and read back, or refusals that name their input. A line
//! of line protocol gives the same after others like it as alone. Any text is a topic, a place or an error.
//!
//! `cargo fuzz run --fuzz-dir tests/fuzz -s none input`
#![no_main]


use std::sync::LazyLock;

use libfuzzer_sys::fuzz_target;
use techlog_domain::{Time, Tz};
use techlog_input::sparkplug::Node;
use techlog_input::{Context, Input, InputSettings, InputMessage, PRESETS, TopicPattern};
use techlog_wire::command;
use techlog_wire::headers::Headers;
use techlog_wire::notes::Notes;

const KINDS: [&str; 5] = ["DBIRTH/n/d", "DDATA/n/d", "NBIRTH/n", "DDEATH/n/d", "NDEATH/n"];

static INPUTS: LazyLock<Vec<Input>> = LazyLock::new(|| {
    let topic = ("topic", "spBv1.0/{asset}/{metric...}");
    PRESETS.iter().map(|(name, _)| input(&[("preset", name), topic]).unwrap()).collect()
});

fn input(settings: &[(&str, &str)]) -> Option<Input> {
    let table = settings.iter().map(|(key, value)| (key.to_string(), (*value).into())).collect();
    Input::new("in".into(), &InputSettings::new(table).ok()?).ok()
}

/// Each command as a line, and each refusal as an empty one.
fn decode(input: &Input, payload: &[u8], (step, node): (usize, &mut Node)) -> Vec<Vec<u8>> {
    let (topic, notes) = (format!("spBv1.0/g/{}", KINDS[step]), Notes::default());
    let message =
        InputMessage { payload, headers: &Headers::default(), topic: Some(&topic), asset: None, precision: None };
    let context = Context {
        received_at: Time::from_whole_epoch(1_767_607_200 + step as i64).unwrap(),
        stamps: false,
        is_replay: false,
        zone: Tz::Europe__Rome,
        named_metrics: &Default::default(),
        senml_percent: None,
        notes: &notes,
    };
    let line = |parsed: techlog_domain::ParsedCommand| {
        let mut line = Vec::new();
        match parsed {
            Ok(submission) => {
                command::write(&submission, &mut line).unwrap();
                command::parse(&line).unwrap();
            }
            Err(refusal) => {
                assert!(refusal.message.starts_with("input `in`: ") && refusal.message.len() < 4_000)
            }
        }
        line
    };
    input.decode(message, &context, node).into_parsed().map(line).collect()
}

fuzz_target!(|payload: &[u8]| {
    for input in INPUTS.iter() {
        let mut node = Node::default();
        for step in 0..if input.preset() == Some("sparkplug") { KINDS.len() } else { 1 } {
            decode(input, payload, (step, &mut node));
        }
        if input.preset() == Some("line-protocol") && !payload.contains(&b'"') && payload.is_ascii() {
            let lines = payload.split(|byte| *byte == b'\n');
            let tripled = Vec::from_iter(lines.flat_map(|line| [line; 3]));
            let alone = Vec::from_iter(tripled.iter().flat_map(|line| decode(input, line, (0, &mut node))));
            assert_eq!(decode(input, &tripled.join(&b'\n'), (0, &mut node)), alone);
        }
    }
    if let Some(text) = str::from_utf8(payload).ok().filter(|text| text.len() < 100) {
        let (pattern, topic) = text.split_once('\n').unwrap_or((text, text));
        if let Ok(pattern) = TopicPattern::of_topic_or_subject(pattern) {
            pattern.fits(topic);
            assert!(!pattern.filter().for_nats().contains(char::is_whitespace));
        }
        for key in ["asset", "at", "time_format", "each"] {
            input(&[(key, pattern)])
                .iter()
                .for_each(|input| drop(decode(input, topic.as_bytes(), (0, &mut Node::default()))));
        }
        let _ = Headers::read([(&b"ce-id"[..], payload)].into_iter());
    }
});
