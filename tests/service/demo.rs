//! `techlog demo`, as a newcomer meets it.

use std::fs::{self, File};
use std::net::TcpListener;
use std::process::Child;

use crate::harness::*;

struct Demo(Child);

impl Drop for Demo {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

#[test]
fn the_demo_tells_its_story_on_free_ports_keeps_running_and_leaves_nothing() {
    // If these fail, something else holds the usual ports, which serves as well.
    let _taken = [7239, 4222].map(|port| TcpListener::bind(("127.0.0.1", port)));
    let [here, temporary] = [(); 2].map(|()| tempfile::tempdir().unwrap());
    let output = here.path().join("output");
    let mut command = techlog();
    command.arg("demo").current_dir(&here).env("TMPDIR", temporary.path());
    let mut demo = Demo(command.stdout(File::create(&output).unwrap()).spawn().unwrap());
    let said = found("the story", || fs::read_to_string(&output).ok().filter(|text| text.contains("Ctrl-C")));
    for part in [
        "This data is simulated",
        "WR-1: Check the oil on P-101",
        "oil_pressure < 2 bar",
        "a day. At that pace it passes 50 mbar on",
        "it caught 2 of 4 failures, a median of",
    ] {
        assert!(said.contains(part), "{said}");
    }

    let url = said.lines().find_map(|line| line.strip_prefix("The console is at ")).unwrap();
    let ask = |args: &[&str]| Run::of(techlog().args(["--json", "--url", url]).args(args)).lines();
    let requests = ask(&["list", "requests"]);
    for (field, value) in [
        ("status", "open"),
        ("status", "ordered"),
        ("status", "rejected"),
        ("outcome", "effective"),
        ("outcome", "ineffective"),
        ("assignee", "night shift"),
        ("rule", "bearing-design"),
        ("rule", "repeat-defect"),
    ] {
        assert!(requests.iter().any(|request| request[field] == value), "no {value} request");
    }
    let observations = || ask(&["status"])[0]["observations"].as_u64();
    let before = observations();
    until("further readings", || observations() > before);

    signal(demo.0.id(), "INT");
    assert_eq!(found("the demo to end", || demo.0.try_wait().unwrap()).code(), Some(0));
    assert_eq!(fs::read_dir(&temporary).unwrap().count(), 0);
    assert_eq!(fs::read_dir(&here).unwrap().count(), 1);
}
