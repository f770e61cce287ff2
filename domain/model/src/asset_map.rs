//! A map from assets that is quickest when they come round in the same order, as a gateway polls them.

use std::sync::atomic::{AtomicUsize, Ordering};

use foldhash::HashMap;

use crate::Id;
use crate::text::same_bytes;

/// Each asset has a number, counted from 0 in the order of insertion.
pub struct AssetMap<T> {
    ids: Vec<Id>,
    values: Vec<T>,
    numbers: HashMap<Id, u32>,
    /// The numbers that were last found by [`AssetMap::number`] and by [`AssetMap::number_ahead`].
    last: [AtomicUsize; 2],
}

impl<T> Default for AssetMap<T> {
    fn default() -> Self {
        AssetMap::with_capacity(0)
    }
}

impl<T> AssetMap<T> {
    pub fn with_capacity(assets: usize) -> Self {
        let numbers = HashMap::with_capacity_and_hasher(assets, Default::default());
        AssetMap {
            ids: Vec::with_capacity(assets),
            values: Vec::with_capacity(assets),
            numbers,
            last: Default::default(),
        }
    }

    #[inline(always)]
    fn find(&self, asset: &str, last: &AtomicUsize) -> Option<usize> {
        let before = last.load(Ordering::Relaxed);
        let is_it = |number: &usize| {
            self.ids.get(*number).is_some_and(|id| same_bytes(id.as_bytes(), asset.as_bytes()))
        };
        let guessed = Some(before + 1).filter(is_it).or_else(|| Some(before).filter(is_it));
        let number = guessed.or_else(|| self.look_up(asset))?;
        last.store(number, Ordering::Relaxed);
        Some(number)
    }

    #[inline(never)]
    fn look_up(&self, asset: &str) -> Option<usize> {
        self.numbers.get(asset).map(|number| *number as usize)
    }

    #[inline]
    pub fn number(&self, asset: &str) -> Option<usize> {
        self.find(asset, &self.last[0])
    }

    /// Like [`AssetMap::number`], but with a cursor of its own, so that prefetching does not disturb that
    /// one.
    #[inline]
    pub fn number_ahead(&self, asset: &str) -> Option<usize> {
        self.find(asset, &self.last[1])
    }

    #[inline]
    pub fn get(&self, asset: &str) -> Option<&T> {
        self.number(asset).map(|number| &self.values[number])
    }

    #[inline]
    pub fn get_mut(&mut self, asset: &str) -> Option<&mut T> {
        self.number(asset).map(|number| &mut self.values[number])
    }

    #[inline]
    pub fn get_or_insert_with(&mut self, asset: &str, make: impl FnOnce() -> T) -> &mut T {
        let number = self.number(asset).unwrap_or_else(|| self.push(asset.into(), make()));
        &mut self.values[number]
    }

    #[cold]
    fn push(&mut self, asset: Id, value: T) -> usize {
        self.numbers.insert(asset.clone(), self.ids.len() as u32);
        self.ids.push(asset);
        self.values.push(value);
        self.ids.len() - 1
    }

    /// The values, indexed by their assets' numbers.
    #[inline]
    pub fn values(&self) -> &[T] {
        &self.values
    }

    pub fn values_mut(&mut self) -> &mut [T] {
        &mut self.values
    }

    pub fn iter(&self) -> impl ExactSizeIterator<Item = (&Id, &T)> {
        self.ids.iter().zip(&self.values)
    }
}

impl<T: serde::Serialize> serde::Serialize for AssetMap<T> {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        (&self.ids, &self.values).serialize(serializer)
    }
}

impl<'de, T: serde::Deserialize<'de>> serde::Deserialize<'de> for AssetMap<T> {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let (ids, values) = <(Vec<Id>, Vec<T>)>::deserialize(deserializer)?;
        if ids.len() != values.len() {
            return Err(serde::de::Error::custom("there must be a value for each asset"));
        }
        Ok(AssetMap {
            numbers: ids.iter().cloned().zip(0..).collect(),
            ids,
            values,
            last: Default::default(),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_asset_is_found_in_any_order() {
        let mut counts = AssetMap::<usize>::default();
        for asset in "a b c a b c c b a d b".split(' ') {
            *counts.get_or_insert_with(asset, || 0) += 1;
        }
        let counts: AssetMap<usize> = postcard::from_bytes(&postcard::to_stdvec(&counts).unwrap()).unwrap();
        assert_eq!(
            ["d", "b", "e", "a"].map(|asset| counts.get(asset).copied()),
            [Some(1), Some(4), None, Some(3)]
        );
        assert_eq!(counts.number_ahead("c"), Some(2));
    }
}
