//! Messages that the broker takes, and on which the usual client drops its connection.

use super::*;
use crate::harness::frames::{RawMqtt, RawNats};
use crate::r#loop::reading;

const QUIET: &str = "[[rule]]\nid = 'quiet'\nsilent = { for = '1s' }\nrequest = { title = 'Check {asset}' }";

/// The end of a subject, and a header line.
pub const ODD: [(&[u8], &[u8]); 8] = [
    ("Pump\u{a0}7".as_bytes(), b""),
    ("Pump\u{3000}8".as_bytes(), b""),
    ("Pump\u{85}9".as_bytes(), b""),
    (b"S\xfcd", b""),
    (b"P-1", b"Sent By: gateway"),
    (b"P-2", b"no colon"),
    (b"P-3", b"Gr\xf6\xdfe: s\xfcd"),
    (b"P-4", b": nameless"),
];

fn assets(service: &Service) -> Vec<String> {
    service.list("assets").iter().map(|asset| asset["id"].as_str().unwrap().into()).collect()
}

#[test]
fn the_inbox_takes_or_rejects_each_odd_frame_and_goes_on() {
    let broker = Broker::start();
    let mut service = Service::with(QUIET, &["--nats", &broker.url, "--flat-readings"]);
    service.stop();
    let mut device = RawNats::connect(&broker.url);
    for (asset, header) in ODD {
        device.publish(&[b"techlog.main.in.", asset].concat(), header, br#"{"rpm": 900}"#);
    }
    device.flush().unwrap();
    Producer::connect(&broker.url).publish("in.last", json!({"rpm": 900}));

    service.start();
    service.settle();
    let taken = ["P-1", "P-2", "P-3", "P-4", "Pump\u{a0}7", "Pump\u{3000}8", "last"];
    assert!(
        taken.iter().all(|asset| assets(&service).contains(&asset.to_string())),
        "{:?}",
        assets(&service)
    );
    let rejections = service.list("rejections");
    assert_eq!(service.list("observations").len() + rejections.len(), ODD.len() + 1);
    assert!(json!(rejections).to_string().contains("not UTF-8"), "{rejections:?}");
    until("the timers to run", || service.list("requests?asset=last").len() == 1);
    until("the inbox to be cleared", || streams::Streams::of(&broker).info("INBOX").state.messages == 0);
    service.until_ready();
}

#[test]
fn no_mqtt_topic_jams_the_inbox() {
    let mut service = Service::with("", &["--mqtt", "127.0.0.1:0", "--flat-readings"]);
    let ends = ["Pump\u{a0}7", "Pump\u{3000}8", "tab\there", "two\r\nlines", "a.b", "/", "Pump 7"];
    let mut acknowledged = 0;
    for (number, end) in ends.iter().enumerate() {
        let mut device = RawMqtt::connect(&service.mqtt, &format!("device-{number}"));
        let topic = format!("techlog/main/in/{end}");
        acknowledged += usize::from(device.publish(topic.as_bytes(), br#"{"rpm": 900}"#, false));
    }
    for minute in 0..2 {
        service.producer().publish("in.P-7", reading(minute, 90.0));
        service.settle();
        assert_eq!(
            service.list("observations").len() + service.list("rejections").len(),
            acknowledged + 1 + minute as usize
        );
        assert!(assets(&service).contains(&"Pump\u{a0}7".to_owned()));
        service.until_ready();
        service.restart();
    }
}

#[test]
fn a_message_larger_than_any_body_is_rejected_and_the_next_is_taken() {
    let broker = Broker::with("max_payload: 32MB");
    let service = process_on(&broker, &[]);
    let (mut device, large) = (RawNats::connect(&broker.url), vec![b'x'; 25 << 20]);
    device.send(b"SUB answers 1\r\n");
    device.publish(b"techlog.main.in.P-7 answers", b"", &large);
    device.read_through("seq").unwrap();
    for subject in ["cmd", "query.assets"] {
        device.publish(format!("techlog.main.{subject} answers").as_bytes(), b"", &large);
        device.read_through("\"error\"").unwrap();
    }
    service.producer().publish("in.P-7", reading(0, 104.0));
    service.settle();
    assert_has(&json!(service.list("rejections")), json!([{"code": "too_large"}]));
    assert_eq!(service.list("requests").len(), 1);
    until("the inbox to be cleared", || streams::Streams::of(&broker).info("INBOX").state.messages == 0);
    service.until_ready();
}

#[test]
fn odd_frames_on_cmd_and_query_are_answered_and_cost_nobody_else_an_answer() {
    let service = Service::with(HOT, &[]);
    let mut device = RawNats::connect(&service.nats);
    device.send(b"SUB answers.> 1\r\n");
    for (minute, (end, header)) in (0..).zip(ODD) {
        let body = reading(minute, 90.0).to_string();
        device.publish(&[b"techlog.main.cmd answers.", end].concat(), header, body.as_bytes());
        device.read_through("accepted").unwrap();
        device.publish(&[b"techlog.main.query.", end, b" answers.", end].concat(), header, b"");
        device.read_through("\"error\"").unwrap();
        device.publish(&[b"$SRV.PING answers.", end].concat(), header, b"");
        device.read_through("ping_response").unwrap();
    }
    // An answer to a wildcard, or to Techlog's own subjects, must harm nothing either.
    for reply in ["answers.*", "answers.>", "a..b", "techlog.main.cmd", "techlog.main.out.request.raised"] {
        device.publish(format!("techlog.main.query.assets {reply}").as_bytes(), b"", b"");
    }
    device.publish(b"techlog.main.cmd answers.last", b"", reading(59, 90.0).to_string().as_bytes());
    device.read_through("answers.last").unwrap();
    assert_eq!(service.list("observations").len(), ODD.len() + 1);
    assert!(service.producer().out().is_empty());
    assert!(!service.log().contains("WARN"), "{}", service.log());
    service.until_ready();
}

#[test]
fn commands_are_answered_from_the_moment_of_the_ready_line() {
    let broker = Broker::start();
    let producer = Producer::connect(&broker.url);
    let mut service = process_on(&broker, &[]);
    for minute in 0..5 {
        assert_has(&producer.ask("cmd", reading(minute, 90.0)), json!([{"status": "accepted"}]));
        assert_has(&producer.ask("query.status", ""), json!({"ready": true}));
        service.restart();
    }
}

#[test]
fn there_is_no_ready_line_if_the_broker_refuses_a_subscription() {
    let deny = "permissions: { subscribe: { deny: ['techlog.*.cmd'] } }";
    let broker =
        Broker::with(&format!("authorization {{ users: [{{ user: techlog, password: pass, {deny} }}] }}"));
    let mut service = Service::new(&["--nats", &broker.url.replace("://", "://techlog:pass@")]);
    service.spawn();
    assert_eq!(service.ended(), Some(1));
    assert!(service.log().contains("check the login's permissions"), "{}", service.log());
    assert_eq!(files::size(&service.path("stdout")), 0);
}
