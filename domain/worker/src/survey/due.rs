//! The services to come.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use techlog_model::{Id, Kind, Span, Time};
use techlog_rules::Trigger;

use crate::asset_run::AssetRun;
use crate::asset_state::KindState;

/// The next service of one `every` rule on one asset.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Due {
    pub rule: Id,
    pub asset: Id,
    /// Null if its meter has not moved lately.
    pub due: Option<Time>,
    /// Whether that date is estimated from the meter's use in the last 15 to 30 days.
    pub estimated: bool,
    /// For a service by use: the meter, the use so far, and that at which it falls due.
    pub metric: Option<Id>,
    pub used: Option<f64>,
    pub amount: Option<f64>,
    /// An unfinished request from an earlier firing. Completing it moves the date.
    pub request: Option<Id>,
}

impl Due {
    /// In plain words.
    pub fn told(&self) -> String {
        let by_use = self.used.zip(self.amount).map(|(used, amount)| format!(", at {used} of {amount}"));
        let by_time = || self.due.map(|due| format!(", on {}", due.utc().date_naive()));
        format!("{} on {}{}", self.rule, self.asset, by_use.or_else(by_time).unwrap_or_default())
    }

    pub(super) fn by_use(self, metric: &Id, used: f64, amount: f64) -> Due {
        Due {
            metric: Some(metric.clone()),
            used: Some((used * 1e6).round() / 1e6),
            amount: Some(amount),
            estimated: true,
            ..self
        }
    }
}

impl AssetRun<'_, '_> {
    pub(super) fn services_to_come(&self) -> Vec<Due> {
        let services =
            self.asset.rules.iter().filter(|state| state.kind.is_service() && self.applies(state.rule()));
        let next = services.filter_map(|state| {
            let rule = self.program.rule(state.rule());
            let fault = self.program.fault(state.rule(), &Kind::Asset.with(&self.asset.id), None);
            let request = self.history().fault_requests(&fault).unfinished.into_iter().next();
            let service =
                Due { rule: rule.id.clone(), asset: self.asset.id.clone(), request, ..Due::default() };
            match (&state.kind, &rule.trigger) {
                (KindState::Calendar(calendar), Trigger::EveryTime(schedule)) => Some(Due {
                    due: calendar.next_day(schedule.interval, state.floor, self.fleet.zone),
                    ..service
                }),
                (KindState::Meter(meter), Trigger::EveryUse { metric, amount }) => {
                    let (used, read_at) = (meter.counter.used(), meter.through.map(|(at, _)| at));
                    let seconds = |at| {
                        if used >= *amount {
                            Some(0.0)
                        } else {
                            meter.counter.pace(at).map(|pace| (amount - used) / pace)
                        }
                    };
                    let due = read_at
                        .and_then(|at| Some(at + Span::seconds(seconds(at)?.round() as i64)))
                        .filter(|due| *due < Time::MAX);
                    Some(Due {
                        due,
                        ..service.by_use(&self.program.set.metrics[*metric].name, used, *amount)
                    })
                }
                _ => None,
            }
        });
        next.collect()
    }
}
