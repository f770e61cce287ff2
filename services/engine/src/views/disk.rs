//! The checkpointed views: pages that never change, and a directory that is switched in one step.

use std::collections::BTreeMap;
use std::ops::Bound;
use std::sync::Arc;

use parking_lot::{Mutex, RwLock};
use serde::{Deserialize, Serialize};
use techlog_domain::store::{KeyRange, Order};

use super::medium::{Edit, Medium, Place};
use super::page::Page;
use super::rows;

/// Raise this with any change to what the views hold. Views of another layout are rebuilt.
const LAYOUT: u32 = 5;
const PAGE_BYTES: usize = 24 << 10;
/// A page of this size is left alone when entries only come after it.
const SETTLED_BYTES: usize = PAGE_BYTES / 4;
const CACHE_BYTES: usize = 48 << 20;

/// A scan for this many entries is seldom made twice, and would only empty the cache.
const LONG_SCAN: usize = 1_000;

const CONTENTS_KEY: &[u8] = b"c";
const DIRECTORY: u8 = b'd';

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
struct Contents {
    layout: u32,
    next_page: u64,
    /// Of the page numbers in the directory, to notice a lost update.
    sum: u64,
}

/// What the directory has of a page: its number and its place.
type Address = (u64, Place);

/// A page with the keys that it answers for.
struct Placed {
    address: Option<Address>,
    first: Vec<u8>,
    end: Option<Vec<u8>>,
    page: Page,
}

/// Two generations: what is not used again before the newer one fills up is dropped.
#[derive(Default)]
struct Cache {
    newer: BTreeMap<Vec<u8>, Arc<Placed>>,
    older: BTreeMap<Vec<u8>, Arc<Placed>>,
    newer_bytes: usize,
}

impl Cache {
    fn find(&mut self, bound: Bound<&[u8]>) -> Option<Arc<Placed>> {
        let look = |pages: &BTreeMap<Vec<u8>, Arc<Placed>>| {
            let (_, placed) = pages.range::<[u8], _>((Bound::Unbounded, bound)).next_back()?;
            let covers = placed.end.as_deref().is_none_or(|end| match bound {
                Bound::Included(key) => key < end,
                Bound::Excluded(key) => key <= end,
                Bound::Unbounded => false,
            });
            covers.then(|| placed.clone())
        };
        look(&self.newer).or_else(|| look(&self.older).inspect(|placed| self.insert(placed.clone())))
    }

    fn insert(&mut self, placed: Arc<Placed>) {
        if self.newer_bytes > CACHE_BYTES / 2 {
            (self.older, self.newer_bytes) = (std::mem::take(&mut self.newer), 0);
        }
        self.newer_bytes += placed.page.size_bytes() + 256;
        self.remove(&placed.first);
        self.newer.insert(placed.first.clone(), placed);
    }

    fn remove(&mut self, first: &[u8]) {
        self.older.remove(first);
        self.newer_bytes -= self.newer.remove(first).map_or(0, |placed| placed.page.size_bytes() + 256);
    }
}

pub struct Disk {
    medium: Box<dyn Medium>,
    /// Held while a page is looked up and read, so that a checkpoint cannot remove it in between.
    contents: RwLock<Contents>,
    cache: Mutex<Cache>,
}

fn directory_key(first: &[u8]) -> Vec<u8> {
    [&[DIRECTORY], first].concat()
}

fn address(bytes: &[u8]) -> Result<Address, String> {
    postcard::from_bytes(bytes).map_err(|_| "the directory of the views is damaged".into())
}

impl Disk {
    pub fn open(medium: Box<dyn Medium>) -> Result<Disk, String> {
        let contents = match medium.get(CONTENTS_KEY)? {
            Some(bytes) => postcard::from_bytes(&bytes).map_err(|_| "the views are not Techlog's")?,
            None => Contents { layout: LAYOUT, next_page: 1, sum: 0 },
        };
        if contents.layout != LAYOUT {
            return Err(format!("the views have layout {}, and this release uses {LAYOUT}", contents.layout));
        }
        let (mut key, mut sum, mut places) = (CONTENTS_KEY.to_vec(), 0_u64, Vec::new());
        while let Some((next, bytes)) = medium.after(&key)?.filter(|(key, _)| key[0] == DIRECTORY) {
            let (number, place) = address(&bytes)?;
            (key, sum) = (next, sum.wrapping_add(number));
            places.push(place);
        }
        if sum != contents.sum {
            return Err("pages are missing from the views".into());
        }
        medium.keep_only(places)?;
        Ok(Disk { medium, contents: contents.into(), cache: Mutex::default() })
    }

    /// The page for a key or, with an excluded bound, for what comes just before it.
    fn page(&self, bound: Bound<&[u8]>, keep: bool) -> Result<Arc<Placed>, String> {
        if let Some(placed) = self.cache.lock().find(bound) {
            return Ok(placed);
        }
        let _reading = self.contents.read();
        let above = match bound {
            Bound::Included(key) => [&[DIRECTORY], key, &[0]].concat(),
            Bound::Excluded(key) => directory_key(key),
            Bound::Unbounded => vec![DIRECTORY + 1],
        };
        let entry = self.medium.before(&above)?.filter(|(key, _)| key[0] == DIRECTORY);
        let address = entry.as_ref().map(|(_, bytes)| address(bytes)).transpose()?;
        let first = entry.map_or(vec![DIRECTORY], |(key, _)| key);
        let end = self
            .medium
            .after(&first)?
            .filter(|(key, _)| key[0] == DIRECTORY)
            .map(|(key, _)| key[1..].to_vec());
        let page = match address {
            // Stale files could name a place that another page has since taken.
            Some((number, place)) => (self.medium.page(place)?.strip_suffix(&number.to_be_bytes()))
                .and_then(Page::unpack)
                .ok_or("a page of the views is damaged")?,
            None => Page::default(),
        };
        let placed = Arc::new(Placed { address, first: first[1..].to_vec(), end, page });
        if keep {
            self.cache.lock().insert(placed.clone());
        }
        Ok(placed)
    }

    pub fn get(&self, key: &[u8]) -> Result<Option<Vec<u8>>, String> {
        let Placed { page, .. } = &*self.page(Bound::Included(key), true)?;
        let index = page.seek(key);
        Ok((index < page.len() && page.key(index) == key).then(|| page.value(index).to_vec()))
    }

    pub fn scan<T>(
        &self,
        range: &KeyRange,
        order: Order,
        limit: usize,
        read: impl Fn(&[u8], &[u8]) -> T,
    ) -> Result<Vec<T>, String> {
        let (mut found, mut range) = (Vec::new(), std::borrow::Cow::Borrowed(range));
        while found.len() < limit && !range.is_empty() {
            let bound = if order == Order::Ascending {
                Bound::Included(&range.start[..])
            } else {
                Bound::Excluded(&range.end[..])
            };
            let Placed { page, first, end, .. } = &*self.page(bound, limit < LONG_SCAN)?;
            let (indexes, wanted) = (page.seek(&range.start)..page.seek(&range.end), limit - found.len());
            let entry = |index| read(page.key(index), page.value(index));
            match order {
                Order::Ascending => found.extend(indexes.take(wanted).map(entry)),
                Order::Descending => found.extend(indexes.rev().take(wanted).map(entry)),
            }
            match (order, end) {
                (Order::Ascending, Some(end)) if *end < range.end => range.to_mut().start = end.clone(),
                (Order::Descending, _) if *first > range.start => range.to_mut().end = first.clone(),
                _ => break,
            }
        }
        Ok(found)
    }

    /// Starts a checkpoint. There must be only one at a time.
    pub fn rewrite(&self) -> Rewrite<'_> {
        Rewrite {
            disk: self,
            contents: *self.contents.read(),
            open: None,
            new: Page::default(),
            edits: Vec::new(),
            dropped: Vec::new(),
            stale: Vec::new(),
            fresh: Vec::new(),
            fresh_bytes: 0,
        }
    }
}

/// Merges changes, given in key order, into new pages. Nothing shows until `finish`.
pub struct Rewrite<'a> {
    disk: &'a Disk,
    contents: Contents,
    open: Option<Merging>,
    /// The page being filled.
    new: Page,
    edits: Vec<Edit>,
    dropped: Vec<Place>,
    stale: Vec<Vec<u8>>,
    /// New pages that are likely to be read soon.
    fresh: Vec<Placed>,
    fresh_bytes: usize,
}

struct Merging {
    old: Arc<Placed>,
    /// How many of its entries have been passed.
    passed: usize,
    first: Vec<u8>,
}

impl Rewrite<'_> {
    pub fn set(&mut self, key: &[u8], value: Option<&[u8]>) -> Result<(), String> {
        let mut open = match self.open.take() {
            Some(open) if open.old.end.as_deref().is_none_or(|end| key < end) => open,
            done => {
                done.map(|open| self.close(open)).transpose()?;
                self.begin(key)?
            }
        };
        let old = open.old.clone();
        while open.passed < old.page.len() && old.page.key(open.passed) <= key {
            let index = open.passed;
            open.passed += 1;
            if old.page.key(index) != key {
                self.push(&mut open, old.page.key(index), old.page.value(index))?;
            }
        }
        value.map(|value| self.push(&mut open, key, value)).transpose()?;
        self.open = Some(open);
        Ok(())
    }

    fn begin(&mut self, key: &[u8]) -> Result<Merging, String> {
        let old = self.disk.page(Bound::Included(key), false)?;
        self.stale.push(old.first.clone());
        if old.page.size_bytes() >= SETTLED_BYTES && old.page.last_key() < Some(key) {
            return Ok(Merging { passed: old.page.len(), first: key.to_vec(), old });
        }
        if let Some((number, place)) = old.address {
            self.contents.sum = self.contents.sum.wrapping_sub(number);
            self.edits.push((directory_key(&old.first), None));
            self.dropped.push(place);
        }
        Ok(Merging { passed: 0, first: old.first.clone(), old })
    }

    fn push(&mut self, open: &mut Merging, key: &[u8], value: &[u8]) -> Result<(), String> {
        // An asset's rows end a page where they can, so that its next rows need not rewrite one.
        let size = self.new.size_bytes();
        if size >= PAGE_BYTES
            || size >= SETTLED_BYTES
                && self.new.last_key().is_some_and(|last| rows::series(last) != rows::series(key))
        {
            let first = std::mem::replace(&mut open.first, key.to_vec());
            self.write(first, Some(key.to_vec()))?;
        }
        self.new.push(key, value);
        Ok(())
    }

    fn close(&mut self, mut open: Merging) -> Result<(), String> {
        let old = open.old.clone();
        (open.passed..old.page.len())
            .try_for_each(|index| self.push(&mut open, old.page.key(index), old.page.value(index)))?;
        if self.new.len() > 0 { self.write(open.first, old.end.clone()) } else { Ok(()) }
    }

    fn write(&mut self, first: Vec<u8>, end: Option<Vec<u8>>) -> Result<(), String> {
        let number = self.contents.next_page;
        self.contents =
            Contents { next_page: number + 1, sum: self.contents.sum.wrapping_add(number), ..self.contents };
        let address =
            (number, self.disk.medium.add_page(&[&self.new.pack()[..], &number.to_be_bytes()].concat())?);
        self.edits.push((directory_key(&first), postcard::to_stdvec(&address).ok()));
        if !rows::is_row(&first) && self.fresh_bytes < CACHE_BYTES / 4 {
            self.fresh_bytes += self.new.size_bytes();
            self.fresh.push(Placed { address: Some(address), first, end, page: self.new.clone() });
        }
        self.new.clear();
        Ok(())
    }

    pub fn finish(mut self) -> Result<(), String> {
        self.open.take().map(|open| self.close(open)).transpose()?;
        self.edits.push((CONTENTS_KEY.into(), postcard::to_stdvec(&self.contents).ok()));
        self.disk.medium.sync()?;
        {
            let mut contents = self.disk.contents.write();
            self.disk.medium.apply(self.edits, self.dropped)?;
            *contents = self.contents;
            let mut cache = self.disk.cache.lock();
            self.stale.iter().for_each(|first| cache.remove(first));
            self.fresh.into_iter().for_each(|placed| cache.insert(placed.into()));
        }
        self.disk.medium.sync()
    }
}
