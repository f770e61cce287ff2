//! Decides what the service itself asks of a site: settings, rules, outages and deliveries.

use techlog_decide as decide;
use techlog_model::records::clock::ClockCorrection;
use techlog_model::records::loss::NumbersSkipped;
use techlog_model::records::rejection::Rejection;
use techlog_model::records::settings::Outage;
use techlog_model::{Cause, CommandTimes, Declined, Event, Id, Kind, Origin, SystemCommand, Time};
use techlog_views::Projectors;

use crate::facts::ViewFacts;
use crate::rule_file;
use crate::site::{Handled, Site};

impl Site {
    pub fn perform(
        &mut self,
        projectors: &mut Projectors,
        command: SystemCommand,
        origin: &Origin,
        now: Time,
    ) -> Handled {
        projectors.seek(self.position.position);
        let cause = self.decide_system_command(projectors, command, origin.clearance.as_ref(), now)?;
        Ok(self.enter(projectors, Cause { actor: origin.actor.clone(), ..cause }))
    }

    fn decide_system_command(
        &self,
        projectors: &Projectors,
        command: SystemCommand,
        clearance: Option<&Id>,
        now: Time,
    ) -> Result<Cause, Declined> {
        let facts =
            ViewFacts::new(projectors, &self.numbers, (&self.settings, self.worker.rules()), clearance);
        let (context, last_at) = (&facts.context(CommandTimes::at(now), false), self.position.recorded_at);
        let input = match command {
            SystemCommand::RecordPhoto(new, file) => return decide::record_photo(context, new, file),
            SystemCommand::Configure(settings) if settings == self.settings => Err(Declined::Duplicate(None)),
            SystemCommand::Configure(settings) => Ok(Event::SiteConfigured(settings.into())),
            SystemCommand::ApplyRules(command) => {
                rule_file::apply(projectors.view(), &self.settings, self.worker.rules(), command)
            }
            SystemCommand::RecordAttempt(attempt) => decide::record_attempt(context, attempt),
            SystemCommand::Reject(rejection) => Ok(Event::InputRejected(
                Rejection { id: self.numbers.next_id(Kind::Rejection), ..rejection }.into(),
            )),
            // An outage matters only to `silent` rules, so without one it is not recorded.
            SystemCommand::Resume { down_since } if self.worker.listens_for_silence() && down_since < now => {
                Ok(Event::ServiceResumed(Outage { from: down_since, until: now }))
            }
            SystemCommand::CorrectClock if now < last_at => {
                Ok(Event::ClockCorrected(ClockCorrection { from: last_at, to: now }))
            }
            SystemCommand::Resume { .. } | SystemCommand::CorrectClock | SystemCommand::SkipNumbers(0) => {
                Err(Declined::Duplicate(None))
            }
            SystemCommand::RecordToken(change) => decide::record_token(context, change),
            SystemCommand::NoticeDrop { reason } => decide::notice_drop(context, reason),
            SystemCommand::ConfirmDrops => decide::confirm_drops(context),
            SystemCommand::RecordLostHistory(lost) => Ok(Event::HistoryLost(lost)),
            SystemCommand::SkipNumbers(count) => Ok(Event::NumbersSkipped(NumbersSkipped { count })),
        };
        Ok(Cause::new(now, input?))
    }
}
