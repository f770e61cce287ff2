//! The simulated machines, and what their sensors read. Time is in hours from the demo's start.

use std::f64::consts::TAU;

use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use serde_json::{Map, Value, json};
use techlog_domain::Time;

pub const DAY: f64 = 24.0;
pub const FIRST_HOUR: f64 = -42.0 * DAY;
const STILL_THERE: f64 = f64::INFINITY;
const MINUTE: f64 = 1.0 / 60.0;

struct SimulatedModel {
    id: &'static str,
    assets: &'static [&'static str],
    /// Each sensor has a metric, a unit, a usual level, and how far it strays from that.
    sensors: &'static [(&'static str, &'static str, f64, f64)],
    has_hour_meter: bool,
}

const MODELS: [SimulatedModel; 3] = [
    SimulatedModel {
        id: "CP-200",
        assets: &["P-101", "P-102", "P-103", "P-104", "P-105"],
        sensors: &[
            ("oil_pressure", "bar", 3.4, 0.12),
            ("bearing_temperature", "degC", 62.0, 2.0),
            ("vibration", "mm/s", 2.4, 0.25),
        ],
        has_hour_meter: false,
    },
    SimulatedModel {
        id: "AC-75",
        assets: &["C-201", "C-202", "C-203"],
        sensors: &[
            ("oil_pressure", "bar", 4.1, 0.12),
            ("discharge_temperature", "degC", 86.0, 2.5),
            ("filter_drop", "mbar", 20.0, 1.0),
        ],
        has_hour_meter: true,
    },
    SimulatedModel {
        id: "HT-40",
        assets: &["T-301", "T-302", "T-303", "T-304"],
        sensors: &[("coolant_temperature", "degC", 88.0, 2.5), ("battery_voltage", "V", 25.6, 0.2)],
        has_hour_meter: false,
    },
];

/// An asset's metric drifts to a level between the first two hours, and is put right at the third.
const FAULTS: [(&str, &str, f64, [f64; 3]); 14] = [
    ("P-101", "oil_pressure", 1.5, [-39.0 * DAY, -38.0 * DAY, -37.5 * DAY]),
    ("P-102", "bearing_temperature", 94.0, [-36.0 * DAY, -33.0 * DAY, -32.0 * DAY]),
    ("P-102", "vibration", 7.5, [-37.0 * DAY, -33.0 * DAY, -32.0 * DAY]),
    ("C-201", "discharge_temperature", 112.0, [-17.0 * DAY, -14.0 * DAY, -13.0 * DAY]),
    ("C-201", "discharge_temperature", 113.0, [-9.0 * DAY, -4.0 * DAY, STILL_THERE]),
    ("P-104", "bearing_temperature", 96.0, [-24.0 * DAY, -20.0 * DAY, -18.0 * DAY]),
    ("P-104", "vibration", 8.0, [-25.0 * DAY, -20.0 * DAY, -18.0 * DAY]),
    ("P-105", "bearing_temperature", 93.0, [-6.0 * DAY, -2.0 * DAY, STILL_THERE]),
    ("P-105", "vibration", 7.0, [-7.0 * DAY, -2.0 * DAY, STILL_THERE]),
    ("T-303", "battery_voltage", 22.1, [-11.5 * DAY, -11.0 * DAY, -10.5 * DAY]),
    ("T-304", "coolant_temperature", 112.0, [-8.0 * DAY, -7.0 * DAY, -6.5 * DAY]),
    ("T-301", "battery_voltage", 22.4, [-5.0 * DAY, -0.5 * DAY, STILL_THERE]),
    ("C-203", "filter_drop", 65.0, [-20.0 * DAY, 25.0 * DAY, STILL_THERE]),
    ("P-103", "oil_pressure", 1.4, [0.0, MINUTE, STILL_THERE]),
];

fn is_cut_off(asset: &str, hour: f64) -> bool {
    asset == "C-203" && (-27.0 * DAY..-26.0 * DAY).contains(&hour)
}

fn level(asset: &str, metric: &str, usual: f64, hour: f64) -> f64 {
    let fault = FAULTS.iter().find(|(faulty, sensor, _, [begins, _, ends])| {
        (*faulty, *sensor) == (asset, metric) && (*begins..*ends).contains(&hour)
    });
    fault.map_or(usual, |(.., worst, [begins, peaks, _])| {
        usual + (worst - usual) * ((hour - begins) / (peaks - begins)).min(1.0)
    })
}

fn measured(value: f64, unit: &str) -> Value {
    json!({"value": (value * 100.0).round() / 100.0, "unit": unit})
}

pub struct SimulatedFleet {
    noise: StdRng,
}

impl SimulatedFleet {
    /// Seeded, so that every demo tells the same story.
    pub fn new() -> SimulatedFleet {
        SimulatedFleet { noise: StdRng::seed_from_u64(7239) }
    }

    /// One reading from each asset that can be heard.
    pub fn readings(&mut self, hour: f64, at: Time) -> Vec<Value> {
        let mut readings = Vec::new();
        for model in &MODELS {
            for (number, asset) in (0..).zip(model.assets).filter(|(_, asset)| !is_cut_off(asset, hour)) {
                let values = self.values(model, asset, number.into(), hour);
                readings.push(json!({"asset": asset, "model": model.id, "at": at, "values": values}));
            }
        }
        readings
    }

    fn values(&mut self, model: &SimulatedModel, asset: &str, number: f64, hour: f64) -> Map<String, Value> {
        let mut values = Map::new();
        for &(metric, unit, usual, stray) in model.sensors {
            let daily = (hour / DAY * TAU + number).sin();
            let strayed = stray * (0.6 * daily + self.noise.random_range(-0.5..0.5));
            values.insert(metric.into(), measured(level(asset, metric, usual, hour) + strayed, unit));
        }
        if model.has_hour_meter {
            let duty = 0.9 - 0.18 * number;
            values.insert("running_hours".into(), measured(8_000.0 + duty * (hour - FIRST_HOUR), "h"));
        }
        values
    }
}
