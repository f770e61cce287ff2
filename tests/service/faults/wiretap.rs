//! A relay between `serve` and a broker, which can lose what passes.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;

use super::streams::LOG_SUBJECT;

pub struct Wiretap {
    pub address: String,
    armed: Arc<AtomicBool>,
}

impl Wiretap {
    pub fn before(broker: &str) -> Wiretap {
        let (listener, broker) = (TcpListener::bind("127.0.0.1:0").unwrap(), broker.to_owned());
        let tap = Wiretap { address: listener.local_addr().unwrap().to_string(), armed: Arc::default() };
        let armed = tap.armed.clone();
        std::thread::spawn(move || {
            for client in listener.incoming().flatten() {
                let (Ok(server), armed) = (TcpStream::connect(&broker), armed.clone()) else { continue };
                let (mut answers, mut back) = (server.try_clone().unwrap(), client.try_clone().unwrap());
                std::thread::spawn(move || {
                    let _ = std::io::copy(&mut answers, &mut back);
                    back.shutdown(Shutdown::Write)
                });
                std::thread::spawn(move || forward(client, server, &armed));
            }
        });
        tap
    }

    /// The next commit reaches the broker, which answers to a subject that nobody waits on.
    pub fn lose_the_next_acknowledgement(&self) {
        self.armed.store(true, SeqCst);
    }
}

fn forward(mut client: TcpStream, mut server: TcpStream, armed: &AtomicBool) -> std::io::Result<()> {
    let mut buffer = vec![0; 1 << 16];
    while let length @ 1.. = client.read(&mut buffer)? {
        if let Some(end) = reply_subject_end(&buffer[..length]).filter(|_| armed.swap(false, SeqCst)) {
            buffer[end - 1] = b'~';
        }
        server.write_all(&buffer[..length])?;
    }
    server.shutdown(Shutdown::Write)
}

/// A commit is sent as `HPUB subject reply sizes`.
fn reply_subject_end(sent: &[u8]) -> Option<usize> {
    let opening = format!("HPUB {LOG_SUBJECT} ");
    let start = memchr::memmem::find(sent, opening.as_bytes())? + opening.len();
    Some(start + memchr::memchr(b' ', &sent[start..])?)
}
