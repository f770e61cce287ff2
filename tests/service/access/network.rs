//! What makes the service safe on a network: where it listens, whom it answers, TLS, and secrets.

use std::os::unix::fs::PermissionsExt;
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

#[test]
fn each_mistake_with_tls_is_told_with_its_own_remedy() {
    let status = |service: &Service, url: &str, flags: &[&str]| {
        service.run(&[&["status", "--url", url], flags].concat())
    };
    let serving = |name: &str, change: fn(&mut rcgen::CertificateParams)| {
        let (mut wanted, key) =
            (rcgen::CertificateParams::new([name.into()]).unwrap(), rcgen::KeyPair::generate().unwrap());
        change(&mut wanted);
        let mut service = Service::new(&["--tls-cert", "cert.pem", "--tls-key", "key.pem"]);
        service.write("cert.pem", wanted.self_signed(&key).unwrap().pem());
        service.write("key.pem", key.serialize_pem());
        service.start();
        service
    };
    let trusting = |service: Service| status(&service, &service.http, &["--ca", "cert.pem"]);
    trusting(serving("127.0.0.1", |it| it.is_ca = rcgen::IsCa::Ca(rcgen::BasicConstraints::Unconstrained)))
        .fails(3, "basicConstraints=critical,CA:FALSE");
    trusting(serving("127.0.0.1", |it| it.not_after = rcgen::date_time_ymd(2001, 1, 1))).fails(3, "renew");
    let (secure, plain) = (serving("techlog.plant.example", |_| {}), Service::with("", &[]));
    status(&secure, &secure.http, &[]).fails(3, "give --ca the authority's certificate");
    status(&secure, &secure.http.replace("https", "http"), &[]).fails(3, "start --url with https://");
    status(&plain, &plain.http.replace("http", "https"), &[]).fails(3, "start --url with http://");
    trusting(secure).fails(3, "subjectAltName");
}

#[test]
fn no_other_user_can_read_the_data_folder_however_it_was_made() {
    let mut service = Service::new(&[]);
    let data = service.path("data");
    let is_open = |path: &Path| std::fs::metadata(path).is_ok_and(|it| it.permissions().mode() & 0o077 != 0);
    let create = ["token", "create", "first", "--role", "admin", "--data", "data"];
    let secret = Run::of(techlog().current_dir(service.path("")).args(create)).text();
    service.token = Some(secret.trim().into());
    service.start();
    service.accept(REPORT);
    assert!(!service.run(&["doctor"]).text().contains("chmod"));
    service.stop();
    for file in files(&data) {
        let open = file.ancestors().take_while(|path| path.starts_with(&data)).find(|path| is_open(path));
        assert_eq!(open, None);
    }

    let inner = ["broker", "heads", "views"].map(|name| data.join(name));
    for folder in inner.iter().chain([&data]) {
        std::fs::set_permissions(folder, std::fs::Permissions::from_mode(0o755)).unwrap();
    }
    service.start();
    assert!(!inner.iter().any(|folder| is_open(folder)));
    assert!(service.run(&["doctor"]).text().contains("run `chmod 700 data`"));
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
