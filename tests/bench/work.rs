//! The generated readings and the rules that judge them.

use std::fmt::Write;
use std::ops::Range;

use bytes::Bytes;

pub const BATCH: u64 = 1_000;
/// 2024-01-01. Each asset reads every ten seconds.
const START: i64 = 1_704_067_200;

/// The rule that the peers run too.
pub const ONE_RULE: &str = r#"
[[rule]]
id = "hot"
when = "temperature > 100"
clear = "temperature < 90"
request = { title = "Cool {asset}" }
"#;

pub fn ten_rules() -> String {
    let others = [
        "when = 'temperature < 40'",
        "when = 'temperature > 95'\nfor = '30s'",
        "when = 'pressure < 2'\nfor = '3 samples'",
        "when = 'pressure > 7 and temperature > 85'",
        "when = 'vibration > 9'\nclear = 'vibration < 7'",
        "when = 'vibration / pressure > 4'",
        "when = 'avg(temperature, 5m) > 112'",
        "when = 'max(vibration, 10 samples) > 8.5'",
        "when = 'delta(pressure, 2m) < -2.5'",
    ];
    others.iter().enumerate().fold(ONE_RULE.into(), |file, (number, rule)| {
        format!(
            "{file}\n[[rule]]\nid = 'rule-{number}'\n{rule}\nrequest = {{ title = 'Look at {{asset}}' }}\n"
        )
    })
}

/// Readings go round the fleet, so they are in time order.
#[derive(Clone, Copy)]
pub struct Fleet {
    pub assets: u64,
    pub breach_one_in: u64,
    pub own_ids: bool,
}

pub const USUAL: Fleet = Fleet { assets: 1_000, breach_one_in: 200, own_ids: false };

pub struct Reading {
    pub asset: u64,
    pub at: i64,
    /// Temperature, pressure and vibration, in hundredths.
    pub values: [u64; 3],
}

/// SplitMix64, so that any reading can be made without those before it.
pub fn noise(seed: u64) -> u64 {
    let mut mixed = seed.wrapping_add(1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    mixed = (mixed ^ (mixed >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    mixed = (mixed ^ (mixed >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    mixed ^ (mixed >> 31)
}

impl Reading {
    pub fn breaches(&self) -> bool {
        self.values[0] > 10_000
    }

    pub fn time(&self) -> String {
        let time = chrono::DateTime::from_timestamp(self.at, 0).unwrap();
        time.to_rfc3339_opts(chrono::SecondsFormat::Secs, true)
    }

    pub fn write_values(&self, text: &mut String, labels: [&str; 3]) {
        for (label, value) in labels.iter().zip(self.values) {
            write!(text, "{label}{}.{:02}", value / 100, value % 100).unwrap();
        }
    }

    pub fn csv(&self) -> String {
        let mut line = format!("P-{},{}", self.asset, self.time());
        self.write_values(&mut line, [","; 3]);
        line + "\n"
    }
}

impl Fleet {
    pub fn reading(self, index: u64) -> Reading {
        let [chance, temperature, pressure, vibration] = [0, 1, 2, 3].map(|part| noise(4 * index + part));
        let base = if chance % self.breach_one_in == 0 { 10_001 } else { 7_000 };
        Reading {
            asset: index % self.assets,
            at: START + 10 * (index / self.assets) as i64,
            values: [base + temperature % 1_000, 400 + pressure % 200, 200 + vibration % 300],
        }
    }

    /// JSON Lines.
    pub fn body(self, indexes: impl IntoIterator<Item = u64>) -> Bytes {
        let (mut text, mut time) = (String::new(), (0, String::new()));
        for index in indexes {
            let reading = self.reading(index);
            if time.0 != reading.at {
                time = (reading.at, reading.time());
            }
            text.push('{');
            if self.own_ids {
                write!(text, r#""id":"{:016x}","#, noise(!index)).unwrap();
            }
            write!(text, r#""asset":"P-{}","at":"{}","values":"#, reading.asset, time.1).unwrap();
            reading.write_values(&mut text, [r#"{"temperature":"#, r#","pressure":"#, r#","vibration":"#]);
            text.push_str("}}\n");
        }
        text.into()
    }

    /// Made beforehand, so that making them is not timed.
    pub fn bodies(self, indexes: Range<u64>, size: u64) -> Vec<Bytes> {
        let end = indexes.end;
        indexes.step_by(size as usize).map(|start| self.body(start..end.min(start + size))).collect()
    }
}

/// An asset, when it fired and when it cleared, in epoch seconds and with bars between.
pub fn episode_line(episode: &serde_json::Value) -> String {
    let time = |name: &str| {
        let time = episode[name].as_str().map(|text| chrono::DateTime::parse_from_rfc3339(text).unwrap());
        time.map(|time| time.timestamp().to_string()).unwrap_or_default()
    };
    format!("{}|{}|{}", episode["asset"].as_str().unwrap(), time("fired_at"), time("cleared_at"))
}

#[track_caller]
pub fn assert_same_episodes(mut ours: Vec<String>, peer: &str) {
    let mut theirs: Vec<&str> = peer.lines().collect();
    ours.sort();
    theirs.sort();
    assert!(!ours.is_empty() && ours == theirs, "{} episodes, and the peer has {}", ours.len(), theirs.len());
}
