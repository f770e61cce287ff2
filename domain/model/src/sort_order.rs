//! The direction in which something is listed.

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum SortOrder {
    #[default]
    Ascending,
    Descending,
}

impl SortOrder {
    /// The items of an ascending sequence, in this order.
    pub fn apply<T>(self, mut items: impl DoubleEndedIterator<Item = T>) -> impl Iterator<Item = T> {
        std::iter::from_fn(
            move || if self == SortOrder::Ascending { items.next() } else { items.next_back() },
        )
    }

    #[inline]
    pub fn compare<T: Ord + ?Sized>(self, a: &T, b: &T) -> std::cmp::Ordering {
        if self == SortOrder::Ascending { a.cmp(b) } else { b.cmp(a) }
    }
}
