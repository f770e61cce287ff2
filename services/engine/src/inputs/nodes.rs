//! Sparkplug's births. They are kept in the broker, so that aliases outlive a restart or a takeover.
//!
//! They are not in the log because they only say how to read a payload, as a mapping does, and a node can be
//! asked for them again.

use std::collections::HashMap;

use techlog_domain::{Id, digest};
use techlog_input::sparkplug::Node;
use tokio::sync::{Mutex, MutexGuard};
use tokio::time::{Duration, Instant};

use crate::EngineError;
use crate::lease::Lease;
use crate::shared::Shared;

const NODES_IN_MEMORY: usize = 10_000;
/// A node's births must fit one message, and a broker's default limit is 1 MiB.
const NOTE_BYTES: usize = 900 << 10;
/// A node's births can be large, so it is not asked for them more often.
const REBIRTH_EVERY: Duration = Duration::from_secs(30);

#[derive(Default)]
pub struct Nodes(Mutex<Cache>);

#[derive(Default)]
struct Cache {
    /// Another process may have heard births since this one last held the lease.
    lease: Option<Lease>,
    nodes: HashMap<String, Node>,
    asked_at: HashMap<String, Instant>,
}

/// Holds an input's nodes while one message is read, so that no other message of that input is read
/// meanwhile.
pub struct NodeTurn<'a> {
    cache: MutexGuard<'a, Cache>,
    key: String,
}

impl Nodes {
    pub async fn take(
        &self,
        shared: &Shared,
        input: &Id,
        name: &str,
    ) -> Result<(NodeTurn<'_>, Node), EngineError> {
        let (mut cache, lease) = (self.0.lock().await, shared.lease.get());
        if cache.lease.replace(lease) != Some(lease) || !matches!(lease, Lease::Ours { .. }) {
            cache.nodes.clear();
        }
        let key = format!("sparkplug.{}", digest(&(input, name)));
        let node = match cache.nodes.remove(&key) {
            Some(node) => node,
            None => Node::from_bytes(&shared.broker.note(&key).await?.value),
        };
        Ok((NodeTurn { cache, key }, node))
    }
}

impl NodeTurn<'_> {
    /// Says whether the node is to be asked for its births. After an error the message must be read again.
    pub async fn put_back(mut self, shared: &Shared, mut node: Node) -> Result<bool, EngineError> {
        if node.take_change() {
            // A node that is too large is not stored, so its first message after a restart asks for its
            // births.
            let bytes = Some(node.to_bytes()).filter(|bytes| bytes.len() <= NOTE_BYTES).unwrap_or_default();
            shared.broker.set_note(&self.key, bytes.into(), None).await?;
        }
        let Cache { nodes, asked_at, .. } = &mut *self.cache;
        if nodes.len().max(asked_at.len()) >= NODES_IN_MEMORY {
            (*nodes, *asked_at) = Default::default();
        }
        let is_due = asked_at.get(&self.key).is_none_or(|asked| asked.elapsed() >= REBIRTH_EVERY);
        let asks = node.take_wish_for_rebirth(is_due);
        asked_at.extend(asks.then(|| (self.key.clone(), Instant::now())));
        nodes.extend(node.is_known().then_some((self.key, node)));
        Ok(asks)
    }
}
