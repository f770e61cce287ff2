//! What a writer records before any other work: what happened while nobody wrote, and its own settings.

use techlog_domain::{Origin, SystemCommand, Time};
use techlog_wire::answers::Role;

use super::leading::WriterTerm;
use super::{Service, timekeeping};
use crate::broker::StreamName;
use crate::lease::{self, Lease};
use crate::{EngineError, inbox, restore};

/// A restored site stays at its archive's head until it is used. Its outage and its skipped numbers are
/// recorded then, and its timers wait too.
pub struct Dormant {
    down_since: Time,
    skip_ahead: u32,
}

impl WriterTerm {
    pub fn perform(&mut self, command: SystemCommand) -> techlog_domain::Receipt {
        self.writer.perform(command, &Origin::default(), self.present.time)
    }

    fn wake(&mut self) {
        if let Some(Dormant { down_since, skip_ahead }) = self.dormant.take() {
            self.perform(SystemCommand::SkipNumbers(skip_ahead));
            self.perform(SystemCommand::Resume { down_since });
        }
    }
}

impl Service {
    pub(super) async fn begin(
        &mut self,
        term: &mut WriterTerm,
        claim: Lease,
        accepting_loss: Option<Origin>,
    ) -> Result<(), EngineError> {
        let last_event_at = term.writer.replica.reached.recorded_at;
        timekeeping::check_at_start(&self.shared, term).await;
        if let Some(origin) = &accepting_loss {
            for command in self.loss_commands(&term.writer.replica) {
                term.writer.perform(command, origin, term.present.time);
            }
        }
        if let Some(skip_ahead) = restore::left_at(&self.shared, &term.writer.replica.tip.head).await? {
            term.dormant = Some(Dormant { down_since: last_event_at, skip_ahead });
        } else if let Some(since) = self.down_since(claim, term.present.time) {
            term.perform(SystemCommand::Resume { down_since: since.max(last_event_at) });
        }
        // An empty log is left empty until it is used.
        let applies = !self.configured
            && (term.writer.replica.site.position().position > 0 || self.shared.options.rules.is_some());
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
        self.show_views(&term.writer.replica);
        self.shared.health.note_heartbeat();
        self.set_role(Role::Writer, None);
        self.awaiting.take().map(|done| done.send(Ok(())));
        Ok(())
    }

    /// Since when the site has had no writer, if that counts as an outage. A short break within one claim
    /// does not, but a halt or a rebuild does.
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
    async fn check_inbox(&self, term: &mut WriterTerm) {
        let Ok(info) = self.shared.broker.state(StreamName::Inbox).await else { return };
        if let Some(position) = inbox::rewound(&info, term.writer.replica.tip.inbox.as_ref()) {
            term.writer.rewind_inbox(position);
            term.perform(SystemCommand::NoticeDrop {
                reason: "the broker has lost the end of the inbox".into(),
            });
        }
    }

    fn configure(&self, term: &mut WriterTerm) {
        let options = &self.shared.options;
        let settings = options.settings.over(term.writer.replica.site.settings());
        for command in [SystemCommand::Configure(settings)]
            .into_iter()
            .chain(options.rules.clone().map(SystemCommand::ApplyRules))
        {
            if let Some(refusal) = term.perform(command).error {
                tracing::error!("the rules in force stay as they are: {refusal}");
            }
        }
    }

    /// Records what was put off until the site is used.
    pub(super) fn record_postponed(&self, term: &mut WriterTerm) {
        term.wake();
        if !self.configured && term.writer.replica.site.position().position == 0 {
            self.configure(term);
        }
    }
}
