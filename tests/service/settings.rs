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
        ("replicas = 'hunter2'", "techlog.toml:1: expected a whole number"),
        (
            "[webhooks.x]\nurl = 'hunter2'\nbackup_keep = 3",
            "techlog.toml:3: `backup_keep` is a setting of the whole site; move it above",
        ),
        ("[logins]\ngateway = 'hunter2'\nbackup_keep = 3", "techlog.toml:3: `backup_keep` is a setting"),
        ("[inputs.x]\ntimezone = 'UTC'\nbackup_keep = 3", "[inputs.x]: `backup_keep` is a setting"),
    ] {
        site.write("techlog.toml", text);
        let mut command = techlog();
        let run = Run::of(
            command
                .args(["serve", "--http", "0", "--broker", "0", "--config"])
                .current_dir(site.path(""))
                .arg(site.path("techlog.toml")),
        );
        run.fails(2, saying);
        assert!(!run.stderr.contains("hunter2"));
    }
}

#[test]
fn a_setting_that_lands_among_the_logins_is_a_warning() {
    let mut service = Service::new(&["--config", "techlog.toml"]);
    service.write("techlog.toml", "[logins]\ngateway = 'hunter2'\nbackup_dir = 'backups'");
    service.start();
    assert!(service.log().contains("`backup_dir` is a setting of the whole site"));
}

#[test]
fn a_start_that_would_fail_again_has_the_status_that_systemd_does_not_restart() {
    let unit = std::fs::read_to_string(repository("deploy/techlog.service")).unwrap();
    assert!(unit.lines().any(|line| line == "RestartPreventExitStatus=2"));
    let site = Service::new(&[]);
    site.write("broken.toml", "[[rule]]\nid = 'hot'\nwhen = 'temperature >'");
    let serve = |file| site.run(&["serve", "--config", file, "--data", "data", "--broker", "127.0.0.1:0"]);
    for (setting, saying) in [
        ("timezone = 'Europe/Atlantis'", "Atlantis"),
        ("rules = 'broken.toml'", "broken.toml:3"),
        ("rules = 'nowhere.toml'", "nowhere.toml"),
        ("site = 'two words'", "two words"),
        ("nats_clearance = 'cosmic'", "cosmic"),
        ("backup_dir = 'backups'\nbackup_keep = 0", "keep"),
        ("tls_cert = 'nowhere.pem'\ntls_key = 'nowhere.pem'", "--tls-cert"),
        ("[logins]\ntechlog = 'password'", "Techlog's own"),
    ] {
        site.write("techlog.toml", format!("http = '127.0.0.1:0'\n{setting}"));
        serve("techlog.toml").fails(2, saying);
    }
    serve("missing.toml").fails(2, "missing.toml");
    // A port that is taken may be free at the next try.
    let taken = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    site.write("techlog.toml", format!("http = '{}'", taken.local_addr().unwrap()));
    serve("techlog.toml").fails(1, "is in use");
}

#[test]
fn a_setting_that_is_not_given_keeps_its_recorded_value() {
    let given =
        ["--security-levels", "public,staff,board", "--timezone", "Europe/Rome", "--require-approval"];
    let mut service = Service::with("", &given);
    service.accept(json!({"id": "R-1", "asset": "P-7", "description": "Weeping", "security": "staff"}));
    service.flags = ["--nats-clearance", "staff"].map(String::from).into();
    service.restart();
    let recorded = json!({"security_levels": ["public", "staff", "board"], "timezone": "Europe/Rome"});
    assert_has(&service.get("/v1/status"), recorded);
    assert_eq!(service.list("events?type=site.configured").len(), 1);
    assert_has(&service.producer().ask("query.observations", ""), json!({"items": [{"id": "R-1"}]}));

    service.flags = ["--timezone", "UTC"].map(String::from).into();
    service.restart();
    let changed = json!({"security_levels": ["public", "staff", "board"], "timezone": "UTC"});
    assert_has(&service.get("/v1/status"), changed);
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
    missing.retain(|name| !["config", "token", "ca", "log"].contains(&name.as_str()));
    assert!(help.contains("TECHLOG_DATA") && missing.is_empty(), "{missing:?}");
}

#[test]
fn the_doctor_makes_every_check_of_a_well_site() {
    let findings = Service::with("", &[]).run(&["doctor", "--json"]).lines();
    let checks: Vec<_> = findings.iter().map(|finding| finding["check"].as_str().unwrap()).collect();
    assert_eq!(
        checks.join(" "),
        "service broker syncing streams disk clock lag writer log views inbox outbox dropped photos backup access topics"
    );
    // The broker's version and the disk are this machine's affair, and no backup is scheduled.
    for (finding, check) in findings.iter().zip(checks) {
        assert!(finding["verdict"] == "ok" || ["broker", "disk", "backup"].contains(&check), "{finding}");
    }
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
