//! An open connection to a broker, with the site's streams in place.

use std::fmt;

use async_nats::Client;
use async_nats::connection::State;
use async_nats::jetstream::stream::Stream;
use async_nats::jetstream::{self, Context, kv};
use futures::future::join_all;

use crate::access::{Connections, INBOX_PREFIX};
use crate::site_name::{self, SiteName};
use crate::streams::StreamSetup;
use crate::version::ServerVersion;
use crate::{Access, Error, LinkSettingError, PhotoStore, RawClient, RawMessage, server_urls};

#[derive(Clone, Copy, Debug)]
pub struct LinkOptions {
    /// Copies of each stream, from 1 to 5. An existing stream gains copies, and never loses any.
    pub replicas: usize,
    /// When this much is waiting, the inbox refuses new messages.
    pub inbox_max_bytes: i64,
    /// If false, nothing is created or changed, and a missing stream is an error.
    pub create: bool,
}

impl Default for LinkOptions {
    fn default() -> Self {
        Self { replicas: 1, inbox_max_bytes: 1 << 30, create: true }
    }
}

/// An open connection to a broker that holds a site's streams. It reconnects for ever.
#[derive(Clone)]
pub struct Link {
    /// In the producers' account: for serving `cmd` and `query`.
    pub client: RawClient,
    /// In the streams' account: for reading what they hold.
    pub reader: RawClient,
    /// In the streams' account: for writing to them. Even `out` and `rejected` are there, because a stream in
    /// the producers' account could be deleted through a reply subject.
    pub jetstream: Context,
    pub log: Stream,
    pub inbox: Stream,
    pub out: Stream,
    pub rejected: Stream,
    pub kv: kv::Store,
    pub photos: PhotoStore,
    /// Whether the server is known to sync each write. Only our own is.
    pub synced: bool,
    pub(crate) watcher: Option<RawClient>,
    pub(crate) site: SiteName,
}

impl Link {
    pub async fn open(access: &Access, site: &str, options: LinkOptions) -> Result<Self, Error> {
        let site = SiteName::new(site)?;
        let Connections { producers: client, stream_reader: reader, streams: log_client, watcher } =
            access.connect().await?;
        let url = server_urls::public_url(access.stream_servers());
        check_server(&log_client, &url, &options)?;
        let jetstream = jetstream::new(log_client);
        let streams = StreamSetup { jetstream: &jetstream, site: &site, options: &options, url: &url };
        // The largest cap comes last, so that on a small disk it is the one to shrink.
        let log = streams.log().await?;
        let kv = streams.bucket().await?;
        if options.create {
            streams.photos().await?;
        }
        let rejected = streams.rejected().await?;
        let out = streams.out().await?;
        let inbox = streams.inbox().await?;
        if options.create && !access.synced {
            warn_of_receipts(&url, log.cached_info().config.num_replicas);
        }
        let synced = access.synced;
        Ok(Self {
            client,
            reader,
            photos: PhotoStore::new(&jetstream, &site),
            jetstream,
            log,
            inbox,
            out,
            rejected,
            kv,
            synced,
            watcher,
            site,
        })
    }

    pub fn site(&self) -> &str {
        self.site.name()
    }

    /// Where commits are published.
    pub fn log_subject(&self) -> String {
        self.site.reserved_subject("log", "commit")
    }

    /// Where to publish what clients read as `techlog.<site>.out.<rest>`.
    pub fn out_subject(&self, rest: &str) -> String {
        self.site.subject("out", rest)
    }

    /// Where a refused message is published, and found again in `rejected`.
    pub fn rejected_subject(&self, token: &str) -> String {
        self.site.reserved_subject("rejected", token)
    }

    pub fn connected(&self) -> bool {
        let calls = self.jetstream.client().connection_state() == State::Connected;
        calls && self.client.connected() && self.reader.connected()
    }

    /// How many messages have been dropped since this was last asked, because we were far behind in reading them.
    pub fn take_dropped(&self) -> u64 {
        self.watcher.iter().chain([&self.client]).map(RawClient::take_dropped).sum()
    }

    /// A subject that nobody else knows, and that no producer may use.
    pub fn new_inbox(&self) -> String {
        format!("{INBOX_PREFIX}.{:032x}", rand::random::<u128>())
    }

    /// Deletes the log, and makes it again empty. It cannot be purged.
    pub async fn replace_log(&self) -> Result<(), Error> {
        let config = &self.log.cached_info().config;
        let failed = |cause: String| Error::Stream { stream: config.name.clone(), cause };
        let deleted = self.jetstream.delete_stream(&config.name).await;
        // This is tried after a failure too, since the deletion may have happened all the same.
        let created = self.jetstream.create_stream(config.clone()).await;
        deleted.map_err(|error| failed(error.to_string()))?;
        created.map(drop).map_err(|error| failed(error.to_string()))
    }

    /// The server's version and, if it lacks fixes for lost data, the first that has them.
    pub fn server_version(&self) -> (String, Option<String>) {
        let version = self.jetstream.client().server_info().version;
        let advised = ServerVersion::parse(&version).and_then(ServerVersion::advised_instead);
        (version, advised.map(|advised| advised.to_string()))
    }

    /// Sends what is waiting and hangs up, so that the broker's end is not taken for an outage.
    pub async fn close(&self) {
        let calls = self.jetstream.client();
        tokio::join!(
            self.client.close(),
            self.reader.close(),
            join_all(self.watcher.iter().map(RawClient::close))
        );
        let _ = calls.drain().await;
        while calls.flush().await.is_ok() {}
    }

    /// Answers a producer, if it asked for that on a subject that is safe.
    pub async fn answer(&self, request: &RawMessage, payload: bytes::Bytes) {
        if let Some(reply) =
            request.reply.as_ref().filter(|reply| self.is_safe_reply(&String::from_utf8_lossy(reply)))
        {
            self.client.publish(reply, None, payload).await;
        }
    }

    /// Whether an answer may go to this subject, which a client chose.
    pub fn is_safe_reply(&self, subject: &str) -> bool {
        site_name::is_safe_reply(subject)
    }
}

impl fmt::Debug for Link {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Link").field("site", &self.site()).finish_non_exhaustive()
    }
}

fn check_server(client: &Client, url: &str, options: &LinkOptions) -> Result<(), Error> {
    let server = client.server_info();
    if let Some(version) = ServerVersion::parse(&server.version) {
        version.warn_if_dated(url);
    }
    let fault = match options.replicas {
        0 | 6.. => LinkSettingError::ReplicasOutOfRange,
        2.. if server.cluster.is_none() => LinkSettingError::ReplicasWithoutCluster { url: url.to_owned() },
        _ if options.inbox_max_bytes <= 0 => LinkSettingError::NoInboxRoom,
        _ => return Ok(()),
    };
    Err(Error::BadSetting(fault))
}

fn warn_of_receipts(url: &str, replicas: usize) {
    let failure = if replicas > 1 { "several of its machines at once" } else { "its machine" };
    tracing::warn!(
        "unless NATS at {url} runs with `sync_interval: always`, a receipt means that the broker has a commit, \
         not that it is on disk: a power cut of {failure} can lose the last two minutes"
    );
}
