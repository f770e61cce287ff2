//! The site's key, and the checkpoints that it signs.
//!
//! The private key's file holds its 32-byte seed in hex.

use std::fs::File;
use std::io::Write;
use std::path::Path;

use techlog_domain::{Refusal, Time};
use techlog_wire::checkpoint::Checkpoint;

use crate::error::unavailable;
use crate::shared::Shared;

pub fn checkpoint(shared: &Shared, position: u64, head: &str, at: Time) -> Result<Checkpoint, Refusal> {
    let path = &shared.options.signing_key;
    let seed = seed(path).map_err(|cause| {
        unavailable(format!("the signing key {} cannot be used: {cause}", path.display()))
    })?;
    Ok(Checkpoint::sign(&seed, shared.broker.site(), position, head, at))
}

fn seed(path: &Path) -> Result<[u8; 32], Box<dyn std::error::Error>> {
    if !path.exists() {
        let folder = crate::audit::folder_of(path);
        // Only its owner can read a temporary file, and it appears whole or not at all.
        let mut file = tempfile::NamedTempFile::new_in(folder)?;
        writeln!(file, "{}", hex::encode(rand::random::<[u8; 32]>()))?;
        file.as_file().sync_all()?;
        let _ = file.persist_noclobber(path);
        File::open(folder)?.sync_all()?;
    }
    Ok(hex::FromHex::from_hex(std::fs::read_to_string(path)?.trim())
        .map_err(|_| "it must hold 64 hex digits")?)
}
