//! Each way of being stuck shows in `/readyz`, the doctor, the metrics and the console.

use super::streams::Streams;
use super::*;
use crate::harness::frames::{RawNats, publish_frame};
use crate::r#loop::reading;

fn raise(title: &str) -> Value {
    json!({"type": "request.raise", "asset": "P-7", "title": title})
}

fn titles_sent(service: &Service) -> Vec<String> {
    let raised = service.producer().out().into_iter().filter(|(subject, _)| subject == "request.raised");
    raised.map(|(_, event)| event["data"]["title"].as_str().unwrap().into()).collect()
}

#[test]
fn an_inbox_that_nobody_reads_is_a_fault() {
    let broker = Broker::start();
    let (mut writer, reader) = (process_on(&broker, &[]), process_on(&broker, &["--read-only"]));
    writer.stop();
    reader.producer().publish("in.P-7", reading(0, 104.0));
    reader.until_fault("inbox", "the inbox is not moving, with 1 message waiting");
    reader.until_fault("writer", "no process of the site is writing");
    writer.start();
    reader.until_ready();
}

#[test]
fn an_inbox_that_is_gone_is_a_fault_and_stops_no_command() {
    let broker = Broker::start();
    let (mut service, streams) = (process_on(&broker, &[]), Streams::of(&broker));
    streams.attempt(async { streams.jetstream.delete_stream("TECHLOG_main_INBOX").await.ok() }).unwrap();
    until("a warning, since it may be an election", || service.metric("warning{check=\"inbox\"}") == 1.0);
    service.until_fault("inbox", "if the stream was deleted");
    service.accept(reading(0, 104.0));
    service.restart();
    service.producer().publish("in.P-7", reading(1, 90.0));
    service.settle();
    assert_has(&status(&service), json!({"observations": 2, "ready": true}));
}

#[test]
fn an_outbox_that_cannot_publish_is_a_fault_and_loses_nothing() {
    let broker = Broker::start();
    let (mut service, streams) = (process_on(&broker, &[]), Streams::of(&broker));
    streams.attempt(async { streams.jetstream.delete_stream("TECHLOG_main_OUT").await.ok() }).unwrap();
    service.accept(raise("Look"));
    service.until_fault("outbox", "the outbox is not moving");
    assert_eq!(service.call("GET", "/readyz?serving=true").send().unwrap().status(), 200);
    service.restart();
    service.settle();
    assert_eq!((titles_sent(&service), service.unready()), (vec!["Look".to_owned()], None));
}

#[test]
fn a_notice_that_is_too_large_is_set_aside_and_the_next_goes_out() {
    let broker = Broker::start();
    let (service, streams) = (process_on(&broker, &[]), Streams::of(&broker));
    let config =
        async_nats::jetstream::stream::Config { max_message_size: 20_000, ..streams.info("OUT").config };
    streams.attempt(async { streams.jetstream.update_stream(config).await.ok() }).unwrap();
    let mut large = raise("Large");
    large["description"] = json!("x".repeat(100_000));
    service.accept(json!([raise("Before"), large, raise("After")]));
    service.settle();
    assert_eq!(titles_sent(&service), ["Before", "After"]);
    service.until_fault("dropped", "was set aside");
    service.run(&["confirm", "dropped"]).text();
    assert!(service.list("envelopes?status=failed")[0]["last_error"].to_string().contains("too large"));
    service.accept(raise("Later"));
    service.until_ready();
    service.run(&["confirm", "dropped"]).fails(1, "no dropped message");
}

#[test]
fn a_title_is_bounded_however_it_is_made() {
    let title = "{asset} ".repeat(50);
    let rules = format!("[[rule]]\nid = 'noted'\nwhen = 'note != \"\"'\nrequest = {{ title = '{title}' }}");
    let broker = Broker::start();
    let (service, long) = (Service::with(&rules, &["--nats", &broker.url]), "é".repeat(100_000));
    service
        .accept(json!([{"asset": "A".repeat(500), "values": {"note": long}}, raise(&long), raise("After")]));
    service.settle();
    let lengths: Vec<_> = service
        .list("requests")
        .iter()
        .map(|request| request["title"].as_str().unwrap().chars().count())
        .collect();
    assert_eq!(lengths, [1_000, 1_000, 5]);
    assert_eq!(service.get("/v1/requests/WR-2")["description"], long);
    assert_eq!((titles_sent(&service).len(), service.unready()), (3, None));
}

#[test]
fn a_failing_destination_is_a_warning_and_then_a_fault_until_a_message_arrives() {
    let (webhook, mut service) = (Webhook::start(), Service::new(&["--config", "techlog.toml"]));
    let secret = "whsec_AAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA";
    let settings =
        format!("retries = ['1s', '1s']\n[webhooks.cmms]\nurl = '{}'\nsecret = '{secret}'", webhook.url);
    service.write("techlog.toml", settings);
    service.start();
    let send = json!({"type": "message.send", "id": "M-1", "destination": "cmms"});
    service.accept(json!([{"type": "message.create", "id": "M-1", "message_type": "field input"}, send]));
    webhook.next().answer("500 Internal Server Error");
    let second = webhook.next();
    assert!(service.page("/readyz").starts_with("ready\nwarning: the destination `cmms` has failed 1 time"));
    assert_eq!(service.metric("warning{check=\"outbox\"}"), 1.0);
    second.answer("500 Internal Server Error");
    webhook.next().answer("500 Internal Server Error");
    service.until_fault("outbox", "the destination `cmms` has failed 3 times");
    service.restart();
    service.until_fault("outbox", "the destination `cmms` has failed 3 times");
    service.accept(json!([
        {"type": "message.create", "id": "M-2", "message_type": "field input"},
        {"type": "message.send", "id": "M-2", "destination": "cmms"},
    ]));
    webhook.next().answer("204 No Content");
    service.until_ready();
    assert!(service.page("/readyz").contains("warning: some messages never reached `cmms`"));
    service.accept(&send);
    webhook.next().answer("204 No Content");
    until("the fault to end", || service.page("/readyz") == "ready\n");
}

#[test]
fn messages_that_were_taken_out_of_the_inbox_are_a_fault_until_it_is_confirmed() {
    let broker = Broker::start();
    let (mut service, streams) = (process_on(&broker, &[]), Streams::of(&broker));
    service.producer().publish("in.P-7", reading(0, 90.0));
    service.settle();
    service.stop();
    let publish = |minute| streams.publish("techlog.main.in.P-7", reading(minute, 90.0).to_string()).unwrap();
    streams.purge_inbox_through([publish(1), publish(2)][0]);
    for _ in 0..2 {
        service.start();
        service.until_fault("dropped", "the inbox messages 2 to 2 were removed");
        service.settle();
        assert_eq!(status(&service)["observations"], 2);
        service.stop();
    }
    service.start();
    service.run(&["confirm", "dropped"]).text();
    service.until_ready();
}

#[test]
fn a_small_burst_is_stored_whole_and_one_that_overruns_the_broker_is_a_fault() {
    const SMALL: usize = 2_000;
    // The broker queues 100,000 messages, beside as many that it has taken up to store.
    const OVERRUN: usize = 400_000;
    let service = Service::with("", &[]);
    let mut device = RawNats::connect(&service.nats);
    let reading = json!({"asset": "P-7", "values": {"rpm": 9}}).to_string();
    let frame = publish_frame(b"techlog.main.in.P-7", b"", reading.as_bytes());
    let mut burst = |messages| {
        // One write, since a write for each message might be too slow to overrun the broker.
        device.send(&frame.repeat(messages));
        device.flush().unwrap();
    };
    burst(SMALL);
    until("all to be stored", || status(&service)["observations"] == SMALL);
    assert_eq!(service.unready(), None);
    burst(OVERRUN);
    service.until_fault("dropped", "faster than the broker could store them");
}

#[test]
fn counters_do_not_fall_during_a_rebuild() {
    let mut service = Service::with(HOT, &[]);
    let readings =
        (0..20_000).map(|second| json!({"asset": "P-7", "at": 1_767_225_600 + second, "values": {"rpm": 1}}));
    service.accept(json!(readings.collect::<Vec<_>>()));
    service.producer().publish("in.P-7", json!({"vaules": 1}));
    service.settle();
    service.restart();
    let counters = || {
        ["events", "commits", "observations", "rejections"]
            .map(|name| service.metric(&format!("{name}_total")))
    };
    let before = counters();
    assert_eq!(before[2..], [20_000.0, 1.0]);
    // A quick rebuild can pass between two looks.
    until("a rebuild to be seen", || {
        std::thread::scope(|threads| {
            let (rebuilding, mut seen_unready) = (threads.spawn(|| service.run(&["rebuild"]).text()), false);
            while !rebuilding.is_finished() {
                seen_unready |= service.metric("ready") == 0.0;
                assert!(counters().iter().zip(before).all(|(now, before)| *now >= before));
            }
            seen_unready
        })
    });
}
