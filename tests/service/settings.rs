//! Where settings come from, and what `doctor` says of a site.

use crate::harness::*;

#[test]
fn a_flag_wins_over_a_variable_and_a_variable_over_the_file() {
    let site = Service::new(&[]);
    site.write("techlog.toml", "http = 'file'");
    let serve = |variable: Option<&str>, flags: &[&str]| {
        let mut command = techlog();
        command.current_dir(site.path("")).args(["serve", "--config", "techlog.toml", "--broker", "0"]);
        Run::of(command.args(flags).envs(variable.map(|value| ("TECHLOG_HTTP", value))))
    };
    serve(None, &[]).fails(2, "not `file`");
    serve(Some("variable"), &[]).fails(2, "not `variable`");
    serve(Some("variable"), &["--http", "flag"]).fails(2, "not `flag`");
}

#[test]
fn a_mistake_in_the_file_is_named_without_its_secret() {
    let site = Service::new(&[]);
    for (text, saying) in [
        ("\ntimezon = 'UTC'", "techlog.toml:2: unknown setting `timezon`; did you mean `timezone`?"),
        ("replicas = 'hunter2'", "techlog.toml:1: expected"),
    ] {
        site.write("techlog.toml", text);
        let mut command = techlog();
        let run = Run::of(
            command
                .args(["serve", "--http", "0", "--broker", "0", "--config"])
                .arg(site.path("techlog.toml")),
        );
        run.fails(1, saying);
        assert!(!run.stderr.contains("hunter2"));
    }
}

#[test]
fn the_packaged_file_shows_every_setting() {
    let file = std::fs::read_to_string(repository("deploy/techlog.toml")).unwrap();
    let keys: Vec<_> =
        file.lines().filter_map(|line| Some(line.trim_start_matches('#').split_once(" = ")?.0)).collect();
    let help = Run::of(techlog().args(["serve", "--help"])).text();
    let variables = help.split("TECHLOG_").skip(1).filter_map(|rest| rest.split([']', '=']).next());
    let mut missing: Vec<_> =
        variables.map(str::to_lowercase).filter(|name| !keys.contains(&name.as_str())).collect();
    missing.retain(|name| !["config", "token", "ca"].contains(&name.as_str()));
    assert!(help.contains("TECHLOG_DATA") && missing.is_empty(), "{missing:?}");
}

#[test]
fn the_doctor_makes_every_check_of_a_well_site() {
    let findings = Service::with("", &[]).run(&["doctor", "--json"]).lines();
    let checks: Vec<_> = findings.iter().map(|finding| &finding["check"]).collect();
    assert_eq!(checks, ["service", "broker", "syncing", "streams", "disk", "clock", "lag"]);
    // The broker's version and the disk are this machine's affair.
    assert!([0, 2, 3, 5, 6].iter().all(|index| findings[*index]["verdict"] == "ok"), "{findings:#?}");
}

#[test]
fn the_doctor_says_what_to_do_about_an_outside_broker() {
    let broker = Broker::start();
    let service = Service::with("", &["--nats", &broker.url]);
    assert!(service.run(&["doctor"]).text().contains("sync_interval: always"));
    drop(broker);
    until("the loss to be seen", || !service.call("GET", "/readyz").send().unwrap().status().is_success());
    service.run(&["doctor"]).fails(1, "start it, or mend the network");
}
