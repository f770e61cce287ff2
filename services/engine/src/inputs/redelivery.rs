//! Knows a message again that a plant's broker delivers twice, because our acknowledgement never reached it.
//!
//! A reading with a time is a duplicate by itself. One without is given its time of receipt, so that time is
//! noted in our broker before the reading is stored, and the second delivery gets the same.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};
use techlog_broker::MqttMessage;
use techlog_domain::{Span, Time, digest};
use tokio::time::{Duration, Instant};

use super::MqttSource;
use crate::EngineError;
use crate::shared::Shared;

/// This is half of all packet ids. Mosquitto sends thousands ahead of our acknowledgements, whatever its
/// settings say.
const MOST_DELIVERIES: usize = 1 << 15;
/// Deliveries are stored in pages, so that adding one does not write all the others again.
const PAGE_DELIVERIES: u64 = 256;
const PAGES: u64 = MOST_DELIVERIES as u64 / PAGE_DELIVERIES + 1;
/// Answers that are handled closer together than this have waited in our queue, and so prove nothing.
const ANSWERS_APART: Duration = Duration::from_secs(5);

#[derive(Clone, Serialize, Deserialize)]
struct MqttDelivery {
    #[serde(rename = "id")]
    packet_id: u16,
    /// The checksum of the topic and the payload. It is needed because a broker reuses packet ids.
    #[serde(rename = "sum")]
    checksum: u32,
    #[serde(rename = "at")]
    received_at: Time,
    #[serde(skip)]
    is_stored: bool,
}

/// Its JSON is kept in the broker, and must open in every later release. Deliveries are numbered in their order.
#[derive(Serialize, Deserialize)]
struct DeliveryPage {
    filter: Option<String>,
    /// The broker is known to have our acknowledgements of those before this one.
    unconfirmed_from: u64,
    /// The number of the page's first delivery.
    first: u64,
    deliveries: Vec<MqttDelivery>,
}

/// What we know of our session with a plant's broker.
#[derive(Default)]
pub struct SessionNote {
    /// The topic filter that the session is subscribed to.
    filter: Option<String>,
    /// The deliveries that the broker may send again, from the number `first` on.
    deliveries: VecDeque<MqttDelivery>,
    first: u64,
    /// The number of the first delivery whose page has changed, or None if all pages are saved.
    unsaved_from: Option<u64>,
    /// When the broker last answered on this connection, and how many deliveries were acknowledged by then.
    answered: Option<(Instant, u64)>,
    last_received_at: Time,
}

fn key(source: &MqttSource, page: u64) -> String {
    format!("mqtt.{}.{}", digest(&(source.access.to_string(), &source.client_id)), page % PAGES)
}

impl SessionNote {
    pub async fn load(shared: &Shared, source: &MqttSource) -> Result<SessionNote, EngineError> {
        let mut pages = Vec::new();
        for page in 0..PAGES {
            // The pages are filled in turn, so the first that is missing ends them.
            let Ok(page) =
                serde_json::from_slice::<DeliveryPage>(&shared.broker.note(&key(source, page)).await?.value)
            else {
                break;
            };
            pages.push(page);
        }
        pages.sort_by_key(|page| page.first);
        let Some(last) = pages.last() else { return Ok(SessionNote::default()) };
        let (filter, from, end) =
            (last.filter.clone(), last.unconfirmed_from, last.first + last.deliveries.len() as u64);
        let numbered = pages.into_iter().flat_map(|page| (page.first..).zip(page.deliveries));
        let deliveries: VecDeque<_> =
            numbered.filter(|(number, _)| *number >= from).map(|(_, it)| it).collect();
        Ok(SessionNote { filter, first: end - deliveries.len() as u64, deliveries, ..SessionNote::default() })
    }

    /// Writes the pages that have changed. Call [`SessionNote::note_stored`] afterwards.
    pub async fn save(&self, shared: &Shared, source: &MqttSource) -> Result<(), EngineError> {
        let Some(unsaved_from) = self.unsaved_from else { return Ok(()) };
        for number in unsaved_from / PAGE_DELIVERIES..=self.end() / PAGE_DELIVERIES {
            let (start, end) = (number * PAGE_DELIVERIES, self.end().min((number + 1) * PAGE_DELIVERIES));
            let first = start.max(self.first).min(end);
            let places = first.saturating_sub(self.first) as usize..end.saturating_sub(self.first) as usize;
            let deliveries = self.deliveries.range(places).cloned().collect();
            let page =
                DeliveryPage { filter: self.filter.clone(), unconfirmed_from: self.first, first, deliveries };
            let bytes = serde_json::to_vec(&page).unwrap_or_default();
            shared.broker.set_note(&key(source, number), bytes.into(), None).await?;
        }
        Ok(())
    }

    /// The number of the next delivery.
    fn end(&self) -> u64 {
        self.first + self.deliveries.len() as u64
    }

    fn note_change(&mut self) {
        self.unsaved_from.get_or_insert(self.end());
    }

    fn forget_before(&mut self, number: u64) {
        if number > self.first {
            self.deliveries.drain(..(number - self.first) as usize);
            self.first = number;
            self.note_change();
        }
    }

    pub fn filter(&self) -> Option<&str> {
        self.filter.as_deref()
    }

    /// Notes that a new connection has subscribed to this filter.
    pub fn note_subscribed(&mut self, filter: &str) {
        self.answered = None;
        if self.filter.replace(filter.into()).as_deref() != Some(filter) {
            self.note_change();
        }
    }

    /// The broker has answered a ping, so it has read all that we had acknowledged by the ping before.
    ///
    /// Those deliveries must be forgotten: a later message may have the same id and the same content.
    pub fn note_answer(&mut self) {
        if self.answered.is_some_and(|(at, _)| at.elapsed() < ANSWERS_APART) {
            return;
        }
        if let Some((_, acknowledged)) = self.answered.replace((Instant::now(), self.end())) {
            self.forget_before(acknowledged);
        }
    }

    /// The message's time of receipt, or None if it is known to be stored.
    pub fn receive(&mut self, message: &MqttMessage, now: Time) -> Option<Time> {
        // Two equal readings must not fall on one instant, or the second would pass for a duplicate.
        let is_near = self.last_received_at - now < Span::seconds(1);
        self.last_received_at = if is_near { now.max(self.last_received_at + Span::TICK) } else { now };
        let Some(packet_id) = message.packet_id() else { return Some(self.last_received_at) };
        let mut checksum = crc32fast::Hasher::new();
        [message.topic().as_bytes(), message.payload()].into_iter().for_each(|bytes| checksum.update(bytes));
        let new = MqttDelivery {
            packet_id,
            checksum: checksum.finalize(),
            received_at: self.last_received_at,
            is_stored: false,
        };
        let earlier =
            message.is_redelivery().then(|| self.deliveries.iter().rfind(|it| it.packet_id == packet_id));
        // It is noted anew, since this acknowledgement may be lost too.
        let delivery =
            earlier.flatten().filter(|earlier| earlier.checksum == new.checksum).cloned().unwrap_or(new);
        let received_at = (!delivery.is_stored).then_some(delivery.received_at);
        self.note_change();
        self.deliveries.push_back(delivery);
        self.forget_before(self.end().saturating_sub(MOST_DELIVERIES as u64));
        received_at
    }

    /// Notes that every delivery so far has been saved here and stored in the log.
    pub fn note_stored(&mut self) {
        let unsaved = self.unsaved_from.take().map_or(0, |from| self.end() - from);
        self.deliveries
            .iter_mut()
            .rev()
            .take(unsaved as usize)
            .for_each(|delivery| delivery.is_stored = true);
    }
}
