//! What makes the service safe on a network: where it listens, whom it answers, TLS, and secrets.

use std::path::{Path, PathBuf};

use super::*;
use crate::faults::files::{files, holds};

const REPORT: &str = r#"{"asset": "P-7", "description": "Weeping"}"#;

#[test]
fn it_does_not_listen_beyond_loopback_until_a_token_exists() {
    let service = Service::new(&[]);
    let serve = ["serve", "--data", "data", "--http", "0.0.0.0:0", "--broker", "127.0.0.1:0"];
    service.run(&serve).fails(1, "techlog token create");
    for listener in ["--broker", "--mqtt"] {
        let broker = if listener == "--mqtt" { &["--broker", "127.0.0.1:0"][..] } else { &[] };
        let serve = ["serve", "--data", "data", "--http", "127.0.0.1:0", listener, "0.0.0.0:0"];
        service.run(&[&serve, broker].concat()).fails(1, "login");
    }
}

#[test]
fn beyond_loopback_it_stays_shut_when_the_last_token_is_revoked() {
    let mut service = Service::new(&["--http", "0.0.0.0:0"]);
    let create = ["token", "create", "first", "--role", "admin", "--data", "data"];
    let created = Run::of(techlog().current_dir(service.path("")).args(create));
    assert!(created.stderr.contains("data is a new data folder"), "{created:?}");
    let secret = created.text();
    service.start();
    service.http = service.http.replace("0.0.0.0", "127.0.0.1");
    service.token = Some(secret.trim().into());
    service.run(&["token", "revoke", "first"]).text();
    service.token = None;
    assert_eq!(["/", "/v1/status"].map(|path| answer(service.call("GET", path)).0), [401, 401]);
}

#[test]
fn a_foreign_host_is_refused() {
    let service = Service::with("", &["--hosts", "techlog.plant.example"]);
    for (host, expected) in [
        ("localhost:7239", 200),
        ("[::1]", 200),
        ("TECHLOG.plant.example:443", 200),
        ("rebound.example", 403),
        ("localhost.rebound.example", 403),
        ("127.0.0.1.rebound.example", 403),
        ("techlog.plant.example.rebound.example", 403),
    ] {
        for path in ["/", "/v1/status"] {
            assert_eq!(answer(service.call("GET", path).header("host", host)).0, expected, "{host}{path}");
        }
    }
}

#[test]
fn a_write_from_a_foreign_origin_is_refused() {
    let service = Service::with("", &[]);
    let writes = [("/v1/commands", REPORT), ("/report", "asset=P-7&description=Noisy")];
    let write = |origin| {
        writes.map(|(path, body)| answer(service.call("POST", path).header("origin", origin).body(body)).0)
    };
    for origin in ["https://elsewhere.example", "null", "http://127.0.0.1:1", "http://127.0.0.1"] {
        assert_eq!(write(origin), [403, 403], "{origin}");
    }
    assert!(service.list("observations").is_empty());
    assert_eq!(write(&service.http), [200, 200]);
}

#[test]
fn it_serves_tls_and_then_marks_its_cookie_secure() {
    let mut service = Service::new(&["--tls-cert", "cert.pem", "--tls-key", "key.pem"]);
    let made = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
    service.write("cert.pem", made.cert.pem());
    service.write("key.pem", made.signing_key.serialize_pem());
    service.start();
    let at = |path| format!("{}{path}", service.http);
    assert!(service.http.starts_with("https://"));
    assert!(service.call("GET", "/healthz").send().is_err(), "a stranger's certificate was trusted");
    assert!(client().build().unwrap().get(at("/healthz").replace("https", "http")).send().is_err());

    let trusted = reqwest::Certificate::from_der(made.cert.der()).unwrap();
    let client = client().add_root_certificate(trusted).build().unwrap();
    let created = answer(client.post(at("/v1/tokens")).body(r#"{"name": "first", "role": "admin"}"#)).1;
    let secret = serde_json::from_str::<Value>(&created).unwrap()["token"].as_str().unwrap().to_owned();
    let signed_in = client.post(at("/sign-in")).body(encoded(&[("token", &secret)])).send().unwrap();
    assert!(signed_in.headers()["set-cookie"].to_str().unwrap().ends_with("; Secure"));

    let mut status = techlog();
    status.arg("--ca").arg(service.path("cert.pem")).env("TECHLOG_TOKEN", secret);
    assert_eq!(
        Run::of(status.args(["status", "--json", "--url", &service.http])).lines()[0]["role"],
        "writer"
    );
}

fn files_with(folder: &Path, secret: &str) -> Vec<PathBuf> {
    files(folder).into_iter().filter(|file| holds(file, secret)).collect()
}

#[test]
fn no_secret_is_in_a_log_line_an_event_or_an_error() {
    let (webhook, mut service) = (Webhook::start(), Service::new(&["--config", "techlog.toml"]));
    let (password, key, in_url) =
        ("producers-pass-phrase", "c2lnbmluZy1rZXktb2YtdGhlLXdlYmhvb2sh", "key-in-the-url");
    let url = format!("{}?key={in_url}", webhook.url.replace("://", &format!("://user:{in_url}@")));
    let settings = format!(
        "retries = []\n[logins]\ndevice = '{password}'\n[webhooks.cmms]\nurl = '{url}'\nsecret = 'whsec_{key}'\n"
    );
    service.write("techlog.toml", &settings);
    service.env.push(("TECHLOG_LOG", "trace".into()));
    service.start();
    let (admin, wrong) = (token(&mut service, "admin", &["--role", "admin"]), "tl_a-mistyped-token");
    let send = json!({"type": "message.send", "id": "M-1", "destination": "cmms"});
    service.accept(json!([{"type": "message.create", "id": "M-1", "message_type": "field input"}, send]));
    drop(webhook.next());
    until("the delivery to fail", || service.get("/v1/messages/M-1")["status"] == "failed");

    let mut said = vec![std::fs::read_to_string(service.path("stdout")).unwrap()];
    for secret in [&admin, wrong] {
        said.push(answer(service.call("POST", "/sign-in").body(encoded(&[("token", secret)]))).1);
        for args in [&["status"][..], &["--help"], &["token", "list"], &["token", "revoke", secret]] {
            let run =
                Run::of(techlog().env("TECHLOG_TOKEN", secret).env("TECHLOG_URL", &service.http).args(args));
            said.extend([run.stdout, run.stderr]);
        }
    }
    let reads =
        ["/v1/events", "/v1/audit/archive", "/v1/messages/M-1", "/v1/tokens", "/metrics", "/messages/M-1"];
    said.extend(reads.map(|path| answer(service.call("GET", path)).1));
    for broken in [
        settings.replace("whsec_", "whsec_!"),
        settings.replace("'\n", "\n"),
        settings.replace("http:", "ftp:"),
    ] {
        service.write("broken.toml", broken);
        let run = service.run(&[
            "serve",
            "--config",
            "broken.toml",
            "--data",
            "other",
            "--http",
            "0",
            "--broker",
            "0",
        ]);
        assert_eq!(run.code, Some(2), "{}", run.stderr);
        said.push(run.stderr);
    }
    service.stop();
    said.push(service.log());
    for secret in [&admin, wrong, password, key, in_url] {
        let lines: Vec<_> =
            said.iter().flat_map(|text| text.lines()).filter(|line| line.contains(secret)).collect();
        assert!(lines.is_empty(), "{secret} is in {lines:#?}");
    }
    assert_eq!(files_with(&service.path("data"), &admin), Vec::<PathBuf>::new());
    assert!(!files_with(&service.path("data"), &techlog_wire::commit::hash(admin.as_bytes())).is_empty());
}
