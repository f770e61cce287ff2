//! `techlog audit`. Checking is always done here, on the stored bytes, and never by the service.

use std::fs::File;
use std::io::{BufReader, Read};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail, ensure};
use reqwest::Method;
use serde_json::json;
use techlog_domain::Event;
use techlog_domain::text::{counted, printable};
use techlog_engine::audit::{self, AuditError, Difference, NewArchive, SaveError, VerifiedArchive};
use techlog_wire::checkpoint::Checkpoint;

use crate::cli::Global;
use crate::print::{self, say};

/// Export, verify, replay and restore the log
#[derive(clap::Subcommand)]
#[command(after_help = "Example:\n  techlog audit export site.archive && techlog audit replay site.archive")]
pub enum AuditCommand {
    /// Save the whole log and its photos as one archive file
    ///
    /// It is safe while the site runs. FILE is replaced only once the new archive is verified and synced. If
    /// the log is damaged, FILE stays as it was: the log as it stands is saved as FILE.damaged, and a sound
    /// archive of the commits before the damage as FILE.partial.
    ///
    /// An archive leaves out the settings file, the signing key, tokens and sign-in codes, inbox messages
    /// that are not yet in the log, the output stream, the bytes of refused messages, and Sparkplug's births,
    /// for which each node is asked again.
    #[command(after_help = "Example:\n  techlog audit export site.archive")]
    Export {
        file: PathBuf,
        /// Replace the file even if it holds history that this log lacks
        #[arg(long, alias = "force")]
        replace: bool,
    },
    /// Check the hash chain and the photos of an archive, or of the live log
    ///
    /// With a file it needs no service. A commit with an event that this release does not know is reported as
    /// written by a later release, and not as bad. `techlog status` shows the head.
    #[command(
        after_help = "Examples:\n  techlog audit verify site.archive\n  techlog audit verify --checkpoint january.json --public-key 3b6a27bc…"
    )]
    Verify {
        file: Option<PathBuf>,
        /// Also prove that the history up to this hash is all there
        #[arg(long, value_name = "HASH", conflicts_with = "checkpoint")]
        head: Option<String>,
        /// The same, for the head in a signed checkpoint
        #[arg(long, value_name = "FILE", requires = "public_key")]
        checkpoint: Option<PathBuf>,
        /// The site's key in hex, or a file that holds it
        #[arg(long, value_name = "KEY", requires = "checkpoint")]
        public_key: Option<String>,
    },
    /// Run the recorded inputs through the rules then in force, and compare every derived event
    ///
    /// It also fails on an input that the service would have refused, and on a recorded time that goes back.
    ///
    /// In commits of rule semantics 1 and 2, differences about late data are only counted in a note. All else
    /// in them is compared exactly, unless a rule has a unit that those semantics misread, such as `mpa`.
    #[command(after_help = "Example:\n  techlog audit replay site.archive")]
    Replay { file: Option<PathBuf> },
    /// Print the head, signed with the site's key, to be kept elsewhere
    #[command(after_help = "Example:\n  techlog audit checkpoint > january.json")]
    Checkpoint,
    /// Fill an empty, running site from an archive. No old message is sent again
    ///
    /// A site is empty while its log holds only settings and changes to tokens. `techlog serve --await-restore`
    /// keeps it so, whatever its rules and senders. This checks the archive's hashes, but no checkpoint, so run
    /// `techlog audit verify --checkpoint` first.
    ///
    /// If a restore is interrupted, the site refuses writes until you run it again. The time until the
    /// restored site's first command or reading counts as an outage, and its timers stand still until then.
    #[command(after_help = "Example:\n  techlog audit restore site.archive --skip-ahead 1000")]
    Restore {
        file: PathBuf,
        /// Leave this many numbers unused, so that an id such as WR-3 that went out after the backup is not given again
        ///
        /// It applies to every kind of numbered record.
        #[arg(long, value_name = "N")]
        skip_ahead: Option<u32>,
    },
    /// Record the foreign messages that have halted the site, and write on
    #[command(after_help = "Example:\n  techlog audit skip")]
    Skip,
}

fn download(global: &Global, photos: Option<bool>) -> Result<impl Read + Send + use<>> {
    let client = global.client()?;
    let request = client.request(Method::GET, &["v1", "audit", "archive"]).query(&[("photos", photos)]);
    Ok(BufReader::with_capacity(1 << 20, client.fetch(request)?))
}

fn live_archive(global: &Global) -> Result<impl Read + Send + use<>> {
    download(global, None)
}

/// The archive without the bytes of its photos.
pub fn live_log(global: &Global) -> Result<impl Read + Send + use<>> {
    download(global, Some(false))
}

fn open(path: &Path) -> Result<File> {
    File::open(path).with_context(|| format!("cannot read {}", path.display()))
}

fn archive(global: &Global, file: Option<&Path>) -> Result<Box<dyn Read + Send>> {
    Ok(match file {
        Some(path) => Box::new(BufReader::with_capacity(1 << 20, open(path)?)),
        None => Box::new(live_archive(global)?),
    })
}

fn summary(VerifiedArchive { commits, position, head, skipped, photos, .. }: &VerifiedArchive) -> String {
    let skipped = if *skipped > 0 {
        format!(", {} stepped over", counted(*skipped, "foreign message"))
    } else {
        String::new()
    };
    let photos =
        if photos.sound > 0 { format!(", {}", counted(photos.sound, "photo")) } else { String::new() };
    format!("{}, {}{skipped}{photos}, head {head}", counted(*commits, "commit"), counted(*position, "event"))
}

impl AuditCommand {
    pub fn run(self, global: &Global) -> Result<()> {
        match self {
            AuditCommand::Export { file, replace } => export(global, &file, replace),
            AuditCommand::Verify { file, head, checkpoint, public_key } => {
                let signed =
                    checkpoint.zip(public_key).map(|(path, key)| signed_head(&path, &key)).transpose()?;
                let verified = audit::verify(
                    archive(global, file.as_deref())?,
                    head.or(signed).as_deref().map(str::trim),
                )
                .map_err(|cause| anyhow!(cause))?;
                let proven = verified.proven_position.map(|position| {
                    format!("\nThe history up to the given head, at position {position}, is all there.")
                });
                if global.json {
                    say(json!(verified))
                } else {
                    say(format!("The chain is whole: {}{}", summary(&verified), proven.unwrap_or_default()))
                }
            }
            AuditCommand::Replay { file } => replay(global, archive(global, file.as_deref())?),
            AuditCommand::Checkpoint => {
                say(global.client()?.get::<serde_json::Value>(&["v1", "audit", "checkpoint"], &())?)
            }
            AuditCommand::Restore { file, skip_ahead } => restore(global, &file, skip_ahead),
            AuditCommand::Skip => {
                print::status(global, global.client()?.post(&["v1", "audit", "skip"], Vec::new())?)
            }
        }
    }
}

fn restore(global: &Global, path: &Path, skip_ahead: Option<u32>) -> Result<()> {
    let client = global.client()?;
    let request =
        client.request(Method::POST, &["v1", "audit", "restore"]).query(&[("skip_ahead", skip_ahead)]);
    print::status(global, client.call(request.body(open(path)?))?)?;
    if skip_ahead.is_none() {
        eprintln!(
            "note: new records are numbered on from the archive's. If later ones were sent out, restore with --skip-ahead instead"
        );
    }
    Ok(())
}

/// An older file of that name stays until the new one is whole, and holds all that the old one did.
fn export(global: &Global, path: &Path, replace: bool) -> Result<()> {
    let mut log = live_archive(global)?;
    let archive = NewArchive::beside(path).with_context(|| format!("cannot write {}", path.display()))?;
    std::io::copy(&mut log, &mut archive.file())
        .context("the export stopped, and nothing was saved; run it again")?;
    let verified = match archive.check(replace, |_| {}) {
        Err(SaveError::Damaged(cause)) => {
            let (damaged, partial, commits) = archive.salvage()?;
            let sound = match commits {
                0 => "no commit before that is sound".to_owned(),
                _ => format!(
                    "{} has the {} before that, to restore from",
                    partial.display(),
                    counted(commits, "commit")
                ),
            };
            bail!(
                "{cause}. {} was left as it was. {} has the log as it stands, and {sound}",
                path.display(),
                damaged.display()
            )
        }
        Err(error @ SaveError::WouldLose { .. }) => bail!("{error}; choose another name, or give --replace"),
        verified => verified?,
    };
    archive.save()?;
    if global.json {
        say(json!(verified))?;
    } else {
        say(format!("Saved {}: {}", path.display(), summary(&verified)))?;
    }
    verified.photos.fault().map_or(Ok(()), |fault| bail!("{} has the whole log, but {fault}", path.display()))
}

fn signed_head(path: &Path, key: &str) -> Result<String> {
    let text = techlog_table::text::read_to_string(path, 1 << 16)?;
    let checkpoint: Checkpoint = serde_json::from_str(&text)
        .with_context(|| format!("{} is not what `audit checkpoint` prints", path.display()))?;
    let key = match Path::new(key).exists() {
        true => techlog_table::text::read_to_string(Path::new(key), 1 << 16)?,
        false => key.into(),
    };
    checkpoint.verify(&key).map_err(|cause| anyhow!(cause))?;
    Ok(checkpoint.head)
}

fn replay(global: &Global, archive: impl Read + Send) -> Result<()> {
    let replayed = audit::replay(archive).map_err(|cause| anyhow!(cause))?;
    if global.json {
        say(json!(replayed))?;
    } else if replayed.differences == 0 {
        say(format!(
            "The history follows from its inputs: {} compared in {}",
            counted(replayed.derived_events, "derived event"),
            summary(&replayed.verified)
        ))?;
    }
    if replayed.under_older_semantics > 0 {
        eprintln!(
            "note: {} of older rule semantics came out otherwise; replay with that release to check them",
            counted(replayed.under_older_semantics, "input")
        );
    }
    if replayed.unjudged_inputs > 0 {
        let inputs = counted(replayed.unjudged_inputs, "input");
        eprintln!(
            "note: the rules were off for {inputs}, as in an import of records that another system judged"
        );
    }
    let name = |event: &Event| {
        printable(&format!(
            "{}{}",
            event.type_name(),
            event.subject().map(|item| format!(" of {}", item.id)).unwrap_or_default()
        ))
    };
    for Difference { commit, position, logged, expected, impossible } in &replayed.first_differences {
        let fault = match (logged.as_ref().map(name), expected.as_ref().map(name)) {
            (Some(logged), _) if let Some(why) = impossible => {
                format!("the service cannot have written {logged}: {}", printable(why))
            }
            (Some(logged), Some(expected)) if logged == expected => {
                format!("{logged} has other content than the rules give")
            }
            (Some(logged), Some(expected)) => format!("the log has {logged} where the rules give {expected}"),
            (Some(logged), None) => format!("the log has {logged}, which the rules do not give"),
            (None, Some(expected)) => format!("the log lacks {expected}, which the rules give"),
            (None, None) => bail!("a difference was found at position {position}"),
        };
        eprintln!("commit {commit}, position {position}: {fault}");
    }
    ensure!(
        replayed.differences == 0,
        "the log differs from what its inputs give, in {}",
        counted(replayed.differences, "place")
    );
    replayed.verified.photos.fault().map_or(Ok(()), |fault| bail!(AuditError::PhotosLost(fault)))
}
