//! A client chooses where answers go. None may reach a stream, the broker's API or `out`'s listeners.

use async_nats::jetstream::consumer::{AckPolicy, DeliverPolicy, pull, push};
use async_nats::{Client, HeaderMap, StatusCode, jetstream};
use techlog_broker::Link;

use crate::fixture::*;

#[tokio::test]
async fn no_answer_can_be_steered() {
    let site = Fixture::start().await;
    holds_against_steering(&site.link, &site.producer).await;
}

pub async fn holds_against_steering(link: &Link, producer: &Client) {
    commit(link).await;
    send_out(link, "before").await;
    send_out(link, "before").await;
    let before = [count(&link.log).await, count(&link.out).await, count(&link.rejected).await];
    link.photos.put("seal", b"a photo").await.unwrap();
    let mut listener = producer.subscribe("techlog.main.out.>").await.unwrap();
    for target in targets(link) {
        assert!(!link.is_safe_reply(&target), "{target}");
        // A push consumer delivers only where someone listens.
        let _interest = producer.subscribe(target.clone()).await.unwrap();
        steer_acknowledgements(producer, &target).await;
        steer_deliveries(producer, &target).await;
        // The broker's own permissions hold even if the service were to answer there.
        link.client.publish(target.as_bytes(), None, "".into()).await;
        link.client.confirm().await.unwrap();
    }
    assert_eq!([count(&link.log).await, count(&link.out).await, count(&link.rejected).await], before);
    assert_eq!(link.kv.get("lease").await.unwrap(), None);
    assert_eq!(link.photos.get("seal", 100).await.unwrap().unwrap(), b"a photo");
    assert_eq!(link.inbox.get_info().await.unwrap().state.first_sequence, 1);
    send_out(link, "after").await;
    assert_eq!(next(&mut listener).await.payload, "after");
}

fn targets(link: &Link) -> Vec<String> {
    let mut targets =
        vec![link.log_subject(), link.out_subject("request.raised"), link.rejected_subject("a")];
    targets.push("$KV.TECHLOG_main_STATE.lease".to_owned());
    targets.extend([
        "$JS.API.STREAM.PURGE.OBJ_TECHLOG_main_PHOTOS".to_owned(),
        "$JS.API.STREAM.DELETE.TECHLOG_main_LOG".to_owned(),
        "$JS.API.STREAM.PURGE.TECHLOG_main_INBOX".to_owned(),
        format!("$JS.API.STREAM.DELETE.{OUT}"),
        format!("$STREAMS.STREAM.DELETE.{OUT}"),
    ]);
    targets
}

async fn steer_acknowledgements(producer: &Client, target: &str) {
    for (subject, body) in
        [("techlog.main.in.a".to_owned(), "{}"), (format!("$JS.API.STREAM.INFO.{OUT}"), "")]
    {
        producer.publish_with_reply(subject.clone(), target.to_owned(), body.into()).await.unwrap();
        let mut headers = HeaderMap::new();
        headers.insert("Nats-Trace-Dest", target);
        producer.publish_with_headers(subject.clone(), headers, body.into()).await.unwrap();
        // An honest request queues behind those, so its answer shows that they were dealt with.
        producer.request(subject, body.into()).await.unwrap();
    }
}

/// "No messages" and a headers-only delivery have empty bodies, as a request to delete a stream has.
async fn steer_deliveries(producer: &Client, target: &str) {
    let out = jetstream::new(producer.clone()).get_stream(OUT).await.unwrap();
    for deliver_policy in [DeliverPolicy::All, DeliverPolicy::New] {
        let config = pull::Config { deliver_policy, ack_policy: AckPolicy::None, ..Default::default() };
        let subject = pull_subject(&pull_consumer(producer, config).await);
        let pull = async |reply: &str| {
            let batch = r#"{"batch": 1, "no_wait": true}"#;
            producer.publish_with_reply(subject.clone(), reply.to_owned(), batch.into()).await.unwrap();
        };
        let inbox = producer.new_inbox();
        let mut answers = producer.subscribe(inbox.clone()).await.unwrap();
        pull(target).await;
        // An honest pull queues behind it, so its answer shows that it was dealt with.
        pull(&inbox).await;
        assert_ne!(next(&mut answers).await.status, Some(StatusCode::NO_RESPONDERS));
    }
    let config =
        push::Config { deliver_subject: target.to_owned(), headers_only: true, ..Default::default() };
    if let Ok(consumer) = out.create_consumer(config).await {
        let info = consumer.get_info().await.unwrap();
        assert!(!info.push_bound && info.delivered.consumer_sequence == 0, "{target}");
    }
}

#[tokio::test]
async fn even_in_one_account_an_acknowledgement_stays_out_of_the_log() {
    let (_server, url) = Outside::start("jetstream { store_dir: store }").await;
    let link = open(&access(&url)).await;
    let producer = async_nats::connect(url).await.unwrap();
    producer.publish_with_reply("techlog.main.in.a", link.log_subject(), "{}".into()).await.unwrap();
    producer.request("techlog.main.in.a", "{}".into()).await.unwrap();
    assert_eq!(commit(&link).await, 1);
}
