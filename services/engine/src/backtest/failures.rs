//! The failures that rules are scored against, and how long before one a warning is of use.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use serde::Serialize;
use techlog_domain::records::request::{Request, RequestStatus};
use techlog_domain::text::{counted, excerpt};
use techlog_domain::{Code, Id, Refusal, Span, Time};

/// A note names this many of the failures that it counts.
const FAILURES_NAMED: usize = 10;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub struct Failure {
    pub asset: Id,
    pub at: Time,
}

impl Failure {
    /// The failure that a request stands for. Only a completed request for a fault counts, since only that
    /// fault is known to be real. `is_service` says whether a rule schedules services.
    pub fn of_request(request: Request, is_service: impl Fn(&Id) -> bool) -> Option<Failure> {
        let is_fault = !request.planned && !request.rule.as_ref().is_some_and(is_service);
        let asset = request.asset.filter(|_| is_fault && request.status == RequestStatus::Completed)?;
        Some(Failure { asset, at: request.raised_at })
    }
}

/// A warning is in time from `horizon` before a failure until `notice` before it.
#[derive(Clone, Copy, Debug)]
pub struct WarningPeriod {
    pub horizon: Span,
    pub notice: Span,
}

impl WarningPeriod {
    pub fn new(horizon: Span, notice: Span) -> Result<WarningPeriod, Refusal> {
        if notice < horizon {
            return Ok(WarningPeriod { horizon, notice });
        }
        Err(Code::InvalidValue.because(format!(
            "the horizon ({horizon}) must be longer than the notice ({notice}), or no warning could be in time"
        )))
    }

    pub fn before(self, failure: Time) -> RangeInclusive<Time> {
        failure - self.horizon..=failure - self.notice
    }

    pub fn told(self) -> String {
        match self.notice {
            Span::ZERO => format!("up to {} ahead", self.horizon),
            notice => format!("{notice} to {} ahead", self.horizon),
        }
    }
}

/// The times of an asset's first and last observation, and of its failures in order.
#[derive(Clone, Debug)]
pub struct Timeline {
    pub data: RangeInclusive<Time>,
    pub failures: Vec<Time>,
}

impl Timeline {
    /// Whether a failure at this time could have been warned of, as far as the data's ends say.
    pub fn reaches(&self, period: WarningPeriod, failure: Time) -> bool {
        *self.data.start() <= failure && failure - period.horizon <= *self.data.end()
    }

    /// The indexes of the failures that a warning at this time catches.
    #[inline]
    pub fn caught_by(&self, period: WarningPeriod, warning: Time) -> std::ops::Range<usize> {
        let first = self.failures.partition_point(|failure| *failure < warning + period.notice);
        first..self.failures.partition_point(|failure| *failure <= warning + period.horizon)
    }

    /// Where the data ends too soon to tell, a warning is not false.
    #[inline]
    pub fn is_false(&self, period: WarningPeriod, warning: Time) -> bool {
        let (next, end) =
            (self.failures.partition_point(|failure| *failure < warning), warning + period.horizon);
        self.failures.get(next).is_none_or(|failure| *failure > end) && end <= *self.data.end()
    }
}

/// The listed failures, sorted into those that can be scored against the input's assets and those that
/// cannot.
pub struct Failures {
    pub period: WarningPeriod,
    /// There is one for every asset that has observations, whether it failed or not.
    pub timelines: BTreeMap<Id, Timeline>,
    pub on_unknown_assets: Vec<Failure>,
    pub outside_the_data: Vec<Failure>,
    /// The failures that were listed again with the same asset and time.
    pub repeated: Vec<Failure>,
}

impl Failures {
    /// `data` gives each asset with the times of its first and last observation.
    pub fn place(
        mut listed: Vec<Failure>,
        data: impl IntoIterator<Item = (Id, RangeInclusive<Time>)>,
        period: WarningPeriod,
    ) -> Failures {
        let timelines =
            data.into_iter().map(|(asset, data)| (asset, Timeline { data, failures: Vec::new() }));
        let mut placed = Failures {
            period,
            timelines: timelines.collect(),
            on_unknown_assets: Vec::new(),
            outside_the_data: Vec::new(),
            repeated: Vec::new(),
        };
        listed.sort_unstable();
        for failure in listed {
            match placed.timelines.get_mut(&failure.asset) {
                None => placed.on_unknown_assets.push(failure),
                Some(timeline) if !timeline.reaches(period, failure.at) => {
                    placed.outside_the_data.push(failure)
                }
                Some(timeline) if timeline.failures.last() == Some(&failure.at) => {
                    placed.repeated.push(failure)
                }
                Some(timeline) => timeline.failures.push(failure.at),
            }
        }
        placed
    }

    /// How many failures are scored, without those that were left out.
    pub fn count(&self) -> usize {
        self.timelines.values().map(|timeline| timeline.failures.len()).sum()
    }

    /// A sentence for each reason for which some are left out.
    pub fn notes(&self) -> Vec<String> {
        let reasons = [
            (&self.on_unknown_assets, "on an unknown asset, which has no readings here"),
            (&self.outside_the_data, "outside the asset's data"),
            (&self.repeated, "listed twice"),
        ];
        let note = |(failures, reason): (&Vec<Failure>, &str)| {
            let named =
                failures.iter().take(FAILURES_NAMED).map(|it| format!("{} at {}", excerpt(&it.asset), it.at));
            let more = failures.len().saturating_sub(FAILURES_NAMED);
            let named = Vec::from_iter(named.chain((more > 0).then(|| format!("and {more} more"))));
            format!("{} left out, {reason}: {}", counted(failures.len() as u64, "failure"), named.join(", "))
        };
        reasons.into_iter().filter(|(failures, _)| !failures.is_empty()).map(note).collect()
    }
}
