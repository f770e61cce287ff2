//! Projects one input, and has the rules worker derive what follows from it.

use techlog_model::readings::Reading;
use techlog_model::records::settings::Settings;
use techlog_model::{Cause, Event, Id, SEMANTICS, Stamp};
use techlog_views::Projectors;
use techlog_views::projectors::Projected;
use techlog_worker::{CauseContext, PriorRecords, Worker};

use crate::derivation::Derivation;
use crate::site::Site;

/// How a cause is to be derived.
#[derive(Clone, Copy)]
pub(crate) struct DerivationMode<'a> {
    pub quiet: bool,
    pub semantics: u32,
    /// Its derived events, if it is in the log already.
    pub logged: Option<&'a [Event]>,
}

impl DerivationMode<'_> {
    pub fn new(quiet: bool) -> Self {
        DerivationMode { quiet, semantics: SEMANTICS, logged: None }
    }

    #[inline]
    pub fn context<'a>(self, derivation: &'a mut Derivation, settings: &'a Settings) -> CauseContext<'a> {
        let (&Stamp { position, recorded_at, .. }, DerivationMode { quiet, semantics, .. }) =
            (&*derivation.stamp, self);
        CauseContext {
            output: derivation,
            position,
            recorded_at,
            quiet,
            settings,
            semantics,
            owed: Vec::new(),
        }
    }
}

/// What the worker made of an input.
pub(crate) struct Derived {
    /// Less those that agree with the log.
    pub events: Vec<Event>,
    pub agreed: usize,
    /// The assets that the input has left owed a revision.
    pub owed: Vec<Id>,
    /// Whether the worker and the log differ about an episode of late data.
    pub differs_on_late_data: bool,
}

impl Site {
    pub(crate) fn take_cause(
        &mut self,
        projectors: &mut Projectors,
        cause: &Cause,
        mode: DerivationMode,
    ) -> Derived {
        let mut stamp = cause.stamp(self.position.position + 1);
        projectors.seek(self.position.position);
        let before =
            PriorRecords::of(&Derivation::new(projectors, &mut self.numbers, &mut stamp, None), &cause.input);
        projectors.apply(&stamp, Projected { event: &cause.input, cause: Some(cause), earlier: &[] });
        self.numbers.pass(projectors.view(), &cause.input);
        if let Event::SiteConfigured(settings) = &cause.input {
            self.settings = (**settings).clone();
        }
        self.derive(projectors, &mut stamp, mode, |worker, context| {
            let since = context.position - 1;
            worker.take(context, &cause.input, before, !cause.unjudged);
            if !cause.unjudged {
                worker.tell_subscribers(context, since);
            }
        })
    }

    #[inline]
    pub(crate) fn take_reading(
        &mut self,
        projectors: &mut Projectors,
        stamp: &mut Stamp,
        (reading, unjudged): (Reading, bool),
        mode: DerivationMode,
    ) -> Derived {
        stamp.position = self.position.position + 1;
        projectors.apply_reading(stamp, &reading, unjudged);
        self.derive(projectors, stamp, mode, |worker, context| {
            let since = context.position;
            worker.observe(context, reading, !unjudged);
            if context.position > since {
                worker.tell_subscribers(context, since);
            }
        })
    }

    /// Has the worker `work` on an input that has been projected at `stamp`.
    #[inline]
    fn derive(
        &mut self,
        projectors: &mut Projectors,
        stamp: &mut Stamp,
        mode: DerivationMode,
        work: impl FnOnce(&mut Worker, &mut CauseContext),
    ) -> Derived {
        let mut derivation = Derivation::new(projectors, &mut self.numbers, stamp, mode.logged);
        let mut context = mode.context(&mut derivation, &self.settings);
        work(&mut self.worker, &mut context);
        let (owed, events, agreed) =
            (context.owed, std::mem::take(&mut derivation.derived), derivation.agreed);
        let unexpected =
            mode.logged.map(|logged| &logged[agreed..]).filter(|rest| !rest.is_empty() || !events.is_empty());
        let differs_on_late_data = unexpected.is_some_and(|unexpected| {
            derivation.project_rest();
            self.worker.follow_log(&mut mode.context(&mut derivation, &self.settings), unexpected, &events)
        });
        Derived { events, agreed, owed, differs_on_late_data }
    }
}
