//! A relay between `serve` and a broker, which can lose what passes.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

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

    /// The next commit reaches the broker, and the connection breaks before the answer is back.
    pub fn lose_the_next_acknowledgement(&self) {
        self.armed.store(true, SeqCst);
    }
}

fn forward(mut client: TcpStream, mut server: TcpStream, armed: &AtomicBool) -> std::io::Result<()> {
    let mut buffer = vec![0; 1 << 16];
    while let length @ 1.. = client.read(&mut buffer)? {
        if String::from_utf8_lossy(&buffer[..length]).contains(LOG_SUBJECT) && armed.swap(false, SeqCst) {
            client.shutdown(Shutdown::Write)?;
        }
        server.write_all(&buffer[..length])?;
    }
    server.shutdown(Shutdown::Write)
}
