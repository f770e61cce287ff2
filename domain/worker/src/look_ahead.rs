//! Prefetches the state of the assets whose readings come next. It changes no result.

use techlog_model::cache::prefetch;

use crate::Worker;
use crate::asset_state::{AssetState, KindState};
use crate::window::Window;

/// How many readings ahead of its own an asset should be named to [`Worker::prefetch_for`].
pub const READINGS_AHEAD: usize = 8;
/// Only this many rules are prefetched, since an asset with more keeps the cache warm by itself.
const RULES_PREFETCHED: usize = 24;

/// The numbers of the assets that are being prefetched, in a ring.
#[derive(Default)]
pub struct UpcomingAssets {
    places: [usize; READINGS_AHEAD],
    count: usize,
}

#[inline(always)]
fn each_window_list(asset: &AssetState, visit: impl Fn(&[Window])) {
    for state in asset.rules.iter().take(RULES_PREFETCHED) {
        if let KindState::When(when) = &state.kind
            && !when.windows.is_empty()
        {
            visit(&when.windows);
        }
    }
}

impl Worker {
    /// Each part of a state holds the pointer to the next, so they are prefetched in stages, two readings
    /// apart.
    #[inline]
    pub fn prefetch_for(&mut self, asset: &str) {
        let UpcomingAssets { places, count } = &mut self.upcoming;
        *count = count.wrapping_add(1);
        places[*count % READINGS_AHEAD] = self.assets.number_ahead(asset).unwrap_or(usize::MAX);
        let earlier =
            |readings: usize| self.assets.values().get(places[count.wrapping_sub(readings) % READINGS_AHEAD]);
        earlier(0).into_iter().for_each(prefetch);
        if let Some(asset) = earlier(2) {
            asset.values.prefetch();
            prefetch(&asset.rules[..]);
        }
        earlier(4).into_iter().for_each(|asset| each_window_list(asset, prefetch));
        earlier(6)
            .into_iter()
            .for_each(|asset| each_window_list(asset, |windows| windows.iter().for_each(Window::prefetch)));
    }
}
