//! Views of the past, made by reading the log again. The last one is kept, and can be moved on.

use std::collections::VecDeque;
use std::sync::Arc;

use techlog_domain::records::clock::last_correction_by;
use techlog_domain::store::View;
use techlog_domain::{Cause, Code, Refusal, SEMANTICS, Tally, Time, When};
use techlog_wire::chain::Chain;

use crate::Abandoned;
use crate::log::PATIENCE;
use crate::projector::Projector;
use crate::shared::Shared;
use crate::tail::{Read, Tail};
use crate::views::Views;
use crate::work::unavailable;

/// A position counts with its whole cause, since that became known in one step.
#[derive(Clone, Copy)]
pub enum AsOf {
    Position(u64),
    /// All up to the position `corrected` is included, since a wrong clock may have stamped it.
    Time {
        time: Time,
        corrected: u64,
    },
}

impl AsOf {
    pub fn parse(text: &str, view: &dyn View, zone: chrono_tz::Tz) -> Result<AsOf, Refusal> {
        let end = Tally::of(view).position;
        match text.trim().parse::<u64>() {
            Ok(position) if position > end => Err(past_the_end(position, end)),
            Ok(position) => Ok(AsOf::Position(position)),
            Err(_) => match text.parse::<When>().and_then(|when| when.resolve(zone)) {
                Ok(time) => Ok(AsOf::at(time, view)),
                Err(cause) => {
                    Err(Code::InvalidTime.because(format!("`as_of` is a position or a time: {cause}")))
                }
            },
        }
    }

    pub fn at(time: Time, view: &dyn View) -> AsOf {
        AsOf::Time { time, corrected: last_correction_by(view, time) }
    }

    pub fn time(self) -> Option<Time> {
        if let AsOf::Time { time, .. } = self { Some(time) } else { None }
    }

    /// Whether the cause that begins at `position` was known by then.
    pub fn includes(self, position: u64, recorded_at: Time) -> bool {
        match self {
            AsOf::Position(last) => position <= last,
            AsOf::Time { time, corrected } => position <= corrected || recorded_at <= time,
        }
    }
}

fn past_the_end(position: u64, end: u64) -> Refusal {
    let time = Time::from_epoch(position as f64).map(|time| format!(", as in {time}")).unwrap_or_default();
    Code::InvalidValue.because(format!(
        "a whole number in `as_of` is a position, and the log ends at {end}, before {position}; \
         if you meant epoch seconds or milliseconds, write the time{time}"
    ))
}

pub struct Past {
    projector: Projector,
    chain: Chain,
    unapplied: VecDeque<Cause>,
    /// The position and time of the last cause applied.
    reached: (u64, Time),
    /// Of the views, when this was begun. After another, the log may be another too.
    renewals: u64,
}

impl Past {
    /// Blocks. `present` is the last position that may be read.
    pub fn at(
        kept: &mut Option<Past>,
        shared: &Shared,
        (as_of, present): (AsOf, u64),
        abandoned: &Abandoned,
    ) -> Result<Arc<Views>, Refusal> {
        let renewals = shared.progress().renewals;
        let usable = |past: &Past| {
            as_of.includes(past.reached.0, past.reached.1)
                && past.projector.views().damage().is_none()
                && past.reached.0 <= present
                && past.renewals == renewals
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
                    renewals,
                }
            }
        };
        past.advance(shared, as_of, present, abandoned).map_err(unavailable)?;
        Ok(kept.insert(past).projector.views().clone())
    }

    fn advance(
        &mut self,
        shared: &Shared,
        as_of: AsOf,
        present: u64,
        abandoned: &Abandoned,
    ) -> Result<(), String> {
        let (mut tail, runtime) = (
            Tail::after(&shared.link, &shared.link.log, self.chain.sequence()),
            tokio::runtime::Handle::current(),
        );
        loop {
            let (mut position, mut known) = (self.projector.site.tally().position, Vec::new());
            while let Some(cause) =
                self.unapplied.pop_front_if(|cause| as_of.includes(position + 1, cause.recorded_at))
            {
                self.reached = (position + 1, cause.recorded_at);
                position += 1 + cause.derived.len() as u64;
                known.push(cause);
            }
            self.projector.follow(
                &known,
                SEMANTICS,
                techlog_wire::chain::Tip { position, ..Default::default() },
                drop,
            );
            self.projector.spill();
            if !self.unapplied.is_empty() || position >= present || abandoned.is_set() {
                return Ok(());
            }
            match runtime.block_on(tail.read(PATIENCE))? {
                Read::Message(delivered) => {
                    let commit =
                        self.chain.link(&delivered.message.payload).map_err(|fault| fault.to_string())?;
                    self.unapplied.extend(commit.into_iter().flat_map(|commit| commit.causes));
                }
                Read::Gap(next) => self.chain.pass_gap(next),
                Read::End => return Err("the log ends too early".into()),
            }
        }
    }
}
