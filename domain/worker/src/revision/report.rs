//! Judges observations again for a `report` rule, once the states that it asks about have changed.

use serde::{Deserialize, Serialize};
use techlog_model::Span;
use techlog_model::readings::{Reading, Recording};
use techlog_model::records::observation::RowKey;
use techlog_rules::Trigger;

use crate::asset_run::AssetRun;
use crate::evidence::Findings;
use crate::kinds::report::ReportInput;
use crate::periods::{Periods, StatesAt};
use crate::places::place_of_row;
use crate::revision::{Mark, Matcher};

#[derive(Serialize, Deserialize)]
pub struct ReportPass {
    next: RowKey,
    matcher: Matcher,
}

impl ReportPass {
    pub fn begin(run: &AssetRun, mark: &Mark) -> ReportPass {
        let (floor, _) = run.repairs(mark.rule);
        let from = floor.map_or(mark.from, |floor| mark.from.max(floor + Span::TICK));
        ReportPass { next: (from, 0), matcher: Matcher::for_asset(run, mark.rule, from) }
    }

    /// Says whether the pass is finished.
    pub fn advance(&mut self, run: &mut AssetRun, mark: &Mark, budget: &mut usize) -> bool {
        let (program, rule, mut size) = (run.program, mark.rule, 0);
        let Trigger::Report(report) = &program.rule(rule).trigger else { return true };
        let periods = Periods::from(run.history(), program, (&run.asset.id, rule), self.next.0);
        let retracted = run.asset.retracted(run.history(), self.next..=(mark.through, u64::MAX));
        loop {
            let page = run.next_page(self.next, &mut size);
            for (reading, Recording { position, layout, .. }) in
                page.iter().take_while(|(reading, _)| reading.at <= mark.through)
            {
                let Some(left) = budget.checked_sub(1) else { return false };
                (*budget, self.next) = (left, (reading.at, position + 1));
                let is_composite = reading.details.is_some_and(|details| details.composite);
                let was_judged =
                    !layout.unjudged && !is_composite && position > program.in_force_since(rule).1;
                if was_judged
                    && program.is_woken_by(rule, &reading)
                    && !retracted.contains_key(&(reading.at, position))
                {
                    let input =
                        ReportInput::new(program, &mut run.fleet.conversions, report, (reading, position));
                    let env = input.env(
                        program,
                        (&periods, &run.asset.properties),
                        StatesAt::Place(place_of_row(position)),
                    );
                    let findings =
                        env.holds(&report.root).unwrap_or(false).then(|| input.findings(env, report));
                    self.settle(run, mark, (&reading, position), findings);
                }
            }
            if page.len() < size || page.heads().last().is_some_and(|head| head.at > mark.through) {
                self.matcher.finish(run);
                return true;
            }
        }
    }

    /// Reports match by their observation.
    fn settle(
        &mut self,
        run: &mut AssetRun,
        mark: &Mark,
        (reading, position): (&Reading, u64),
        findings: Option<Findings>,
    ) {
        let of_instant = self.matcher.recorded(run, reading.at..=reading.at);
        match (of_instant.iter().find(|(episode, _)| episode.observation == Some(reading.id())), findings) {
            (Some((episode, _)), None) => self.matcher.withdraw(run, episode),
            (None, Some(findings)) => {
                run.at = reading.at;
                self.matcher.note_firing();
                run.fire_report(mark.rule, findings, (reading.at, position), mark.late);
                run.work_through_agenda();
            }
            _ => {}
        }
    }
}
