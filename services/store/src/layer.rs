//! What has been written since a checkpoint, in memory and in versions.
//!
//! The writer puts what it decides here at once. A reader passes over every version beyond its own
//! position, so it sees only what is committed.

use std::collections::BTreeMap;
use std::sync::Arc;

use parking_lot::RwLock;
use techlog_model::SortOrder;
use techlog_views::store::{KeyRange, ViewName, Write};

use crate::arena::{Arena, ArenaSlice};
use crate::readings::RecentReadings;

/// A rough cost of one key and of one version, beyond their bytes.
const KEY_BYTES: usize = 96;
const VERSION_BYTES: usize = 40;
const SHORT_BYTES: usize = 31;

#[derive(Default)]
pub struct Layer {
    /// A view that a checkpoint leaves in memory is shared with the next layer.
    pub keys: [Arc<RwLock<KeyLayer>>; ViewName::COUNT],
    pub readings: RwLock<RecentReadings>,
}

/// Most keys are short. Kept in the tree's own nodes, they are compared without a cache miss each.
#[derive(PartialEq, Eq)]
struct InlineKey {
    /// The key's first bytes, padded with zeros. The last byte is the key's length, or `SHORT_BYTES + 1` for
    /// any longer key.
    head: [u8; SHORT_BYTES + 1],
    long: Option<Box<[u8]>>,
}

impl InlineKey {
    #[inline]
    fn new(bytes: &[u8]) -> InlineKey {
        let (mut head, short) = ([0; SHORT_BYTES + 1], bytes.len().min(SHORT_BYTES));
        head[..short].copy_from_slice(&bytes[..short]);
        head[SHORT_BYTES] = bytes.len().min(SHORT_BYTES + 1) as u8;
        InlineKey { head, long: (bytes.len() > SHORT_BYTES).then(|| bytes.into()) }
    }

    fn bytes(&self) -> &[u8] {
        self.long.as_deref().unwrap_or_else(|| &self.head[..self.head[SHORT_BYTES].into()])
    }
}

impl Ord for InlineKey {
    #[inline]
    fn cmp(&self, other: &InlineKey) -> std::cmp::Ordering {
        let half = |key: &InlineKey, index: usize| u128::from_be_bytes(key.head.as_chunks().0[index]);
        let by_half = |index| half(self, index).cmp(&half(other, index));
        by_half(0).then_with(|| by_half(1)).then_with(|| self.long.cmp(&other.long))
    }
}

impl PartialOrd for InlineKey {
    fn partial_cmp(&self, other: &InlineKey) -> Option<std::cmp::Ordering> {
        Some(self.cmp(other))
    }
}

struct StoredVersion {
    position: u64,
    /// None marks a removal.
    value: Option<ArenaSlice>,
    earlier: Option<u32>,
}

/// One key's versions in one layer.
#[derive(Clone, Copy)]
pub struct VersionChain {
    newest: u32,
    /// The key had no value before this layer.
    pub is_new: bool,
}

/// The keys of one view.
#[derive(Default)]
pub struct KeyLayer {
    keys: BTreeMap<InlineKey, VersionChain>,
    versions: Vec<StoredVersion>,
    values: Arena,
}

impl KeyLayer {
    pub fn is_empty(&self) -> bool {
        self.versions.is_empty()
    }

    /// Gives roughly how much more memory the layer now takes.
    pub fn write(&mut self, key: &[u8], position: u64, write: Write) -> usize {
        let (value, is_new) = match write {
            Write::Add(value) => (Some(value), true),
            Write::Set(value) => (Some(value), false),
            Write::Remove => (None, false),
        };
        let (index, mut bytes) = (self.versions.len() as u32, VERSION_BYTES + value.map_or(0, <[u8]>::len));
        let chain = self.keys.entry(InlineKey::new(key)).or_insert_with(|| {
            bytes += KEY_BYTES + key.len().saturating_sub(SHORT_BYTES) * 2;
            VersionChain { newest: index, is_new }
        });
        // A second write at one position replaces the first.
        let mut earlier = Some(std::mem::replace(&mut chain.newest, index)).filter(|newest| *newest != index);
        while let Some(replaced) =
            earlier.map(|index| &self.versions[index as usize]).filter(|version| version.position >= position)
        {
            earlier = replaced.earlier;
        }
        self.versions.push(StoredVersion {
            position,
            value: value.map(|value| self.values.add(value)),
            earlier,
        });
        bytes
    }

    /// Newest first, each with its position. None marks a removal.
    pub fn versions(&self, chain: VersionChain) -> impl Iterator<Item = (u64, Option<&[u8]>)> {
        let indexes =
            std::iter::successors(Some(chain.newest), |index| self.versions[*index as usize].earlier);
        indexes
            .map(|index| &self.versions[index as usize])
            .map(|version| (version.position, version.value.map(|value| self.values.get(value))))
    }

    pub fn chain(&self, key: &[u8]) -> Option<VersionChain> {
        self.keys.get(&InlineKey::new(key)).copied()
    }

    /// None if this layer does not say what the key held at that position.
    pub fn value(&self, chain: VersionChain, position: u64) -> Option<Option<&[u8]>> {
        self.versions(chain).find(|(written, _)| *written <= position).map(|(_, value)| value)
    }

    pub fn all(&self) -> impl Iterator<Item = (&[u8], VersionChain)> {
        self.keys.iter().map(|(key, chain)| (key.bytes(), *chain))
    }

    /// The first keys of the range for which this layer says what they held. That is `limit` that had a
    /// value, or all there are, with the removals among them.
    pub fn scan(
        &self,
        range: &KeyRange,
        order: SortOrder,
        limit: usize,
        position: u64,
    ) -> Vec<(Vec<u8>, Option<Vec<u8>>)> {
        let (mut found, mut values) = (Vec::new(), 0);
        for (key, chain) in
            order.apply(self.keys.range(InlineKey::new(&range.start)..InlineKey::new(&range.end)))
        {
            match self.value(*chain, position) {
                // The key was added and removed within this layer, so there is nothing below for the removal
                // to hide.
                Some(None) if chain.is_new => {}
                None => {}
                Some(value) => {
                    values += usize::from(value.is_some());
                    found.push((key.bytes().to_vec(), value.map(<[u8]>::to_vec)));
                    if values == limit {
                        break;
                    }
                }
            }
        }
        found
    }
}
