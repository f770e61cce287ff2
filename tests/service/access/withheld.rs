//! What is classified later, or said only in secret, changes nothing for those below it.

use super::*;
use crate::harness::frames::{RawMqtt, RawNats};
use crate::r#loop::reading;

fn secret(mut command: Value) -> Value {
    command["security"] = json!("secret");
    command
}

#[test]
fn new_evidence_never_hides_a_request_from_those_who_could_see_it() {
    let rules = r#"
        [[rule]]
        id = "hot"
        when = "temperature > 100"
        request = { title = "Cool {asset}" }
        verify_for = "1d"
        [[rule]]
        id = "hot-for-long"
        when = "avg(temperature, 30m) > 100"
        request = { title = "Inspect {asset}" }
    "#;
    let mut service = Service::with(rules, &[]);
    let admin = token(&mut service, "admin", &["--role", "admin"]);
    let [planner, reporter] =
        ["planner", "reporter"].map(|role| token(&mut service, role, &["--role", role]));
    service.accept(json!([reading(5, 104.0), reading(10, 104.0)]));
    for (sender, command) in [
        (&reporter, secret(reading(7, 7531.0))),
        (&reporter, secret(reading(11, 7531.0))),
        (&reporter, secret(reading(12, -99_000.0))),
        (&reporter, secret(reading(13, 753_100.0))),
        (&planner, json!({"type": "request.accept", "id": "WR-1"})),
    ] {
        service.token = Some(sender.clone());
        service.accept(&command);
        service.token = Some(planner.clone());
        assert_has(&json!(service.list("requests")), json!([{"id": "WR-1"}, {"id": "WR-2"}]));
        for id in ["WR-1", "WR-2"] {
            for path in ["/v1/requests/ID", "/v1/requests/ID/why", "/v1/requests/ID/history", "/requests/ID"]
            {
                let (status, text) = answer(service.call("GET", &path.replace("ID", id)));
                assert!(
                    status == 200 && !classified::tells(&text),
                    "after {command}, {path} of {id}: {text}"
                );
            }
        }
    }
    let why = service.get("/v1/requests/WR-1/why");
    assert_has(&why, json!({"evidence_withheld": true, "request": {"status": "accepted"}}));
    assert!(service.run(&["why", "WR-1"]).text().contains("clearance"));
    let producer = service.producer();
    until("the notice", || producer.out().iter().any(|(subject, _)| subject == "request.accepted"));
    assert!(!classified::tells(&json!(producer.out()).to_string()));
    service.token = Some(admin);
    let why = service.get("/v1/requests/WR-1/why");
    assert!(why["evidence_withheld"] == false && classified::tells(&why.to_string()), "{why}");
}

#[test]
fn a_secret_member_added_to_its_evidence_does_not_hide_a_request() {
    let mut service = Service::with("", &[]);
    let request = json!({"type": "request.raise", "asset": "P-7", "title": "Look"});
    let link = |observation| json!({"type": "consequence.record", "name": "work", "role": "cause", "observation": observation, "requests": {"kind": "request", "id": "WR-1"}});
    service.accept(json!([
        {"id": "R-1", "asset": "P-7", "description": "Weeping"},
        request,
        link("R-1"),
        secret(json!({"id": "R-2", "asset": "P-7", "description": "A zebra"})),
        {"type": "observation.relate", "relating": "R-2", "related": "R-1", "role": "is composed of"},
        link("R-2"),
    ]));
    token(&mut service, "junior", &["--role", "admin", "--clearance", "unclassified"]);
    let why = service.get("/v1/requests/WR-1/why");
    assert!(why["evidence_withheld"] == true && !classified::tells(&why.to_string()), "{why}");
}

#[test]
fn a_person_who_is_named_only_on_secret_records_is_not_listed_or_exported() {
    let mut service = Service::with("", &[]);
    let report = |id, person| json!({"id": id, "asset": "P-7", "description": "Weeping", "observer": {"person": person, "organisation": format!("{person} team")}});
    service.accept(json!([
        report("R-1", "fitter"),
        secret(report("R-2", "fitter")),
        secret(report("R-3", "zebra"))
    ]));
    let admin = token(&mut service, "admin", &["--role", "admin"]);
    let viewer = token(&mut service, "viewer", &["--role", "viewer"]);
    for (reader, sees) in [(admin, true), (viewer, false)] {
        service.token = Some(reader);
        for path in ["/v1/people", "/v1/organisations", "/v1/step"] {
            let text = service.page(path);
            assert_eq!((text.contains("fitter"), text.contains("zebra")), (true, sees), "{path}: {text}");
        }
        assert_eq!(answer(service.call("GET", "/v1/people/zebra")).0, if sees { 200 } else { 404 });
    }
}

#[test]
fn a_producer_cannot_read_the_mqtt_readings_of_others() {
    let service = Service::with("", &["--mqtt", "127.0.0.1:0"]);
    let mut listener = RawNats::connect(&service.nats);
    for (number, subject) in
        ["$MQTT.msgs.>", "$MQTT.>", "*.msgs.>", "*.rmsgs.>", ">", "done"].iter().enumerate()
    {
        listener.send(format!("SUB {subject} {number}\r\n").as_bytes());
    }
    listener.flush().unwrap();
    let subscriber = |name, filter| {
        let mut client = RawMqtt::connect(&service.mqtt, name);
        assert!(client.subscribe(filter));
        client
    };
    let (everything, own) = (subscriber("everything", "#"), subscriber("own", "plant/#"));
    let mut device = RawMqtt::connect(&service.mqtt, "device");
    for retain in [false, true] {
        assert!(device.publish(
            b"techlog/main/in/P-7",
            br#"{"asset": "P-7", "values": {"zebra": 1}}"#,
            retain
        ));
    }
    until("the readings", || service.list("observations").len() == 2);
    assert!(device.publish(b"plant/door", b"open", true));
    let (late_everything, late_own) = (subscriber("late-everything", "#"), subscriber("late-own", "plant/#"));
    listener.publish(b"done", b"", b"finished");

    let heard = listener.flush().unwrap();
    assert!(heard.contains("finished") && !heard.contains("zebra"), "{heard}");
    // The plant's own topics still reach their subscribers, live and retained.
    for (mut client, last) in
        [(everything, "finished"), (late_everything, "finished"), (own, "open"), (late_own, "open")]
    {
        let packets =
            std::iter::from_fn(|| client.receive()).map(|(_, packet)| packet.escape_ascii().to_string());
        let mut packets = packets.inspect(|packet| assert!(!packet.contains("zebra"), "{packet}"));
        assert!(packets.any(|packet| packet.ends_with(last)), "{last}");
    }
}

#[test]
fn csv_has_no_control_codes_for_a_terminal() {
    let service = Service::with("", &[]);
    service.accept(json!({"type": "request.raise", "asset": "P-7", "title": "\u{1b}[2Jred\u{9b}31m\u{7}"}));
    let printed = service.run(&["list", "requests", "--csv"]).text();
    assert!(printed.contains("red") && !printed.contains(['\u{1b}', '\u{9b}', '\u{7}']), "{printed:?}");
}
