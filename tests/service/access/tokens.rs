//! A site that has had tokens stays shut until an operator opens it.

use std::fs;

use super::*;
use crate::faults::files::{block, copy, flip_bit, stream_folder};
use crate::faults::streams::Streams;
use crate::r#loop::{HOT, reading};

const STATE: &str = "KV_TECHLOG_main_STATE";

fn anonymous_status(service: &Service) -> u16 {
    answer(client().build().unwrap().get(format!("{}/v1/requests", service.http))).0
}

/// The way back in for an operator who has the data folder. It leaves the service running.
fn create_offline(service: &mut Service, name: &str) {
    let create = ["token", "create", name, "--role", "admin", "--data", "data"];
    let secret = Run::of(techlog().current_dir(service.path("")).args(create)).text();
    service.token = Some(secret.trim().into());
    service.start();
}

#[test]
fn a_site_whose_tokens_are_damaged_or_missing_stays_shut() {
    let harms: [&dyn Fn(&Service); 3] = [
        &|service| {
            let path = block(service, STATE);
            let place = memchr::memmem::rfind(&fs::read(&path).unwrap(), b"clearance").unwrap();
            flip_bit(&path, place as u64);
        },
        &|service| fs::remove_dir_all(stream_folder(service, STATE)).unwrap(),
        // Only the log is left to say that there were tokens.
        &|service| {
            fs::remove_dir_all(stream_folder(service, STATE)).unwrap();
            fs::remove_dir_all(service.path("data/views")).unwrap();
            fs::remove_dir_all(service.path("data/heads")).unwrap();
            fs::remove_file(service.path("data/main.needs-tokens")).unwrap();
        },
    ];
    for harm in harms {
        let mut service = Service::with(HOT, &[]);
        token(&mut service, "first", &["--role", "admin"]);
        service.stop();
        harm(&service);
        service.start();
        service.token = None;
        assert_eq!(anonymous_status(&service), 401);
        service.run(&["token", "create", "intruder", "--role", "admin"]).fails(1, "needs a token");
        assert!(service.unready().unwrap().contains("techlog token create"));
        assert_has(&service.producer().ask("cmd", reading(0, 104.0)), json!([{"status": "accepted"}]));

        service.stop();
        create_offline(&mut service, "second");
        service.until_ready();
        assert_eq!((service.list("requests").len(), anonymous_status(&service)), (1, 401));
    }
}

#[test]
fn tokens_that_are_overwritten_while_the_site_runs_leave_it_shut() {
    let broker = Broker::start();
    let mut service = Service::with("", &["--nats", &broker.url]);
    token(&mut service, "first", &["--role", "admin"]);
    for stored in ["{not JSON", "", "{}"] {
        Streams::of(&broker).publish("$KV.TECHLOG_main_STATE.tokens", stored).unwrap();
        service.restart();
        assert_eq!(anonymous_status(&service), 401, "{stored}");
        assert!(service.unready().unwrap().contains("nobody is let in"), "{stored}");
    }
}

#[test]
fn a_store_that_goes_back_in_time_revives_no_token_and_opens_nothing() {
    let mut service = Service::with("", &[]);
    let (state, earlier) = (stream_folder(&service, STATE), service.path("earlier"));
    let old = token(&mut service, "old", &["--role", "admin"]);
    service.stop();
    copy(&state, &earlier);
    service.start();
    service.token = Some(token(&mut service, "new", &["--role", "admin"]));
    service.run(&["token", "revoke", "old"]).text();
    service.stop();
    copy(&earlier, &state);
    service.start();
    service.token = Some(old);
    assert_eq!([answer(service.call("GET", "/v1/requests")).0, anonymous_status(&service)], [401, 401]);
    assert!(service.unready().unwrap().contains("nobody is let in"));
}

#[test]
fn the_tokens_of_the_first_release_still_work() {
    let (broker, secret) = (Broker::start(), "tl_kept-by-the-first-release");
    let mut service = Service::with("", &["--nats", &broker.url]);
    service.stop();
    let kept =
        json!({"name": "old", "role": "admin", "clearance": "secret", "created_at": "2026-01-05T10:00:00Z"});
    let stored = json!({techlog_wire::commit::hash(secret.as_bytes()): kept});
    Streams::of(&broker).publish("$KV.TECHLOG_main_STATE.tokens", stored.to_string()).unwrap();
    service.token = Some(secret.into());
    service.start();
    assert_has(&json!(service.list("events?type=token.created")), json!([{"data": {"name": "old"}}]));
    assert_eq!(anonymous_status(&service), 401);
}

#[test]
fn changes_to_tokens_are_events_and_revoking_the_last_opens_a_loopback_site() {
    let mut service = Service::with("", &[]);
    token(&mut service, "first", &["--role", "admin"]);
    token(&mut service, "second", &["--role", "viewer"]);
    for name in ["second", "first"] {
        assert_eq!(anonymous_status(&service), 401);
        service.run(&["token", "revoke", name]).text();
    }
    service.token = None;
    assert_eq!(anonymous_status(&service), 200);
    service.restart();
    let mut changes = service.list("events");
    changes.retain(|event| event["type"].as_str().unwrap().starts_with("token."));
    let change = |change, name, actor| json!({"type": change, "actor": actor, "data": {"name": name}});
    assert_has(
        &json!(changes),
        json!([
            change("token.created", "first", None),
            change("token.created", "second", Some("first")),
            change("token.revoked", "second", Some("first")),
            change("token.revoked", "first", Some("first")),
        ]),
    );
}

#[test]
fn a_restored_site_that_had_tokens_is_shut_and_tokens_do_not_bar_a_restore() {
    let mut original = Service::with(HOT, &[]);
    token(&mut original, "first", &["--role", "admin"]);
    original.accept(reading(0, 104.0));
    original.settle();
    let head = original.run(&["--json", "audit", "export", "site.archive"]).lines().remove(0)["head"].clone();
    let path = original.path("site.archive");

    let mut open = Service::with("", &[]);
    open.run(&["audit", "restore", path.to_str().unwrap()]).text();
    assert_eq!(anonymous_status(&open), 401);
    open.restart();
    assert_eq!(anonymous_status(&open), 401);
    open.stop();
    create_offline(&mut open, "new");
    assert_eq!(open.list("requests").len(), 1);

    let mut guarded = Service::with("", &[]);
    token(&mut guarded, "new", &["--role", "admin"]);
    guarded.restart();
    assert_eq!(guarded.list("events?type=token.created").len(), 1);
    guarded.run(&["audit", "restore", path.to_str().unwrap()]).text();
    assert_has(&guarded.get("/v1/status"), json!({"head": head, "ready": true}));
    guarded.accept(reading(1, 90.0));
    until("the new token to be recorded", || guarded.list("events?type=token.created").len() == 2);
    guarded.run(&["audit", "replay"]).text();
}

#[test]
fn a_site_that_requires_tokens_is_never_open() {
    let mut service = Service::with("", &["--require-tokens"]);
    assert_eq!(anonymous_status(&service), 401);
    service.stop();
    create_offline(&mut service, "only");
    service.run(&["token", "revoke", "only"]).text();
    assert_eq!(anonymous_status(&service), 401);
    service.flags.clear();
    service.restart();
    assert_eq!(anonymous_status(&service), 401);
}

#[test]
fn a_token_ends_at_its_expiry_and_that_opens_nothing() {
    let mut service = Service::with("", &[]);
    let secret = token(&mut service, "brief", &["--role", "admin", "--expires-in", "3s"]);
    let refusal =
        found("the expiry", || Some(answer(service.call("GET", "/v1/status"))).filter(|said| said.0 == 401));
    assert!(refusal.1.contains("expired at") && !refusal.1.contains(&secret), "{refusal:?}");
    assert_eq!(anonymous_status(&service), 401);
    until("the fault", || service.unready().is_some_and(|why| why.contains("every token has expired")));
}

#[test]
fn anonymous_planners_beside_tokens_are_warned_of() {
    let warning = "the site has tokens, but NATS takes anonymous planners";
    let mut service = Service::with("", &[]);
    assert!(!service.run(&["doctor"]).text().contains(warning));
    token(&mut service, "first", &["--role", "admin"]);
    until("the warning", || service.run(&["doctor"]).text().contains(warning));
    assert!(service.page("/").contains(warning) && service.log().contains(warning));
    assert_eq!(
        (service.metric("warning{check=\"access\"}"), service.page("/readyz")),
        (1.0, "ready\n".into())
    );

    service.write("logins.toml", "[logins]\ngateway = 'its own password'");
    for flags in [["--nats-role", "reporter"], ["--config", "logins.toml"]] {
        service.flags = flags.map(String::from).into();
        service.restart();
        assert!(!service.run(&["doctor"]).text().contains(warning), "{flags:?}");
    }
}
