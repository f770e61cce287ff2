//! The layers and pages must answer as one plain map would.

use std::collections::{BTreeMap, BTreeSet};

use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use techlog_domain::Time;
use techlog_domain::records::observation::Observation;
use techlog_domain::store::{KeyRange, Order, Row, RowKey, Stamp, Store, View};

use super::{Draft, Views};

const ASSETS: [&str; 3] = ["P", "P-1", "Q"];

#[derive(Clone, Default)]
struct Model {
    keys: BTreeMap<Vec<u8>, Vec<u8>>,
    rows: BTreeSet<(&'static str, RowKey)>,
}

/// Few enough to meet again, with lengths on both sides of a short key's, and zeros at their ends.
fn key(random: &mut StdRng) -> Vec<u8> {
    let mut key = vec![random.random_range(1..4); *[1, 14, 28, 29, 40].choose(random).unwrap()];
    key.extend((0..random.random_range(0..4)).map(|_| *[0, 1, 255].choose(random).unwrap()));
    key
}

fn time(random: &mut StdRng, about: u64) -> Time {
    let micros = if random.random_bool(0.8) { about } else { random.random_range(0..=about) };
    Time::saturating_from_micros(micros as i64 / 3)
}

fn first<T>(all: impl DoubleEndedIterator<Item = T>, order: Order, limit: usize) -> Vec<T> {
    if order == Order::Ascending { all.take(limit).collect() } else { all.rev().take(limit).collect() }
}

fn compare(view: &dyn View, model: &Model, random: &mut StdRng, position: u64) {
    let (order, limit) =
        (*[Order::Ascending, Order::Descending].choose(random).unwrap(), random.random_range(1..30));
    let range = KeyRange { start: key(random), end: key(random) };
    assert_eq!(view.get(&range.start).as_ref(), model.keys.get(&range.start));
    let within = model.keys.iter().filter(|(key, _)| (&range.start..&range.end).contains(key));
    assert!(
        view.scan(&range, order, limit) == first(within.map(|(k, v)| (k.clone(), v.clone())), order, limit)
    );

    let asset = *ASSETS.choose(random).unwrap();
    let from = random.random_range(0..=position);
    let range = (time(random, from), 0)..=(time(random, position), u64::MAX);
    let within = model.rows.iter().filter(|(of, key)| *of == asset && range.contains(key));
    let found: Vec<RowKey> = view.rows(asset, range.clone(), order, limit).iter().map(Row::key).collect();
    assert_eq!(found, first(within.map(|(_, key)| *key), order, limit));
}

fn change(draft: &mut Draft, model: &mut Model, random: &mut StdRng, position: u64) {
    let (key, length) = (key(random), *[0, 10, 900].choose(random).unwrap());
    let value = random.random_bool(0.7).then(|| vec![position as u8; length]);
    match value.clone() {
        Some(value) => model.keys.insert(key.clone(), value),
        None => model.keys.remove(&key),
    };
    draft.set(key, value);

    let (asset, at) = (*ASSETS.choose(random).unwrap(), time(random, position));
    let observation = Observation { asset: Some(asset.into()), at, ..Observation::default() };
    draft.add_row(&Stamp { position, ..Stamp::default() }, false, &observation);
    if random.random_bool(0.1) {
        draft.remove_row(asset, (at, position));
    } else {
        model.rows.insert((asset, (at, position)));
    }
}

#[test]
fn the_draft_sees_every_change_and_the_views_only_what_is_revealed() {
    for seed in 0..3 {
        println!("seed {seed}");
        let (random, views) =
            (&mut StdRng::seed_from_u64(seed), Views::scratch(&std::env::temp_dir()).unwrap());
        let (mut draft, mut decided, mut revealed) =
            (Draft::new(views.clone()), Model::default(), Model::default());
        for position in 1..1_500 {
            change(&mut draft, &mut decided, random, position);
            if random.random_bool(0.05) {
                draft.seal();
                compare(&draft, &decided, random, position);
                draft.reveal(position);
                revealed = decided.clone();
                if random.random_bool(0.2) {
                    draft.flush();
                }
            }
            compare(&draft, &decided, random, position);
            compare(&*views, &revealed, random, position);
        }
        assert_eq!(views.damage(), None);
    }
}
