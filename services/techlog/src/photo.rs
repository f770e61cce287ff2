//! `techlog photo`: attach, fetch and remove the photos of requests and reports.

use std::fs::{self, File};
use std::io::{BufReader, Read};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use reqwest::Method;
use serde_json::json;
use techlog_domain::text::printable;
use techlog_domain::{Id, Ref, limits};
use techlog_engine::audit;
use techlog_wire::routes::PhotoUpload;

use crate::cli::Global;
use crate::command::{Attribution, give, print_receipt};

/// Add a photo to a request or a report, fetch one, or remove one
#[derive(clap::Subcommand)]
#[command(after_help = "Example:\n  techlog photo add request:WR-1 seal.jpg")]
pub enum PhotoCommand {
    /// Attach a JPEG, PNG, WebP, GIF, HEIC or AVIF file
    #[command(after_help = "Example:\n  techlog photo add request:WR-1 seal.jpg")]
    Add {
        /// request:ID or observation:ID
        item: Ref,
        file: PathBuf,
        /// Who took it
        #[arg(long, value_name = "NAME")]
        by: Option<Id>,
        /// A security level of its own [default: that of its item]
        #[arg(long, value_name = "LEVEL")]
        security: Option<Id>,
    },
    /// Save a photo as a file
    #[command(after_help = "Example:\n  techlog photo get PH-1 seal.jpg")]
    Get {
        id: Id,
        file: PathBuf,
        /// Take it from this archive, and not from the service
        #[arg(long, value_name = "FILE")]
        archive: Option<PathBuf>,
    },
    /// Delete a photo's bytes. Its record and its hash stay in the log
    #[command(after_help = "Example:\n  techlog photo remove PH-1 --note \"Shows a visitor\"")]
    Remove {
        id: Id,
        /// Why
        #[arg(long, alias = "reason")]
        note: Option<String>,
        /// Who removed it
        #[arg(long, value_name = "NAME")]
        by: Option<Id>,
    },
}

impl PhotoCommand {
    pub fn run(self, global: &Global) -> Result<()> {
        let client = global.client()?;
        match self {
            PhotoCommand::Add { item, file, by, security } => {
                let name = file.file_name().and_then(|name| name.to_string_lossy().parse().ok());
                let upload = PhotoUpload { item: item.to_string(), name, by, security };
                let request = client.request(Method::POST, &["v1", "photos"]).query(&upload);
                print_receipt(global, client.call(request.body(read(&file)?))?, "added")
            }
            PhotoCommand::Get { id, file, archive } => {
                let bytes = match archive {
                    Some(archive) => from_archive(&archive, &id)?,
                    None => {
                        let answer =
                            client.fetch(client.request(Method::GET, &["v1", "photos", &id, "file"]))?;
                        answer.bytes().context("the photo did not arrive whole; run this again")?.into()
                    }
                };
                fs::write(&file, bytes).with_context(|| format!("cannot write {}", file.display()))
            }
            PhotoCommand::Remove { id, note, by } => give(
                global,
                "removed",
                Attribution::by(by),
                json!({"type": "photo.remove", "id": id, "note": note}),
            ),
        }
    }
}

fn read(path: &Path) -> Result<Vec<u8>> {
    let (mut bytes, most) = (Vec::new(), limits::PHOTO_BYTES);
    File::open(path)
        .and_then(|file| file.take(most as u64 + 1).read_to_end(&mut bytes))
        .with_context(|| format!("cannot read {}", path.display()))?;
    ensure!(bytes.len() <= most, "{} is over the limit of {most} bytes; make it smaller", path.display());
    Ok(bytes)
}

fn from_archive(path: &Path, id: &Id) -> Result<Vec<u8>> {
    let cannot_read = || format!("cannot read {}", path.display());
    let archive = BufReader::new(File::open(path).with_context(cannot_read)?);
    let found = audit::find_photo(archive, |other| other == id).with_context(cannot_read)?;
    let lacking = || format!("{} has no sound copy of the photo `{}`", path.display(), printable(id));
    Ok(found.with_context(lacking)?.1)
}
