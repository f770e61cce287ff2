//! Line protocol and a mapped input, beside Techlog's own JSON by the same way in.

use bytes::Bytes;

use crate::Scale;
use crate::figures::{Figures, rate};
use crate::harness::Service;
use crate::load::{self, BATCHES_IN_FLIGHT, SINGLES_IN_FLIGHT};
use crate::work::{BATCH, Reading, USUAL, ten_rules};

const SETTINGS: &str = "
inputs.lines = { preset = 'line-protocol', topic = 'plant/lines' }
inputs.mapped = { preset = 'telegraf-json', topic = 'plant/mapped' }";

/// One sender waits for each answer, as Telegraf does, so its batches keep their order.
const HTTP_BATCH: u64 = 5_000;

type Bodies = fn(u64, u64) -> Vec<Bytes>;

/// Each with its route and its subject. The first is what the others are held against.
const FORMS: [(&str, Bodies, &str, &str); 3] = [
    ("JSON", |count, size| USUAL.bodies(0..count, size), "/v1/commands", "techlog.main.in.fleet"),
    (
        "line protocol",
        |count, size| bodies(count, size, ["", "\n", "\n"], line),
        "/api/v2/write",
        "plant.lines",
    ),
    (
        "mapped",
        |count, size| bodies(count, size, ["{\"metrics\":[", ",", "]}"], telegraf),
        "/v1/inputs/mapped",
        "plant.mapped",
    ),
];

fn line(reading: &Reading) -> String {
    let mut line = format!("pump,asset=P-{},host=gw1", reading.asset);
    reading.write_values(&mut line, [" temperature=", ",pressure=", ",vibration="]);
    format!("{line} {}000000000", reading.at)
}

fn telegraf(reading: &Reading) -> String {
    let mut text = String::new();
    reading.write_values(&mut text, ["{\"fields\":{\"temperature\":", ",\"pressure\":", ",\"vibration\":"]);
    let Reading { asset, at, .. } = reading;
    format!(r#"{text}}},"name":"pump","tags":{{"asset":"P-{asset}","host":"gw1"}},"timestamp":{at}}}"#)
}

fn bodies(
    count: u64,
    size: u64,
    [start, between, end]: [&str; 3],
    write: fn(&Reading) -> String,
) -> Vec<Bytes> {
    let body = |first: u64| {
        let readings =
            Vec::from_iter((first..count.min(first + size)).map(|index| write(&USUAL.reading(index))));
        format!("{start}{}{end}", readings.join(between)).into()
    };
    (0..count).step_by(size as usize).map(body).collect()
}

fn intake_rate(count: u64, send: impl FnOnce(&Service)) -> f64 {
    let mut service = Service::new(&["--config", "techlog.toml", "--rules", "rules.toml"]);
    service.write("techlog.toml", SETTINGS);
    service.write("rules.toml", ten_rules());
    service.start();
    rate(count, || {
        send(&service);
        load::until_shown(&service, count);
    })
}

fn beside_json(
    way: &str,
    figures: &mut Figures,
    measure: impl Fn(Bodies, &'static str, &'static str) -> f64,
) {
    let mut json = None;
    for (name, bodies, route, subject) in FORMS {
        let speed = figures.note(&format!("{way}, {name}, readings/s"), measure(bodies, route, subject));
        json.iter().for_each(|json| _ = figures.note(&format!("**{way}, {name} ÷ JSON**"), speed / json));
        json.get_or_insert(speed);
    }
}

pub fn forms(scale: &Scale, figures: &mut Figures) {
    let count = scale.of(2_000_000);
    beside_json("batches over HTTP", figures, |bodies, route, _| {
        let bodies = bodies(count, HTTP_BATCH);
        intake_rate(count, |service| {
            for body in &bodies {
                let answer = service.call("POST", route).body(body.clone()).send().unwrap();
                answer.error_for_status().unwrap().bytes().unwrap();
            }
        })
    });
    for (way, count, size, in_flight) in [
        ("batches through the inbox", count, BATCH, BATCHES_IN_FLIGHT),
        ("singles through the inbox", scale.of(10_000), 1, SINGLES_IN_FLIGHT),
    ] {
        beside_json(way, figures, |bodies, _, subject| {
            let bodies = bodies(count, size);
            intake_rate(count, |service| {
                _ = load::send(&service.producer(), subject, &bodies, in_flight, "seq")
            })
        });
    }
}
