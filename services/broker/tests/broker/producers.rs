//! What a producer may do, and what it may not.

use async_nats::jetstream::consumer::{pull, push};
use async_nats::{Client, ConnectOptions, jetstream};
use futures::StreamExt;
use techlog_broker::{Embedded, EmbeddedOptions, Error, Link, LinkOptions, Login};
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;

use crate::fixture::*;

#[tokio::test]
async fn a_producer_calls_the_service() {
    let site = Fixture::start().await;
    let ours = &site.link.client;
    let mut commands = ours.subscribe("techlog.main.cmd", Some("q"));
    ours.confirm().await.unwrap();
    let serve = async { ours.publish(&commands.next().await.reply.unwrap(), None, "receipt".into()).await };
    let (answer, ()) =
        soon(async { tokio::join!(site.producer.request("techlog.main.cmd", "{}".into()), serve) }).await;
    assert_eq!(answer.unwrap().payload, "receipt");
}

#[tokio::test]
async fn a_producer_reads_out_in_every_way() {
    let site = Fixture::start().await;
    reads_out_in_every_way(&site.link, &site.producer).await;
}

pub async fn reads_out_in_every_way(link: &Link, producer: &Client) {
    let context = jetstream::new(producer.clone());
    let mut plain = producer.subscribe("techlog.main.out.>").await.unwrap();
    assert_eq!(context.stream_by_subject("techlog.main.out.request.raised").await.unwrap(), OUT);
    let out = context.get_stream(OUT).await.unwrap();
    send_out(link, "WR-1").await;
    send_out(link, "WR-2").await;
    assert_eq!(next(&mut plain).await.payload, "WR-1");
    assert_eq!(out.get_raw_message(2).await.unwrap().payload, "WR-2");

    for durable in [None, Some("planner")] {
        let durable_name = durable.map(|name| format!("{name}-pull"));
        let pulled = pull_consumer(producer, pull::Config { durable_name, ..Default::default() }).await;
        let mut messages = pulled.messages().await.unwrap();
        for body in ["WR-1", "WR-2"] {
            let message = soon(messages.next()).await.unwrap().unwrap();
            assert_eq!(
                (message.subject.as_str(), &message.payload[..]),
                ("techlog.main.out.request.raised", body.as_bytes())
            );
            soon(message.double_ack()).await.unwrap();
        }
        assert_eq!(pulled.get_info().await.unwrap().ack_floor.stream_sequence, 2);

        let deliver_subject = durable.map_or_else(|| producer.new_inbox(), |name| format!("deliver.{name}"));
        let config =
            push::Config { deliver_subject, durable_name: durable.map(String::from), ..Default::default() };
        let mut messages = out.create_consumer(config).await.unwrap().messages().await.unwrap();
        let message = soon(messages.next()).await.unwrap().unwrap();
        assert_eq!(message.subject.as_str(), "techlog.main.out.request.raised");
        soon(message.double_ack()).await.unwrap();
    }
    out.delete_consumer("planner").await.unwrap();
}

#[tokio::test]
async fn a_producer_cannot_manage_or_write_streams() {
    let site = Fixture::start().await;
    let link = &site.link;
    send_out(link, "WR-1").await;
    let mut refused =
        vec!["STREAM.CREATE.MINE".to_owned(), "STREAM.LIST".to_owned(), "ACCOUNT.PURGE.TECHLOG".to_owned()];
    for verb in ["DELETE", "PURGE", "UPDATE", "MSG.DELETE", "SNAPSHOT", "RESTORE"] {
        refused.push(format!("STREAM.{verb}.{OUT}"));
    }
    let photos = link.photos.stream_name();
    for stream in
        ["TECHLOG_main_LOG", "TECHLOG_main_INBOX", "TECHLOG_main_REJECTED", "KV_TECHLOG_main_STATE", photos]
    {
        let verbs = [
            "STREAM.DELETE",
            "STREAM.PURGE",
            "STREAM.UPDATE",
            "STREAM.MSG.GET",
            "STREAM.MSG.DELETE",
            "DIRECT.GET",
            "CONSUMER.CREATE",
        ];
        refused.extend(verbs.map(|verb| format!("{verb}.{stream}")));
    }
    let mut answers = site.producer.subscribe("answers").await.unwrap();
    for subject in refused.iter().flat_map(|call| [format!("$JS.API.{call}"), format!("$STREAMS.{call}")]) {
        site.producer.publish_with_reply(subject, "answers", "".into()).await.unwrap();
    }
    site.producer
        .publish_with_reply(format!("$JS.API.STREAM.INFO.{OUT}"), "answers", "".into())
        .await
        .unwrap();
    let mut answer = next(&mut answers).await;
    while answer.status == Some(async_nats::StatusCode::NO_RESPONDERS) {
        answer = next(&mut answers).await;
    }
    assert!(String::from_utf8_lossy(&answer.payload).contains("stream_info_response"), "{answer:?}");

    let mut listener = link.client.subscribe("techlog.main.out.>", None);
    link.client.confirm().await.unwrap();
    let lease = "$KV.TECHLOG_main_STATE.lease".to_owned();
    let chunk = "$O.TECHLOG_main_PHOTOS.C.forged".to_owned();
    for subject in
        [link.log_subject(), link.out_subject("request.raised"), link.rejected_subject("a"), lease, chunk]
    {
        site.producer.publish(subject, "forged".into()).await.unwrap();
    }
    settle(&site.producer).await;
    send_out(link, "WR-2").await;
    assert_eq!(soon(listener.next()).await.payload, "WR-2");
    assert_eq!([count(&link.log).await, count(&link.out).await, count(&link.rejected).await], [0, 2, 0]);
    assert_eq!(link.kv.get("lease").await.unwrap(), None);
    assert_eq!(count(&link.jetstream.get_stream(photos).await.unwrap()).await, 0);
}

#[tokio::test]
async fn a_producer_overhears_nothing_of_ours() {
    let site = Fixture::start().await;
    let ours = &site.link.client;
    let mut everything = site.producer.subscribe(">").await.unwrap();
    settle(&site.producer).await;
    next(&mut everything).await;

    commit(&site.link).await;
    site.link.log.get_raw_message(1).await.unwrap();
    site.link.photos.put("seal", b"a photo").await.unwrap();
    site.link.photos.get("seal", 100).await.unwrap().unwrap();
    site.link.photos.inventory().await.unwrap();
    for subject in [
        &site.link.new_inbox(),
        "techlog.main.cmd",
        "techlog.main.query.requests",
        "techlog.main.in.a",
        "plant.weather",
    ] {
        ours.publish(subject.as_bytes(), None, "".into()).await;
    }
    assert_eq!(next(&mut everything).await.subject.as_str(), "plant.weather");
}

#[tokio::test]
async fn logins_shut_out_anonymous_clients() {
    let dir = tempfile::tempdir().unwrap();
    let login = Login { user: "pump 7".into(), password: "$x \"é\\ }#\n".into() };
    let options =
        EmbeddedOptions { logins: vec![login.clone()], ..EmbeddedOptions::local(dir.path(), "north") };
    assert!(!format!("{options:?}").contains("$x"));
    let broker = Embedded::start(options).await.unwrap();
    Link::open(&broker.access(), "north", LinkOptions::default()).await.unwrap();

    assert!(async_nats::connect(broker.url()).await.is_err());
    let producer = ConnectOptions::with_user_and_password(login.user, login.password)
        .connect(broker.url())
        .await
        .unwrap();
    let context = jetstream::new(producer);
    assert!(context.get_stream("TECHLOG_north_OUT").await.is_ok());
    assert!(context.delete_stream("TECHLOG_north_OUT").await.is_err());
}

#[tokio::test]
async fn leaving_loopback_needs_a_sound_login() {
    let dir = tempfile::tempdir().unwrap();
    let local = || EmbeddedOptions::local(dir.path(), "main");
    let open = "0.0.0.0:0".parse().unwrap();
    for options in
        [EmbeddedOptions { listen: open, ..local() }, EmbeddedOptions { mqtt: Some(open), ..local() }]
    {
        assert!(matches!(Embedded::start(options).await, Err(Error::LoginRequired { .. })));
    }
    for (user, password) in [("pump", ""), ("techlog-log", "x")] {
        let logins = vec![Login { user: user.into(), password: password.into() }];
        assert!(matches!(
            Embedded::start(EmbeddedOptions { logins, ..local() }).await,
            Err(Error::BadLogin { .. })
        ));
    }
}

#[tokio::test]
async fn what_is_sent_in_one_packet_with_the_login_is_checked_too() {
    let site = Fixture::start().await;
    let mut socket = TcpStream::connect(&site.broker.url()["nats://".len()..]).await.unwrap();
    let packet =
        "CONNECT {}\r\nPUB techlog.main.out.a 0\r\n\r\nPUB $JS.API.STREAM.CREATE.A 0\r\n\r\nPING\r\n";
    socket.write_all(packet.as_bytes()).await.unwrap();
    let mut lines = BufReader::new(socket).lines();
    let mut refusals = 0;
    while let Some(line) = soon(lines.next_line()).await.unwrap().filter(|line| line != "PONG") {
        refusals += usize::from(line.contains("Permissions Violation"));
    }
    assert_eq!(refusals, 2);
}
