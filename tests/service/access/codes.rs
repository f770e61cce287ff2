//! Sign-in codes, which give a token once.

use techlog_broker::{Access, Link, LinkOptions};
use techlog_gateway::{TokenError, Tokens};
use techlog_wire::access::AccessRole;

use super::*;
use crate::faults::files::{files, holds};

fn guarded(flags: &[&str]) -> Service {
    let mut service = Service::with("", flags);
    token(&mut service, "operations", &["--role", "admin"]);
    service
}

fn make(service: &Service, name: &str, flags: &[&str]) -> Run {
    service.run(&[&["token", "code", name, "--role", "technician"], flags].concat())
}

#[track_caller]
fn code(service: &Service, name: &str, flags: &[&str]) -> String {
    make(service, name, flags).text().trim().split_once("/sign-in?code=").unwrap().1.into()
}

/// As a phone does, which has no token yet.
fn redeem(service: &Service, code: &str) -> (u16, Value) {
    let call = client().build().unwrap().post(format!("{}/v1/sign-in-codes/redeem", service.http));
    let (status, text) = answer(call.json(&json!({"code": code})));
    (status, serde_json::from_str(&text).unwrap())
}

#[track_caller]
fn assert_unusable(service: &Service, code: &str, saying: &str) {
    let (status, answer) = redeem(service, code);
    assert!(status == 401 && answer.to_string().contains(saying), "{status} {answer}");
}

fn gets_in(service: &Service, token: &Value) -> bool {
    let call = client().build().unwrap().get(format!("{}/v1/status", service.http));
    answer(call.bearer_auth(token["token"].as_str().unwrap())).0 == 200
}

#[test]
fn a_code_outlasts_a_restart_gives_its_token_once_and_is_kept_nowhere() {
    let mut service = guarded(&[]);
    let made = make(&service, "fitter", &["--clearance", "restricted", "--expires-in", "90d"]);
    assert!(made.stderr.contains("█▀") && made.stderr.contains("--public-url"), "{}", made.stderr);
    let code =
        made.text().trim().strip_prefix(&format!("{}/sign-in?code=", service.http)).unwrap().to_owned();
    assert_eq!(service.list("tokens").len(), 1);
    assert_eq!(
        answer(client().build().unwrap().get(format!("{}/v1/status", service.http)).bearer_auth(&code)).0,
        401
    );
    service.restart();

    let (_, token) = redeem(&service, &code);
    let expected = json!({"name": "fitter", "role": "technician", "clearance": "restricted"});
    assert_has(&token, expected.clone());
    let time = |field: &str| token[field].as_str().unwrap().parse::<techlog_domain::Time>().unwrap();
    assert_eq!(time("expires_at") - time("created_at"), techlog_domain::Span::days(90));
    assert!(gets_in(&service, &token));
    assert_unusable(&service, &code, "unknown or has been used");
    assert_has(
        &service.list("events?type=token.created")[1],
        json!({"actor": "operations", "data": expected}),
    );
    let kept = [files(&service.path("data/broker")), vec![service.path("stderr")]].concat();
    let hash = techlog_wire::commit::hash(token["token"].as_str().unwrap().as_bytes());
    assert!(
        kept.iter().any(|file| holds(file, &hash)),
        "the search does not reach the stored tokens and codes"
    );
    assert_eq!(kept.iter().find(|file| holds(file, &code)), None);
}

#[test]
fn of_phones_that_race_through_two_processes_exactly_one_gets_in() {
    let broker = Broker::start();
    let (first, second) = (guarded(&["--nats", &broker.url]), Service::with("", &["--nats", &broker.url]));
    for round in 0..5 {
        let code = &code(&first, &format!("fitter-{round}"), &[]);
        let mut statuses = std::thread::scope(|scope| {
            let phones =
                [&first, &second].repeat(3).into_iter().map(|at| scope.spawn(move || redeem(at, code).0));
            Vec::from_iter(Vec::from_iter(phones).into_iter().map(|phone| phone.join().unwrap()))
        });
        statuses.sort();
        assert_eq!(statuses, [200, 401, 401, 401, 401, 401]);
    }
    until("the log to have each", || first.list("events?type=token.created").len() == 6);
}

#[test]
fn looking_at_a_code_leaves_it_unused_and_it_expires() {
    let broker = Broker::start();
    let (service, runtime) = (guarded(&["--nats", &broker.url]), tokio::runtime::Runtime::new().unwrap());
    let access = Access { servers: vec![broker.url.clone()], ..Access::default() };
    let link = runtime.block_on(Link::open(&access, "main", LinkOptions::default())).unwrap();
    let tokens = runtime.block_on(Tokens::open(&link, &service.path("no folder"))).unwrap();
    let look = |code: &str, minutes_on| {
        runtime.block_on(
            tokens.look_at_code(code, techlog_engine::now() + techlog_domain::Span::minutes(minutes_on)),
        )
    };
    let usual = code(&service, "fitter", &[]);
    let seen = look(&usual, 14).unwrap();
    assert_eq!((seen.name.as_str(), seen.role, seen.link), ("fitter", AccessRole::Technician, None));
    assert_eq!(look(&usual, 15), Err(TokenError::CodeExpired(seen.valid_until)));
    assert_eq!(redeem(&service, &usual).0, 200);
    assert_eq!(look(&usual, 0), Err(TokenError::UnknownCode));

    let brief = code(&service, "visitor", &["--valid-for", "1s"]);
    until("the code to expire", || look(&brief, 0).is_err());
    assert_unusable(&service, &brief, "expired at");
    for wrong in ["0s", "8d"] {
        make(&service, "visitor", &["--valid-for", wrong])
            .fails(1, "`valid_for` must be more than nothing and at most 7d");
    }
}

#[test]
fn a_new_phone_takes_the_name_over_when_it_uses_its_code() {
    let service = guarded(&[]);
    let (_, old) = redeem(&service, &code(&service, "fitter", &[]));
    assert!(make(&service, "fitter", &[]).stderr.contains("ends when this code is used"));
    let (mislaid, latest) = (code(&service, "fitter", &[]), code(&service, "fitter", &[]));
    assert_unusable(&service, &mislaid, "unknown");
    assert!(gets_in(&service, &old));
    let (_, new) = redeem(&service, &latest);
    assert_eq!([gets_in(&service, &old), gets_in(&service, &new)], [false, true]);
    let revoked =
        json!([{"actor": "operations", "data": {"created_at": old["created_at"], "opens_site": false}}]);
    assert_has(&json!(service.list("events?type=token.revoked")), revoked);
}

#[test]
fn a_code_never_replaces_or_gives_other_rights_than_were_meant() {
    let mut service = guarded(&[]);
    make(&service, "operations", &[]).fails(1, "has the role admin and the clearance secret");
    token(&mut service, "cleared", &["--role", "technician", "--clearance", "secret"]);
    make(&service, "cleared", &[]).fails(1, "has the role technician and the clearance secret");

    let overtaken = code(&service, "shared", &[]);
    token(&mut service, "shared", &["--role", "planner"]);
    assert_unusable(&service, &overtaken, "another token has taken the name");

    let leaked = code(&service, "fitter", &[]);
    service.run(&["token", "revoke", "fitter"]).text();
    assert_unusable(&service, &leaked, "unknown");

    service.token = Some(token(&mut service, "junior", &["--role", "admin", "--clearance", "restricted"]));
    make(&service, "cleared", &["--clearance", "secret"]).fails(1, "higher clearance");
    let parting_gift = code(&service, "friend", &[]);
    service.run(&["token", "revoke", "junior"]).text();
    assert_unusable(&service, &parting_gift, "unknown");
}

#[test]
fn a_code_cannot_shut_an_open_site() {
    let mut service = Service::with("", &[]);
    make(&service, "fitter", &[]).fails(1, "run `techlog token create NAME --role admin` first");
    token(&mut service, "operations", &["--role", "admin"]);
    let early = code(&service, "fitter", &[]);
    service.run(&["token", "revoke", "operations"]).text();
    service.token = None;
    assert_unusable(&service, &early, "unknown");
    assert!(service.list("tokens").is_empty());
}

#[test]
fn a_link_starts_with_the_public_url_whose_host_is_answered() {
    let service = guarded(&["--public-url", "https://techlog.plant.example:8443"]);
    let made = make(&service, "fitter", &[]);
    assert!(!made.stderr.contains("--public-url"), "{}", made.stderr);
    assert!(made.text().starts_with("https://techlog.plant.example:8443/sign-in?code="));
    let status = |host| answer(service.call("GET", "/v1/status").header("host", host)).0;
    assert_eq!([status("Techlog.plant.example:8443"), status("other.plant.example")], [200, 403]);
}
