//! Counts the use since the last service again, with the late values. Past firings stand.

use serde::{Deserialize, Serialize};
use techlog_model::readings::Recording;
use techlog_model::records::observation::{ALL_ROWS, RowKey};
use techlog_rules::Trigger;

use crate::asset_run::AssetRun;
use crate::asset_state::{KindState, RuleState};
use crate::kinds::every::{Meter, use_findings};
use crate::revision::Mark;

/// The count so far is in the rule's own meter, which is suspended meanwhile.
#[derive(Serialize, Deserialize)]
pub struct MeterPass {
    next: RowKey,
}

impl MeterPass {
    pub fn begin(run: &mut AssetRun, mark: &Mark) -> Option<MeterPass> {
        let from = run.first_owed_time(mark)?;
        let KindState::Meter(meter) = &mut run.asset.rule_mut(mark.rule)?.kind else { return None };
        let next = if meter.is_anchored { meter.from } else { meter.from.min((from, 0)) };
        **meter = Meter::starting(next, meter.is_anchored);
        Some(MeterPass { next })
    }

    /// Says whether the pass is finished.
    pub fn advance(&mut self, run: &mut AssetRun, mark: &Mark, budget: &mut usize) -> bool {
        let (program, mut size) = (run.program, 0);
        let Trigger::EveryUse { metric: slot, amount } = program.rule(mark.rule).trigger else { return true };
        let (metric, retracted) =
            (&program.set.metrics[slot], run.asset.retracted(run.history(), self.next..=*ALL_ROWS.end()));
        loop {
            let page = run.next_page(self.next, &mut size);
            for (reading, Recording { position, layout, .. }) in page.iter() {
                let Some(left) = budget.checked_sub(1) else { return false };
                let key = (reading.at, position);
                (*budget, self.next) = (left, (reading.at, position + 1));
                let Some(field) = program
                    .field(&reading, slot)
                    .filter(|_| !layout.unjudged && !retracted.contains_key(&key))
                else {
                    continue;
                };
                let value = run.fleet.conversions.measure_field(program, slot, &reading, field).number();
                let Some(RuleState { kind: KindState::Meter(meter), .. }) = run.asset.rule_mut(mark.rule)
                else {
                    return true;
                };
                if let Some(used) = value.and_then(|value| meter.step((key, value), metric, amount)) {
                    run.at = reading.at;
                    run.fall_due(
                        mark.rule,
                        use_findings(metric, (key, reading.value(field)), amount, used),
                        reading.at,
                        mark.late,
                    );
                    run.work_through_agenda();
                }
            }
            if page.len() < size {
                return true;
            }
        }
    }
}
