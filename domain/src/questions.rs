//! The questions that only the rules worker's memory can answer, as far as the asker's clearance allows.

use techlog_model::records::asset::Asset;
use techlog_model::{Code, CommandTimes, Id, Kind, Origin, Refusal, Stamp, Time};
use techlog_views::{Guard, Projectors};
use techlog_worker::{Diagnosis, Survey, Surveyed};

use crate::derivation::Derivation;
use crate::rule_file::checked_rules;
use crate::site::Site;
use crate::take_input::DerivationMode;

impl Site {
    /// How a rule stands on an asset just now.
    pub fn diagnose(
        &mut self,
        projectors: &mut Projectors,
        (rule, asset): (&Id, &Id),
        origin: &Origin,
        now: Time,
    ) -> Result<Diagnosis, Refusal> {
        let facts = self.facts(projectors, origin.clearance.as_ref());
        let context = facts.context(CommandTimes::at(now), false);
        context.fetch::<Asset>(asset)?;
        // The nearest name may be that of a classified rule.
        let unknown =
            |plain| if facts.guard().sees_everything() { self.worker.unknown_rule(rule) } else { plain };
        context.require(&Kind::Rule.with(rule)).map_err(unknown)?;
        drop(facts);
        let mut stamp = Stamp { position: self.position.position, recorded_at: now, ..Stamp::default() };
        let mut derivation = Derivation::new(projectors, &mut self.numbers, &mut stamp, None);
        let diagnosis = self.worker.diagnose(
            &mut DerivationMode::new(true).context(&mut derivation, &self.settings),
            rule,
            asset,
        )?;
        let guard = Guard::new(projectors.view(), &self.settings, origin.clearance.as_ref());
        let in_windows = guard.in_windows(asset, &diagnosis.parameters, (Time::MAX, u64::MAX));
        let allowed = diagnosis.sources().chain(in_windows).all(|item| guard.allows(&item));
        match allowed {
            true => Ok(diagnosis),
            false => Err(Code::Forbidden.because("the answer needs a higher clearance")),
        }
    }

    /// Goes over some of the fleet, from its asset number `first` on, and says where to go on.
    pub fn survey(
        &mut self,
        projectors: &mut Projectors,
        (survey, first): (&Survey, usize),
        origin: &Origin,
        now: Time,
    ) -> Result<Surveyed, Refusal> {
        if let (Survey::RuleChanges { file_name, source }, 0) = (survey, first) {
            checked_rules(&self.settings, file_name, source)?;
        }
        projectors.seek(self.position.position);
        let mut stamp = Stamp { position: self.position.position, recorded_at: now, ..Stamp::default() };
        let mut derivation = Derivation::new(projectors, &mut self.numbers, &mut stamp, None);
        let mut surveyed = self.worker.survey(
            &mut DerivationMode::new(true).context(&mut derivation, &self.settings),
            survey,
            first,
        );
        let guard = Guard::new(projectors.view(), &self.settings, origin.clearance.as_ref());
        if !guard.sees_everything() {
            surveyed.keep_allowed(|item| guard.allows(item));
        }
        Ok(surveyed)
    }
}
