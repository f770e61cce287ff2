//! Projects the rule set in force, its rules' versions and counts, conditions, and shelves.

use techlog_model::records::condition::{Condition, ConditionParameter};
use techlog_model::records::episode::Episode;
use techlog_model::records::request::{Outcome, Request, RequestStatus, Verified};
use techlog_model::records::rule::{AppliedRules, RuleOutline, RuleRecord, RuleVersion};
use techlog_model::records::shelf::{Shelf, Unshelved};
use techlog_model::{Change, Event, Id, Kind, Span, Time};

use crate::store::{
    Facet, Key, ReadError, StoredRecord, View, ViewName, ViewWriter, facet_keys, pack_as_json, pack_fields,
    time_value,
};

const FILE_IN_FORCE: u8 = 0;
const FILE_BY_FLAG: u8 = 1;
const COUNTS: u8 = 2;

/// Reads a rule file for what the records say of it, or says why it cannot.
pub type OutlineRules = fn(&str) -> Result<Vec<RuleOutline>, ReadError>;

/// A rule's counts, over all its versions.
#[derive(Clone, Copy, Default)]
pub struct RuleCounts {
    pub firings: u64,
    pub requests: u64,
    pub rejected: u64,
    pub ineffective: u64,
}

pack_fields!(RuleCounts { firings, requests, rejected, ineffective });
pack_as_json!(RuleRecord, Condition, Shelf, AppliedRules);

impl StoredRecord for RuleRecord {
    fn index_keys(&self) -> Vec<Key> {
        facet_keys(
            self,
            [(Facet::Status, Some(if self.removed_at.is_some() { "removed" } else { "active" }))],
        )
    }
}

impl StoredRecord for Condition {
    fn index_keys(&self) -> Vec<Key> {
        facet_keys(self, [(Facet::Rule, self.rule.as_deref())])
    }
}

impl StoredRecord for Shelf {
    fn index_keys(&self) -> Vec<Key> {
        let ends = time_value(&shelf_queue(self.rule.as_ref(), self.asset.as_ref()), self.until);
        facet_keys(
            self,
            [
                (Facet::Asset, self.asset.as_deref()),
                (Facet::Rule, self.rule.as_deref()),
                (Facet::Waiting, Some(&*ends)),
            ],
        )
    }
}

fn shelf_queue(rule: Option<&Id>, asset: Option<&Id>) -> String {
    let (rule, asset) = (rule.map_or("", Id::as_str), asset.map_or("", Id::as_str));
    format!("{}:{rule}{asset}", rule.len())
}

fn table(table: u8) -> Key {
    ViewName::Rules.table(table)
}

pub(super) fn project(writer: &mut ViewWriter, event: &Event, outline_rules: OutlineRules) {
    match event {
        Event::RulesApplied(applied) => apply(writer, applied, outline_rules),
        Event::ConditionDefined(condition) => writer.insert(&**condition),
        Event::RuleShelved(shelf) => writer.insert(&**shelf),
        Event::RuleUnshelved(Unshelved { shelves, at }) => {
            shelves
                .iter()
                .for_each(|id| _ = writer.update(id, |shelf: &mut Shelf| shelf.until = shelf.from.max(*at)));
        }
        Event::ClockCorrected(correction) => {
            writer.mend_all(|shelf: &mut Shelf| shelf.at_once && correction.mend([&mut shelf.from]))
        }
        Event::EpisodeFired(episode) => count(writer, Some(&episode.rule), |counts| counts.firings += 1),
        Event::EpisodeWithdrawn(change) => {
            let rule = writer.view().record::<Episode>(&change.id).map(|episode| episode.rule);
            count(writer, rule.as_ref(), |counts| counts.firings = counts.firings.saturating_sub(1));
        }
        Event::RequestRaised(request) => count(writer, request.rule.as_ref(), |counts| counts.requests += 1),
        Event::RequestRejected(Change { id, .. })
        | Event::RequestCancelled(Change { id, .. })
        | Event::RequestReopened(Change { id, .. })
        | Event::RequestVerified(Verified { id, .. }) => count_request_again(writer, id),
        _ => {}
    }
}

fn count(writer: &mut ViewWriter, rule: Option<&Id>, change: impl FnOnce(&mut RuleCounts)) {
    let Some(rule) = rule else { return };
    let mut counts = writer.view().rule_counts(rule);
    change(&mut counts);
    writer.write(table(COUNTS).text(rule), &counts);
}

fn count_request_again(writer: &mut ViewWriter, id: &Id) {
    let Some((before, after)) = writer.before::<Request>(id).zip(writer.view().record::<Request>(id)) else {
        return;
    };
    let recount = |count: &mut u64, counts: fn(&Request) -> bool| {
        *count = (*count + u64::from(counts(&after))).saturating_sub(counts(&before).into());
    };
    count(writer, after.rule.as_ref(), |counts| {
        recount(&mut counts.requests, |request| !request.is_withdrawn_with_its_episodes());
        recount(&mut counts.rejected, |request| request.status == RequestStatus::Rejected);
        recount(&mut counts.ineffective, |request| request.outcome == Some(Outcome::Ineffective));
    });
}

/// Failing to read the file is damage, since it was checked when it was applied and later releases must read
/// it.
pub(super) fn outlines(
    view: &dyn View,
    applied: &AppliedRules,
    outline_rules: OutlineRules,
) -> Vec<RuleOutline> {
    outline_rules(&applied.source).map_err(|error| view.fail(error)).unwrap_or_default()
}

fn apply(writer: &mut ViewWriter, applied: &AppliedRules, outline_rules: OutlineRules) {
    let now = writer.stamp.recorded_at;
    for id in writer.view().rules_in_force().versions.keys().filter(|id| !applied.versions.contains_key(*id))
    {
        writer.update(id, |rule: &mut RuleRecord| rule.removed_at = Some(now));
    }
    writer.write(table(FILE_IN_FORCE), applied);
    if applied.by_flag {
        writer.write(table(FILE_BY_FLAG), &applied.source);
    }
    for rule in outlines(writer.view(), applied, outline_rules) {
        let Some(version) = applied.versions.get(&rule.id) else { continue };
        match writer.view().record::<RuleRecord>(&rule.id).filter(|old| old.version == version.number) {
            None => add_version(writer, rule, version),
            // Its wording or scope has changed, which makes no new version.
            Some(old) if old.source != rule.source => writer.put(&RuleRecord {
                description: rule.description,
                source: rule.source,
                state: rule.state,
                ..old
            }),
            Some(_) => {}
        }
    }
}

fn add_version(writer: &mut ViewWriter, rule: RuleOutline, version: &RuleVersion) {
    let RuleOutline { id, trigger, description, source, metrics, state, .. } = rule;
    let parameter = |name: &Id| ConditionParameter { name: name.clone(), description: None, item: None };
    writer.insert(&Condition {
        id: version.condition.clone(),
        name: format!("{id} version {}", version.number),
        description: Some(source.clone()),
        parameters: metrics.iter().map(parameter).collect(),
        rule: Some(id.clone()),
        version: Some(version.number),
    });
    let (condition, applied_at) = (version.condition.clone(), writer.stamp.recorded_at);
    writer.put(&RuleRecord {
        id,
        version: version.number,
        condition,
        trigger,
        description,
        source,
        metrics,
        state,
        applied_at,
        removed_at: None,
    });
}

impl dyn View + '_ {
    pub fn rules_in_force(&self) -> AppliedRules {
        self.read(&table(FILE_IN_FORCE)).unwrap_or_default()
    }

    /// The file that `--rules` last applied.
    pub fn rule_file_by_flag(&self) -> Option<String> {
        self.read(&table(FILE_BY_FLAG))
    }

    pub fn rule_counts(&self, rule: &Id) -> RuleCounts {
        self.read(&table(COUNTS).text(rule)).unwrap_or_default()
    }

    /// The shelves on exactly this rule and asset that end after `at`.
    pub fn shelves_ending_after(&self, rule: Option<&Id>, asset: Option<&Id>, at: Time) -> Vec<Shelf> {
        let ids = self.queued(Kind::Shelf, &shelf_queue(rule, asset), at + Span::TICK..=Time::MAX);
        ids.filter_map(|id| self.record(&id)).collect()
    }
}
