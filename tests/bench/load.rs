//! Sends bodies over NATS.

use bytes::Bytes;
use futures::{StreamExt, stream};

use crate::harness::{Producer, Service, until};

pub const COMMANDS: &str = "techlog.main.cmd";
pub const BATCHES_IN_FLIGHT: usize = 16;
pub const SINGLES_IN_FLIGHT: usize = 256;

/// Gives how often `word` stands in the replies.
pub fn send(
    producer: &Producer,
    subject: &'static str,
    bodies: &[Bytes],
    in_flight: usize,
    word: &str,
) -> u64 {
    let finder = memchr::memmem::Finder::new(word);
    let requests = stream::iter(bodies).map(|body| producer.client.request(subject, body.clone()));
    let counts = requests.buffered(in_flight).map(|reply| finder.find_iter(&reply.unwrap().payload).count());
    producer.runtime.block_on(counts.fold(0, async |sum, count| sum + count as u64))
}

#[track_caller]
pub fn batches(producer: &Producer, bodies: &[Bytes], readings: u64, status: &str) {
    assert_eq!(send(producer, COMMANDS, bodies, BATCHES_IN_FLIGHT, status), readings);
}

/// The clock stops only after this, so that no work is left to the projectors untimed.
#[track_caller]
pub fn until_shown(service: &Service, readings: u64) {
    until("the views to show every reading", || {
        let status = service.get("/v1/status");
        status["observations"] == readings && status["commits_behind"] == 0
    });
}
