//! What must hold, whatever went wrong.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use bytes::Bytes;
use serde_json::{Value, json};
use techlog_domain::records::observation::ALL_ROWS;
use techlog_domain::store::{KeyRange, View, ViewName};
use techlog_domain::{Cause, Event, Scrutiny, SortOrder, Status};
use techlog_store::{Snapshot, ViewStore};
use techlog_wire::chain::Chain;
use techlog_wire::commit;

use super::broker::SimulatedStreams;
use super::chance::SeededChance;
use super::disk::{DiskContents, ForgetfulDisk};
use super::senders::{ASSETS, Senders};
use crate::replica::Replica;
use crate::shared::Shared;

#[derive(Debug)]
#[expect(dead_code, reason = "the texts are for whoever reads a failure")]
pub enum BrokenPromise {
    Chain(String),
    Lost(String),
    AppliedTwice(String),
    Receipt(String),
    Request(String),
    Replay(String),
    ShownEarly(String),
    /// A process had to start its views again from nothing.
    ViewsLost,
    /// What was waited for, and each process's fault.
    Stalled(&'static str, Vec<Option<String>>),
}

pub fn shows_only_what_is_stored(shared: &Shared, log: &[Bytes]) -> Result<(), BrokenPromise> {
    let tip = shared.state.get().tip;
    let is_stored = tip.sequence == 0
        || log.get(tip.sequence as usize - 1).is_some_and(|stored| commit::hash(stored) == tip.head);
    if is_stored { Ok(()) } else { Err(BrokenPromise::ShownEarly(format!("{tip:?}"))) }
}

/// Reads the log as an auditor would, into views that are never stored.
pub fn replay(log: &[Bytes], chance: &SeededChance) -> Result<(Vec<Cause>, Replica), BrokenPromise> {
    let mut replica = Replica::open(
        ViewStore::open(Arc::new(ForgetfulDisk::new(DiskContents::default(), chance))).unwrap(),
    );
    let (mut chain, mut causes, mut diverged) = (Chain::default(), Vec::new(), None);
    for stored in log {
        let linked = chain.link(stored).and_then(|commit| chain.check_end().map(|()| commit));
        let Some(commit) = linked.map_err(|fault| BrokenPromise::Chain(fault.to_string()))? else { continue };
        let manner = (commit.header.semantics, Scrutiny::InputsToo);
        replica
            .follow(&commit, chain.tip.clone(), manner, |divergence| _ = diverged.get_or_insert(divergence));
        causes.extend(commit.entries.iter().flat_map(|entry| entry.causes()).map(|cause| cause.into_owned()));
        chance.note("commit in parts", commit.header.part.is_some().into());
        chance.note(
            "inbox message cut by a commit",
            commit.header.inbox.is_some_and(|inbox| inbox.commands.is_some()).into(),
        );
    }
    for (fault, input) in [("timer", "timer.fired"), ("revision", "history.revised")] {
        chance.note(fault, causes.iter().filter(|cause| cause.input.type_name() == input).count() as u64);
    }
    diverged.map_or(Ok((causes, replica)), |divergence| Err(BrokenPromise::Replay(format!("{divergence:?}"))))
}

fn serial(cause: &Cause) -> Option<usize> {
    match &cause.input {
        Event::ObservationRecorded(reading) => {
            let (_, value) = reading.values.iter().find(|(name, _)| name.as_str() == "serial")?;
            Some(json!(value.datum).as_f64()? as usize)
        }
        Event::InputRejected(rejection) => rejection.reason.split(['-', '`']).nth(2)?.parse().ok(),
        _ => cause.key.as_ref()?.as_str().parse().ok(),
    }
}

/// No acknowledged command is lost, none is applied twice, and each receipt tells the truth.
pub fn counts_once(causes: &[Cause], senders: &Senders) -> Result<(), BrokenPromise> {
    let (mut positions, mut position) = (BTreeMap::new(), 1);
    for cause in causes {
        if let Some(first) = serial(cause).and_then(|serial| positions.insert(serial, position)) {
            return Err(BrokenPromise::AppliedTwice(format!("the command at {first} is also at {position}")));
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
            return Err(BrokenPromise::Lost(format!("command {serial}, with the receipts {receipts:?}")));
        }
        if receipts.iter().any(|receipt| receipt.position.is_some() && receipt.position != logged) {
            return Err(BrokenPromise::Receipt(format!(
                "command {serial} is at {logged:?}, but got {receipts:?}"
            )));
        }
    }
    let inbox: Vec<u64> = senders.inbox.iter().flatten().map(|s| positions[s]).collect();
    inbox
        .is_sorted()
        .then_some(())
        .ok_or_else(|| BrokenPromise::Receipt(format!("the inbox went in as {inbox:?}")))
}

/// A rule has one unfinished request for an asset at a time, and every request has its own number.
pub fn one_request_for_one_fault(causes: &[Cause]) -> Result<(), BrokenPromise> {
    let (mut unfinished, mut ids) = (BTreeMap::new(), BTreeSet::new());
    for event in causes.iter().flat_map(Cause::events) {
        match event {
            Event::RequestRaised(request) => {
                let fault = request.rule.as_ref().map(|rule| (rule, &request.asset));
                let second = fault.is_some_and(|fault| unfinished.insert(fault, &request.id).is_some());
                if second || !ids.insert(&request.id) {
                    return Err(BrokenPromise::Request(format!("{} is a second request", request.id)));
                }
            }
            Event::RequestCompleted(completed) => unfinished.retain(|_, id| **id != completed.change.id),
            Event::RequestCancelled(change) => unfinished.retain(|_, id| **id != change.id),
            _ => {}
        }
    }
    Ok(())
}

pub fn every_request_is_published(causes: &[Cause], streams: &SimulatedStreams) -> Result<(), BrokenPromise> {
    let raised = streams.out.values().filter(|(kind, _)| kind == "request.raised");
    let published = Vec::from_iter(
        raised.map(|(_, body)| serde_json::from_slice::<Value>(body).unwrap()["data"]["id"].take()),
    );
    for event in causes.iter().flat_map(Cause::events) {
        if let Event::RequestRaised(request) = event
            && published.iter().filter(|id| **id == request.id.as_str()).count() != 1
        {
            return Err(BrokenPromise::Request(format!(
                "{} is not once among those published: {published:?}",
                request.id
            )));
        }
    }
    Ok(())
}

/// All that a process showed at one moment, as of then and as of an earlier position.
pub struct ShownViews([(u64, BTreeSet<String>); 2]);

/// Every key and row. The worker's are left out, since only a writer strikes off the timers that cause nothing.
fn everything(view: &dyn View) -> BTreeSet<String> {
    let views = ViewName::ALL.iter().filter(|name| **name != ViewName::Worker).map(|name| *name as u8);
    let whole = |name| KeyRange { start: vec![name], end: vec![name, u8::MAX, u8::MAX, u8::MAX] };
    let keys = views.flat_map(|name| view.scan(&whole(name), SortOrder::Ascending, usize::MAX));
    let keys = keys.map(|(key, value)| format!("{} = {}", key.escape_ascii(), printed(&value)));
    let rows = ASSETS.iter().flat_map(|asset| view.each_row(asset, ALL_ROWS, SortOrder::Ascending));
    keys.chain(rows.map(|row| printed(json!((row.stamp, row.late, row.observation)).to_string().as_bytes())))
        .collect()
}

fn printed(bytes: &[u8]) -> String {
    if bytes.len() > 2_000 { commit::hash(bytes) } else { String::from_utf8_lossy(bytes).replace('"', "'") }
}

impl ShownViews {
    /// None while the process refuses to show some view.
    pub fn of(shared: &Shared, chance: &SeededChance) -> Option<ShownViews> {
        let views = shared.state.get().views?;
        let as_of =
            |position| Some((position, views.as_of(position).read(&Default::default(), everything).ok()?));
        Some(ShownViews([
            as_of(views.position())?,
            as_of(chance.below(views.position() as usize + 1) as u64)?,
        ]))
    }

    pub fn is_of(&self, replayed: &Snapshot) -> Result<(), BrokenPromise> {
        self.0.iter().try_for_each(|(position, live)| {
            let replayed = replayed.as_of(*position).read(&Default::default(), everything).unwrap();
            let (extra, missing) =
                (Vec::from_iter(live.difference(&replayed)), Vec::from_iter(replayed.difference(live)));
            let differ = || {
                BrokenPromise::Replay(format!(
                    "as of {position}, the live views have {extra:?} and lack {missing:?}"
                ))
            };
            (*live == replayed).then_some(()).ok_or_else(differ)
        })
    }
}
