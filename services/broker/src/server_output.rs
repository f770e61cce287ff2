//! Passes the embedded server's log on to ours, and picks out the lines that its supervisor must act on.

use std::io::{BufRead, BufReader};
use std::process::ChildStderr;
use std::sync::mpsc::Sender;

pub(crate) enum ServerEvent {
    ClientPort(u16),
    MqttPort(u16),
    Ready,
    /// The server now refuses writes until it is started again.
    WriteFailed,
    /// Messages for the inbox came faster than the server could store them.
    Burst,
    /// The MQTT client at this address used a topic that no subject can stand for.
    TopicRefused(String),
    /// The server's output closed, after this last complaint.
    Exited(Option<String>),
    Stop,
}

pub(crate) fn relay_output(output: ChildStderr, events: &Sender<ServerEvent>) {
    let mut complaint = None;
    for line in BufReader::new(output).split(b'\n').map_while(Result::ok) {
        let line = String::from_utf8_lossy(&line);
        let (level, text) = split_level(line.trim_end());
        // The passwords are in a file that only its owner can read.
        if level == "INF" || text.starts_with("Plaintext passwords") {
            tracing::debug!("nats-server: {text}");
            if let Some(event) = milestone(text) {
                let _ = events.send(event);
            }
            continue;
        }
        tracing::warn!("nats-server: {text}");
        if level == "ERR" && is_write_failure(text) {
            let _ = events.send(ServerEvent::WriteFailed);
        }
        if text.starts_with("Dropping messages due to excessive stream ingest rate") {
            let _ = events.send(ServerEvent::Burst);
        }
        if text.ends_with("character not supported for MQTT topics") {
            let _ = events.send(ServerEvent::TopicRefused(text.split(' ').next().unwrap_or_default().into()));
        }
        // A line with no level is a refused configuration or a crash, whose first line says most.
        if level == "FTL" || (level.is_empty() && complaint.is_none()) {
            complaint = Some(text.to_owned());
        }
    }
    let _ = events.send(ServerEvent::Exited(complaint));
}

/// Takes apart `[pid] date time [INF] text`. The banner has lines with no text.
fn split_level(line: &str) -> (&str, &str) {
    let parts = line.strip_prefix('[').and_then(|rest| rest.split_once(" [")?.1.split_once(']'));
    parts.map_or(("", line), |(level, text)| (level, text.strip_prefix(' ').unwrap_or(text)))
}

/// Goes by the line's start too, since other lines quote subjects that clients chose.
fn is_write_failure(text: &str) -> bool {
    (text.starts_with("Filestore [") && text.contains("] Critical write error"))
        || (text.starts_with("JetStream out of ") && text.ends_with("will be DISABLED"))
}

fn milestone(text: &str) -> Option<ServerEvent> {
    let port = || text.rsplit(':').next()?.parse().ok();
    if text.starts_with("Listening for client connections on ") {
        port().map(ServerEvent::ClientPort)
    } else if text.starts_with("Listening for MQTT clients on ") {
        port().map(ServerEvent::MqttPort)
    } else {
        (text == "Server is ready").then_some(ServerEvent::Ready)
    }
}
