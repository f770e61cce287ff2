//! What a report says of a period: the faults, the bad actors, repeat repairs, overdue work and noisy rules.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use techlog_model::records::asset::Asset;
use techlog_model::records::episode::Episode;
use techlog_model::records::property::Model;
use techlog_model::records::request::{Priority, Request};
use techlog_model::records::rule::RuleRecord;
use techlog_model::{Code, Id, Kind, Refusal, Span, Time, limits};

use crate::projectors::{CountedFault, Grouping};
use crate::query::{Filter, Reader, Reliability};

const FILTERS: [&str; 5] = ["asset", "model", "rule", "property", "parent"];
/// A fault of the same class that comes this soon after a repair repeats it. A fault without a class takes
/// its rule for one, and those with neither count as one class. A request that names an earlier one in
/// `repeat_of` repeats it at any distance.
const REPEATS_WITHIN: Span = Span::days(30);
/// A rule that fires this often for each request is noisy, even if no request was turned down.
const NOISY_FIRINGS_PER_REQUEST: u64 = 3;

/// The start of a list that may be longer.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[schemars(rename = "ExcerptOf{T}")]
pub struct Excerpt<T> {
    pub items: Vec<T>,
    /// The length of the whole list.
    pub total: usize,
}

impl<T> From<Vec<T>> for Excerpt<T> {
    fn from(mut items: Vec<T>) -> Self {
        let total = items.len();
        items.truncate(limits::REPORT_ROWS);
        Excerpt { items, total }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct ReportedRequest {
    pub id: Id,
    pub asset: Option<Id>,
    pub title: String,
    /// Empty for work that is no fault.
    pub classes: Vec<Id>,
    pub priority: Priority,
    pub assignee: Option<Id>,
    pub raised_at: Time,
    pub due: Option<Time>,
    pub finished_at: Option<Time>,
}

impl ReportedRequest {
    fn new(request: Request, classes: Vec<Id>) -> ReportedRequest {
        let Request { id, asset, title, priority, assignee, raised_at, due, finished_at, .. } = request;
        ReportedRequest { id, asset, title, classes, priority, assignee, raised_at, due, finished_at }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct RepeatRepair {
    #[serde(flatten)]
    pub request: ReportedRequest,
    /// The repair that did not hold.
    pub repeat_of: Id,
    pub repaired_at: Time,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema)]
pub struct NoisyRule {
    pub rule: Id,
    pub firings: u64,
    pub requests: u64,
    /// Of those requests, the ones that a person rejected or cancelled.
    pub dismissed: u64,
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct FleetFigures {
    /// Null if the period has no start.
    pub from: Option<Time>,
    /// No later than `made_at`.
    pub to: Time,
    pub made_at: Time,
    #[schemars(with = "String")]
    pub timezone: chrono_tz::Tz,
    /// The filters that chose the assets and requests, by name.
    pub filters: BTreeMap<String, String>,
    /// It includes the models that ran without a fault.
    pub models: Excerpt<Reliability>,
    pub classes: Excerpt<Reliability>,
    /// The assets that had a fault, those with the most first.
    pub bad_actors: Excerpt<Reliability>,
    /// The latest first.
    pub faults: Excerpt<ReportedRequest>,
    pub repeat_repairs: Excerpt<RepeatRepair>,
    /// As of `to`, the longest overdue first.
    pub overdue: Excerpt<ReportedRequest>,
    pub noisy_rules: Excerpt<NoisyRule>,
}

fn check_filter(filter: &Filter) -> Result<(), Refusal> {
    let others = [
        ("as_of", filter.as_of.is_some()),
        ("limit", filter.limit.is_some()),
        ("cursor", filter.cursor.is_some()),
        ("reverse", filter.reverse.is_some()),
    ];
    let others = others.into_iter().filter_map(|(name, is_given)| is_given.then_some(name));
    let Some(name) = filter.named().chain(others).find(|name| !FILTERS.contains(name)) else { return Ok(()) };
    let message = format!("a report has no `{name}` filter; it has from, to, {}", FILTERS.join(", "));
    Err(Code::InvalidValue.because(message))
}

fn filters_by_name(filter: &Filter) -> BTreeMap<String, String> {
    let Filter { asset, model, rule, property, parent, .. } = filter;
    let values =
        [asset.as_deref(), model.as_deref(), rule.as_deref(), property.as_deref(), parent.as_deref()];
    FILTERS.into_iter().zip(values).filter_map(|(name, value)| Some((name.into(), value?.into()))).collect()
}

impl Reader<'_> {
    pub fn fleet_figures(&self, filter: &Filter) -> Result<FleetFigures, Refusal> {
        check_filter(filter)?;
        // A report on a misspelt name would read as a clean bill of health.
        filter.asset.iter().try_for_each(|asset| self.record::<Asset>(asset).map(drop))?;
        filter.model.iter().try_for_each(|model| self.record::<Model>(model).map(drop))?;
        filter.parent.iter().try_for_each(|parent| self.record::<Asset>(parent).map(drop))?;
        filter.rule.iter().try_for_each(|rule| self.record::<RuleRecord>(rule).map(drop))?;
        let (from, to) = self.period_until_now(filter)?;
        if from > to {
            return Err(
                Code::InvalidTime.because(format!("the period starts at {from}, which is still to come"))
            );
        }
        let mut faults = Vec::new();
        self.each_fault(filter, |request, fault| faults.push((request, fault)))?;
        faults.sort_by_key(|(_, fault)| Reverse(fault.raised_at));
        let counted = Vec::from_iter(faults.iter().map(|(_, fault)| fault));
        let mut figures = self.reliability_of(filter, &counted, limits::REPORT_ROWS)?;
        let mut by = |grouping| {
            let (items, total) = figures.remove(&grouping).unwrap_or_default();
            Excerpt { items, total }
        };
        let repeat_repairs = self.repeat_repairs(&faults).into();
        let faults = faults.into_iter().map(|(request, fault)| ReportedRequest::new(request, fault.classes));
        Ok(FleetFigures {
            from: filter.from.map(|_| from),
            to,
            made_at: self.now,
            timezone: self.settings.timezone,
            filters: filters_by_name(filter),
            models: by(Grouping::Model),
            classes: by(Grouping::Class),
            bad_actors: by(Grouping::Asset),
            faults: Vec::from_iter(faults).into(),
            repeat_repairs,
            overdue: self.overdue_at(filter, to)?.into(),
            noisy_rules: self.noisy_rules(filter)?.into(),
        })
    }

    fn repeat_repairs(&self, faults: &[(Request, CountedFault)]) -> Vec<RepeatRepair> {
        let mut repairs = BTreeMap::new();
        let repeat = |(request, fault): &(Request, CountedFault)| {
            let named = request.repeat_of.as_ref().and_then(|id| self.record::<Request>(id).ok());
            let named = named.and_then(|earlier| Some((earlier.finished_at?, earlier.id)));
            let (repaired_at, repeat_of) = named.or_else(|| {
                let repairs =
                    repairs.entry(fault.asset.clone()).or_insert_with(|| self.repairs_of(&fault.asset));
                recent_repair(repairs, fault)
            })?;
            let request = ReportedRequest::new(request.clone(), fault.classes.clone());
            Some(RepeatRepair { request, repeat_of, repaired_at })
        };
        faults.iter().filter_map(repeat).collect()
    }

    /// The asset's completed faults, in the order of their completion.
    fn repairs_of(&self, asset: &Id) -> Vec<CountedFault> {
        let mut repairs = self.view.faults_of(asset);
        repairs
            .retain(|fault| fault.finished_at.is_some() && self.allows(&Kind::Request.with(&fault.request)));
        repairs.sort_by_key(|repair| repair.finished_at);
        repairs
    }

    /// Whether the record is of the filter's model. One that names no model has that of its asset.
    fn has_chosen_model(&self, filter: &Filter, model: &Option<Id>, asset: &Option<Id>) -> bool {
        let of_asset = || self.view.record::<Asset>(asset.as_ref()?)?.model;
        filter.model.is_none() || filter.model == model.clone().or_else(of_asset)
    }

    fn each_request(&self, filter: &Filter, mut visit: impl FnMut(Request)) -> Result<(), Refusal> {
        self.each_record(&Filter { model: None, ..filter.clone() }, |request: Request| {
            if self.has_chosen_model(filter, &request.model, &request.asset) {
                visit(request);
            }
        })
    }

    /// The work that was overdue at `end`. It ignores the period's start, since old work is the most overdue.
    fn overdue_at(&self, filter: &Filter, end: Time) -> Result<Vec<ReportedRequest>, Refusal> {
        let status = (end == self.now).then(|| "overdue".into());
        let mut overdue = Vec::new();
        self.each_request(&Filter { from: None, status, ..filter.clone() }, |request| {
            if request.due.is_some_and(|due| due <= end) && request.finished_at.is_none_or(|at| at > end) {
                let classes = CountedFault::of(self.view, &request).map(|fault| fault.classes);
                overdue.push(ReportedRequest::new(request, classes.unwrap_or_default()));
            }
        })?;
        overdue.sort_by_key(|request| request.due);
        Ok(overdue)
    }

    /// The noisy rules, sorted by their dismissed requests and then by their firings, the most first.
    fn noisy_rules(&self, filter: &Filter) -> Result<Vec<NoisyRule>, Refusal> {
        let mut rules = BTreeMap::<Id, NoisyRule>::new();
        self.each_record(&Filter { model: None, ..filter.clone() }, |episode: Episode| {
            if self.has_chosen_model(filter, &episode.model, &episode.asset) {
                rules.entry(episode.rule).or_default().firings += 1;
            }
        })?;
        self.each_request(filter, |request| {
            let is_counted = request.raised_by_rule && !request.is_withdrawn_with_its_episodes();
            let Some(rule) = request.rule.filter(|_| is_counted) else { return };
            let counts = rules.entry(rule).or_default();
            counts.requests += 1;
            counts.dismissed += u64::from(request.status.is_dismissed());
        })?;
        let is_noisy = |counts: &NoisyRule| {
            let is_service =
                self.view.record::<RuleRecord>(&counts.rule).is_some_and(|rule| rule.is_service());
            let chatters = counts.firings >= NOISY_FIRINGS_PER_REQUEST * counts.requests.max(1);
            !is_service && (counts.dismissed > 0 || chatters)
        };
        let named = rules.into_iter().map(|(rule, counts)| NoisyRule { rule, ..counts });
        let mut noisy = Vec::from_iter(named.filter(is_noisy));
        noisy.sort_by_key(|counts| Reverse((counts.dismissed, counts.firings)));
        Ok(noisy)
    }
}

/// The time and the request of the last repair of the same class, if the fault came soon after it.
fn recent_repair(repairs: &[CountedFault], fault: &CountedFault) -> Option<(Time, Id)> {
    let before = &repairs[..repairs.partition_point(|repair| repair.finished_at <= Some(fault.raised_at))];
    let mut recent =
        before.iter().rev().take_while(|repair| repair.finished_at >= Some(fault.raised_at - REPEATS_WITHIN));
    let repair = recent.find(|repair| {
        repair.raised_at < fault.raised_at && repair.classes.iter().any(|class| fault.classes.contains(class))
    })?;
    Some((repair.finished_at?, repair.request.clone()))
}
