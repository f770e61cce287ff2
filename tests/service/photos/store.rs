//! The bytes in the object store: deleted when they should be, and missed when they are gone.

use std::fs;

use super::*;
use crate::faults::files::{files, holds, stream_folder};

/// Whether any file of the data folder has the text.
fn is_on_disk(service: &Service, text: &str) -> bool {
    files(&service.path("data/broker")).iter().any(|file| holds(file, text))
}

#[test]
fn a_removal_by_any_way_in_takes_the_bytes_off_the_disk() {
    let mut service = site(&[]);
    let (producer, texts) = (service.producer(), ["over HTTP", "over cmd", "through the inbox", "kept"]);
    let bytes = |text: &str| jpeg(&format!("[{text}]").repeat(30_000));
    texts.iter().for_each(|text| drop(service.attach(REQUEST, &bytes(text))));
    let twin = service.attach(REPORT, &bytes("kept"));
    assert!(texts.iter().all(|text| is_on_disk(&service, &format!("[{text}]"))));

    service.accept(json!([removal(&twin), removal("PH-1")]));
    assert_eq!(producer.ask("cmd", removal("PH-2"))[0]["status"], "accepted");
    producer.publish("in.planner", removal("PH-3"));
    texts[..3].iter().for_each(|text| until(text, || !is_on_disk(&service, &format!("[{text}]"))));
    service.kill();
    service.start();
    assert!(!service.path("data/broker/kept").exists(), "an erased record was taken for damage");
    assert!(service.photo("PH-4") == Ok(bytes("kept")));
    service.assert_no_photo(&twin, 404, "was removed");
    assert_eq!(service.unready(), None);
}

#[test]
fn bytes_that_a_crash_left_behind_are_deleted_at_the_next_start() {
    let broker = Broker::start();
    let mut service = site(&["--nats", &broker.url]);
    let objects = Objects::of(&broker);
    let [removed, kept] =
        ["removed", "kept"].map(|text| object_of(&service, &service.attach(REQUEST, &jpeg(text))));
    service.accept(removal("PH-1"));
    service.kill();
    // Whether or not the deletion came before the kill, the store is now as if it had not.
    objects.put(&removed, &jpeg("removed"));
    objects.put("not yet in the log", &jpeg("another process may be about to record this"));
    service.start();
    until("the removed photo's bytes to go", || !objects.has(&removed));
    assert!(objects.has("not yet in the log"));

    ShiftedClock::of(&mut service).shift_days(1);
    service.restart();
    until("the abandoned upload to go", || !objects.has("not yet in the log"));
    assert!(objects.has(&kept));
}

#[test]
fn bytes_that_are_changed_or_gone_are_never_served_and_are_a_fault_until_mended_or_removed() {
    let broker = Broker::start();
    let service = site(&["--nats", &broker.url]);
    let objects = Objects::of(&broker);
    let [changed, gone] =
        ["one", "two"].map(|text| object_of(&service, &service.attach(REQUEST, &jpeg(text))));
    objects.put(&changed, &jpeg("owe"));
    objects.lose_chunks(&gone);
    for id in ["PH-1", "PH-2"] {
        service.assert_no_photo(id, 503, "are missing or changed");
    }
    service.until_fault("photos", "the bytes of photos PH-1, PH-2 are missing or changed");

    assert_has(
        &service.upload_photo(&[("item", REQUEST)], &jpeg("one")).1,
        json!({"status": "duplicate", "id": "PH-1"}),
    );
    service.until_fault("photos", "the bytes of photo PH-2 are");
    assert_eq!(service.photo("PH-1"), Ok(jpeg("one")));
    service.accept(removal("PH-2"));
    service.until_ready();
}

#[test]
fn a_lost_store_is_found_without_anybody_asking_and_the_site_goes_on() {
    let mut service = site(&[]);
    service.attach(REQUEST, &jpeg("lost"));
    service.stop();
    fs::remove_dir_all(stream_folder(&service, STREAM)).unwrap();
    service.start();
    service.until_fault("photos", "the bytes of photo PH-1 are missing");
    assert_eq!(service.photo(&service.attach(REPORT, &jpeg("new"))), Ok(jpeg("new")));
}

#[test]
fn a_read_only_process_starts_on_a_site_that_has_no_store_yet() {
    let broker = Broker::start();
    let mut writer = site(&["--nats", &broker.url]);
    writer.stop();
    let streams = Streams::of(&broker);
    streams.attempt(async { streams.jetstream.delete_stream(STREAM).await.ok() }).unwrap();
    let reader = Service::with("", &["--nats", &broker.url, "--read-only"]);
    assert_eq!(reader.list("requests").len(), 1);
    writer.start();
    assert_eq!(reader.photo(&reader.attach(REQUEST, &jpeg("first"))), Ok(jpeg("first")));
}

#[test]
fn on_a_cluster_a_photo_outlasts_the_node_that_took_it() {
    let mut cluster = Cluster::start();
    let service = site(&Vec::from_iter(cluster.flags().iter().map(String::as_str)));
    let (streams, bytes) =
        (Streams::at(&cluster.addresses, "techlog-log").unwrap(), jpeg(&"seal".repeat(600_000)));
    let info = || {
        streams
            .attempt(async { Some(streams.jetstream.get_stream(STREAM).await.ok()?.cached_info().clone()) })
    };
    service.attach(REQUEST, &bytes);
    let leader = found("the store's leader", || info()?.cluster?.leader?.strip_prefix("node")?.parse().ok());
    cluster.kill(leader);
    assert!(found("the photo", || service.photo("PH-1").ok()) == bytes);
    until("its removal", || service.send(removal("PH-1"))[0]["status"] != "refused");
    until("its bytes to go", || info().is_some_and(|info| info.state.messages == 0));
    assert!(!service.log().contains("missing or changed"), "a false alarm");
}
