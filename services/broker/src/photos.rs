//! The JetStream object store that holds the bytes of a site's photos.
//!
//! async-nats writes and lists the objects. Its `get` waits for ever for a chunk that is gone, and its
//! `delete` only purges, which leaves the bytes in the broker's files. So those two are done here.

use std::collections::HashMap;
use std::time::{Duration, SystemTime};

use async_nats::jetstream::object_store::{ObjectInfo, ObjectMetadata};
use async_nats::jetstream::response::Response;
use async_nats::jetstream::{Context, ErrorCode};
use base64::Engine;
use base64::engine::general_purpose::{STANDARD, URL_SAFE};
use futures::TryStreamExt;
use serde::Deserialize;
use serde::de::{DeserializeOwned, IgnoredAny};
use serde_json::{Value, json};

use crate::Error;
use crate::site_name::SiteName;

/// The broker writes a whole file again for each chunk that it erases, so chunks are nearly as large as its
/// default payload limit allows.
const CHUNK_BYTES: usize = 960 << 10;
const CALL_TIMEOUT: Duration = Duration::from_secs(10);
/// A whole object is stored in one call, with a sync for each chunk.
const PUT_TIMEOUT: Duration = Duration::from_secs(60);

#[derive(Clone)]
pub struct PhotoStore {
    jetstream: Context,
    bucket: String,
    stream: String,
}

pub struct StoredObject {
    pub name: String,
    /// By the clock of the process that stored it.
    pub stored_at: SystemTime,
    pub has_every_chunk: bool,
}

#[derive(Default)]
pub struct Inventory {
    pub objects: Vec<StoredObject>,
    /// The subjects of chunks that belong to no object: an upload is under way, or was cut off.
    pub loose_chunks: Vec<String>,
}

#[derive(Deserialize)]
struct StoredMessage {
    seq: u64,
    #[serde(default)]
    data: String,
}

impl PhotoStore {
    /// It asks the broker nothing, so a read-only process starts before any writer has made the store.
    pub(crate) fn new(jetstream: &Context, site: &SiteName) -> PhotoStore {
        PhotoStore { jetstream: jetstream.clone(), bucket: site.photo_bucket(), stream: site.photo_stream() }
    }

    pub fn stream_name(&self) -> &str {
        &self.stream
    }

    /// Returns once the bytes are durable. It replaces an object of that name.
    pub async fn put(&self, name: &str, mut bytes: &[u8]) -> Result<(), Error> {
        self.erase(name).await?;
        let store = self.within(CALL_TIMEOUT, self.jetstream.get_object_store(&self.bucket)).await?;
        let object = ObjectMetadata { chunk_size: Some(CHUNK_BYTES), ..name.into() };
        self.within(PUT_TIMEOUT, store.put(object, &mut bytes)).await.map(drop)
    }

    /// None if the object, or a part of it, is gone. It stops once it has read more than `most_bytes`.
    pub async fn get(&self, name: &str, most_bytes: usize) -> Result<Option<Vec<u8>>, Error> {
        let Some(info) = self.info(name).await? else { return Ok(None) };
        let (subject, mut after) = (self.chunk_subject(&info.nuid), 0);
        let mut bytes = Vec::with_capacity(info.size.min(most_bytes));
        for _ in 0..info.chunks {
            let Some(chunk) = self.next_message(&subject, after).await? else { return Ok(None) };
            STANDARD.decode_vec(&chunk.data, &mut bytes).map_err(|cause| self.failed(cause))?;
            after = chunk.seq;
            if bytes.len() > most_bytes {
                break;
            }
        }
        Ok(Some(bytes))
    }

    /// Has the broker overwrite the object in its files. Its description goes last, so that an erasure
    /// which was cut off is found and finished.
    pub async fn erase(&self, name: &str) -> Result<(), Error> {
        if let Some(info) = self.info(name).await? {
            self.erase_subject(&self.chunk_subject(&info.nuid)).await?;
        }
        self.erase_subject(&self.info_subject(name)).await
    }

    pub async fn erase_subject(&self, subject: &str) -> Result<(), Error> {
        let mut after = 0;
        while let Some(StoredMessage { seq, .. }) = self.next_message(subject, after).await? {
            self.call::<IgnoredAny>("MSG.DELETE", json!({"seq": seq, "no_erase": false})).await?;
            after = seq;
        }
        Ok(())
    }

    /// An object that is stored or erased meanwhile may seem to lack chunks.
    pub async fn inventory(&self) -> Result<Inventory, Error> {
        if self.call::<IgnoredAny>("INFO", Value::Null).await?.is_none() {
            return Ok(Inventory::default());
        }
        let (mut chunks, mut objects) = (self.count_chunks().await?, Vec::new());
        let store = self.within(CALL_TIMEOUT, self.jetstream.get_object_store(&self.bucket)).await?;
        let mut listed = self.within(CALL_TIMEOUT, store.list()).await?;
        while let Some(info) = self.within(CALL_TIMEOUT, listed.try_next()).await? {
            objects.push(StoredObject {
                has_every_chunk: chunks.remove(&self.chunk_subject(&info.nuid)) == Some(info.chunks),
                stored_at: info.modified.map_or(SystemTime::UNIX_EPOCH, SystemTime::from),
                name: info.name,
            });
        }
        Ok(Inventory { objects, loose_chunks: chunks.into_keys().collect() })
    }

    async fn count_chunks(&self) -> Result<HashMap<String, usize>, Error> {
        let stream = self.within(CALL_TIMEOUT, self.jetstream.get_stream(&self.stream)).await?;
        let subjects = self.within(CALL_TIMEOUT, stream.info_with_subjects(self.chunk_subject("*"))).await?;
        self.within(PUT_TIMEOUT, subjects.try_collect()).await
    }

    fn chunk_subject(&self, nuid: &str) -> String {
        format!("$O.{}.C.{nuid}", self.bucket)
    }

    fn info_subject(&self, name: &str) -> String {
        format!("$O.{}.M.{}", self.bucket, URL_SAFE.encode(name))
    }

    /// A description that cannot be read is as good as none.
    async fn info(&self, name: &str) -> Result<Option<ObjectInfo>, Error> {
        let stored = self.message(json!({"last_by_subj": self.info_subject(name)})).await?;
        let info = stored.and_then(|stored| serde_json::from_slice(&STANDARD.decode(stored.data).ok()?).ok());
        // A wildcard in the `nuid` would make an erasure take other photos too.
        Ok(info.filter(|info: &ObjectInfo| !info.deleted && info.nuid.chars().all(char::is_alphanumeric)))
    }

    async fn next_message(&self, subject: &str, after: u64) -> Result<Option<StoredMessage>, Error> {
        self.message(json!({"seq": after + 1, "next_by_subj": subject})).await
    }

    async fn message(&self, which: Value) -> Result<Option<StoredMessage>, Error> {
        #[derive(Deserialize)]
        struct Found {
            message: StoredMessage,
        }
        Ok(self.call("MSG.GET", which).await?.map(|Found { message }| message))
    }

    /// None if the broker has no such message, or not even the stream.
    async fn call<T: DeserializeOwned>(&self, verb: &str, body: Value) -> Result<Option<T>, Error> {
        let request = self.jetstream.request(format!("STREAM.{verb}.{}", self.stream), &body);
        let absent = [ErrorCode::NO_MESSAGE_FOUND, ErrorCode::STREAM_NOT_FOUND];
        match self.within(CALL_TIMEOUT, request).await? {
            Response::Ok(answer) => Ok(Some(answer)),
            Response::Err { error } if absent.contains(&error.error_code()) => Ok(None),
            Response::Err { error } => Err(self.failed(error)),
        }
    }

    async fn within<T, E: std::fmt::Display>(
        &self,
        patience: Duration,
        call: impl Future<Output = Result<T, E>>,
    ) -> Result<T, Error> {
        let answer = tokio::time::timeout(patience, call).await;
        answer.map_err(|_| self.failed("the broker does not answer"))?.map_err(|cause| self.failed(cause))
    }

    fn failed(&self, cause: impl std::fmt::Display) -> Error {
        Error::Photos { stream: self.stream.clone(), cause: cause.to_string() }
    }
}
