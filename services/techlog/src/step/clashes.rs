//! Finds, before anything is stored, that a file and a site use the same ids for different records.
//!
//! An import that stored the rest would leave it there twice, once the file is imported again with a prefix.

use anyhow::{Result, bail};
use serde_json::Value;
use techlog_domain::text::excerpt;
use techlog_domain::{Code, Kind, Refusal, Time, Tz, When};
use techlog_step::{Import, Step};

use crate::client::Client;

/// Each site numbers its records from 1, so two sites' ids clash among the first if at all.
const COMPARED_PER_KIND: usize = 100;

/// For each kind, the field that has the time of its command's `at`, and never changes.
const OWN_TIMES: [(Kind, &str); 6] = [
    (Kind::Request, "raised_at"),
    (Kind::Order, "issued_at"),
    (Kind::Activity, "at"),
    (Kind::Ascription, "at"),
    (Kind::Evaluation, "at"),
    (Kind::Message, "created_at"),
];

/// A clash that this misses is still refused, but only when its turn comes.
pub fn check(client: &Client, import: &Import, zone: Tz, file_name: &str) -> Result<()> {
    let time =
        |written: &Value| -> Option<Time> { written.as_str()?.parse::<When>().ok()?.resolve(zone).ok() };
    for (kind, field) in OWN_TIMES {
        for Step { line, command, .. } in import.first_records(kind, COMPARED_PER_KIND)? {
            let id = command["id"].as_str().unwrap_or_default();
            let known: Value = match client.get(&["v1", &kind.plural(), id], &()) {
                Err(error)
                    if error
                        .downcast_ref()
                        .is_some_and(|refusal: &Refusal| refusal.code == Code::NotFound) =>
                {
                    continue;
                }
                answer => answer?,
            };
            if time(&known[field]) != time(&command["at"]) {
                bail!(
                    "{file_name}:{line}: the site has another {kind} `{}`, so nothing was imported; import with --prefix to keep both",
                    excerpt(id)
                );
            }
        }
    }
    Ok(())
}
