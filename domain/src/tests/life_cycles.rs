//! The life cycles of messages and requests, under any sequence of commands.

use std::collections::BTreeSet;

use serde_json::json;

use super::bench::Bench;
use crate::SystemCommand;
use crate::records::envelope::{Attempt, Envelope};
use crate::records::message::Message;
use crate::records::settings::Settings;
use crate::tests::given::time;

/// Each status with those that it may be reached from, as the manual's tables give them.
const MOVES: [(&str, &str); 12] = [
    ("approved", "draft"),
    ("queued", "draft approved failed"),
    ("sent", "queued"),
    ("failed", "queued"),
    ("acknowledged", "queued sent failed"),
    ("replaced", "draft approved queued sent failed acknowledged"),
    ("withdrawn", "draft approved queued failed"),
    ("accepted", "open"),
    ("ordered", "open accepted"),
    ("completed", "open accepted ordered"),
    ("rejected", "open accepted ordered"),
    ("cancelled", "open accepted ordered"),
];

/// Knuth's linear congruential generator.
struct Dice(u64);

impl Dice {
    fn below(&mut self, bound: usize) -> usize {
        self.0 = self.0.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        (self.0 >> 33) as usize % bound
    }

    fn pick<'w>(&mut self, words: &'w str) -> &'w str {
        let words: Vec<&str> = words.split(' ').collect();
        words[self.below(words.len())]
    }
}

fn attempt_delivery(bench: &mut Bench, dice: &mut Dice) {
    let envelopes: Vec<Envelope> = bench.view().all().collect();
    let Some(Envelope { id, attempts, .. }) = envelopes.get(dice.below(envelopes.len().max(1))) else {
        return;
    };
    let (at, error) = (time("10:00"), (dice.below(3) > 0).then(|| "refused".into()));
    let retry_at = (dice.below(4) == 0).then_some(at);
    bench.perform(SystemCommand::RecordAttempt(Attempt {
        envelope: id.clone(),
        number: attempts + 1,
        at,
        error,
        retry_at,
        ..Attempt::default()
    }));
}

fn act(bench: &mut Bench, dice: &mut Dice) {
    let (message, other, request) =
        (dice.pick("M-1 M-2 MSG-1"), dice.pick("M-1 M-2 MSG-1"), dice.pick("WR-1 WR-2"));
    // Commands from another system's file are held to the same tables.
    bench.origin.unjudged = dice.below(4) == 0;
    let (name, fields) = match dice.below(10) {
        0 => (dice.pick("message.acknowledge message.withdraw"), json!({"id": message})),
        1 | 2 => (dice.pick("message.approve message.send message.send"), json!({"id": message})),
        3 => ("message.relate", json!({"relating": message, "related": other, "relation_type": "replaces"})),
        4 => ("message.track", json!({"id": message, "status": MOVES[dice.below(7)].0, "at": time("09:00")})),
        5 => (dice.pick("request.complete request.reject request.cancel"), json!({"id": request})),
        6 if dice.below(2) == 0 => ("order.issue", json!({"requests": [request]})),
        6 => ("request.accept", json!({"id": request})),
        _ => return attempt_delivery(bench, dice),
    };
    let position = bench.site.position().position;
    assert!(
        bench.give(name, fields).is_none() || bench.site.position().position == position,
        "a refusal made an event"
    );
}

#[test]
fn messages_and_requests_move_along_every_edge_of_their_tables_and_no_other() {
    let edges = |(to, from): &(&'static str, &'static str)| {
        from.split(' ').map(|from| (from, *to)).collect::<Vec<_>>()
    };
    let (allowed, mut taken) = (BTreeSet::from_iter(MOVES.iter().flat_map(edges)), BTreeSet::new());
    for seed in 0..200 {
        let (mut bench, mut dice, require_approval) = (Bench::new(), Dice(seed), seed % 2 == 1);
        bench.perform(SystemCommand::Configure(Settings { require_approval, ..Settings::default() }));
        for id in ["M-1", "M-2"] {
            assert_eq!(bench.give("message.create", json!({"id": id, "message_type": "field input"})), None);
            assert_eq!(bench.give("request.raise", json!({"asset": "P-7", "title": "Mend"})), None);
        }
        let mut before = bench.statuses();
        for _ in 0..25 {
            act(&mut bench, &mut dice);
            let after = bench.statuses();
            for edge in before.iter().map(|(id, from)| (*from, after[id])).filter(|(from, to)| from != to) {
                let unapproved = require_approval && !bench.origin.unjudged && edge == ("draft", "queued");
                assert!(allowed.contains(&edge) && !unapproved, "seed {seed}: {edge:?}");
                taken.insert(edge);
            }
            before = after;
        }
    }
    assert_eq!(taken, allowed);
}

#[test]
fn another_systems_times_are_in_the_sites_zone_unless_they_have_an_offset() {
    let mut bench = Bench::new();
    let timezone = "Europe/Berlin".parse().unwrap();
    bench.perform(SystemCommand::Configure(Settings { timezone, ..Settings::default() }));
    bench.origin.unjudged = true;
    let (local, exact) = ("2020-06-01T12:00", "2020-06-01T10:00:00Z".parse().unwrap());
    assert_eq!(bench.give("message.create", json!({"id": "M-1", "message_type": "field input"})), None);
    assert_eq!(bench.give("message.track", json!({"id": "M-1", "status": "queued", "at": local})), None);
    let envelope = json!({"id": "E-1", "message": "M-1", "destination": "maker", "status": "sent", "queued_at": local, "last_attempt_at": local});
    assert_eq!(bench.give("envelope.record", envelope), None);
    let Envelope { queued_at, last_attempt_at, .. } = bench.view().record("E-1").unwrap();
    let tracked_at = bench.view().record::<Message>("M-1").unwrap().history[1].at;
    assert_eq!([tracked_at, queued_at, last_attempt_at.unwrap()], [exact; 3]);
}
