//! Work on history: an import, a backtest, a replay and a rebuild.

use std::io::{BufWriter, Write};
use std::path::Path;
use std::process::Command;
use std::time::Instant;

use crate::figures::{Figures, rate};
use crate::harness::{Run, Service, repository, techlog};
use crate::work::{ONE_RULE, USUAL, assert_same_episodes, episode_line, ten_rules};
use crate::{Scale, load, release};

fn write_table(path: &Path, indexes: impl Iterator<Item = u64>) {
    let mut file = BufWriter::new(std::fs::File::create(path).unwrap());
    writeln!(file, "asset,at,temperature,pressure,vibration").unwrap();
    indexes.for_each(|index| file.write_all(USUAL.reading(index).csv().as_bytes()).unwrap());
    file.into_inner().unwrap().sync_all().unwrap();
}

pub fn import(scale: &Scale, figures: &mut Figures) {
    /// A prime, so that its multiples visit every row once, out of order.
    const STRIDE: u64 = 15_485_863;
    let (service, rows) = (Service::with(ONE_RULE, &[]), scale.of(10_000_000));
    write_table(&service.path("rows.csv"), (0..rows).map(|index| index * STRIDE % rows));
    let mut timed = Command::new("/usr/bin/time");
    timed.args(["-f", "%M", "-o", "peak", env!("CARGO_BIN_EXE_techlog"), "import", "rows.csv"]);
    timed.args(["--url", &service.http]).current_dir(service.path(""));
    figures.note("import of an unsorted CSV, rows/s", rate(rows, || drop(Run::of(&mut timed).text())));
    let kilobytes: f64 = std::fs::read_to_string(service.path("peak")).unwrap().trim().parse().unwrap();
    figures.note(&format!("import of {rows} rows, its peak memory, MB"), kilobytes * 1024.0 / 1e6);
    assert_eq!(service.get("/v1/status")["observations"], rows);
}

/// A dry run reads and checks the whole file, and does no more. With `--metric-column`, most of the time goes
/// into gathering the rows of each instant, so Parquet is then no faster than CSV.
pub fn parquet(scale: &Scale, figures: &mut Figures) {
    let folder = tempfile::tempdir().unwrap();
    let [csv, parquet] = ["rows.csv", "rows.parquet"].map(|name| folder.path().join(name));
    write_table(&csv, 0..scale.readings);
    let copy = "import duckdb, sys; duckdb.read_csv(sys.argv[1]).write_parquet(sys.argv[2])";
    Run::of(Command::new("python3").args(["-c", copy]).args([&csv, &parquet])).text();
    std::fs::write(folder.path().join("rules.toml"), ONE_RULE).unwrap();
    let [of_csv, of_parquet] = [("CSV", &csv), ("Parquet", &parquet)].map(|(format, path)| {
        let mut dry_run = techlog();
        dry_run.args(["backtest", "--dry-run", "--json", "--rules", "rules.toml"]).arg(path);
        let read =
            || assert_eq!(Run::of(dry_run.current_dir(folder.path())).lines()[0]["count"], scale.readings);
        figures.note(&format!("reading {format}, rows/s"), rate(scale.readings, read))
    });
    figures.note("**Parquet ÷ CSV**", of_parquet / of_csv);
}

/// Lines of ten pumps with a motor each, with each row before that of its parent.
pub fn register(scale: &Scale, figures: &mut Figures) {
    let own_limit =
        "metrics.vibration.unit = 'mm/s'\n[[rule]]\nid = 'own'\nwhen = 'vibration > property(\"limit\")'";
    let (service, assets) = (Service::with(&format!("{own_limit}\n{}", ten_rules()), &[]), scale.of(100_000));
    let row = |n: u64| {
        let parent = if n.is_multiple_of(21) {
            String::new()
        } else {
            format!("A-{}", n - n % 21 + (n % 21).saturating_sub(10))
        };
        format!("A-{n},Asset {n},M-{},{parent},{}.5,{},Hall {},SN{n:08}\n", n % 50, n % 7, n % 3, n % 40)
    };
    let rows: String = (0..assets).rev().map(row).collect();
    service.write(
        "register.csv",
        format!("Asset,Name,Model,Parent,Limit (mm/s),Criticality,Location,Serial\n{rows}"),
    );
    for (what, counted) in [("a register", "accepted"), ("the same register again", "duplicate")] {
        let started = Instant::now();
        let counts = service.run(&["import", "register.csv", "--as", "assets", "--json"]).lines();
        figures.note(&format!("import of {what}, {assets} assets, s"), started.elapsed().as_secs_f64());
        assert_eq!(counts[0][counted], assets);
    }
}

pub fn backtest(scale: &Scale, figures: &mut Figures) {
    let folder = tempfile::tempdir().unwrap();
    let (table, rules) = (folder.path().join("readings.csv"), folder.path().join("rules.toml"));
    std::fs::write(&rules, ONE_RULE).unwrap();
    write_table(&table, 0..scale.readings);

    let timed = |mut program: Command| {
        let started = Instant::now();
        let run = Run::of(program.args(["backtest", "--json", "--rules"]).args([&rules, &table]));
        let speed = scale.readings as f64 / started.elapsed().as_secs_f64();
        let found = run.lines().into_iter().filter(|record| record["kind"] == "episode");
        (speed, Vec::from_iter(found.map(|episode| episode_line(&episode))))
    };
    let (ours, found) = timed(techlog());
    figures.note("backtest, readings/s", ours);

    let script = repository("tests/bench/duckdb_backtest.py");
    let printed = Run::of(Command::new("python3").args([&script, &table])).text();
    let (seconds, episodes) = printed.split_once('\n').unwrap();
    let peer = figures.note("DuckDB, readings/s", scale.readings as f64 / seconds.parse::<f64>().unwrap());
    figures.note("**backtest ÷ DuckDB**", ours / peer);
    assert_same_episodes(found, episodes);

    let Some((theirs, found)) = release::binary().map(release::program).map(timed) else { return };
    figures.note("0.1.0, backtest, readings/s", theirs);
    figures.note("0.1.0, backtest ÷ DuckDB", theirs / peer);
    figures.note("backtest ÷ 0.1.0", ours / theirs);
    assert_same_episodes(found, episodes);
}

/// Each command with its rate, on a service that holds `readings`. `run` is that service's command line.
pub fn replay_and_rebuild(
    service: &Service,
    readings: u64,
    run: impl Fn(&[&str]) -> Run,
) -> [(&'static str, f64); 2] {
    let before = service.list("requests");
    let rates = ["audit replay", "rebuild"].map(|command| {
        let speed = rate(readings, || {
            run(&Vec::from_iter(command.split(' '))).text();
            load::until_shown(service, readings);
        });
        (command, speed)
    });
    assert!(service.list("requests") == before, "the rebuilt views differ");
    rates
}
