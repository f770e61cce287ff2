use techlog_domain::{Cause, SEMANTICS, Time};
use techlog_wire::commit::{self, FORMAT, Header};

use super::*;

const READING: &str = r#"{"recorded_at":"2026-01-05T10:00:00Z","input":{"observation.recorded":{"asset":"P-7","at":"2026-01-05T10:00:00Z"}}}"#;

/// A reading, and a consequence that no rule gives.
fn forged() -> Cause {
    let cause: Cause = serde_json::from_str(READING).unwrap();
    Cause { derived: vec![cause.input.clone()], ..cause }
}

/// One commit for each cause, with its rule semantics.
fn commits(causes: &[(u32, Cause)]) -> Vec<Vec<u8>> {
    let (mut previous, mut position, mut stored) = (NO_HASH.to_owned(), 1, Vec::new());
    for (number, (semantics, cause)) in (1..).zip(causes) {
        let (mut text, events) = (Vec::new(), cause.events().count() as u64);
        techlog_wire::entry::write(&cause.clone().into(), &mut text);
        let header = Header {
            format: FORMAT,
            semantics: *semantics,
            number,
            previous,
            position,
            events,
            recorded_at: Time::MIN,
            inbox: None,
            part: None,
            skipped: Vec::new(),
        };
        let packed = commit::pack(&header, &text);
        (previous, position) = (commit::hash(&packed), position + events);
        stored.push(packed);
    }
    stored
}

fn honest(count: usize) -> Vec<Vec<u8>> {
    commits(&vec![(SEMANTICS, serde_json::from_str(READING).unwrap()); count])
}

fn archived(messages: &[Vec<u8>]) -> Vec<u8> {
    let frames = messages.iter().flat_map(|message| archive::frame(message));
    archive::opening().into_iter().chain(frames).chain(archive::closing(messages.len() as u64)).collect()
}

#[track_caller]
fn assert_names(archive: &[u8], head: Option<&str>, number: usize) {
    let fault = verify(archive, head).unwrap_err().to_string();
    assert!(fault.contains(&format!("commit {number} is ")), "not commit {number}: {fault}");
}

#[test]
fn any_changed_missing_or_swapped_byte_names_its_commit() {
    let messages = honest(3);
    let whole = archived(&messages);
    assert_eq!(verify(&whole[..], None).unwrap().commits, 3);
    let ends: Vec<_> = (1..=3).map(|count| archived(&messages[..count]).len() - 12).collect();
    for place in 0..whole.len() {
        let (mut changed, mut missing, mut swapped) = (whole.clone(), whole.clone(), whole.clone());
        changed[place] ^= 1;
        missing.remove(place);
        swapped.swap(place, (place + 1).min(whole.len() - 1));
        for damaged in [&changed, &missing, &swapped, &whole[..place]] {
            if damaged != whole {
                let first = damaged.iter().zip(&whole).take_while(|(a, b)| a == b).count();
                assert_names(damaged, None, 1 + ends.partition_point(|end| *end <= first));
            }
        }
    }
    assert_names(&[&whole[..], &[0]].concat(), None, 4);
}

#[test]
fn a_missing_repeated_or_reordered_commit_is_named() {
    let messages = honest(4);
    for (order, number) in [(&[0, 2, 3][..], 2), (&[0, 1, 3], 3), (&[1, 0, 2, 3], 1), (&[0, 1, 1, 2, 3], 3)] {
        let shuffled: Vec<_> = order.iter().map(|index| messages[*index].clone()).collect();
        assert_names(&archived(&shuffled), None, number);
    }
}

#[test]
fn only_a_head_shows_that_the_end_was_cut_off() {
    let messages = honest(3);
    let (cut, heads) =
        (archived(&messages[..2]), messages.iter().map(|m| commit::hash(m)).collect::<Vec<_>>());
    assert_eq!(verify(&cut[..], Some(&heads[0])).unwrap().proven_position, Some(1));
    assert_names(&cut, Some(&heads[2]), 3);
}

#[test]
fn older_semantics_excuse_no_forgery_on_data_in_time_order() {
    for semantics in 1..=SEMANTICS {
        let replayed = replay(&archived(&commits(&[(semantics, forged())]))[..]).unwrap();
        assert_eq!((replayed.differences, replayed.under_older_semantics), (1, 0));
    }
}

#[test]
fn a_log_of_newer_semantics_asks_for_an_upgrade() {
    let archive = archived(&commits(&[(SEMANTICS + 1, forged())]));
    assert!(replay(&archive[..]).unwrap_err().to_string().contains("upgrade"));
}
