//! A destination that asks for less, or fails.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;

use super::*;

const MACHINE: &str =
    "[webhooks.machine]\nurl = 'URL'\nevents = ['request.raised']\ntemplate = '\"{{ request.id }}\"'\n";

fn standing(service: &Service) -> Value {
    service.list("destinations").remove(0)
}

#[test]
fn a_429_holds_back_every_envelope_through_a_restart_until_a_person_retries() {
    let (mut service, [machine]) = site(MACHINE);
    service.accept(json!(vec![raise("Look"); 20]));
    let in_an_hour = (chrono::DateTime::<chrono::Utc>::from(std::time::SystemTime::now())
        + chrono::TimeDelta::hours(1))
    .format("%A, %d-%b-%y %H:%M:%S GMT");
    machine.next().answer(&format!("429 Too Many Requests\r\nRetry-After: {in_an_hour}"));
    until("the pause", || standing(&service)["paused_until"].is_string());
    service.restart();
    service.accept(raise("Later"));
    until("the output", || service.get("/v1/status")["outbox_waiting"] == 21);
    assert!(machine.waiting().is_none());
    assert!(troubles(&service).contains("429"));

    service.run(&["destination", "retry", "machine"]).text();
    let bodies = [(); 21].map(|()| machine.next().answer("200 OK").body);
    assert_eq!(std::collections::BTreeSet::from(bodies).len(), 21);
    service.settle();
    assert_has(&standing(&service), json!({"waiting": 0, "paused_until": null, "last_error": null}));
}

#[test]
fn a_failed_destination_is_tested_and_then_sent_what_it_missed() {
    let (service, [machine]) = site(&format!("retries = []\n{MACHINE}"));
    let test = |status: &str| {
        std::thread::scope(|scope| {
            scope.spawn(|| assert_eq!(machine.next().answer(status).body, "\"TEST\""));
            service.run(&["destination", "test", "machine"])
        })
    };
    service.accept(json!([raise("One"), raise("Two")]));
    (0..2).for_each(|_| drop(machine.next().answer("500 Internal Server Error")));
    until("both to be given up", || standing(&service)["undelivered"] == 2);
    assert_eq!(service.get("/v1/status")["ready"], false);
    test("404 Not Found").fails(1, "the webhook answered 404");

    test("200 OK").text();
    assert!(troubles(&service).contains("some messages never reached `machine`"));
    service.run(&["destination", "retry", "machine"]).text();
    assert_eq!([(); 2].map(|()| machine.next().answer("200 OK").body), ["\"WR-1\"", "\"WR-2\""]);
    service.settle();
    assert_eq!(troubles(&service), "[]");
    service.run(&["destination", "test", "mashine"]).fails(1, "there is no destination `mashine`");
    service.run(&["audit", "replay"]).text();
}

#[test]
fn a_filter_that_no_asset_passes_is_a_warning() {
    let (service, [_machine]) = site(&format!("{MACHINE}property = ['Criticality=a', 'criticality=A']"));
    let register =
        |value| json!({"type": "asset.register", "id": value, "properties": {"criticality": value}});
    service.accept(register("A"));
    assert!(troubles(&service).contains("`machine` asks for the `criticality` a, which no asset has"));
    service.accept(register("a"));
    assert_eq!(troubles(&service), "[]");
}

/// Takes one connection, and knows no recipient.
fn refuse_one_mail(server: TcpListener) -> std::io::Result<()> {
    let (mut client, _) = server.accept()?;
    client.write_all(b"220 ready\r\n")?;
    for line in BufReader::new(client.try_clone()?).lines() {
        match line?.strip_prefix("RCPT TO:") {
            Some(recipient) => write!(client, "550 5.1.1 {recipient} unknown user\r\n")?,
            None => client.write_all(b"250 ok\r\n")?,
        }
    }
    Ok(())
}

#[test]
fn a_mail_server_s_refusal_is_kept_without_the_recipient() {
    let server = TcpListener::bind("127.0.0.1:0").unwrap();
    let (service, []) = site(&format!(
        "retries = []\n[webhooks.mail]\nurl = 'smtp://{}'\nstarttls = false\n\
         from = 'techlog@plant.example'\nto = ['jsmith@plant.example']",
        server.local_addr().unwrap()
    ));
    std::thread::spawn(move || refuse_one_mail(server));
    service.accept(raise("Look"));
    let readiness = found("the refusal", || {
        service.call("GET", "/readyz").send().unwrap().text().ok().filter(|text| text.contains("550"))
    });
    for text in [readiness, json!(service.list("events")).to_string()] {
        assert!(text.contains("(550): 5.1.1 <…> unknown user") && !text.contains("jsmith"), "{text}");
    }
    assert!(!service.log().contains("jsmith"));
}
