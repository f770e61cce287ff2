//! What `-h` and `--help` tell.

use techlog_domain::Kind;

use crate::harness::*;

/// The help, with each run of white space as one space.
fn help(command: &[&str], flag: &str) -> String {
    let text = Run::of(techlog().args(command).arg(flag)).text();
    Vec::from_iter(text.split_whitespace()).join(" ")
}

#[test]
fn list_names_every_kind() {
    let help = help(&["list"], "--help");
    let others = ["events", "metrics", "inputs", "destinations", "blind-spots"].map(String::from);
    for kind in Kind::ALL.iter().map(|kind| kind.plural()).chain(others) {
        assert!(help.contains(&format!(" {kind},")), "{kind} is not in: {help}");
    }
}

#[test]
fn reliability_says_what_each_of_its_filters_chooses() {
    let help = help(&["reliability"], "-h");
    for said in
        ["--by <BY> What each row", "--model <ID> Only the assets", "--priority <PRIORITY> Only the faults"]
    {
        assert!(help.contains(said), "{help}");
    }
    assert!(!help.contains("--item"), "{help}");
}

#[test]
fn commands_that_take_only_readings_hide_the_options_of_other_tables() {
    for command in [&["backtest"][..], &["rules", "suggest"]] {
        let help = help(command, "--help");
        assert!(help.contains("--time-column"), "{help}");
        for hidden in ["For assets:", "For requests:", "--as ", "work order", "--raised-column"] {
            assert!(!help.contains(hidden), "{hidden} is in: {help}");
        }
    }
    assert!(help(&["import"], "--help").contains("For requests:"));
}

#[test]
fn the_hidden_options_are_still_taken() {
    let folder = Service::new(&[]);
    folder.write("rules.toml", "");
    folder.write("oil.csv", "asset,noted,oil\nP-7,2026-01-05 10:00,2\n");
    let flags = ["--rules", "rules.toml", "--as", "readings", "--raised-column", "noted"];
    Run::of(techlog().current_dir(folder.path("")).args(["backtest", "oil.csv"]).args(flags)).text();
}

#[test]
fn only_the_long_help_of_the_doctor_explains_each_check() {
    let (short, long) = (help(&["doctor"], "-h"), help(&["doctor"], "--help"));
    for check in techlog_engine::CHECKS.map(|check| format!("`{check}`: A ")) {
        assert!(long.contains(&check) && !short.contains(&check), "{check}");
    }
}
