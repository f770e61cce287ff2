//! Reads the log again and again, slowly, so that damage is found while a backup can still mend it.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use techlog_wire::answers::Role;
use techlog_wire::chain::{Chain, ChainFault, Tip};
use tokio::time::{Instant, sleep};

use crate::broker::{PATIENCE, Read, StreamName};
use crate::shared::{ServiceState, Shared, off_thread};
use crate::{EngineError, export};

const BYTES_PER_SECOND: f64 = 4e6;
/// A small message costs as much as one of this size.
const SMALLEST_MESSAGE_BYTES: usize = 1_000;
const PAUSE_PER_BLOCK: Duration = Duration::from_millis(100);
/// The rest is longer than a broker keeps an unused block in memory, so that each pass reads the disk.
const SHORTEST_REST: Duration = Duration::from_secs(15);
const LONGEST_REST: Duration = Duration::from_secs(24 * 3600);
const REST_PER_PASS: u32 = 10;
const RETRY: Duration = Duration::from_secs(1);
const NOTE_EVERY: Duration = Duration::from_secs(60);

pub async fn run(shared: Arc<Shared>) {
    // Going on from the last place finds known damage again at once, and lets a long log be read to its end.
    let mut from = read_place(&shared);
    loop {
        let started = Instant::now();
        let ServiceState { tip: end, renewals, .. } =
            shared.state.until(|now| now.role != Role::Starting && now.reached.has_history).await;
        let whole_pass = from.sequence == 0;
        let outcome = scrub(&shared, &mut from, &end).await;
        write_place(&shared, &from);
        let rest = match outcome {
            // The log was replaced meanwhile, so the end that was looked for means nothing.
            _ if shared.state.get().renewals != renewals => Duration::ZERO,
            Ok(None) => {
                report(&shared, None);
                shared.health.note_scrubbed(shared.clock.now());
                if whole_pass {
                    (started.elapsed() * REST_PER_PASS).clamp(SHORTEST_REST, LONGEST_REST)
                } else {
                    RETRY
                }
            }
            Ok(Some(damage)) => {
                report(&shared, Some(damage));
                SHORTEST_REST
            }
            Err(cause) => {
                tracing::debug!("checking the log later: {cause}");
                RETRY
            }
        };
        let _ = tokio::time::timeout(rest, shared.state.until(|now| now.renewals != renewals)).await;
    }
}

fn report(shared: &Shared, damage: Option<String>) {
    shared.state.update(|now| now.damage = damage);
}

/// Gives the damage, if there is any. `from` is left where the next pass is to begin.
async fn scrub(shared: &Arc<Shared>, from: &mut Tip, end: &Tip) -> Result<Option<String>, EngineError> {
    let bad_file = shared.keep_damaged_log(PAUSE_PER_BLOCK).await?;
    if from.sequence > end.sequence || !shared.broker.holds(from.sequence, &from.head).await? {
        *from = Tip::default();
    }
    if let Some(fault) = read_through(shared, from, end).await? {
        return Ok(Some(crate::service::advice(&fault)));
    }
    *from = Tip::default();
    Ok(if bad_file { Some(rescue(shared, end).await) } else { None })
}

async fn read_through(shared: &Shared, from: &mut Tip, end: &Tip) -> Result<Option<ChainFault>, EngineError> {
    let mut chain = Chain::of_links_from(from.clone());
    let (mut tail, mut noted_at) = (shared.broker.read_after(StreamName::Log, from.sequence), Instant::now());
    let mut owed = Duration::ZERO;
    while chain.sequence() < end.sequence {
        match tail.read(PATIENCE / 4).await? {
            Read::Message(delivered) => {
                let stored = delivered.message.payload;
                owed += Duration::from_secs_f64(
                    stored.len().max(SMALLEST_MESSAGE_BYTES) as f64 / BYTES_PER_SECOND,
                );
                match chain.link(&stored) {
                    Ok(Some(_)) => *from = chain.tip.clone(),
                    Ok(None) => {}
                    Err(fault) => return Ok(Some(fault)),
                }
            }
            Read::Gap(next) => chain.pass_gap(next),
            Read::End => break,
        }
        if owed >= PAUSE_PER_BLOCK / 4 {
            sleep(std::mem::take(&mut owed)).await;
        }
        if noted_at.elapsed() >= NOTE_EVERY {
            write_place(shared, from);
            noted_at = Instant::now();
        }
    }
    let fault = ChainFault::Broken {
        number: chain.tip.number + 1,
        cause: "it is missing or has been changed".into(),
    };
    Ok((chain.tip.head != end.head).then_some(fault))
}

/// The broker still has in memory what its file has lost, so the whole log can be saved, though not for long.
async fn rescue(shared: &Arc<Shared>, end: &Tip) -> String {
    let path = shared.options.data.join(format!("rescued-{}-{}.archive", shared.broker.site(), end.number));
    let saved = async {
        let archive = export::write_beside(shared, &path).await?;
        Ok::<(), EngineError>(
            off_thread(|| archive.check(false, |_| {}).and_then(|_| archive.save())).await??,
        )
    };
    let source = match path.exists() || saved.await.inspect_err(|cause| tracing::error!("{cause}")).is_ok() {
        true => format!("{}, which has all of it,", path.display()),
        false => "the newest backup, with --skip-ahead,".into(),
    };
    format!("the broker's file of the log is damaged. Restore {source} into an empty site")
}

fn place_path(shared: &Shared) -> PathBuf {
    shared.options.data.join("heads").join(format!("{}.scrubbed", shared.broker.site()))
}

fn read_place(shared: &Shared) -> Tip {
    let text = std::fs::read(place_path(shared)).unwrap_or_default();
    serde_json::from_slice(&text).unwrap_or_default()
}

/// A failure is ignored, since losing the place only makes the next pass begin at the start.
fn write_place(shared: &Shared, place: &Tip) {
    let _ = std::fs::write(place_path(shared), serde_json::to_vec(place).unwrap_or_default());
}
