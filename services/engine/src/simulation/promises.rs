//! What must hold, whatever went wrong.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::json;
use techlog_domain::store::{ALL_ROWS, KeyRange, Order, View};
use techlog_domain::{Cause, Event, Span, Status, Tally};
use techlog_wire::chain::Chain;
use techlog_wire::commit;

use super::disk::FaultyDisk;
use super::log::{FaultyLog, Stream};
use super::node::Node;
use super::senders::{ASSETS, Senders};
use crate::projector::Projector;

#[derive(Debug)]
#[expect(dead_code, reason = "the texts are for whoever reads a failure")]
pub enum Broken {
    Chain(String),
    Lost(String),
    AppliedTwice(String),
    Receipt(String),
    Request(String),
    Replay(String),
    ShownEarly(String),
}

pub fn shows_only_what_is_stored(projector: &Projector, log: &Stream) -> Result<(), Broken> {
    let (views, tip) = (projector.views(), &projector.tip);
    let stored = tip.sequence.checked_sub(1).map(|index| commit::hash(&log.messages[index as usize]));
    let rows = ASSETS.iter().flat_map(|asset| views.rows(asset, ALL_ROWS, Order::Descending, 1));
    let shown = rows.map(|row| row.stamp.position).fold(Tally::of(&**views).position, u64::max);
    if shown > tip.position || stored.is_some_and(|hash| hash != tip.head) {
        return Err(Broken::ShownEarly(format!("the views show position {shown}, and the log has {tip:?}")));
    }
    Ok(())
}

pub fn read_log(log: &Stream) -> Result<Vec<Cause>, Broken> {
    let (mut chain, mut causes) = (Chain::default(), Vec::new());
    for stored in &log.messages {
        let linked = chain.link(stored).and_then(|commit| chain.check_end().map(|()| commit));
        let commit = linked.map_err(|fault| Broken::Chain(fault.to_string()))?;
        causes.extend(commit.into_iter().flat_map(|commit| commit.causes));
    }
    Ok(causes)
}

fn serial(cause: &Cause) -> Option<usize> {
    match &cause.input {
        Event::ObservationRecorded(reading) => {
            let (_, value) = reading.values.iter().find(|(name, _)| name.as_str() == "serial")?;
            Some(json!(value.datum).as_f64()? as usize)
        }
        Event::InputRejected(rejection) => rejection.reason.parse().ok(),
        _ => cause.key.as_ref()?.as_str().parse().ok(),
    }
}

/// No acknowledged command is lost, none is applied twice, and each receipt tells the truth.
pub fn counts_once(causes: &[Cause], senders: &Senders) -> Result<(), Broken> {
    let (mut positions, mut position) = (BTreeMap::new(), 1);
    for cause in causes {
        if let Some(first) = serial(cause).and_then(|serial| positions.insert(serial, position)) {
            return Err(Broken::AppliedTwice(format!("the command at {first} is also at {position}")));
        }
        position += cause.events().count() as u64;
    }
    for serial in 0..senders.commands.len() {
        // What has no receipt by now went through the inbox.
        let receipts = senders.receipts.get(&serial).map_or(&[][..], Vec::as_slice);
        let promised =
            receipts.is_empty() || receipts.iter().any(|receipt| receipt.status != Status::Refused);
        let logged = positions.get(&serial).copied();
        if promised && logged.is_none() {
            return Err(Broken::Lost(format!("command {serial}, with the receipts {receipts:?}")));
        }
        if receipts.iter().any(|receipt| receipt.position.is_some() && receipt.position != logged) {
            return Err(Broken::Receipt(format!("command {serial} is at {logged:?}, but got {receipts:?}")));
        }
    }
    let inbox: Vec<u64> = senders.inbox.iter().flat_map(|(_, ticket)| ticket).map(|s| positions[s]).collect();
    inbox.is_sorted().then_some(()).ok_or_else(|| Broken::Receipt(format!("the inbox went in as {inbox:?}")))
}

/// A rule has one unfinished request for an asset at a time, and every request has its own number.
pub fn one_request_for_one_fault(causes: &[Cause]) -> Result<(), Broken> {
    let (mut unfinished, mut ids) = (BTreeMap::new(), BTreeSet::new());
    for event in causes.iter().flat_map(Cause::events) {
        match event {
            Event::RequestRaised(request) => {
                let line = request.rule.as_ref().map(|rule| (rule, &request.asset));
                let second = line.is_some_and(|line| unfinished.insert(line, &request.id).is_some());
                if second || !ids.insert(&request.id) {
                    return Err(Broken::Request(format!("{} is a second request", request.id)));
                }
            }
            Event::RequestCompleted(change) => unfinished.retain(|_, id| **id != change.id),
            _ => {}
        }
    }
    Ok(())
}

/// Every key and row of the records, with the rules' memory. Only a writer drops the timers that
/// cause nothing, so all are run out first, which shows too that the rest would fire alike.
fn state(node: &mut Node) -> BTreeSet<String> {
    let projector = node.projector();
    let later = projector.site.tally().recorded_at + Span::days(1);
    while projector.site.tick(&mut projector.draft, later, later).is_some() {}
    assert!(node.checkpoint());
    let views = node.projector().views();
    let keys = views.scan(&KeyRange { start: Vec::new(), end: vec![0x80] }, Order::Ascending, 1 << 20);
    let keys = keys.into_iter().map(|(key, value)| format!("{} = {}", key.escape_ascii(), printed(&value)));
    let rows = ASSETS.iter().flat_map(|asset| views.rows(asset, ALL_ROWS, Order::Ascending, 1 << 20));
    keys.chain(rows.map(|row| printed(json!(row).to_string().as_bytes()))).collect()
}

fn printed(bytes: &[u8]) -> String {
    if bytes.len() > 2_000 { commit::hash(bytes) } else { String::from_utf8_lossy(bytes).replace('"', "'") }
}

pub fn live_equals_replayed(nodes: &mut [Node], log: &FaultyLog) -> Result<(), Broken> {
    let mut fresh = Node::start(FaultyDisk::default(), log);
    fresh.follow(usize::MAX)?;
    let replayed = state(&mut fresh);
    for node in nodes {
        node.follow(usize::MAX)?;
        let live = state(node);
        if live != replayed {
            let (extra, missing): (Vec<_>, Vec<_>) =
                (live.difference(&replayed).collect(), replayed.difference(&live).collect());
            return Err(Broken::Replay(format!("the live views have {extra:?} and lack {missing:?}")));
        }
    }
    Ok(())
}
