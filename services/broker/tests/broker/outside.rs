//! Servers that an operator runs.

use std::fs;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use nkeys::KeyPair;
use serde_json::{Value, json};
use techlog_broker::{Access, Error, Link, LinkOptions};

use crate::fixture::*;
use crate::producers::reads_out_in_every_way;

const JETSTREAM: &str = "jetstream { store_dir: store }\n";

async fn refusal(access: &Access) -> Error {
    Link::open(access, "main", LinkOptions::default()).await.unwrap_err()
}

#[tokio::test]
async fn a_plain_server_will_do() {
    let (_server, url) = Outside::start(JETSTREAM).await;
    let link = open(&access(&url)).await;
    reads_out_in_every_way(&link, &async_nats::connect(&url).await.unwrap()).await;
    let replicated =
        Link::open(&access(&url), "main", LinkOptions { replicas: 3, ..LinkOptions::default() }).await;
    assert!(replicated.unwrap_err().to_string().contains("is a single server"));
}

#[tokio::test]
async fn a_small_disk_gets_a_smaller_inbox() {
    let (_server, url) = Outside::start("jetstream { store_dir: store, max_file_store: 400MB }").await;
    for _ in 0..2 {
        assert_eq!(open(&access(&url)).await.inbox.cached_info().config.max_bytes, 64 << 20);
    }
}

#[tokio::test]
async fn a_server_without_jetstream_is_explained() {
    let (_server, url) = Outside::start("").await;
    assert!(matches!(refusal(&access(&url)).await, Error::NoJetStream { .. }));
}

#[tokio::test]
async fn logins_come_from_the_url_and_are_never_shown() {
    for (authorization, right) in
        [("user: ann, password: \"p@ss/word\"", "ann:p%40ss%2Fword"), ("token: abc", "abc")]
    {
        let (_server, url) = Outside::start(&format!("{JETSTREAM}authorization {{ {authorization} }}")).await;
        let login = |login: &str| access(&url.replace("//", &format!("//{login}@")));
        assert!(open(&login(right)).await.connected());
        let error = refusal(&login("ann:secret")).await;
        assert!(matches!(error, Error::LoginRefused { flag: "--nats", .. }), "{error}");
        for (producers, log, wrong) in [(right, "ann:secret", "--nats-log"), ("ann:secret", right, "--nats")]
        {
            let error = refusal(&Access { log_servers: login(log).servers, ..login(producers) }).await;
            assert!(matches!(error, Error::LoginRefused { flag, .. } if flag == wrong), "{error}");
        }
        assert!(!format!("{error} {error:?}").contains("secret"));
    }
}

#[tokio::test]
async fn tls_checks_both_ends() {
    let dir = tempfile::tempdir().unwrap();
    let identity = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
    let (cert, key) = (dir.path().join("cert.pem"), dir.path().join("key.pem"));
    fs::write(&cert, identity.cert.pem()).unwrap();
    fs::write(&key, identity.signing_key.serialize_pem()).unwrap();
    let tls = format!("tls {{ cert_file: {cert:?}, key_file: {key:?}, ca_file: {cert:?}, verify: true }}");
    let (_server, url) = Outside::start(&format!("{JETSTREAM}{tls}")).await;

    let trusting = Access { tls_ca: Some(cert.clone()), ..access(&url) };
    let mutual = Access { tls_cert: Some(cert), tls_key: Some(key), ..trusting.clone() };
    assert_eq!(commit(&open(&mutual).await).await, 1);
    assert!(matches!(refusal(&trusting).await, Error::Unreachable { .. }));
    let untrusted = refusal(&Access { tls_ca: None, ..mutual.clone() }).await;
    assert!(untrusted.to_string().contains("give --nats-ca the authority's certificate"), "{untrusted}");
    assert!(matches!(refusal(&Access { tls_key: None, ..mutual.clone() }).await, Error::BadSetting(_)));
    let not_credentials = Access { credentials: mutual.tls_ca.clone(), ..mutual };
    assert!(matches!(refusal(&not_credentials).await, Error::File { .. }));
}

/// As `nsc` makes them.
fn jwt(issuer: &KeyPair, subject: &KeyPair, mut nats: Value) -> String {
    let encoded = |value: Value| URL_SAFE_NO_PAD.encode(value.to_string());
    nats["version"] = json!(2);
    let claims = json!({"iat": 1, "iss": issuer.public_key(), "sub": subject.public_key(), "nats": nats});
    let signed = format!("{}.{}", encoded(json!({"typ": "JWT", "alg": "ed25519-nkey"})), encoded(claims));
    format!("{signed}.{}", URL_SAFE_NO_PAD.encode(issuer.sign(signed.as_bytes()).unwrap()))
}

#[tokio::test]
async fn a_credentials_file_logs_in_every_connection() {
    let (operator, user) = (KeyPair::new_operator(), KeyPair::new_user());
    let (system, account) = (KeyPair::new_account(), KeyPair::new_account());
    let limits =
        json!({"subs": -1, "conn": -1, "data": -1, "payload": -1, "mem_storage": -1, "disk_storage": -1});
    let config = format!(
        "{JETSTREAM}operator: {}\nsystem_account: {1}\nresolver: MEMORY\nresolver_preload {{ {1}: {2}, {3}: {4} }}",
        jwt(&operator, &operator, json!({"type": "operator"})),
        system.public_key(),
        jwt(&operator, &system, json!({"type": "account"})),
        account.public_key(),
        jwt(&operator, &account, json!({"type": "account", "limits": limits})),
    );
    let ((_server, url), dir) = (Outside::start(&config).await, tempfile::tempdir().unwrap());
    let block = |name, text| format!("-----BEGIN {name}-----\n{text}\n------END {name}------\n\n");
    let login = jwt(&account, &user, json!({"type": "user", "subs": -1, "data": -1, "payload": -1}));
    let file = dir.path().join("techlog.creds");
    fs::write(&file, block("NATS USER JWT", login) + &block("USER NKEY SEED", user.seed().unwrap())).unwrap();

    let link = open(&Access { credentials: Some(file), ..access(&url) }).await;
    assert_eq!(commit(&link).await, 1);
    for client in [&link.client, &link.reader] {
        soon(client.confirm()).await.unwrap();
        assert!(!client.admits_anyone());
    }
    refusal(&access(&url)).await;
}
