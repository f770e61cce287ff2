//! A site's streams: what each keeps, and how it comes to exist.
//!
//! LOG has the commits, with no cap, and denies deletes and purges. INBOX has `in.>` until a commit covers
//! it, and refuses new messages when it is full. OUT and REJECTED drop their oldest. The bucket STATE has the
//! lease, the outbox's position, the hashes of tokens and sign-in codes, Sparkplug's births and the last MQTT
//! deliveries. The object store PHOTOS has the photos' bytes.

use std::time::{Duration, Instant};

use async_nats::jetstream::context::RequestErrorKind;
use async_nats::jetstream::response::Response;
use async_nats::jetstream::stream::{Config, DiscardPolicy, Info, RetentionPolicy, StorageType, Stream};
use async_nats::jetstream::{Context, ErrorCode, kv};

use crate::site_name::SiteName;
use crate::{Error, LinkOptions};

pub const OUT_MAX_AGE: Duration = Duration::from_secs(30 * 24 * 3600);
pub const OUT_MAX_BYTES: i64 = 256 << 20;
pub const REJECTED_MAX_BYTES: i64 = 64 << 20;
pub const REJECTED_MAX_MESSAGES: i64 = 100_000;
const OUT_MAX_CONSUMERS: i32 = 1_000;
/// Long enough to cover a restart between sending a message and noting that it was sent.
const OUT_DUPLICATE_WINDOW: Duration = Duration::from_secs(3600);
/// A cap is not lowered past the largest message.
const SMALLEST_CAP_BYTES: i64 = 8 << 20;
const ELECTION_TIMEOUT: Duration = Duration::from_secs(60);
const SINGLE_SERVER_TIMEOUT: Duration = Duration::from_secs(10);
/// A cluster without a leader drops requests, so it is better to ask again than to wait.
const REQUEST_TIMEOUT: Duration = Duration::from_secs(2);

pub(crate) struct StreamSetup<'a> {
    pub jetstream: &'a Context,
    pub site: &'a SiteName,
    pub options: &'a LinkOptions,
    pub url: &'a str,
}

enum RequestError {
    /// May pass, as an election does.
    Transient(String),
    Refused(async_nats::jetstream::Error),
    NoJetStream,
}

impl StreamSetup<'_> {
    pub async fn log(&self) -> Result<Stream, Error> {
        // The subject is a wildcard, because a push consumer delivers only to a subject that something
        // listens to by name. So none can be made to deliver into the log.
        let base = self.base("LOG", self.site.reserved_subject("log", "*"));
        let log = self.open(Config { deny_purge: true, discard: DiscardPolicy::New, ..base }).await?;
        require_lossless(&log.cached_info().config)?;
        Ok(log)
    }

    pub async fn inbox(&self) -> Result<Stream, Error> {
        let base = self.base("INBOX", self.site.subject("in", ">"));
        let max_bytes = self.options.inbox_max_bytes;
        let inbox = self.open(Config { max_bytes, discard: DiscardPolicy::New, ..base }).await?;
        require_lossless(&inbox.cached_info().config)?;
        Ok(inbox)
    }

    pub async fn out(&self) -> Result<Stream, Error> {
        self.open(Config {
            max_age: OUT_MAX_AGE,
            max_bytes: OUT_MAX_BYTES,
            max_consumers: OUT_MAX_CONSUMERS,
            duplicate_window: OUT_DUPLICATE_WINDOW,
            ..self.base("OUT", self.site.subject("out", ">"))
        })
        .await
    }

    pub async fn rejected(&self) -> Result<Stream, Error> {
        let base = self.base("REJECTED", self.site.reserved_subject("rejected", ">"));
        self.open(Config { max_bytes: REJECTED_MAX_BYTES, max_messages: REJECTED_MAX_MESSAGES, ..base }).await
    }

    /// A key-value bucket is a stream with a set configuration. Making it as a stream gives it the same
    /// retries and replicas as the others.
    pub async fn bucket(&self) -> Result<kv::Store, Error> {
        let bucket = self.site.stream("STATE");
        let name = format!("KV_{bucket}");
        // No direct reads: any replica may answer those, and a lease must not be read stale.
        self.open(Config {
            name: name.clone(),
            max_messages_per_subject: 1,
            discard: DiscardPolicy::New,
            allow_rollup: true,
            ..self.base("STATE", format!("$KV.{bucket}.>"))
        })
        .await?;
        self.with_retries(&name, || async {
            self.jetstream
                .get_key_value(&bucket)
                .await
                .map_err(|error| RequestError::Transient(error.to_string()))
        })
        .await
    }

    /// An object store is made as a stream too. Direct reads are off, so that a replica that is behind cannot
    /// say that a photo is missing.
    pub async fn photos(&self) -> Result<(), Error> {
        let subject = |branch| format!("$O.{}.{branch}.>", self.site.photo_bucket());
        let wanted = Config {
            name: self.site.photo_stream(),
            subjects: vec![subject("C"), subject("M")],
            discard: DiscardPolicy::New,
            allow_rollup: true,
            deny_delete: false,
            ..self.base("PHOTOS", String::new())
        };
        require_lossless(&self.open(wanted).await?.cached_info().config)
    }

    fn base(&self, role: &str, subject: String) -> Config {
        Config {
            name: self.site.stream(role),
            subjects: vec![subject],
            storage: StorageType::File,
            num_replicas: self.options.replicas,
            deny_delete: true,
            ..Config::default()
        }
    }

    async fn open(&self, wanted: Config) -> Result<Stream, Error> {
        self.with_retries(&wanted.name, || async {
            match self.ask("INFO", &wanted.name, None).await {
                Ok(found) if self.options.create => self.grow(found.config, &wanted).await,
                Err(RequestError::Refused(error))
                    if self.options.create && error.error_code() == ErrorCode::STREAM_NOT_FOUND =>
                {
                    self.create(wanted.clone()).await?;
                }
                other => drop(other?),
            }
            self.jetstream
                .get_stream(&wanted.name)
                .await
                .map_err(|error| RequestError::Transient(error.to_string()))
        })
        .await
    }

    /// A server sets aside room for each cap, so on a small disk the cap is halved until it fits.
    async fn create(&self, mut config: Config) -> Result<(), RequestError> {
        let wanted_bytes = config.max_bytes;
        loop {
            match self.ask("CREATE", &config.name, Some(&config)).await {
                Ok(_) => break,
                // Another process came first, with other settings.
                Err(RequestError::Refused(error)) if error.error_code() == ErrorCode::STREAM_NAME_EXIST => {
                    return Ok(());
                }
                Err(RequestError::Refused(error))
                    if is_out_of_room(&error) && config.max_bytes / 2 >= SMALLEST_CAP_BYTES =>
                {
                    config.max_bytes /= 2;
                }
                Err(failure) => return Err(failure),
            }
        }
        if config.max_bytes < wanted_bytes {
            tracing::warn!(
                "the broker is short of room, so {} holds {} bytes, not {wanted_bytes}",
                config.name,
                config.max_bytes
            );
        }
        Ok(())
    }

    /// Replicas and caps only go up: a lower cap drops messages, and a forgotten flag must not cost copies.
    async fn grow(&self, mut config: Config, wanted: &Config) {
        if config.num_replicas < wanted.num_replicas {
            config.num_replicas = wanted.num_replicas;
            self.update(&config, "more replicas").await;
        }
        if (1..wanted.max_bytes).contains(&config.max_bytes) {
            config.max_bytes = wanted.max_bytes;
            self.update(&config, "a larger cap").await;
        }
    }

    async fn update(&self, config: &Config, change: &str) {
        if let Err(error) = self.jetstream.update_stream(config).await {
            tracing::warn!("cannot give {} {change}: {error}", config.name);
        }
    }

    async fn ask(&self, verb: &str, name: &str, config: Option<&Config>) -> Result<Info, RequestError> {
        let request = self.jetstream.request(format!("STREAM.{verb}.{name}"), &config);
        let clustered = self.is_clustered();
        match tokio::time::timeout(REQUEST_TIMEOUT, request).await {
            Ok(Ok(Response::Ok(info))) => Ok(info),
            Ok(Ok(Response::Err { error })) => Err(classify(error, clustered)),
            Ok(Err(error)) if error.kind() == RequestErrorKind::NoResponders && !clustered => {
                Err(RequestError::NoJetStream)
            }
            Ok(Err(error)) => Err(RequestError::Transient(error.to_string())),
            Err(_) => Err(RequestError::Transient("the broker does not answer".to_owned())),
        }
    }

    fn is_clustered(&self) -> bool {
        self.jetstream.client().server_info().cluster.is_some()
    }

    async fn with_retries<T, F>(&self, stream: &str, attempt: impl Fn() -> F) -> Result<T, Error>
    where
        F: Future<Output = Result<T, RequestError>>,
    {
        let deadline =
            Instant::now() + if self.is_clustered() { ELECTION_TIMEOUT } else { SINGLE_SERVER_TIMEOUT };
        let mut logged = false;
        loop {
            match attempt().await {
                Ok(value) => return Ok(value),
                Err(RequestError::Transient(cause)) if Instant::now() < deadline => {
                    if !std::mem::replace(&mut logged, true) {
                        tracing::info!("waiting for the stream {stream}: {cause}");
                    }
                    tokio::time::sleep(Duration::from_millis(200)).await;
                }
                Err(failure) => return Err(self.explain(stream.to_owned(), failure)),
            }
        }
    }

    fn explain(&self, stream: String, failure: RequestError) -> Error {
        match failure {
            RequestError::NoJetStream => Error::NoJetStream { url: self.url.to_owned() },
            RequestError::Transient(cause) => Error::Stream {
                stream,
                cause: format!(
                    "{cause}; check that the broker is up, and give a login that may manage streams with --nats-log"
                ),
            },
            RequestError::Refused(error) => match error.error_code() {
                ErrorCode::STREAM_NOT_FOUND => Error::MissingStream { stream },
                _ => Error::Stream { stream, cause: error.to_string() },
            },
        }
    }
}

fn classify(error: async_nats::jetstream::Error, clustered: bool) -> RequestError {
    match error.error_code() {
        ErrorCode::JETSTREAM_NOT_ENABLED | ErrorCode::JETSTREAM_NOT_ENABLED_FOR_ACCOUNT => {
            RequestError::NoJetStream
        }
        _ if is_out_of_room(&error) => RequestError::Refused(error),
        ErrorCode::CLUSTER_NO_PEERS | ErrorCode::STREAM_OFFLINE => RequestError::Transient(error.to_string()),
        _ if clustered && error.code() == 503 => RequestError::Transient(error.to_string()),
        _ => RequestError::Refused(error),
    }
}

fn is_out_of_room(error: &async_nats::jetstream::Error) -> bool {
    // A cluster has no code for it, and gives it as the reason why it found no peers.
    error.error_code() == ErrorCode::STORAGE_RESOURCES_EXCEEDED
        || error.to_string().contains("insufficient storage")
}

/// A stream that someone else made or changed may forget what we rely on it to keep.
fn require_lossless(config: &Config) -> Result<(), Error> {
    let capped = config.max_bytes > 0 || config.max_messages > 0;
    let fault = if config.storage != StorageType::File {
        "is kept in memory"
    } else if config.retention != RetentionPolicy::Limits {
        "drops messages once they are read"
    } else if !config.max_age.is_zero() {
        "lets messages expire"
    } else if config.max_messages_per_subject > 0 || (capped && config.discard == DiscardPolicy::Old) {
        "drops old messages when it is full"
    } else {
        return Ok(());
    };
    Err(Error::UnsafeStream { stream: config.name.clone(), fault })
}
