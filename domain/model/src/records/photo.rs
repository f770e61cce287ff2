//! Photos of a request or a report. The log has each one's hash, and the object store its bytes.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{Id, Kind, Record, Ref, Time, When, words};

words!(PhotoType {
    Jpeg = "image/jpeg",
    Png = "image/png",
    Webp = "image/webp",
    Gif = "image/gif",
    Heic = "image/heic",
    Avif = "image/avif",
});

impl PhotoType {
    /// The usual extension of a file of this type.
    pub fn extension(self) -> &'static str {
        if self == PhotoType::Jpeg { "jpg" } else { self.as_str().trim_start_matches("image/") }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Photo {
    pub id: Id,
    /// The request or observation that it shows.
    pub item: Ref,
    /// What its sender called the file.
    pub name: Option<Id>,
    #[serde(flatten)]
    pub file: PhotoFile,
    pub at: Time,
    pub removed_at: Option<Time>,
}

/// What the service has found the bytes to be, and where it has put them.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct PhotoFile {
    pub media_type: PhotoType,
    /// In bytes.
    pub length: u64,
    pub sha256: String,
    /// Its name in the object store. No two photos share one, even if their bytes are equal.
    pub object: Id,
}

impl Photo {
    pub fn status(&self) -> &'static str {
        if self.removed_at.is_some() { "removed" } else { "attached" }
    }
}

impl Record for Photo {
    const KIND: Kind = Kind::Photo;

    fn id(&self) -> &Id {
        &self.id
    }

    fn sources(&self) -> Vec<Ref> {
        vec![self.item.clone()]
    }

    fn time(&self) -> Option<Time> {
        Some(self.at)
    }
}

/// What the sender of a photo says of it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct NewPhoto {
    pub item: Ref,
    pub name: Option<Id>,
    pub by: Option<Id>,
    /// The photo's own level. Its effective level is never lower than its item's.
    pub security: Option<Id>,
}

/// Deletes a photo's bytes. Its hash and its description stay in the log.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct RemovePhoto {
    pub id: Id,
    pub at: Option<When>,
    pub note: Option<String>,
}
