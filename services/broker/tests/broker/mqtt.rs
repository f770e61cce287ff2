use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use crate::fixture::*;

/// An MQTT 3.1.1 packet of under 128 bytes.
fn packet(kind: u8, parts: &[&[u8]]) -> Vec<u8> {
    let body = parts.concat();
    [&[kind, body.len() as u8], &body[..]].concat()
}

fn text(text: &str) -> Vec<u8> {
    [&[0, text.len() as u8], text.as_bytes()].concat()
}

async fn exchange(device: &mut TcpStream, packet: &[u8]) -> [u8; 4] {
    let mut answer = [0; 4];
    device.write_all(packet).await.unwrap();
    soon(device.read_exact(&mut answer)).await.unwrap();
    answer
}

#[tokio::test]
async fn readings_reach_the_inbox_and_nothing_reaches_out() {
    let site = Fixture::start().await;
    let url = site.broker.mqtt_url().unwrap();
    let mut device = TcpStream::connect(url.strip_prefix("mqtt://").unwrap()).await.unwrap();
    let connect = packet(0x10, &[&text("MQTT"), &[4, 2, 0, 60], &text("pump")]);
    assert_eq!(exchange(&mut device, &connect).await, [0x20, 2, 0, 0]);

    let topic = text("techlog/main/in/P-7");
    device.write_all(&packet(0x30, &[&text("techlog/main/out/request/raised"), b"forged"])).await.unwrap();
    device.write_all(&packet(0x30, &[&topic, b"at most once"])).await.unwrap();
    assert_eq!(
        exchange(&mut device, &packet(0x32, &[&topic, &[0, 1], b"at least once"])).await,
        [0x40, 2, 0, 1]
    );

    until(async || count(&site.link.inbox).await == 2).await;
    for (sequence, body) in [(1, "at most once"), (2, "at least once")] {
        let message = site.link.inbox.get_raw_message(sequence).await.unwrap();
        assert_eq!(
            (message.subject.as_str(), &message.payload[..]),
            ("techlog.main.in.P-7", body.as_bytes())
        );
    }
    assert_eq!(count(&site.link.out).await, 0);
}
