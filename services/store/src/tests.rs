//! The real store on a real disk, against the simplest one.

use std::path::Path;
use std::sync::Arc;

use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use serde_json::json;
use techlog_model::readings::{Head, Layout, Recording, SingleReading};
use techlog_model::records::observation::{ALL_ROWS, Observation, RowKey};
use techlog_model::{SortOrder, Span, Time};
use techlog_views::store::{KeyRange, MemoryStore, ReadError, Store, View, ViewName, Write};
use techlog_wire::chain::Tip;

use crate::disk::{Disk, LocalDisk};
use crate::manifest::MANIFEST_KEY;
use crate::{Abandoned, Memories, Snapshot, ViewStore};

const VIEWS: [ViewName; 2] = [ViewName::Requests, ViewName::Current];
const KEYS: u8 = 24;

fn open(folder: &Path) -> ViewStore {
    ViewStore::open(Arc::new(LocalDisk::new(folder.into()))).unwrap()
}

fn time(second: i64) -> Time {
    Time::saturating_from_micros(0) + Span::seconds(second)
}

fn observation(random: &mut StdRng, position: u64) -> Observation {
    let values = match random.random_range(0..8) {
        0 => json!({"p": null, "on": true, "mode": "run"}),
        1 => {
            json!({"p": {"value": random.random::<f64>(), "unit": "bar"}, "wide": 9_007_199_254_740_993_i64})
        }
        2 => (0..40).map(|index| (format!("m{index}"), json!(index))).collect(),
        _ => json!({"p": f64::from(random.random_range(-500..500)) / 100.0}),
    };
    let (asset, at) = (
        ["A", "B"][random.random_range(0..2)],
        time(position as i64 / 3 - random.random_range(0..4_i64).pow(3)),
    );
    let mut fields = json!({"asset": asset, "at": at, "values": values});
    if random.random_ratio(1, 9) {
        (fields["id"], fields["details"]) = (json!(position), json!({"description": "leak"}));
    }
    serde_json::from_value(fields).unwrap()
}

/// Writes the same to both, at the next position.
fn write(random: &mut StdRng, position: u64, stores: [&mut dyn Store; 2]) {
    let (view, observation) = (VIEWS[random.random_range(0..2)], observation(random, position));
    let (key, value, single) = (
        [view as u8, random.random_range(0..KEYS)],
        position.to_le_bytes(),
        SingleReading::new(&observation),
    );
    let (removes, says_if_new) = (random.random_ratio(1, 3), random.random());
    let layout = Arc::new(Layout {
        shape: single.reading().shape.clone(),
        by: None,
        actor: None,
        unjudged: false,
        late: position.is_multiple_of(7),
    });
    for store in stores {
        store.seek(position, view);
        let is_new = says_if_new && store.get_at(&key, position).is_none();
        store.write(
            &key,
            if removes {
                Write::Remove
            } else if is_new {
                Write::Add(&value)
            } else {
                Write::Set(&value)
            },
        );
        store.add_reading(
            &single.reading(),
            Recording { position, recorded_at: time(position as i64), layout: &layout },
        );
    }
}

fn commit(store: &mut ViewStore, position: u64) -> Snapshot {
    ViewName::ALL
        .iter()
        .for_each(|view| store.advance(*view, &Tip { position, sequence: position, ..Tip::default() }));
    store.snapshot(position)
}

fn answers(view: &dyn View, seed: u64) -> String {
    let random = &mut StdRng::seed_from_u64(seed);
    let (order, limit) = (
        [SortOrder::Ascending, SortOrder::Descending][random.random_range(0..2)],
        random.random_range(1..30),
    );
    let name = VIEWS[random.random_range(0..2)] as u8;
    let [start, end] = [0..KEYS / 2, KEYS / 2..KEYS + 1].map(|keys| vec![name, random.random_range(keys)]);
    let keys = (
        view.get_at(&start, u64::MAX),
        view.versions(&start, random.random_range(0..50), limit),
        view.scan(&KeyRange { start, end }, order, limit),
    );
    let from = random.random_range(-30..100);
    let page = view.readings("A", (time(from), 0)..=(time(from + 60), u64::MAX), order, limit);
    let rows: Vec<_> = (0..page.len()).map(|index| page.row(index)).collect();
    format!(
        "{keys:?} {rows:?} {:?}",
        view.keys_by_position("B", random.random_range(0..200)..=u64::MAX, order, limit)
    )
}

#[test]
fn every_snapshot_shows_its_own_position_through_checkpoints_merges_and_restarts() {
    let (folder, random) = (tempfile::tempdir().unwrap(), &mut StdRng::seed_from_u64(1));
    let (mut store, mut model, mut held) = (open(folder.path()), MemoryStore::default(), Vec::new());
    for position in 1..=400 {
        write(random, position, [&mut store, &mut model]);
        held.push(commit(&mut store, position));
        if position % 30 == 0 {
            store.checkpoint(Memories::default());
        }
        if position % 180 == 0 {
            held.clear();
            drop(store);
            store = open(folder.path());
            held.push(store.snapshot(position));
        }
        store.poll_checkpoint();
        for _ in 0..6 {
            let (snapshot, seed) = (&held[random.random_range(0..held.len())], random.random());
            let snapshot = snapshot.as_of(random.random_range(0..=2 * snapshot.position()));
            model.seek(snapshot.position(), ViewName::Reliability);
            let found = snapshot.read(&Abandoned::default(), |view| answers(view, seed)).unwrap();
            assert_eq!(found, answers(&model, seed), "as of {} at {position}", snapshot.position());
        }
    }
    drop((held, store));
    let segments = std::fs::read_dir(folder.path().join("files")).unwrap().count();
    assert!((1..8).contains(&segments), "13 checkpoints left {segments} segments");
}

#[test]
fn readings_are_found_in_time_order_wherever_they_arrive_among_the_others() {
    let (folder, random) = (tempfile::tempdir().unwrap(), &mut StdRng::seed_from_u64(3));
    let (mut store, mut keys) = (open(folder.path()), Vec::new());
    // Some share a second, and some are from before 1970.
    let any_time =
        |random: &mut StdRng| time(0) + Span::from_micros(250_000 * random.random_range(-500..4_000));
    for position in 1..=5_000 {
        keys.push((any_time(random), position));
        add_plain_reading(&mut store, keys[position as usize - 1]);
    }
    keys.sort();
    for _ in 0..500 {
        let [from, to] = [(); 2].map(|()| (any_time(random), random.random_range(0..5_000)));
        let (order, limit) = (
            [SortOrder::Ascending, SortOrder::Descending][random.random_range(0..2)],
            random.random_range(1..50),
        );
        let expected = order.apply(keys.iter().copied()).filter(|key| (from..=to).contains(key)).take(limit);
        let found = store.readings("A", from..=to, order, limit);
        assert_eq!(Vec::from_iter(found.heads().iter().map(Head::key)), Vec::from_iter(expected));
    }
}

fn add_plain_reading(store: &mut ViewStore, (at, position): RowKey) {
    let observation = Observation { asset: Some("A".into()), at, ..Observation::default() };
    let single = SingleReading::new(&observation);
    let shape = single.reading().shape.clone();
    let layout = Arc::new(Layout { shape, by: None, actor: None, unjudged: false, late: false });
    store.seek(position, ViewName::Readings);
    store.add_reading(&single.reading(), Recording { position, recorded_at: at, layout: &layout });
}

fn filled(folder: &Path, positions: u64) -> ViewStore {
    let (mut store, random) = (open(folder), &mut StdRng::seed_from_u64(2));
    let mut model = MemoryStore::default();
    (1..=positions).for_each(|position| write(random, position, [&mut store, &mut model]));
    commit(&mut store, positions);
    store.checkpoint(Memories::default());
    store.await_checkpoint();
    store
}

fn count_readings(snapshot: &Snapshot) -> Result<usize, ReadError> {
    snapshot.read(&Abandoned::default(), |view| {
        ["A", "B"].iter().map(|asset| view.each_row(asset, ALL_ROWS, SortOrder::Ascending).count()).sum()
    })
}

#[test]
fn a_changed_bit_in_a_segment_is_an_error_and_never_fewer_readings() {
    let folder = tempfile::tempdir().unwrap();
    assert_eq!(count_readings(&filled(folder.path(), 20_000).snapshot(20_000)).unwrap(), 20_000);
    let path = folder.path().join("files/0.parquet");
    let whole = std::fs::read(&path).unwrap();
    for place in [10, whole.len() / 2, whole.len() - 20] {
        let mut bytes = whole.clone();
        bytes[place] ^= 1;
        std::fs::write(&path, bytes).unwrap();
        let store = open(folder.path());
        assert!(matches!(count_readings(&store.snapshot(20_000)), Err(ReadError::Damaged(_))));
        assert!(store.damage().is_some());
    }
}

/// The segment is damaged, so that reading it would show.
#[test]
fn a_page_that_the_nearest_readings_fill_reads_no_others() {
    let folder = tempfile::tempdir().unwrap();
    drop(filled(folder.path(), 100));
    let path = folder.path().join("files/0.parquet");
    std::fs::write(&path, vec![0; std::fs::read(&path).unwrap().len()]).unwrap();
    for (order, at) in [(SortOrder::Ascending, time(-1_000)), (SortOrder::Descending, time(1_000))] {
        let mut store = open(folder.path());
        add_plain_reading(&mut store, (at, 101));
        assert_eq!(store.readings("A", ALL_ROWS, order, 1).heads()[0].at, at);
        assert_eq!(store.damage(), None);
        store.readings("A", ALL_ROWS, order, 2);
        assert!(store.damage().is_some());
    }
}

#[test]
fn a_view_that_starts_afresh_leaves_the_others_and_fails_whoever_asks_for_it() {
    let folder = tempfile::tempdir().unwrap();
    let mut store = filled(folder.path(), 100);
    let held = store.snapshot(100);
    store.start_afresh(&[ViewName::Requests]).unwrap();
    assert!(matches!(count_readings(&held), Err(ReadError::Rebuilding(ViewName::Requests))));
    drop((held, store));
    let store = open(folder.path());
    assert_eq!(VIEWS.map(|view| store.tip(view).position), [0, 100]);
    assert_eq!(count_readings(&store.snapshot(100)).unwrap(), 100);
    let asked = store
        .snapshot(100)
        .read(&Abandoned::default(), |view| view.get_at(&[ViewName::Requests as u8, 0], 100));
    assert!(matches!(asked, Err(ReadError::Rebuilding(ViewName::Requests))));
}

#[test]
fn a_view_that_is_lost_after_a_checkpoint_was_cut_short_takes_no_other_with_it() {
    let folder = tempfile::tempdir().unwrap();
    let disk = Arc::new(LocalDisk::new(folder.path().into()));
    let open = || ViewStore::open(disk.clone()).unwrap();
    let checkpoint = |position| {
        let mut store = open();
        store.seek(position, ViewName::Worker);
        store.write(&[ViewName::Worker as u8, 0], Write::Set(&[]));
        commit(&mut store, position);
        let worker = store.write_memory(ViewName::Worker, |sink| sink(b"state"));
        store.checkpoint(Memories { readings: None, worker });
    };
    checkpoint(1);
    let (current, file) = (disk.current().unwrap(), folder.path().join("files/0.worker"));
    let (manifest, memory) = (current.get(&MANIFEST_KEY).unwrap(), std::fs::read(&file).unwrap());
    checkpoint(2);
    // The disk is put back as it was just before that wrote its manifest.
    current.write(&mut |sink| sink(&MANIFEST_KEY, manifest.as_deref())).unwrap();
    std::fs::write(file, memory).unwrap();
    assert_eq!(open().tip(ViewName::Worker).position, 2);

    disk.remove_keyspace("worker-0").unwrap();
    let store = open();
    assert_eq!([ViewName::Worker, ViewName::Requests].map(|view| store.tip(view).position), [0, 1]);
}
