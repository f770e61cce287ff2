//! Warns when two series give the same metric of one asset at one time.
//!
//! Tags such as `bearing=front` and `bearing=rear` tell series apart in InfluxDB. Here they do so only if the
//! mapping puts them in the metric's name.

use std::hash::BuildHasher;
use std::rc::Rc;

use foldhash::HashMap;
use techlog_model::readings::Field;
use techlog_model::text::excerpt;
use techlog_model::{Id, Time};
use techlog_wire::notes::Notes;

use super::LineLayout;

/// At most this many series of one asset and time are compared, and this many fields of each.
const MOST_COMPARED: usize = 64;

/// Holds the last few series that gave a reading, by a hash of its asset and time.
pub struct SeriesOverlaps<'a>(HashMap<u64, SeenSeries<'a>>);

struct SeenSeries<'a> {
    series: &'a str,
    layout: Rc<LineLayout>,
    earlier: Option<Box<SeenSeries<'a>>>,
    count: usize,
}

impl<'a> SeriesOverlaps<'a> {
    pub fn with_capacity(lines: usize) -> Self {
        SeriesOverlaps(HashMap::with_capacity_and_hasher(lines, Default::default()))
    }

    pub(super) fn check(
        &mut self,
        (asset, at): (&Id, Option<Time>),
        series: &'a str,
        layout: &Rc<LineLayout>,
        notes: &Notes,
    ) {
        let moment = self.0.hasher().hash_one((asset.as_bytes(), at));
        let new = SeenSeries { series, layout: layout.clone(), earlier: None, count: 1 };
        let Some(last) = self.0.insert(moment, new) else { return };
        let others = std::iter::successors(Some(&last), |seen| seen.earlier.as_deref());
        for other in others.filter(|other| other.series != series) {
            let shares = |field: &&Field| other.layout.shape.field(&field.metric).is_some();
            if let Some(Field { metric, .. }) = layout.shape.fields.iter().take(MOST_COMPARED).find(shares) {
                notes.add("name them apart, as with metric = \"{field}_{TAG}\"", || {
                    let (other, series) = (excerpt(other.series), excerpt(series));
                    format!("`{other}` and `{series}` both give the metric `{metric}` of one asset")
                });
            }
        }
        if let Some(new) = self.0.get_mut(&moment).filter(|_| last.count < MOST_COMPARED) {
            (new.count, new.earlier) = (last.count + 1, Some(last.into()));
        }
    }
}
