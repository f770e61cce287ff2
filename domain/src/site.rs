//! A site: decides commands, and follows what the log says was decided.

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use crate::desk::{Decision, Desk};
use crate::receipt::Declined;
use crate::records::clock::ClockCorrection;
use crate::records::security::{self, AssignSecurity};
use crate::records::settings::{Outage, Settings};
use crate::records::{envelope, imported, loss, rule, token};
use crate::store::{Ledger, Store, Table, View, encode};
use crate::text::excerpt;
use crate::worker::{Diagnosis, Turn, Worker};
use crate::{
    Cause, Code, Command, Duty, Event, Id, Kind, Origin, Receipt, Refusal, Status, Submission, Time,
    admissible,
};

/// The clock, as the caller read it.
#[derive(Clone, Copy, Debug)]
pub struct Moment {
    pub now: Time,
    /// What `at` defaults to. On the inbox this is earlier than `now`.
    pub received_at: Time,
    /// What a time may not be far ahead of. In a backtest this is later than `now`.
    pub wall_clock: Time,
}

impl Moment {
    pub fn at(now: Time) -> Moment {
        Moment { now, received_at: now, wall_clock: now }
    }
}

/// How far the log has come.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Tally {
    pub position: u64,
    pub observations: u64,
    pub rejections: u64,
    /// Of the last event. Only a `clock.corrected` takes it back.
    pub recorded_at: Time,
    /// Whether any event says more than how the site was set up.
    pub has_history: bool,
    /// Whether the site has had a token since an operator last opened it.
    pub needs_tokens: bool,
}

impl Tally {
    pub fn of(view: &dyn View) -> Tally {
        view.read(&Table::Tally.key()).unwrap_or_default()
    }
}

/// The first place in a cause where the log and the rules disagree.
#[derive(Debug)]
pub struct Divergence {
    pub position: u64,
    pub logged: Option<Event>,
    pub expected: Option<Event>,
}

/// A command's cause, or the receipt of one that changes nothing.
pub type Handled = Result<Cause, Receipt>;

/// Holds what is too hot for the store. Every method must be given the same store.
pub struct Site {
    settings: Settings,
    tally: Tally,
    worker: Worker,
}

pub(crate) fn digest(bytes: &[u8]) -> Id {
    Id::new(hex::encode(&Sha256::digest(bytes)[..16]))
}

impl Site {
    /// Takes up where the store's last [`Site::snapshot`] left off.
    pub fn open(view: &dyn View) -> Site {
        Site { settings: Settings::of(view), tally: Tally::of(view), worker: Worker::open(view) }
    }

    pub fn tally(&self) -> Tally {
        self.tally
    }

    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    /// The receipt for the cause that was made last.
    pub fn receipt(&self, cause: &Cause) -> Receipt {
        let position = Some(self.tally.position - cause.derived.len() as u64);
        Receipt {
            status: Status::Accepted,
            id: cause.input.subject().map(|item| item.id),
            position,
            error: None,
        }
    }

    pub fn handle(
        &mut self,
        store: &mut dyn Store,
        submission: Submission,
        origin: &Origin,
        moment: Moment,
    ) -> Handled {
        let Submission { mut command, by, key, security } = submission;
        let desk = Desk {
            view: store,
            settings: &self.settings,
            moment,
            clearance: origin.clearance.as_ref(),
            imported: origin.unjudged,
        };
        let creates = command.creates();
        let digest = (key.is_some() || creates.is_some()).then(|| digest(&encode(&(&command, &security))));
        if let Some((known, id)) =
            key.as_ref().and_then(|key| desk.view.read::<(Id, Option<Id>)>(&Table::CommandKey.key().id(key)))
        {
            let reused = format!(
                "the key `{}` was used for another command; use a new key",
                excerpt(key.as_deref().unwrap_or_default())
            );
            return Err(if digest == Some(known) {
                Declined::Duplicate(id).into()
            } else {
                Code::KeyReused.because(reused).into()
            });
        }
        if let Some(item) =
            creates.filter(|item| desk.view.read(&Table::CreatingCommand.key().item(item)) == digest)
        {
            return Err(Declined::duplicate(&item.id).into());
        }
        if let Some(id) = desk.imported.then(|| imported::already_there(&desk, &command)).flatten() {
            return Err(Declined::duplicate(&id).into());
        }
        if let Some(level) = &security {
            security::check_level(&self.settings, level)?;
        }
        if let Command::RecordObservation(record) = &mut command {
            record.security = security.clone();
        }
        let mut input = command.decide(&desk, |asset| self.worker.newest(asset))?;
        if security.is_some() && !input.creates_record() {
            return Err(Code::UnknownField
                .because("this command creates no record; use `security.assign`")
                .into());
        }
        if let Event::RequestRaised(request) = &mut input {
            request.notify = !origin.quiet;
        }
        let Origin { quiet, unjudged, .. } = *origin;
        let cause = Cause {
            by,
            actor: origin.actor.clone(),
            key,
            digest,
            security,
            quiet,
            unjudged,
            ..Cause::new(moment.now, input)
        };
        Ok(self.enter(store, cause))
    }

    pub fn perform(&mut self, store: &mut dyn Store, duty: Duty, origin: &Origin, now: Time) -> Handled {
        let desk = Desk {
            view: store,
            settings: &self.settings,
            moment: Moment::at(now),
            clearance: None,
            imported: false,
        };
        let input = self.decide_duty(&desk, duty)?;
        Ok(self.enter(store, Cause { actor: origin.actor.clone(), ..Cause::new(now, input) }))
    }

    fn decide_duty(&self, desk: &Desk, duty: Duty) -> Decision {
        match duty {
            Duty::Configure(settings) if settings == self.settings => Err(Declined::Duplicate(None)),
            Duty::Configure(settings) => Ok(Event::SiteConfigured(settings.into())),
            Duty::ApplyRules(command) => rule::apply(desk, command),
            Duty::RecordAttempt(attempt) => envelope::record_attempt(desk, attempt),
            Duty::Reject(mut rejection) => {
                rejection.id = desk.view.next_id(Kind::Rejection);
                Ok(Event::InputRejected(rejection.into()))
            }
            // Only silence is judged by the service's own absence.
            Duty::Resume { down_since }
                if self.worker.listens_for_silence() && down_since < desk.moment.now =>
            {
                Ok(Event::ServiceResumed(Outage { from: down_since, until: desk.moment.now }))
            }
            Duty::CorrectClock if desk.moment.now < self.tally.recorded_at => {
                let correction = ClockCorrection { from: self.tally.recorded_at, to: desk.moment.now };
                Ok(Event::ClockCorrected(correction))
            }
            Duty::Resume { .. } | Duty::CorrectClock | Duty::SkipNumbers(0) => Err(Declined::Duplicate(None)),
            Duty::RecordToken(change) => token::record(desk, change),
            Duty::NoticeDrop { reason } => loss::notice_drop(desk, reason),
            Duty::ConfirmDrops => loss::confirm_drops(desk),
            Duty::RecordLostHistory(lost) => Ok(Event::HistoryLost(lost)),
            Duty::SkipNumbers(count) => Ok(Event::NumbersSkipped(loss::NumbersSkipped { count })),
        }
    }

    /// Fires the next timer that is due by `horizon` and causes something.
    pub fn tick(&mut self, store: &mut dyn Store, now: Time, horizon: Time) -> Option<Cause> {
        while let Some(timer) = self.worker.next_due(store, horizon) {
            let before = self.tally;
            let cause = self.enter(store, Cause::new(now, Event::TimerFired(timer)));
            if !cause.derived.is_empty() {
                return Some(cause);
            }
            self.tally = before;
        }
        None
    }

    /// No timer is due before this.
    pub fn next_timer(&self) -> Time {
        self.worker.next_timer()
    }

    #[inline]
    pub(crate) fn enter(&mut self, store: &mut dyn Store, mut cause: Cause) -> Cause {
        if !matches!(cause.input, Event::ClockCorrected(_)) {
            cause.recorded_at = cause.recorded_at.max(self.tally.recorded_at);
        }
        cause.derived = self.run(store, &cause, None).derived;
        self.count(&cause);
        cause
    }

    /// Refuses a cause from the log that the service could not have written next. Call it before [`Site::follow`].
    pub fn admit(&self, view: &dyn View, cause: &Cause, semantics: u32) -> Result<(), Refusal> {
        admissible::check_time(self.tally.recorded_at, cause, semantics)?;
        // What time it was for the sender is not in the log.
        let moment = Moment { wall_clock: Time::MAX, ..Moment::at(cause.recorded_at) };
        let desk = Desk { view, settings: &self.settings, moment, clearance: None, imported: cause.unjudged };
        admissible::check_input(&desk, &cause.input, |asset| self.worker.newest(asset))
    }

    /// Applies a cause from the log. The rules run too, to keep their memory, but the log decides.
    pub fn follow(&mut self, store: &mut dyn Store, cause: &Cause, semantics: u32) -> Option<Divergence> {
        let position = self.tally.position + 1;
        let mut turn = self.run(store, cause, Some(semantics));
        self.count(cause);
        if turn.derived == cause.derived {
            let forged = cause.input.is_derived_only(cause.unjudged);
            return forged.then(|| Divergence {
                position,
                logged: Some(cause.input.clone()),
                expected: None,
            });
        }
        let expected = turn.replace_with(position, &cause.derived);
        self.worker.reconcile(&mut turn, expected.iter().chain(&cause.derived));
        let same = expected.iter().zip(&cause.derived).take_while(|(a, b)| a == b).count();
        let (logged, expected) = (cause.derived.get(same).cloned(), expected.get(same).cloned());
        Some(Divergence { position: position + 1 + same as u64, logged, expected })
    }

    /// `logged_under` is the rule semantics of a cause that is in the log already.
    fn run<'s>(&mut self, store: &'s mut dyn Store, cause: &Cause, logged_under: Option<u32>) -> Turn<'s> {
        let mut ledger = Ledger::new(store, cause.stamp(self.tally.position + 1));
        remember(&mut ledger, cause);
        if let Event::SiteConfigured(settings) = &cause.input {
            self.settings = (**settings).clone();
        }
        let mut turn = Turn::new(ledger, cause.quiet, self.settings.require_approval, logged_under.is_some());
        turn.semantics = logged_under.unwrap_or(turn.semantics);
        self.worker.take(&mut turn, &cause.input, !cause.unjudged);
        turn
    }

    fn count(&mut self, cause: &Cause) {
        self.tally.position += 1 + cause.derived.len() as u64;
        self.tally.observations +=
            cause.events().filter(|e| matches!(e, Event::ObservationRecorded(_))).count() as u64;
        self.tally.recorded_at = cause.recorded_at;
        self.tally.has_history |= cause.input.is_history();
        match &cause.input {
            Event::InputRejected(_) => self.tally.rejections += 1,
            Event::TokenCreated(_) => self.tally.needs_tokens = true,
            Event::TokenRevoked(token) if token.opens_site => self.tally.needs_tokens = false,
            _ => {}
        }
    }

    /// Writes the counts that are kept in memory between commits, for queries to read.
    pub fn publish(&mut self, store: &mut dyn Store) {
        store.set(Table::Tally.key().into(), Some(encode(&self.tally)));
        self.worker.publish(store);
    }

    /// Writes all that [`Site::open`] needs, and returns how many bytes that took.
    pub fn snapshot(&mut self, store: &mut dyn Store) -> usize {
        self.publish(store);
        self.worker.snapshot(store)
    }

    /// How a rule stands on an asset just now.
    pub fn diagnose(
        &mut self,
        store: &mut dyn Store,
        rule: &Id,
        asset: &Id,
        origin: &Origin,
        now: Time,
    ) -> Result<Diagnosis, Refusal> {
        let desk = Desk {
            view: store,
            settings: &self.settings,
            moment: Moment::at(now),
            clearance: origin.clearance.as_ref(),
            imported: false,
        };
        desk.fetch::<crate::records::asset::Asset>(asset)?;
        // The nearest name may be that of a classified rule.
        let unknown =
            |plain| if desk.guard().sees_everything() { self.worker.unknown_rule(rule) } else { plain };
        desk.require(&Kind::Rule.with(rule)).map_err(unknown)?;
        let stamp = crate::store::Stamp { recorded_at: now, ..Default::default() };
        let diagnosis = self.worker.diagnose(
            &mut Turn::new(Ledger::new(store, stamp), true, false, false),
            rule,
            asset,
        )?;
        let guard = security::Guard::new(store, &self.settings, origin.clearance.as_ref());
        let in_windows = guard.in_windows(asset, &diagnosis.parameters, (Time::MAX, u64::MAX));
        let allowed = diagnosis.sources().chain(in_windows).all(|item| guard.allows(&item));
        match allowed {
            true => Ok(diagnosis),
            false => Err(Code::Forbidden.because("the answer needs a higher clearance")),
        }
    }
}

/// Keeps what is needed to know the command again, and the classification that it asked for.
fn remember(ledger: &mut Ledger, cause: &Cause) {
    if cause.digest.is_none() && cause.security.is_none() {
        return;
    }
    let subject = cause.input.subject();
    if let Some(key) = &cause.key {
        ledger
            .write(Table::CommandKey.key().id(key), &(&cause.digest, subject.as_ref().map(|item| &item.id)));
    }
    let Some(item) = subject.filter(|_| cause.input.creates_record()) else { return };
    if cause.digest.is_some() && item.kind != Kind::Observation {
        ledger.write(Table::CreatingCommand.key().item(&item), &cause.digest);
    }
    if let Some(level) = cause.security.clone() {
        security::assigned(ledger, &AssignSecurity { item, level });
    }
}
