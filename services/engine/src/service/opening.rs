//! What a writer records before any other work: what happened while nobody wrote, and its own settings.

use techlog_domain::{Duty, Origin, Time};
use techlog_wire::answers::Role;

use super::leading::Term;
use super::{Service, timekeeping};
use crate::lease::{self, Lease};
use crate::{inbox, log, restore};

/// A restored site stays at its archive's head until it is used. These wait until then, and so do its timers.
pub struct Dormant {
    down_since: Time,
    skip_ahead: u32,
}

impl Term {
    pub fn perform(&mut self, duty: Duty) -> techlog_domain::Receipt {
        self.writer.perform(duty, &Origin::default(), self.present.time)
    }

    fn wake(&mut self) {
        if let Some(Dormant { down_since, skip_ahead }) = self.dormant.take() {
            self.perform(Duty::SkipNumbers(skip_ahead));
            self.perform(Duty::Resume { down_since });
        }
    }
}

impl Service {
    pub(super) async fn begin(
        &mut self,
        term: &mut Term,
        claim: Lease,
        accepting_loss: Option<Origin>,
    ) -> Result<(), String> {
        let last_event_at = term.writer.projector.tally.recorded_at;
        timekeeping::check_at_start(&self.shared, term).await;
        if let Some(origin) = &accepting_loss {
            for duty in self.loss_duties(&term.writer.projector) {
                term.writer.perform(duty, origin, term.present.time);
            }
        }
        if let Some(skip_ahead) = restore::left_at(&self.shared, &term.writer.projector.tip.head).await? {
            term.dormant = Some(Dormant { down_since: last_event_at, skip_ahead });
        } else if let Some(since) = self.down_since(claim, term.present.time) {
            term.perform(Duty::Resume { down_since: since.max(last_event_at) });
        }
        // An empty log is left empty until it is used.
        let applies = !self.configured
            && (term.writer.projector.site.tally().position > 0 || self.shared.options.rules.is_some());
        if applies {
            self.configure(term);
        }
        self.check_inbox(term).await;
        if !term.writer.is_idle() {
            term.wake();
        }
        self.drain(term).await?;
        if accepting_loss.is_some() {
            restore::void_known_heads(&self.shared).await?;
            self.check_head().await?;
        }
        (self.last_term, self.configured) = (Some((claim, term.present.time)), self.configured || applies);
        self.show(&term.writer.projector);
        self.shared.health.note_heartbeat();
        self.report(Role::Writer, None);
        self.awaiting.take().map(|done| done.send(Ok(())));
        Ok(())
    }

    /// A hiccup within one claim is no outage, but a halt or a rebuild is.
    fn down_since(&self, claim: Lease, now: Time) -> Option<Time> {
        match (self.last_term, claim) {
            (Some((last, until)), _) if last == claim => {
                Some(until).filter(|until| (now - *until).as_seconds() >= lease::EXPIRY.as_secs_f64())
            }
            (_, Lease::Ours { down_since }) => down_since.or(Some(Time::MIN)),
            _ => None,
        }
    }

    /// An inbox that cannot be reached stops no other work. Its reader checks this again.
    async fn check_inbox(&self, term: &mut Term) {
        let Ok(info) = log::info(&self.shared.link.inbox).await else { return };
        if let Some(position) = inbox::rewound(&info, term.writer.projector.tip.inbox.as_ref()) {
            term.writer.rewind_inbox(position);
            term.perform(Duty::NoticeDrop { reason: "the broker has lost the end of the inbox".into() });
        }
    }

    fn configure(&self, term: &mut Term) {
        let options = &self.shared.options;
        let settings = options.settings.over(term.writer.projector.site.settings());
        for duty in [Duty::Configure(settings)].into_iter().chain(options.rules.clone().map(Duty::ApplyRules))
        {
            if let Some(refusal) = term.perform(duty).error {
                tracing::error!("the rules in force stay as they are: {refusal}");
            }
        }
    }

    /// Records what was put off until the site is used.
    pub(super) fn prepare(&self, term: &mut Term) {
        term.wake();
        if !self.configured && term.writer.projector.site.tally().position == 0 {
            self.configure(term);
        }
    }
}
