//! Tries rules on history, with the live service's own evaluator and views, and changes nothing.

mod comparison;
mod summary;
#[cfg(test)]
mod tests;

use std::io::Read;

use techlog_domain::records::rule::{ApplyRules, RuleRecord};
use techlog_domain::records::settings::Settings;
use techlog_domain::rules::RuleSet;
use techlog_domain::store::View;
use techlog_domain::{Code, Event, Id, Refusal, Submission, Time, Trial};

use crate::projector::Projector;
use crate::views::{Draft, Views};
use crate::work::unavailable;
use crate::{audit, now};
pub use comparison::{Change, Comparison};
pub use summary::{Chatter, RuleSummary};

const SPILL_BYTES: usize = 64 << 20;
/// Asking for the size takes a lock.
const INPUTS_BETWEEN_LOOKS: u64 = 1_024;

pub struct Backtest {
    rules: RuleSet,
    trial: Trial,
    draft: Draft,
    inputs: u64,
}

impl Backtest {
    pub fn start(settings: Settings, file: ApplyRules) -> Result<Backtest, Refusal> {
        let rules = RuleSet::parse(&file.source)
            .map_err(|error| Code::InvalidRules.because(error.render(&file.file_name)))?;
        let mut draft = Draft::new(Views::scratch(&std::env::temp_dir()).map_err(unavailable)?);
        Ok(Backtest { rules, trial: Trial::start(&mut draft, settings, file, now())?, draft, inputs: 0 })
    }

    pub fn submit(&mut self, submission: Submission) -> Result<(), Refusal> {
        self.spill();
        self.trial.submit(&mut self.draft, submission)
    }

    fn spill(&mut self) {
        self.inputs += 1;
        if self.inputs.is_multiple_of(INPUTS_BETWEEN_LOOKS) && self.draft.size_bytes() >= SPILL_BYTES {
            self.draft.seal();
            self.draft.reveal(u64::MAX);
            self.draft.flush();
        }
    }

    /// Runs each of several backtests on a site's own history, read once from an archive.
    pub fn on_history(backtests: &mut [Backtest], archive: impl Read + Send) -> Result<(), Refusal> {
        let mut original = Projector::open(Views::scratch(&std::env::temp_dir()).map_err(unavailable)?);
        let read = audit::read_ahead(archive, |commit, _| {
            for cause in commit.causes {
                // Of the original, only its requests are needed: to know what a completion was about.
                let requests = cause.events().filter(|event| matches!(event, Event::RequestRaised(_)));
                requests.for_each(|event| Trial::remember(&mut original.draft, event));
                for backtest in backtests.iter_mut() {
                    backtest.spill();
                    backtest.trial.retry(&mut backtest.draft, &cause, &original.draft);
                }
            }
            original.spill();
        });
        read.map(drop).map_err(|cause| Code::InvalidValue.because(cause))
    }

    /// Lets time pass without a reading.
    pub fn advance(&mut self, until: Time) {
        self.trial.advance(&mut self.draft, until);
    }

    /// Fires what is due, and checks that the run was sound.
    pub fn finish(&mut self) -> Result<(), Refusal> {
        self.advance(self.clock());
        self.trial.site().publish(&mut self.draft);
        self.draft.views().damage().map_or(Ok(()), |cause| Err(unavailable(cause)))
    }

    /// The newest time in the input.
    pub fn clock(&self) -> Time {
        self.trial.clock()
    }

    pub fn rules(&self) -> &RuleSet {
        &self.rules
    }

    pub fn view(&self) -> &dyn View {
        &self.draft
    }

    /// Each rule with a metric that the input never carried, not even as null.
    pub fn metrics_never_seen(&self) -> Vec<(Id, Id)> {
        let unseen = |rule: RuleRecord| {
            rule.metrics_never_seen(self.view()).into_iter().map(move |metric| (rule.id.clone(), metric))
        };
        self.view().all::<RuleRecord>().flat_map(unseen).collect()
    }
}
