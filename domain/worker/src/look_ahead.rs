//! Sends for the state of the assets whose readings come next. It changes no result.

use techlog_model::cache::prefetch;

use crate::Worker;
use crate::asset_state::{AssetState, KindState};
use crate::window::Window;

/// How many readings before its own an asset should be named to [`Worker::expect`].
pub const READINGS_AHEAD: usize = 8;
/// An asset with more rules than this keeps the cache warm by itself.
const RULES_PREFETCHED: usize = 24;

/// The places of the assets that were last expected.
#[derive(Default)]
pub struct Expected {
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
    /// Each part of a state says where the next is, so they are fetched in stages, two readings apart.
    #[inline]
    pub fn expect(&mut self, asset: &str) {
        let Expected { places, count } = &mut self.expected;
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
