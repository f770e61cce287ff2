//! The services to come.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use techlog_model::records::request::Request;
use techlog_model::{Id, Kind, Span, Time};
use techlog_rules::Trigger;

use crate::asset_run::AssetRun;
use crate::asset_state::KindState;

/// The next service of one `every` rule on one asset.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Due {
    pub rule: Id,
    pub asset: Id,
    /// The day of its unfinished request, if it has one. Null if its meter has not moved lately.
    pub due: Option<Time>,
    /// Whether that date is estimated from the meter's use in the last 15 to 30 days.
    pub estimated: bool,
    /// The meter, for a service by use. `used` is the use so far, and `amount` that at which it falls due.
    pub metric: Option<Id>,
    pub used: Option<f64>,
    pub amount: Option<f64>,
    /// When the meter was last read, which is where an estimate starts.
    pub read_at: Option<Time>,
    /// The request for it, if it has been raised and is not done yet.
    pub request: Option<Id>,
}

impl Due {
    /// In plain words, for a service that an edit of the rules makes due.
    pub fn told(&self) -> String {
        let when = if self.estimated { "with its next reading" } else { "at once" };
        let by_use =
            self.used.zip(self.amount).map(|(used, amount)| format!(", {when}: it is at {used} of {amount}"));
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
            let service = Due { rule: rule.id.clone(), asset: self.asset.id.clone(), ..Due::default() };
            let next = match (&state.kind, &rule.trigger) {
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
                        read_at,
                        ..service.by_use(&self.program.set.metrics[*metric].name, used, *amount)
                    })
                }
                _ => None,
            }?;
            let unfinished = self.history().fault_requests(&fault).unfinished;
            Some(match unfinished.first().and_then(|id| self.history().record::<Request>(id)) {
                Some(Request { id, due, raised_at, .. }) => {
                    Due { due: due.or(Some(raised_at)), estimated: false, request: Some(id), ..next }
                }
                None => next,
            })
        });
        next.collect()
    }
}
