//! A client of somebody else's MQTT broker. It speaks 3.1.1, which every broker does.

use std::time::Duration;

use bytes::Bytes;
use rumqttc::{
    AsyncClient, ConnectReturnCode, ConnectionError, Event, EventLoop, MqttOptions, Packet, Publish, QoS,
    SubscribeFilter, SubscribeReasonCode, TlsConfiguration, Transport,
};
use url::Url;

use crate::server_urls::{decoded, is_bare};
use crate::{TlsFault, TlsFiles};

/// A broker that has gone without a word is noticed within twice this.
const KEEP_ALIVE: Duration = Duration::from_secs(10);
/// The largest packet that MQTT allows. With a lower limit, a larger message would end the connection and
/// then be sent again for ever.
const PACKET_BYTES: usize = 268_435_460;
/// Room for an acknowledgement of every message that a broker can have in flight.
const WAITING_REQUESTS: usize = 1 << 17;

#[derive(Debug, thiserror::Error)]
pub enum MqttError {
    #[error(
        "write the broker like mqtt://USER:PASSWORD@HOST:1883 or mqtts://HOST:8883, with a password percent-encoded"
    )]
    InvalidUrl,
    #[error("certificates need an address that starts with mqtts://")]
    CertificatesWithoutTls,
    #[error("{0}")]
    Certificates(std::io::Error),
    #[error("it refused the login")]
    LoginRefused,
    #[error("it refused the subscription")]
    SubscriptionRefused,
    #[error(transparent)]
    Tls(TlsFault),
    #[error("{0}")]
    Connection(String),
}

impl From<ConnectionError> for MqttError {
    fn from(error: ConnectionError) -> Self {
        use ConnectReturnCode::{BadUserNamePassword, NotAuthorized};
        match error {
            ConnectionError::ConnectionRefused(BadUserNamePassword | NotAuthorized) => {
                MqttError::LoginRefused
            }
            ConnectionError::NetworkTimeout => MqttError::Connection("it did not answer".into()),
            other if let Some(fault) = TlsFault::behind(&other) => MqttError::Tls(fault),
            other => {
                let causes = std::iter::successors(Some(&other as &dyn std::error::Error), |it| it.source());
                MqttError::Connection(causes.last().map(ToString::to_string).unwrap_or_default())
            }
        }
    }
}

/// How to reach a broker. It shows as its address, without the login.
#[derive(Clone)]
pub struct MqttAccess {
    host: String,
    port: u16,
    login: Option<(String, String)>,
    tls: Option<TlsFiles>,
}

impl std::fmt::Display for MqttAccess {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}://{}:{}", if self.tls.is_some() { "mqtts" } else { "mqtt" }, self.host, self.port)
    }
}

impl MqttAccess {
    pub fn new(url: &str, files: TlsFiles) -> Result<MqttAccess, MqttError> {
        let url = Url::parse(url).ok().filter(is_bare).ok_or(MqttError::InvalidUrl)?;
        let (usual_port, tls) = match url.scheme() {
            "mqtt" | "tcp" if files.are_given() => return Err(MqttError::CertificatesWithoutTls),
            "mqtt" | "tcp" => (1883, None),
            "mqtts" | "ssl" | "tls" => (8883, Some(files)),
            _ => return Err(MqttError::InvalidUrl),
        };
        tls.iter().try_for_each(|files| files.config().map(drop)).map_err(MqttError::Certificates)?;

        let login = (decoded(url.username()), decoded(url.password().unwrap_or_default()));
        Ok(MqttAccess {
            host: url.host_str().ok_or(MqttError::InvalidUrl)?.into(),
            port: url.port().unwrap_or(usual_port),
            login: Some(login).filter(|(user, _)| !user.is_empty()),
            tls,
        })
    }

    fn client(&self, client_id: &str, keeps_session: bool) -> Result<(AsyncClient, EventLoop), MqttError> {
        let mut options = MqttOptions::new(client_id, &self.host, self.port);
        options.set_keep_alive(KEEP_ALIVE).set_max_packet_size(PACKET_BYTES, PACKET_BYTES);
        options.set_clean_session(!keeps_session).set_manual_acks(true);
        if let Some((user, password)) = &self.login {
            options.set_credentials(user, password);
        }
        if let Some(files) = &self.tls {
            let config = files.config().map_err(MqttError::Certificates)?;
            options.set_transport(Transport::Tls(TlsConfiguration::Rustls(config)));
        }
        let (client, mut events) = AsyncClient::new(options, WAITING_REQUESTS);
        // An acknowledgement is a few bytes, and the broker sends no more until it has it.
        events.network_options.set_tcp_nodelay(true);
        Ok((client, events))
    }

    /// Returns once the broker has acknowledged it, at QoS 1.
    pub async fn publish(&self, topic: &str, payload: Vec<u8>) -> Result<(), MqttError> {
        let (client, mut events) =
            self.client(&format!("techlog-{:015x}", rand::random::<u64>() >> 4), false)?;
        let asked = client.try_publish(topic, QoS::AtLeastOnce, false, payload);
        asked.map_err(|_| MqttError::Connection("that is no topic to publish on".into()))?;
        while !matches!(events.poll().await?, Event::Incoming(Packet::PubAck(_))) {}
        let _ = client.try_disconnect();
        let _ = events.poll().await;
        Ok(())
    }

    /// Takes up the session of this id, in which the broker keeps what comes while we are away. `client_id`
    /// may not be empty. The broker's answer to the first of `filters` counts for all. The session's
    /// `earlier` filters are given up, unless they are among those.
    pub fn subscribe(
        &self,
        client_id: &str,
        filters: &[String],
        earlier: &[String],
    ) -> Result<MqttSession, MqttError> {
        let (client, events) = self.client(client_id, true)?;
        let wanted = filters.iter().map(|filter| SubscribeFilter::new(filter.clone(), QoS::AtLeastOnce));
        let _ = client.try_subscribe_many(wanted);
        for earlier in earlier.iter().filter(|earlier| !filters.contains(earlier)) {
            let _ = client.try_unsubscribe(earlier);
        }
        Ok(MqttSession { client, events, was_kept: false, failure: None })
    }
}

/// One connection. After an error, make another: an acknowledgement belongs to the connection of its message.
pub struct MqttSession {
    client: AsyncClient,
    events: EventLoop,
    was_kept: bool,
    failure: Option<MqttError>,
}

pub enum MqttEvent {
    Subscribed {
        /// Whether the broker still had the session.
        was_kept: bool,
        /// Whether it sends each message until that is acknowledged.
        is_reliable: bool,
    },
    /// It has answered a ping, and so has read all that we sent before that.
    Answered,
    Message(MqttMessage),
}

pub struct MqttMessage {
    publish: Publish,
    client: AsyncClient,
}

impl MqttSession {
    /// Acknowledgements go out, and the connection stays alive, only while this is waited on.
    pub async fn next(&mut self) -> Result<MqttEvent, MqttError> {
        loop {
            // Messages that came just before a failure are still handed on.
            let event = match (self.events.state.events.pop_front(), self.failure.take()) {
                (None, Some(failure)) => return Err(failure),
                (None, None) => {
                    self.events.poll().await.map_err(|error| self.failure = Some(error.into())).ok()
                }
                (event, failure) => {
                    self.failure = failure;
                    event
                }
            };
            match event {
                Some(Event::Incoming(Packet::ConnAck(answer))) => self.was_kept = answer.session_present,
                Some(Event::Incoming(Packet::SubAck(answer))) => {
                    let Some(SubscribeReasonCode::Success(granted)) = answer.return_codes.first() else {
                        return Err(MqttError::SubscriptionRefused);
                    };
                    return Ok(MqttEvent::Subscribed {
                        was_kept: self.was_kept,
                        is_reliable: *granted != QoS::AtMostOnce,
                    });
                }
                Some(Event::Incoming(Packet::Publish(publish))) => {
                    return Ok(MqttEvent::Message(MqttMessage { publish, client: self.client.clone() }));
                }
                Some(Event::Incoming(Packet::PingResp)) => return Ok(MqttEvent::Answered),
                _ => {}
            }
        }
    }
}

impl MqttMessage {
    pub fn topic(&self) -> &str {
        &self.publish.topic
    }

    pub fn payload(&self) -> &Bytes {
        &self.publish.payload
    }

    /// None at QoS 0, where nothing is sent twice.
    pub fn packet_id(&self) -> Option<u16> {
        (self.publish.qos != QoS::AtMostOnce).then_some(self.publish.pkid)
    }

    /// Whether the broker has tried to deliver it before.
    pub fn is_redelivery(&self) -> bool {
        self.publish.dup
    }

    /// Whether the broker sends it because we subscribed, and not because it was just published.
    pub fn is_replay(&self) -> bool {
        self.publish.retain
    }

    /// If its connection is gone, the broker delivers it again.
    pub fn acknowledge(&self) {
        let _ = self.client.try_ack(&self.publish);
    }

    /// Publishes on its connection, at most once.
    pub fn answer(&self, topic: &str, payload: Vec<u8>) {
        let _ = self.client.try_publish(topic, QoS::AtMostOnce, false, payload);
    }
}
