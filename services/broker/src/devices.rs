//! Devices' own subjects, such as `tele.pump7.SENSOR`, and their way into the inbox.
//!
//! The embedded broker stores them there itself, so none is missed while we start. On an outside broker,
//! and for a filter that starts with a wildcard, a subscriber has to pass them on.

use std::pin::Pin;

use futures::stream::{self, SelectAll, Stream, StreamExt};

use crate::site_name::SiteName;
use crate::{ConfirmError, Link, RawMessage, RawSubscription};

/// In the inbox, a device's subject is prefixed with `techlog.<site>.in.` and then this.
pub const CAPTURED: &str = "_topic_.";
/// The processes of a site subscribe in one queue group, so that only one of them gets each message.
const QUEUE_GROUP: &str = "techlog-inputs";

/// What the broker, its clients and Techlog say among themselves. The login that watches may hear none of it.
/// Otherwise it would count as a responder on `cmd`, and a request would wait in vain while there is no
/// writer.
pub(crate) fn own_subjects(site: &SiteName) -> Vec<String> {
    let of_site = ["cmd", "query.>", "in.>", "out.>"].map(|rest| format!("techlog.{}.{rest}", site.name()));
    let starts = "$DENIED $JS $JSC $KV $MQTT $NRG $SRV $STREAMS $SYS _INBOX _R_ _TECHLOG deliver".split(' ');
    starts.map(|start| format!("{start}.>")).chain(of_site).collect()
}

/// Returns the filters that the embedded broker can import into the inbox. The others could match its own
/// traffic, which the inbox would then store and answer.
pub(crate) fn importable(filters: &[String]) -> Vec<String> {
    let is_of_devices =
        |first: &str| !first.starts_with(['*', '>', '$', '_']) && !["techlog", "deliver"].contains(&first);
    apart(filters.iter().filter(|filter| filter.split('.').next().is_some_and(is_of_devices)).cloned())
}

/// Joins filters that overlap, since a message that fits two would come twice.
fn apart(filters: impl Iterator<Item = String>) -> Vec<String> {
    let mut kept: Vec<String> = Vec::new();
    for mut filter in filters {
        while let Some((place, joined)) =
            kept.iter().enumerate().find_map(|(at, it)| Some((at, join(it, &filter)?)))
        {
            kept.remove(place);
            filter = joined;
        }
        kept.push(filter);
    }
    kept
}

/// The narrowest filter that takes in both. None if no subject fits both.
fn join(one: &str, other: &str) -> Option<String> {
    let (mut ones, mut others, mut joined) = (one.split('.'), other.split('.'), Vec::new());
    loop {
        match (ones.next(), others.next()) {
            (None, None) => return Some(joined.join(".")),
            (Some(">"), Some(_)) | (Some(_), Some(">")) => {
                return Some([&joined[..], &[">"]].concat().join("."));
            }
            (Some(a), Some(b)) if a == b => joined.push(a),
            (Some("*"), Some(_)) | (Some(_), Some("*")) => joined.push("*"),
            _ => return None,
        }
    }
}

fn fits(filter: &str, subject: &[u8]) -> bool {
    let mut tokens = subject.split(|byte| *byte == b'.');
    let is_start = filter.split('.').all(|wanted| {
        tokens.next().is_some_and(|token| ["*", ">"].contains(&wanted) || token == wanted.as_bytes())
    });
    is_start && (filter.ends_with('>') || tokens.next().is_none())
}

/// Hears what devices publish that the broker does not put in the inbox itself.
pub struct DeviceListener {
    messages: SelectAll<Pin<Box<dyn Stream<Item = RawMessage> + Send>>>,
    passed_over: Vec<String>,
}

impl Link {
    /// Whether a [`DeviceListener`] hears every subject, and not just those of its filters.
    pub fn hears_every_subject(&self) -> bool {
        self.watcher.is_some()
    }

    /// Returns once the broker has the subscriptions.
    pub async fn listen_to_devices(&self, filters: &[String]) -> Result<DeviceListener, ConfirmError> {
        let own = own_subjects(&self.site);
        let is_own = |filter: &&String| own.iter().any(|own| fits(own, filter.as_bytes()));
        let (client, filters, imported) = match &self.watcher {
            Some(watcher) => (watcher, vec![">".into()], importable(filters)),
            None => (&self.client, apart(filters.iter().filter(|it| !is_own(it)).cloned()), Vec::new()),
        };
        let each = |subscription: RawSubscription| {
            stream::unfold(subscription, async |mut it| Some((it.next().await, it))).boxed()
        };
        let messages =
            filters.iter().map(|filter| each(client.subscribe(filter, Some(QUEUE_GROUP)))).collect();
        client.confirm().await?;
        Ok(DeviceListener { messages, passed_over: [own, imported].concat() })
    }

    /// Puts a device's message in the inbox. If it asked for an answer, it gets the inbox's.
    pub async fn capture(&self, message: &RawMessage) {
        let subject = [self.site.subject("in", CAPTURED).as_bytes(), &message.subject].concat();
        let reply = message.reply.as_deref().and_then(|reply| str::from_utf8(reply).ok());
        self.client.pass_on(&subject, reply.filter(|reply| self.is_safe_reply(reply)), message).await;
    }
}

impl DeviceListener {
    pub async fn next(&mut self) -> RawMessage {
        while let Some(message) = self.messages.next().await {
            if !self.passed_over.iter().any(|filter| fits(filter, &message.subject)) {
                return message;
            }
        }
        std::future::pending().await
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn filters_that_overlap_are_joined_and_those_that_could_catch_our_own_are_not_imported() {
        let filters =
            ["a.*.x", "a.b.y", "b.>", "a.b.*", "a.*", "b.c", "*.z", "techlog.main.in.>", "_INBOX.>"];
        assert_eq!(importable(&filters.map(String::from)), ["a.*.*", "a.*", "b.>"]);
    }
}
