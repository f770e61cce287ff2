//! Views of the past, made by reading the log again. The last one is kept, and can be moved on.

use std::collections::VecDeque;
use std::sync::Arc;

use techlog_domain::{Cause, Code, Refusal, Tally, Time, When};
use techlog_wire::chain::Chain;

use crate::log::{PATIENCE, Read, Tail};
use crate::projector::Projector;
use crate::shared::Shared;
use crate::views::Views;
use crate::work::unavailable;

/// A position counts with its whole cause, since that became known in one step.
#[derive(Clone, Copy)]
pub enum AsOf {
    Position(u64),
    Time(Time),
}

impl AsOf {
    pub fn parse(text: &str, zone: chrono_tz::Tz) -> Result<AsOf, Refusal> {
        let time = || text.parse::<When>().and_then(|when| when.resolve(zone)).map(AsOf::Time);
        text.trim()
            .parse()
            .map(AsOf::Position)
            .or_else(|_| time())
            .map_err(|cause| Code::InvalidTime.because(format!("`as_of` is a position or a time: {cause}")))
    }

    /// Whether the cause that begins at `position` was known by then.
    pub fn includes(self, position: u64, recorded_at: Time) -> bool {
        match self {
            AsOf::Position(last) => position <= last,
            AsOf::Time(last) => recorded_at <= last,
        }
    }
}

pub struct Past {
    projector: Projector,
    chain: Chain,
    unapplied: VecDeque<Cause>,
    /// The position and time of the last cause applied.
    reached: (u64, Time),
}

impl Past {
    /// Blocks. `present` is the last position that may be read.
    pub fn at(
        kept: &mut Option<Past>,
        shared: &Shared,
        as_of: AsOf,
        present: Tally,
    ) -> Result<Arc<Views>, Refusal> {
        let usable = |past: &Past| {
            as_of.includes(past.reached.0, past.reached.1)
                && past.projector.views().damage().is_none()
                && past.reached.0 <= present.position
        };
        let mut past = match kept.take().filter(usable) {
            Some(past) => past,
            None => {
                let projector =
                    Projector::open(Views::scratch(&shared.scratch_folder()).map_err(unavailable)?);
                Past {
                    projector,
                    chain: Chain::default(),
                    unapplied: VecDeque::new(),
                    reached: (0, Time::MIN),
                }
            }
        };
        past.advance(shared, as_of, present.position).map_err(unavailable)?;
        Ok(kept.insert(past).projector.views().clone())
    }

    fn advance(&mut self, shared: &Shared, as_of: AsOf, present: u64) -> Result<(), String> {
        let (mut tail, runtime) =
            (Tail::after(&shared.link.log, self.chain.sequence()), tokio::runtime::Handle::current());
        loop {
            let (mut position, mut known) = (self.projector.site.tally().position, Vec::new());
            while let Some(cause) =
                self.unapplied.pop_front_if(|cause| as_of.includes(position + 1, cause.recorded_at))
            {
                self.reached = (position + 1, cause.recorded_at);
                position += 1 + cause.derived.len() as u64;
                known.push(cause);
            }
            self.projector.follow(&known, techlog_wire::chain::Tip { position, ..Default::default() }, drop);
            self.projector.spill();
            if !self.unapplied.is_empty() || position >= present {
                return Ok(());
            }
            let Read::Message(delivered) = runtime.block_on(tail.read(PATIENCE))? else {
                return Err("the log ends too early".into());
            };
            let commit = self.chain.link(&delivered.message.payload).map_err(|fault| fault.to_string())?;
            self.unapplied.extend(commit.into_iter().flat_map(|commit| commit.causes));
        }
    }
}
