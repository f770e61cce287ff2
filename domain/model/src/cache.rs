//! Prefetch hints for the processor's cache.
//!
//! Readings cycle through a fleet, so an asset's state has left the cache by the time of its next reading.
//! The cache miss takes longer than the rules do, unless the state is prefetched a few readings ahead.

const LINE_BYTES: usize = 64;
/// Beyond this the processor's own prefetching takes over.
const MOST_BYTES: usize = 4_096;

#[inline(always)]
pub fn prefetch<T: ?Sized>(value: &T) {
    let (start, bytes) = (std::ptr::from_ref(value).cast::<u8>(), size_of_val(value).min(MOST_BYTES));
    let mut line = start.map_addr(|address| address & !(LINE_BYTES - 1));
    while line.addr() < start.addr() + bytes {
        branches::prefetch_read_data::<u8, 0>(line);
        line = line.wrapping_add(LINE_BYTES);
    }
}

/// Prefetches the first few bytes that follow a slice.
#[inline(always)]
pub fn prefetch_after<T>(items: &[T]) {
    let end = items.as_ptr_range().end.cast::<u8>();
    branches::prefetch_read_data::<u8, 0>(end);
    branches::prefetch_read_data::<u8, 0>(end.wrapping_add(LINE_BYTES / 2));
}
