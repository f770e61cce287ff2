//! One asset's recorded observations, in columns.

use std::ops::RangeInclusive;
use std::sync::Arc;

use smol_str::SmolStr;

use crate::readings::{Cell, Reading, Shape};
use crate::records::observation::{Details, Row, RowKey};
use crate::{Id, SortOrder, Stamp, Time, cache};

/// A shape, with who sent it and how.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Layout {
    pub shape: Arc<Shape>,
    pub by: Option<Id>,
    pub actor: Option<Id>,
    /// No rule ran on it.
    pub unjudged: bool,
    /// One of its values was older than the newest of that metric.
    pub late: bool,
}

/// Where in the log, when and how an observation was recorded.
#[derive(Clone, Copy)]
pub struct Recording<'a> {
    pub position: u64,
    pub recorded_at: Time,
    pub layout: &'a Arc<Layout>,
}

/// The parts that few observations have, kept apart so that a [`Head`] stays small.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Extras {
    pub own_id: Option<Id>,
    pub details: Option<Box<Details>>,
    pub texts: Vec<SmolStr>,
}

#[derive(Clone, Copy)]
pub struct Head {
    pub at: Time,
    pub position: u64,
    recorded_at: Time,
    first_cell: u32,
    layout: u32,
    /// An index into `extras`, counted from 1. It is 0 if the observation has none.
    extras: u32,
}

impl Head {
    #[inline]
    pub fn key(&self) -> RowKey {
        (self.at, self.position)
    }
}

/// Only the latest layouts are searched for reuse, since an asset seldom alternates between more.
const LAYOUTS_SEARCHED: usize = 8;

#[derive(Clone, Default)]
pub struct StoredReadings {
    asset: Id,
    heads: Vec<Head>,
    cells: Vec<Cell>,
    layouts: Vec<Arc<Layout>>,
    extras: Vec<Extras>,
}

impl StoredReadings {
    pub fn new(asset: Id) -> StoredReadings {
        StoredReadings { asset, ..StoredReadings::default() }
    }

    pub fn reserve(&mut self, readings: usize, cells: usize) {
        self.heads.reserve_exact(readings);
        self.cells.reserve_exact(cells);
    }

    /// Prefetches readings that are about to be read.
    pub fn prefetch(&self, indexes: impl Iterator<Item = usize> + Clone) {
        const MOST: usize = 4_096;
        let heads = indexes.take(MOST).map(|index| &self.heads[index]);
        heads.clone().for_each(cache::prefetch);
        heads.for_each(|head| cache::prefetch_after(&self.cells[..head.first_cell as usize]));
    }

    pub fn cell_count(&self) -> usize {
        self.cells.len()
    }

    pub fn asset(&self) -> &Id {
        &self.asset
    }

    #[inline]
    pub fn heads(&self) -> &[Head] {
        &self.heads
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.heads.len()
    }

    pub fn is_empty(&self) -> bool {
        self.heads.is_empty()
    }

    /// Roughly how much memory they take.
    pub fn size_bytes(&self) -> usize {
        let plain = size_of_val(&self.heads[..]) + size_of_val(&self.cells[..]);
        let all = || self.iter().map(|(reading, _)| StoredReadings::bytes_of(&reading)).sum();
        size_of::<StoredReadings>() + if self.extras.is_empty() { plain } else { all() }
    }

    /// Roughly how much memory a reading takes here.
    #[inline]
    pub fn bytes_of(reading: &Reading) -> usize {
        let texts: usize = reading.texts.iter().map(|text| size_of::<SmolStr>() + text.len()).sum();
        let details =
            reading.details.map_or(0, |details| size_of::<Details>() + crate::id::json(details).len());
        let extras = texts + details + reading.own_id.map_or(0, |id| id.len());
        size_of::<Head>()
            + size_of_val(reading.cells)
            + if extras > 0 { extras + size_of::<Extras>() } else { 0 }
    }

    #[inline]
    pub fn push(&mut self, reading: &Reading, recording: Recording) {
        self.push_plain(reading.at, recording, reading.cells.iter().copied());
        if reading.own_id.is_some() || reading.details.is_some() || !reading.texts.is_empty() {
            let (own_id, details) = (reading.own_id.cloned(), reading.details.cloned().map(Box::new));
            self.complete_last(Extras { own_id, details, texts: reading.texts.into() }, []);
        }
    }

    /// There must be a cell for each field of the layout, unless [`StoredReadings::complete_last`] brings the rest.
    #[inline(always)]
    pub fn push_plain(&mut self, at: Time, recording: Recording, cells: impl Iterator<Item = Cell>) {
        let Recording { position, recorded_at, layout } = recording;
        let known =
            self.layouts.iter().rev().take(LAYOUTS_SEARCHED).position(|known| Arc::ptr_eq(known, layout));
        let from_the_end = known.unwrap_or_else(|| {
            self.layouts.push(layout.clone());
            0
        });
        let (first_cell, layout) = (self.cells.len() as u32, (self.layouts.len() - 1 - from_the_end) as u32);
        self.heads.push(Head { at, position, recorded_at, first_cell, layout, extras: 0 });
        self.cells.extend(cells);
    }

    pub fn complete_last(&mut self, extras: Extras, further_cells: impl IntoIterator<Item = Cell>) {
        self.extras.push(extras);
        self.cells.extend(further_cells);
        self.heads.last_mut().into_iter().for_each(|head| head.extras = self.extras.len() as u32);
    }

    #[inline]
    pub fn get(&self, index: usize) -> (Reading<'_>, Recording<'_>) {
        let Head { at, position, recorded_at, first_cell, layout, extras } = self.heads[index];
        let (layout, first_cell) = (&self.layouts[layout as usize], first_cell as usize);
        let extras = extras.checked_sub(1).map(|index| &self.extras[index as usize]);
        let reading = Reading {
            asset: &self.asset,
            at,
            shape: &layout.shape,
            cells: &self.cells[first_cell..first_cell + layout.shape.fields.len()],
            texts: extras.map_or(&[], |extras| &extras.texts),
            own_id: extras.and_then(|extras| extras.own_id.as_ref()),
            details: extras.and_then(|extras| extras.details.as_deref()),
        };
        (reading, Recording { position, recorded_at, layout })
    }

    pub fn iter(&self) -> impl Iterator<Item = (Reading<'_>, Recording<'_>)> {
        (0..self.len()).map(|index| self.get(index))
    }

    pub fn row(&self, index: usize) -> Row {
        let (reading, Recording { position, recorded_at, layout }) = self.get(index);
        let stamp = Stamp { position, recorded_at, by: layout.by.clone(), actor: layout.actor.clone() };
        Row { stamp, late: layout.late, observation: reading.to_observation() }
    }

    /// Walks a range of an asset's observations in pages that start small, since most walks stop early.
    pub fn pages(
        range: RangeInclusive<RowKey>,
        order: SortOrder,
        mut fetch: impl FnMut(RangeInclusive<RowKey>, usize) -> StoredReadings,
    ) -> impl Iterator<Item = StoredReadings> {
        let (mut rest, mut size) = (Some(range), 4);
        std::iter::from_fn(move || {
            let range = rest.take()?;
            let page = fetch(range.clone(), size);
            let (at, position) = page.heads.last()?.key();
            rest = (page.len() == size).then(|| match order {
                SortOrder::Ascending => (at, position + 1)..=*range.end(),
                SortOrder::Descending => *range.start()..=(at, position.saturating_sub(1)),
            });
            size = (size * 4).min(4_096);
            Some(page)
        })
    }
}
