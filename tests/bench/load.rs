//! Sends bodies over NATS.

use bytes::Bytes;
use futures::{StreamExt, stream};

use crate::harness::Producer;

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

/// A receipt is given only once the views show its command, so they have then caught up.
#[track_caller]
pub fn batches(producer: &Producer, bodies: &[Bytes], readings: u64, status: &str) {
    assert_eq!(send(producer, COMMANDS, bodies, BATCHES_IN_FLIGHT, status), readings);
}
