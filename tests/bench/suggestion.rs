//! `techlog rules suggest` on a wide table, in which one metric of twenty warns of the failures.

use std::io::{BufWriter, Write};
use std::path::Path;
use std::process::Command;

use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};

use crate::Scale;
use crate::figures::{Figures, seconds};
use crate::harness::{Run, Value};

const METRICS: u64 = 20;
const ASSETS: u64 = 50;
const TELLING_METRIC: u64 = 13;
/// The part of an asset's history in which it wears before its failure.
const WEARING_PART: u64 = 20;

fn failure_of(asset: u64, minutes: u64) -> u64 {
    minutes * (30 + asset * 37 % 70) / 100
}

fn write_tables(folder: &Path, minutes: u64) {
    let mut file = BufWriter::new(std::fs::File::create(folder.join("readings.csv")).unwrap());
    let mut noise = SmallRng::seed_from_u64(7);
    writeln!(file, "asset,time{}", String::from_iter((0..METRICS).map(|metric| format!(",m{metric}"))))
        .unwrap();
    for (minute, asset) in (0..minutes).flat_map(|minute| (0..ASSETS).map(move |asset| (minute, asset))) {
        let left = failure_of(asset, minutes).checked_sub(minute).unwrap_or(minutes);
        let wear = 2_000_u64.saturating_sub(2_000 * WEARING_PART * left / minutes);
        write!(file, "A-{asset},{minute}").unwrap();
        for metric in 0..METRICS {
            let hundredths =
                1_000 * metric + noise.random_range(0..1_000) + wear * u64::from(metric == TELLING_METRIC);
            write!(file, ",{}.{:02}", hundredths / 100, hundredths % 100).unwrap();
        }
        writeln!(file).unwrap();
    }
    file.into_inner().unwrap().sync_all().unwrap();
    let failures =
        String::from_iter((0..ASSETS).map(|asset| format!("A-{asset},{}\n", failure_of(asset, minutes))));
    std::fs::write(folder.join("failures.csv"), format!("asset,time\n{failures}")).unwrap();
}

pub fn wide_table(scale: &Scale, figures: &mut Figures) {
    let (folder, minutes) = (tempfile::tempdir().unwrap(), scale.readings / ASSETS);
    write_tables(folder.path(), minutes);
    let horizon = format!("{}m", minutes / WEARING_PART);
    let from_failures = ["--failures", "failures.csv", "--horizon", &horizon];
    for (what, flags) in
        [("from failures", &from_failures[..]), ("from a baseline", &["--baseline", "50 samples"])]
    {
        let (mut timed, mut answer) = (Command::new("/usr/bin/time"), Value::Null);
        timed.args(["-f", "%M", "-o", "peak", env!("CARGO_BIN_EXE_techlog"), "--json", "rules", "suggest"]);
        timed.args(["readings.csv", "--time-step", "1m"]).args(flags).current_dir(folder.path());
        figures.note(
            &format!("a suggestion {what}, s"),
            seconds(|| answer = Run::of(&mut timed).lines().remove(0)),
        );
        let kilobytes: f64 =
            std::fs::read_to_string(folder.path().join("peak")).unwrap().trim().parse().unwrap();
        figures.note(&format!("a suggestion {what}, its peak memory, MB"), kilobytes * 1024.0 / 1e6);
        assert!(
            answer["source"].as_str().unwrap().contains(&format!("id = \"m{TELLING_METRIC}-")),
            "{answer}"
        );
        assert_eq!(answer["judged"]["caught"], answer["judged"]["failures"]);
    }
}
