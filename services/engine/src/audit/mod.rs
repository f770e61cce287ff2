//! Checks an archive without trusting the service that wrote it.

mod file;

use std::io::Read;
use std::sync::mpsc;

pub(crate) use file::folder_of;
pub use file::{NewArchive, SaveError};
use serde::Serialize;
use techlog_domain::{Divergence, Event, OLDEST_REPLAYED_SEMANTICS};
use techlog_wire::archive;
use techlog_wire::chain::{Chain, Commit, Tip};
use techlog_wire::commit::NO_HASH;

use crate::projector::Projector;
use crate::views::Views;

const DIFFERENCES_NAMED: usize = 20;

#[derive(Clone, Debug, Default, Serialize)]
pub struct Verified {
    pub commits: u64,
    pub position: u64,
    pub head: String,
    /// Foreign messages that an operator recorded and stepped over.
    pub skipped: u64,
    /// The position at the hash that was asked about.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub proven_position: Option<u64>,
}

/// Follows the chain of an archive to its end, and gives each commit to `visit`, until that says to stop.
pub(crate) fn walk(
    input: impl Read,
    head: Option<&str>,
    mut visit: impl FnMut(Commit, &Tip) -> bool,
) -> Result<Verified, String> {
    let (mut reader, mut chain) = (archive::Reader::new(input), Chain::default());
    let mut proven_position = head.filter(|head| *head == NO_HASH).map(|_| 0);
    loop {
        let message = reader.next_message().map_err(|error| match (&error, chain.check_end()) {
            (archive::Error::Io(_), _) => error.to_string(),
            (_, Err(earlier)) => earlier.to_string(),
            _ => format!("commit {} is bad: {error}", chain.tip.number + 1),
        })?;
        let Some(message) = message else { break };
        let earlier = chain.check_end();
        let commit = chain.link(&message).map_err(|fault| earlier.err().unwrap_or(fault).to_string())?;
        if head.is_some_and(|head| head.eq_ignore_ascii_case(&chain.tip.head)) {
            proven_position = Some(chain.tip.position);
        }
        if commit.is_some_and(|commit| !visit(commit, &chain.tip)) {
            break;
        }
    }
    chain.check_end().map_err(|fault| fault.to_string())?;
    let Tip { sequence, number, head: last, position, .. } = chain.tip;
    Ok(Verified { commits: number, position, head: last, skipped: sequence - number, proven_position })
}

/// Checks the chain and, with `head`, that the history up to that hash is all there.
pub fn verify(input: impl Read, head: Option<&str>) -> Result<Verified, String> {
    let verified = walk(input, head, |_, _| true)?;
    match head.filter(|_| verified.proven_position.is_none()) {
        Some(head) => Err(format!(
            "no commit has the hash {}: the history ends at commit {}, so commit {} is missing or an earlier one was rewritten",
            techlog_domain::text::excerpt(head),
            verified.commits,
            verified.commits + 1
        )),
        None => Ok(verified),
    }
}

#[derive(Debug, Default, Serialize)]
pub struct Replayed {
    #[serde(flatten)]
    pub verified: Verified,
    pub derived_events: u64,
    /// Inputs that the service could not have written, and causes whose consequences are not what the rules give.
    pub differences: u64,
    pub first_differences: Vec<Difference>,
    /// Differences in commits of older rule semantics, which a later correction explains.
    pub under_older_semantics: u64,
    /// Inputs that were recorded with the rules off. A forger could hide a request so.
    pub unjudged_inputs: u64,
}

#[derive(Debug, Serialize)]
pub struct Difference {
    pub commit: u64,
    pub position: u64,
    /// None if the log lacks an event here.
    pub logged: Option<Event>,
    /// None if the rules give no event here.
    pub expected: Option<Event>,
    /// Why the service could not have written the logged input, if that is the difference.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub impossible: Option<String>,
}

/// Gives each commit of an archive to `apply`, while another thread unpacks the next.
pub(crate) fn read_ahead(
    input: impl Read + Send,
    mut apply: impl FnMut(Commit, Tip),
) -> Result<Verified, String> {
    let (commits, received) = mpsc::sync_channel(4);
    std::thread::scope(|scope| {
        let reading =
            scope.spawn(move || walk(input, None, |commit, tip| commits.send((commit, tip.clone())).is_ok()));
        received.into_iter().for_each(|(commit, tip)| apply(commit, tip));
        reading.join().unwrap_or_else(|_| Err("the archive could not be read".into()))
    })
}

/// Runs the recorded inputs through the rules then in force, and compares every derived event.
pub fn replay(input: impl Read + Send) -> Result<Replayed, String> {
    replay_under(OLDEST_REPLAYED_SEMANTICS, input)
}

/// Derived events must match from the rule semantics `oldest` on. Inputs must be possible in any.
fn replay_under(oldest: u32, input: impl Read + Send) -> Result<Replayed, String> {
    let mut projector = Projector::open(Views::scratch(&std::env::temp_dir())?);
    let (mut replayed, mut newest_semantics) = (Replayed::default(), 0);
    replayed.verified = read_ahead(input, |Commit { header, causes }, tip| {
        replayed.derived_events += header.events - causes.len() as u64;
        replayed.unjudged_inputs += causes.iter().filter(|cause| cause.unjudged).count() as u64;
        // No release writes after a newer one has, so a commit cannot be excused by claiming to be old.
        newest_semantics = header.semantics.max(newest_semantics);
        for cause in &causes {
            let Projector { site, draft, .. } = &mut projector;
            if let Err(refusal) = site.admit(draft, cause, newest_semantics) {
                let (position, logged) = (site.tally().position + 1, Some(cause.input.clone()));
                let impossible = Some(refusal.message);
                replayed.note(Difference {
                    commit: header.number,
                    position,
                    logged,
                    expected: None,
                    impossible,
                });
            }
            match site.follow(draft, cause, newest_semantics) {
                Some(_) if newest_semantics < oldest => replayed.under_older_semantics += 1,
                Some(Divergence { position, logged, expected }) => replayed.note(Difference {
                    commit: header.number,
                    position,
                    logged,
                    expected,
                    impossible: None,
                }),
                None => {}
            }
        }
        projector.seal();
        projector.reveal(tip);
        projector.spill();
    })?;
    match projector.views().damage() {
        Some(cause) => Err(format!("the replay could not be finished: {cause}")),
        None => Ok(replayed),
    }
}

impl Replayed {
    fn note(&mut self, difference: Difference) {
        self.differences += 1;
        if self.first_differences.len() < DIFFERENCES_NAMED {
            self.first_differences.push(difference);
        }
    }
}

#[cfg(test)]
mod tests;
