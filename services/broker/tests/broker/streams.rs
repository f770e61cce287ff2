use async_nats::jetstream::message::PublishMessage;
use async_nats::jetstream::stream::Config;
use techlog_broker::{Error, Link, LinkOptions};

use crate::fixture::*;

#[tokio::test]
async fn the_log_is_fenced_and_cannot_be_cut() {
    let site = Fixture::start().await;
    let link = &site.link;
    let append = async |expected| {
        let message = PublishMessage::build().payload("commit".into()).expected_last_sequence(expected);
        link.jetstream.send_publish(link.log_subject(), message).await.unwrap().await
    };
    assert_eq!(append(0).await.unwrap().sequence, 1);
    assert!(append(0).await.is_err());
    assert!(link.log.purge().await.is_err());
    assert!(link.log.delete_message(1).await.is_err());
    assert_eq!(count(&link.log).await, 1);
    assert_eq!(link.client.max_payload(), 8 << 20);
}

#[tokio::test]
async fn a_full_inbox_refuses_until_it_is_purged() {
    let site = Fixture::start().await;
    let options = LinkOptions { inbox_max_bytes: 1_000, ..LinkOptions::default() };
    let link = Link::open(&site.broker.access(), "small", options).await.unwrap();
    let producer = async_nats::jetstream::new(site.producer.clone());
    let send = async || producer.publish("techlog.small.in.P-7", vec![0; 600].into()).await.unwrap().await;
    assert_eq!(send().await.unwrap().sequence, 1);
    assert!(send().await.is_err());
    assert_eq!(link.inbox.get_raw_message(1).await.unwrap().subject.as_str(), "techlog.small.in.P-7");
    link.inbox.purge().sequence(2).await.unwrap();
    assert_eq!(send().await.unwrap().sequence, 2);
}

#[tokio::test]
async fn out_keeps_one_message_for_an_id() {
    let site = Fixture::start().await;
    for _ in 0..2 {
        let message = PublishMessage::build().payload("WR-1".into()).message_id("one");
        site.link
            .jetstream
            .send_publish(site.link.out_subject("request.raised"), message)
            .await
            .unwrap()
            .await
            .unwrap();
    }
    assert_eq!(count(&site.link.out).await, 1);
}

#[tokio::test]
async fn rejected_bytes_and_the_lease_are_read_back() {
    let site = Fixture::start().await;
    let link = &site.link;
    link.jetstream.publish(link.rejected_subject("ab12"), "{oops".into()).await.unwrap().await.unwrap();
    let kept = link.rejected.get_last_raw_message_by_subject(&link.rejected_subject("ab12")).await.unwrap();
    assert_eq!(kept.payload, "{oops");

    let revision = link.kv.create("lease", "a".into()).await.unwrap();
    assert!(link.kv.create("lease", "b".into()).await.is_err());
    link.kv.update("lease", "c".into(), revision).await.unwrap();
    assert!(link.kv.update("lease", "d".into(), revision).await.is_err());
    assert_eq!(link.kv.get("lease").await.unwrap().unwrap(), "c");
    link.kv.delete("lease").await.unwrap();
    assert_eq!(link.kv.get("lease").await.unwrap(), None);
}

#[tokio::test]
async fn the_photo_store_finds_loose_and_missing_chunks_and_erases_all_of_an_object() {
    let site = Fixture::start().await;
    let (photos, bytes) = (&site.link.photos, vec![7; 3_000_000]);
    let stream = site.link.jetstream.get_stream(photos.stream_name()).await.unwrap();
    photos.put("seal", &bytes).await.unwrap();
    assert_eq!(photos.get("seal", bytes.len()).await.unwrap(), Some(bytes));
    let cut_off = "$O.TECHLOG_main_PHOTOS.C.cutoff";
    site.link.jetstream.publish(cut_off, "half".into()).await.unwrap().await.unwrap();
    let inventory = photos.inventory().await.unwrap();
    assert!(inventory.objects[0].has_every_chunk && inventory.loose_chunks == [cut_off]);

    stream.delete_message(2).await.unwrap();
    assert!(!photos.inventory().await.unwrap().objects[0].has_every_chunk);
    assert_eq!(photos.get("seal", usize::MAX).await.unwrap(), None);
    photos.erase("seal").await.unwrap();
    photos.erase_subject(cut_off).await.unwrap();
    assert_eq!(count(&stream).await, 0);
}

#[tokio::test]
async fn a_reader_creates_nothing_and_writers_may_race() {
    let site = Fixture::start().await;
    let access = site.broker.access();
    let read_only = LinkOptions { create: false, ..LinkOptions::default() };
    let error = Link::open(&access, "north", read_only).await.unwrap_err();
    assert!(matches!(error, Error::MissingStream { stream } if stream == "TECHLOG_north_LOG"));

    let writers = (1..=4).map(|n| {
        Link::open(&access, "north", LinkOptions { inbox_max_bytes: n << 20, ..LinkOptions::default() })
    });
    futures::future::try_join_all(writers).await.unwrap();
    assert_eq!(Link::open(&access, "north", read_only).await.unwrap().site(), "north");
}

#[tokio::test]
async fn a_log_that_expires_is_refused() {
    let site = Fixture::start().await;
    let config = site.link.log.cached_info().config.clone();
    let max_age = std::time::Duration::from_secs(3600);
    site.link.jetstream.update_stream(Config { max_age, ..config }).await.unwrap();
    let error = Link::open(&site.broker.access(), "main", LinkOptions::default()).await.unwrap_err();
    assert!(matches!(error, Error::UnsafeStream { .. }), "{error}");
}
