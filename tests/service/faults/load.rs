//! Senders that never give up, and the check that what they were promised has been kept.

use std::collections::BTreeMap;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use super::odd_frames::ODD;
use super::streams::Streams;
use crate::harness::frames::RawNats;
use crate::harness::*;

const SENDERS: usize = 2;
/// This pause between sends leaves the cores to the processes under test, and keeps the final check short.
const PACE: Duration = Duration::from_millis(25);
/// More than two slices, so that a kill can fall inside the body.
const LARGE_BODY_READINGS: u64 = 2_100;

#[derive(Default)]
struct LoadState {
    user: &'static str,
    http: Mutex<Vec<String>>,
    nats: Mutex<Vec<String>>,
    stopping: AtomicBool,
    /// For each sender, the inbox and then the awkward device, how many bodies were acknowledged.
    acknowledged: [AtomicUsize; SENDERS + 2],
}

/// An asset and the serial number of its reading.
type Reading = (String, u64);

pub struct Load {
    shared: Arc<LoadState>,
    threads: Vec<JoinHandle<Vec<Reading>>>,
}

impl Load {
    /// `user` is the producers' login to the broker, if it has logins.
    pub fn start(user: &'static str) -> Load {
        let shared = Arc::new(LoadState { user, ..LoadState::default() });
        let spawn = |sender| {
            let shared = shared.clone();
            thread::spawn(move || match sender {
                ..SENDERS => send(&shared, sender),
                SENDERS => publish(&shared),
                _ => publish_awkwardly(&shared),
            })
        };
        Load { threads: (0..SENDERS + 2).map(spawn).collect(), shared }
    }

    /// Points the load at these services. Call it with none before a kill, since another test may be given
    /// the port that is freed.
    pub fn aim(&self, services: &[&Service]) {
        *self.shared.http.lock().unwrap() = services.iter().map(|service| service.http.clone()).collect();
        let brokers = services.iter().take(1).flat_map(|service| service.nats.split(','));
        *self.shared.nats.lock().unwrap() = brokers.map(String::from).collect();
    }

    /// Waits until every sender has been acknowledged anew.
    #[track_caller]
    pub fn flows(&self) {
        let counts = || self.shared.acknowledged.each_ref().map(|count| count.load(SeqCst));
        let before = counts();
        until("the load to flow", || counts().iter().zip(before).all(|(now, before)| *now >= before + 2));
    }

    /// No acknowledged command is lost, none counts twice, and each fault has one request.
    pub fn check_promises(mut self, service: &Service) {
        self.flows();
        self.shared.stopping.store(true, SeqCst);
        let promised: Vec<_> = self.threads.drain(..).flat_map(|thread| thread.join().unwrap()).collect();
        until("the inbox and the outbox to empty", || {
            let status = super::status(service);
            status["ready"] == true && status["inbox_waiting"] == 0 && status["outbox_waiting"] == 0
        });
        let stored = counted(service.list("observations").iter().map(|reading| {
            let serial = &reading["values"]["serial"];
            (text(&reading["asset"]), serial.get("value").unwrap_or(serial).as_f64().unwrap() as u64)
        }));
        let lost: Vec<_> = promised.iter().filter(|reading| !stored.contains_key(reading)).collect();
        let repeated: Vec<_> = stored.iter().filter(|(_, times)| **times > 1).collect();
        assert!(lost.is_empty() && repeated.is_empty(), "lost: {lost:?}; applied twice: {repeated:?}");

        let requests = service.list("requests");
        let titles = counted(requests.iter().map(|request| text(&request["title"])));
        assert!(titles.values().all(|times| *times == 1), "a second request: {titles:?}");
        assert!(["Cool P-0", "Cool P-1", "Cool P-inbox"].iter().all(|title| titles.contains_key(*title)));
        service.run(&["audit", "replay"]).text();
        assert_eq!(self.announced(), counted(requests.iter().map(|request| text(&request["id"]))));
        println!("{} acknowledged readings, {} requests", promised.len(), requests.len());
    }

    /// How often the `out` stream says that each request was raised.
    fn announced(&self) -> BTreeMap<String, usize> {
        let streams = Streams::at(&self.shared.nats.lock().unwrap(), self.shared.user).unwrap();
        let events = (1..=streams.info("OUT").state.last_sequence)
            .map(|sequence| serde_json::from_slice::<Value>(&streams.message("OUT", sequence)).unwrap());
        let raised = events.filter(|event| text(&event["type"]).ends_with("request.raised"));
        counted(raised.map(|event| text(&event["data"]["id"])))
    }
}

impl Drop for Load {
    fn drop(&mut self) {
        self.shared.stopping.store(true, SeqCst);
    }
}

fn text(value: &Value) -> String {
    value.as_str().unwrap().into()
}

fn counted<T: Ord>(items: impl Iterator<Item = T>) -> BTreeMap<T, usize> {
    let mut counts = BTreeMap::new();
    items.for_each(|item| *counts.entry(item).or_default() += 1);
    counts
}

/// The fault comes and goes, and is never repaired.
fn reading(asset: &str, serial: u64) -> Value {
    json!({"asset": asset, "values": {"serial": serial, "temperature": if serial % 20 < 10 { 104 } else { 90 }}})
}

/// Sends each body again, to any process, until it has its receipts.
fn send(shared: &LoadState, sender: usize) -> Vec<Reading> {
    let client = reqwest::blocking::Client::builder().no_proxy().timeout(Duration::from_secs(8));
    let (client, asset, mut serial) = (client.build().unwrap(), format!("P-{sender}"), 0);
    for attempt in (sender..).take_while(|_| !shared.stopping.load(SeqCst)) {
        thread::sleep(PACE);
        let urls = shared.http.lock().unwrap().clone();
        let Some(url) = urls.get(attempt % urls.len().max(1)) else { continue };
        let mut body = vec![reading(&asset, serial)];
        body[0]["at"] = json!(1_767_225_600 + serial);
        if serial % 16 == 0 {
            let title = format!("Round {serial} of {asset}");
            body.push(json!({"type": "request.raise", "key": title, "asset": asset, "title": title}));
        }
        let Ok(answer) = client.post(format!("{url}/v1/commands")).json(&body).send() else { continue };
        match answer.status().as_u16() {
            200 => serial = shared.acknowledged[sender].fetch_add(1, SeqCst) as u64 + 1,
            status => assert_eq!(status, 503, "{:?}", answer.text()),
        }
    }
    (0..serial).map(|serial| (asset.clone(), serial)).collect()
}

/// Publishes each reading once, with no time, so that only the inbox position keeps it from counting twice.
fn publish(shared: &LoadState) -> Vec<Reading> {
    let (mut streams, mut promised) = (None, Vec::new());
    for serial in (0..).take_while(|_| !shared.stopping.load(SeqCst)) {
        thread::sleep(PACE);
        let addresses = shared.nats.lock().unwrap().clone();
        streams = streams.or_else(|| addresses.first().and_then(|_| Streams::at(&addresses, shared.user)));
        // The first reading that is stored must be hot, since the final check expects its request.
        let mut body = reading("P-inbox", serial);
        if promised.is_empty() {
            body["values"]["temperature"] = json!(104);
        }
        streams = streams.filter(|streams| streams.publish("techlog.main.in.x", body.to_string()).is_ok());
        if streams.is_some() {
            promised.push(("P-inbox".into(), serial));
            shared.acknowledged[SENDERS].fetch_add(1, SeqCst);
        }
    }
    promised
}

/// Publishes under each odd subject and header in turn, and now and then a large body. None is sent twice.
fn publish_awkwardly(shared: &LoadState) -> Vec<Reading> {
    let (mut promised, mut serial) = (Vec::new(), 0);
    for (round, (end, header)) in ODD.iter().cycle().enumerate().take_while(|_| !shared.stopping.load(SeqCst))
    {
        thread::sleep(4 * PACE);
        let addresses = shared.nats.lock().unwrap().clone();
        let address = addresses.get(round % addresses.len().max(1));
        let Some(mut device) = address.and_then(|url| RawNats::try_connect(url, shared.user)) else {
            continue;
        };
        let serials = serial..serial + if round % 21 == 1 { LARGE_BODY_READINGS } else { 1 };
        let line = |serial| format!("{}\n", json!({"asset": "P-awkward", "values": {"serial": serial}}));
        let body: String = serials.clone().map(line).collect();
        serial = serials.end;
        device.publish(&[b"techlog.main.query.", *end, b" _INBOX.", end].concat(), header, b"");
        device.publish(&[b"techlog.main.cmd _INBOX.", *end].concat(), header, b"[]");
        device.send(format!("SUB _INBOX.awkward{round} 1\r\n").as_bytes());
        let subjects = [b"techlog.main.in.", *end, format!(" _INBOX.awkward{round}").as_bytes()].concat();
        device.publish(&subjects, header, body.as_bytes());
        device.give_up_after(Duration::from_secs(2));
        if device.read_through("\"seq\"").is_some_and(|answer| !answer.contains("\"error\"")) {
            promised.extend(serials.map(|serial| ("P-awkward".to_owned(), serial)));
            shared.acknowledged[SENDERS + 1].fetch_add(1, SeqCst);
        }
    }
    promised
}
