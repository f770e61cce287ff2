//! One `serve` process, taking the turns that `service` takes. It has no lease: any may try to write.

use std::task::{Context, Poll, Waker};

use futures::FutureExt;
use futures::future::LocalBoxFuture;
use techlog_wire::chain::{Chain, Tip};

use super::disk::FaultyDisk;
use super::log::FaultyLog;
use super::promises::Broken;
use super::senders::Ticket;
use crate::projector::Projector;
use crate::views::Views;
use crate::work::Outcome;
use crate::writer::Writer;

pub struct Term {
    pub writer: Writer<Ticket>,
    /// The last inbox message that it has read.
    pub inbox_read: u64,
    /// Of the message after that.
    pub slices_read: usize,
    appending: Option<LocalBoxFuture<'static, Result<Tip, String>>>,
}

enum Turn {
    Following(Box<Projector>, Chain),
    Leading(Box<Term>),
}

pub struct Node {
    pub disk: FaultyDisk,
    turn: Turn,
    log: FaultyLog,
}

fn following(projector: Projector) -> Turn {
    let chain = Chain::from(projector.tip.clone());
    Turn::Following(projector.into(), chain)
}

impl Node {
    /// Takes up from whatever the disk holds.
    pub fn start(disk: FaultyDisk, log: &FaultyLog) -> Node {
        disk.fail_after(None);
        let views = Views::open(Box::new(disk.clone()), None).expect("a crash leaves sound views");
        Node { disk, turn: following(Projector::open(views)), log: log.clone() }
    }

    pub fn term(&mut self) -> Option<&mut Term> {
        if let Turn::Leading(term) = &mut self.turn { Some(term) } else { None }
    }

    pub fn projector(&mut self) -> &mut Projector {
        match &mut self.turn {
            Turn::Following(projector, _) => projector,
            Turn::Leading(term) => &mut term.writer.projector,
        }
    }

    /// Reads at most this many messages, if it follows.
    pub fn follow(&mut self, messages: usize) -> Result<(), Broken> {
        let Turn::Following(projector, chain) = &mut self.turn else { return Ok(()) };
        for stored in self.log.borrow().messages.iter().skip(chain.sequence() as usize).take(messages) {
            let linked = chain.link(stored).and_then(|commit| chain.check_end().map(|()| commit));
            let Some(commit) = linked.map_err(|fault| Broken::Chain(fault.to_string()))? else { continue };
            let mut diverged = None;
            projector.follow(&commit.causes, commit.header.semantics, chain.tip.clone(), |divergence| {
                diverged = Some(divergence)
            });
            diverged.map_or(Ok(()), |divergence| Err(Broken::Replay(format!("{divergence:?}"))))?;
        }
        Ok(())
    }

    /// Leads from as far as it has read, which need not be the end.
    pub fn lead(self) -> Node {
        let Turn::Following(projector, chain) = self.turn else { return self };
        let inbox_read = projector.tip.inbox.as_ref().map_or(0, |position| position.covered());
        let term =
            Term { writer: Writer::new(*projector, &chain), inbox_read, slices_read: 0, appending: None };
        Node { turn: Turn::Leading(term.into()), ..self }
    }

    /// Those who still wait get no receipt.
    pub fn step_down(self) -> Node {
        let Turn::Leading(term) = self.turn else { return self };
        let (projector, _) = term.writer.abandon();
        Node { turn: following(if projector.is_settled() { projector } else { projector.reopen() }), ..self }
    }

    /// Moves the commit in flight one leg on, or sends the next. After an error it must step down.
    pub fn append(&mut self) -> Result<Vec<(Ticket, Outcome)>, String> {
        let (Turn::Leading(term), log) = (&mut self.turn, self.log.clone()) else { return Ok(Vec::new()) };
        let Some(appending) = &mut term.appending else {
            let next = term.writer.next_append();
            term.appending = next.map(|append| async move { append.run(&log).await }.boxed_local());
            return Ok(Vec::new());
        };
        let Poll::Ready(stored) = appending.poll_unpin(&mut Context::from_waker(Waker::noop())) else {
            return Ok(Vec::new());
        };
        term.appending = None;
        Ok(term.writer.stored(stored?))
    }

    /// Says whether it could: nothing may be decided beyond the log.
    pub fn checkpoint(&mut self) -> bool {
        let idle = self.term().is_none_or(|term| term.writer.is_idle());
        if idle {
            self.projector().checkpoint(0);
            self.projector().draft.await_flush();
        }
        idle
    }
}
