//! What is known of one edge node and its devices: the births that say what their aliases mean.

use std::collections::BTreeMap;
use std::io::{BufReader, Write};

use flate2::Compression;
use flate2::read::GzDecoder;
use flate2::write::GzEncoder;
use serde::{Deserialize, Serialize};
use smol_str::SmolStr;
use techlog_model::{Id, Time, limits};

/// A message is read again after a crash, so the birth before the latest may still be needed.
const LIVES_KEPT: usize = 2;
/// Sequence numbers have one byte, and wrap around to zero.
const SEQUENCES: u64 = 256;

/// Its packed JSON is kept in the broker, and must open in every later release.
#[derive(Default, Serialize, Deserialize)]
pub struct Node {
    /// By device, the oldest first. The node's own are under the empty name.
    lives: BTreeMap<String, Vec<DeviceLife>>,
    /// The latest time that the node has given since this was loaded, by its own clock.
    #[serde(skip)]
    pub(super) heard_until: Option<Time>,
    /// When we received its last message that gave a time.
    #[serde(skip)]
    pub(super) heard_at: Time,
    #[serde(skip)]
    sequence: Option<u64>,
    #[serde(skip)]
    has_changed: bool,
    #[serde(skip)]
    pub(super) wants_rebirth: bool,
}

/// What is known of a device from one birth to its death. `born` is the time at which we received the birth.
#[derive(Serialize, Deserialize)]
pub(super) struct DeviceLife {
    pub born: Time,
    pub death: Option<Death>,
    /// Pairs a node's death with its birth.
    pub bd_seq: Option<u64>,
    pub metrics: BTreeMap<String, Definition>,
    pub aliases: BTreeMap<u64, String>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Death {
    pub received_at: Time,
    /// The time from which the device's values were made null.
    pub at: Time,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Definition {
    pub datatype: Option<u32>,
    pub unit: Option<SmolStr>,
    /// None if the mapping skips the metric, or it is not a single value.
    pub metric: Option<Id>,
}

impl Node {
    /// Bytes that [`Node::to_bytes`] did not write give a node of which nothing is known.
    pub fn from_bytes(bytes: &[u8]) -> Node {
        serde_json::from_reader(BufReader::new(GzDecoder::new(bytes))).unwrap_or_default()
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        let mut packed = GzEncoder::new(Vec::new(), Compression::fast());
        let written = packed.write_all(&serde_json::to_vec(self).unwrap_or_default());
        written.and_then(|()| packed.finish()).unwrap_or_default()
    }

    pub fn is_known(&self) -> bool {
        !self.lives.is_empty()
    }

    /// Whether the node has changed since this was last asked, and so must be stored again.
    pub fn take_change(&mut self) -> bool {
        std::mem::take(&mut self.has_changed)
    }

    /// Whether to ask for new births now. While `may_ask` is false, the need for them is remembered.
    pub fn take_wish_for_rebirth(&mut self, may_ask: bool) -> bool {
        may_ask && std::mem::take(&mut self.wants_rebirth)
    }

    pub(super) fn devices(&self) -> Vec<String> {
        self.lives.keys().cloned().collect()
    }

    fn latest(&self, device: &str, received_at: Time) -> Option<&DeviceLife> {
        self.lives.get(device)?.iter().rfind(|life| life.born <= received_at)
    }

    /// None if the device was dead at that time, or had not been born since its node was.
    pub(super) fn life(&self, device: &str, received_at: Time) -> Option<&DeviceLife> {
        let node_born = self.latest("", received_at).map_or(Time::MIN, |node| node.born);
        let is_over = |life: &DeviceLife| life.death.is_some_and(|death| death.received_at < received_at);
        self.latest(device, received_at).filter(|life| life.born >= node_born && !is_over(life))
    }

    /// Returns the device's life if no death has ended it, even if its node has since been born again without
    /// it.
    pub(super) fn unended_life(&self, device: &str, received_at: Time) -> Option<&DeviceLife> {
        self.latest(device, received_at)
            .filter(|life| life.death.is_none_or(|death| death.received_at >= received_at))
    }

    /// When the device's values were last made unknown.
    pub(super) fn unknown_from(&self, device: &str, received_at: Time) -> Option<Time> {
        Some(self.lives.get(device)?.iter().rfind(|life| life.born < received_at)?.death?.at)
    }

    pub(super) fn note_birth(&mut self, device: &str, life: DeviceLife) {
        let lives = self.lives.entry(device.into()).or_default();
        lives.retain(|earlier| earlier.born < life.born);
        lives.drain(..lives.len().saturating_sub(LIVES_KEPT - 1));
        lives.push(life);
        self.has_changed = true;
    }

    /// Adds what is new in `more` to the device's life at that time, or else begins one with it.
    pub(super) fn add_to_life(&mut self, device: &str, more: DeviceLife) {
        let born = self.life(device, more.born).map(|life| life.born);
        let Some(life) =
            self.lives.get_mut(device).into_iter().flatten().find(|life| Some(life.born) == born)
        else {
            return self.note_birth(device, more);
        };
        if life.metrics.len() < limits::SPARKPLUG_METRICS {
            more.metrics.into_iter().for_each(|(name, it)| _ = life.metrics.entry(name).or_insert(it));
            life.aliases.extend(more.aliases);
            self.has_changed = true;
        }
    }

    pub(super) fn note_death(&mut self, device: &str, death: Death) {
        let lives = self.lives.get_mut(device).into_iter().flatten();
        lives
            .rev()
            .find(|life| life.born <= death.received_at)
            .into_iter()
            .for_each(|life| life.death = Some(death));
        self.has_changed = true;
    }

    /// Whether a death belongs to the node's current birth, since a broker may send a will after the node is
    /// back. Some clients raise `bdSeq` before they send their death, so one more than the birth's counts
    /// too.
    pub(super) fn is_death_of_present_life(&self, bd_seq: Option<u64>, received_at: Time) -> bool {
        let lives = self.lives.get("").into_iter().flatten().rev();
        let mut births = lives.filter(|life| life.born <= received_at).map(|life| life.bd_seq);
        let Some((death, birth)) = bd_seq.zip(births.next().flatten()) else { return true };
        death == birth
            || death % SEQUENCES == birth.wrapping_add(1) % SEQUENCES && births.next() != Some(bd_seq)
    }

    /// Says whether messages have been missed. After a restart that cannot be known, so it is assumed.
    pub(super) fn has_missed_some(&mut self, sequence: Option<u64>, is_birth: bool) -> bool {
        let (before, sequence) = (self.sequence, sequence.map(|sequence| sequence % SEQUENCES));
        self.sequence = sequence.or(before);
        !is_birth
            && sequence.is_some()
            && sequence != before
            && sequence != before.map(|it| (it + 1) % SEQUENCES)
    }
}
