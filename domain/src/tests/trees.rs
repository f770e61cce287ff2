//! Trees of observations of any shape cost the same to grow.

use serde_json::json;

use super::bench::Bench;
use crate::query::Reader;
use crate::records::settings::Settings;
use crate::tests::given::time;
use crate::{Code, Guard, Id};

impl Bench {
    fn report(&mut self, number: i64) {
        let report = json!({"id": number, "asset": "P-7", "at": 1_700_000_000 + number});
        assert_eq!(self.give("observation.record", report), None);
    }

    /// How many entries of the store it touched.
    fn add(&mut self, member: i64, composite: i64) -> Result<usize, Code> {
        self.projectors.store.touched.set(0);
        let link = json!({"relating": member, "related": composite, "role": "observed instance"});
        self.give("observation.relate", link).map_or(Ok(self.projectors.store.touched.get()), Err)
    }

    /// Gives the occurrences under `root`, once the cost of each addition is shown not to grow.
    fn grow(&mut self, size: i64, link: impl Fn(i64) -> (i64, i64, i64), root: i64) -> u64 {
        self.report(0);
        let costs: Vec<usize> = (1..=size)
            .map(link)
            .map(|(new, member, composite)| {
                self.report(new);
                self.add(member, composite).unwrap()
            })
            .collect();
        assert_eq!(costs.iter().max(), costs[..100].iter().max());
        let settings = Settings::default();
        let reader = Reader::new(
            self.view(),
            &settings,
            Guard::new(self.view(), &settings, None),
            time("10:00"),
            time("10:00"),
        );
        reader.tree(&Id::new(root.to_string())).unwrap().totals.occurrences
    }
}

#[test]
fn a_tree_ten_thousand_deep_grows_at_either_end_for_the_same_cost() {
    let at_either_end = |count: i64| match (count + 1) / 2 {
        below if count % 2 == 1 => (below, below, below - 1),
        above => (-above, 1 - above, -above),
    };
    let mut bench = Bench::new();
    assert_eq!(bench.grow(10_000, at_either_end, -5_000), 1);
    assert_eq!(bench.add(-5_000, 5_000), Err(Code::Cycle));
}

#[test]
fn a_tree_a_hundred_thousand_wide_takes_a_member_for_the_same_cost() {
    assert_eq!(Bench::new().grow(100_000, |member| (member, member, 0), 0), 100_000);
}
