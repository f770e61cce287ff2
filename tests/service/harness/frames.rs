//! Clients that send bytes as they are given, which the usual libraries refuse to do.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;

use super::DEADLINE;

fn connect(url: &str) -> Option<BufReader<TcpStream>> {
    let connection = TcpStream::connect(url.rsplit(['/', '@']).next()?).ok()?;
    connection.set_read_timeout(Some(DEADLINE)).ok()?;
    Some(BufReader::new(connection))
}

/// `subjects` is the subject, and after a space any reply subject. `header` is one line, or empty.
pub fn publish_frame(subjects: &[u8], header: &[u8], body: &[u8]) -> Vec<u8> {
    let (verb, head) = match header {
        b"" => ("PUB ", Vec::new()),
        _ => ("HPUB ", [b"NATS/1.0\r\n", header, b"\r\n\r\n"].concat()),
    };
    let head_size = if head.is_empty() { String::new() } else { format!(" {}", head.len()) };
    let sizes = format!("{head_size} {}\r\n", head.len() + body.len());
    [verb.as_bytes(), subjects, sizes.as_bytes(), &head, body, b"\r\n"].concat()
}

pub struct RawNats(BufReader<TcpStream>);

impl RawNats {
    pub fn connect(url: &str) -> RawNats {
        RawNats::try_connect(url, "").expect("the broker takes anonymous clients")
    }

    /// None if the broker is down. With a user, its password is `pass`.
    pub fn try_connect(url: &str, user: &str) -> Option<RawNats> {
        let login =
            if user.is_empty() { String::new() } else { format!(r#","user":"{user}","pass":"pass""#) };
        let mut client = RawNats(connect(url)?);
        client.send(format!("CONNECT {{\"verbose\":false,\"headers\":true{login}}}\r\n").as_bytes());
        client.flush().map(|_| client)
    }

    pub fn give_up_after(&mut self, silence: std::time::Duration) {
        let _ = self.0.get_ref().set_read_timeout(Some(silence));
    }

    /// A failure shows at the next `flush`.
    pub fn send(&mut self, bytes: &[u8]) {
        let _ = self.0.get_mut().write_all(bytes);
    }

    pub fn publish(&mut self, subjects: &[u8], header: &[u8], body: &[u8]) {
        self.send(&publish_frame(subjects, header, body));
    }

    /// Waits until the broker has dealt with all that was sent, and gives what it said meanwhile.
    pub fn flush(&mut self) -> Option<String> {
        self.send(b"PING\r\n");
        self.read_through("PONG")
    }

    /// All that comes, up to a line with these words. None if the connection ends first.
    pub fn read_through(&mut self, words: &str) -> Option<String> {
        let mut said = String::new();
        loop {
            let mut line = Vec::new();
            self.0.read_until(b'\n', &mut line).ok().filter(|length| *length > 0)?;
            let line = String::from_utf8_lossy(&line);
            said += &line;
            if line.contains(words) {
                return Some(said);
            }
        }
    }
}

/// Enough of MQTT 3.1.1 to publish and to subscribe with QoS 1.
pub struct RawMqtt(BufReader<TcpStream>);

fn prefixed(text: &[u8]) -> Vec<u8> {
    [&(text.len() as u16).to_be_bytes(), text].concat()
}

impl RawMqtt {
    pub fn connect(url: &str, client_id: &str) -> RawMqtt {
        let mut client = RawMqtt(connect(url).unwrap());
        client.send(0x10, &[&prefixed(b"MQTT"), &[4, 2, 0, 0][..], &prefixed(client_id.as_bytes())].concat());
        assert_eq!(client.receive(), Some((0x20, vec![0, 0])));
        client
    }

    /// Says whether the broker acknowledged it.
    pub fn publish(&mut self, topic: &[u8], body: &[u8], retain: bool) -> bool {
        self.send(0x32 | u8::from(retain), &[&prefixed(topic), &[0, 1][..], body].concat());
        self.receive().is_some_and(|(kind, _)| kind == 0x40)
    }

    /// Says whether the broker granted it.
    pub fn subscribe(&mut self, filter: &str) -> bool {
        self.send(0x82, &[&[0, 1][..], &prefixed(filter.as_bytes()), &[1]].concat());
        self.receive().is_some_and(|(kind, answer)| kind == 0x90 && answer[2] == 1)
    }

    /// The next packet's first byte, and what follows its length.
    pub fn receive(&mut self) -> Option<(u8, Vec<u8>)> {
        let mut bytes = self.0.by_ref().bytes().map_while(Result::ok);
        let (kind, mut length) = (bytes.next()?, 0);
        for shift in (0..).step_by(7) {
            let byte = bytes.next()?;
            length |= usize::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                break;
            }
        }
        Some((kind, bytes.take(length).collect()))
    }

    fn send(&mut self, kind: u8, content: &[u8]) {
        let (mut packet, mut length) = (vec![kind], content.len());
        while length >= 0x80 {
            packet.push(length as u8 | 0x80);
            length >>= 7;
        }
        packet.push(length as u8);
        self.0.get_mut().write_all(&[&packet, content].concat()).unwrap();
    }
}
