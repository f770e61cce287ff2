//! What the rules worker keeps outside its memory, because it grows with history or is asked about.

use std::ops::RangeInclusive;

use techlog_model::records::episode::EpisodeSeries;
use techlog_model::records::observation::RowKey;
use techlog_model::records::recurrence::Member;
use techlog_model::records::rule::{RuleHealth, RuleRecord};
use techlog_model::records::timer::TimerFired;
use techlog_model::{Id, SortOrder, Time};

use crate::store::{Key, View, ViewName, ViewWriter};

const TIMERS: u8 = 0;
const MEMBERS: u8 = 1;
const MEMBERSHIPS: u8 = 2;
const RECENT_ASSETS: u8 = 3;
const HEALTH: u8 = 4;
const METRICS_SEEN: u8 = 5;

fn table(table: u8) -> Key {
    ViewName::Worker.table(table)
}

/// Timers of one instant fire in the order of their JSON.
fn timer_key(TimerFired { due, timer }: &TimerFired) -> Key {
    table(TIMERS).time(*due).bytes(&serde_json::to_vec(timer).unwrap_or_default())
}

impl ViewWriter<'_> {
    pub fn set_timer(&mut self, timer: &TimerFired, wanted: bool) {
        if wanted { self.write(timer_key(timer), timer) } else { self.remove(&timer_key(timer)) }
    }

    pub fn set_member(&mut self, series: &EpisodeSeries, member: &Member, present: bool) {
        let key = table(MEMBERS).series(series).row(member.key());
        if present {
            self.write(key, member)
        } else {
            self.remove(&key)
        }
        if let Some(observation) = member.observation.as_ref().filter(|_| present) {
            let key = table(MEMBERSHIPS).id(observation).series(series).row(member.key());
            self.write(key, &(series.clone(), member.key()));
        }
    }

    pub fn set_recent_assets(&mut self, series: &EpisodeSeries, assets: Vec<(Time, Id)>) {
        self.write(table(RECENT_ASSETS).series(series), &assets);
    }

    pub fn set_rule_health(&mut self, condition: &Id, health: &RuleHealth) {
        self.write(table(HEALTH).text(condition), health);
    }

    pub fn note_metric_seen(&mut self, metric: &Id) {
        self.mark(table(METRICS_SEEN).text(metric));
    }
}

impl dyn View + '_ {
    pub fn first_timer(&self) -> Option<TimerFired> {
        self.unpack(&self.scan(&table(TIMERS).all(), SortOrder::Ascending, 1).pop()?.1)
    }

    pub fn members(
        &self,
        series: &EpisodeSeries,
        range: RangeInclusive<RowKey>,
        order: SortOrder,
    ) -> impl Iterator<Item = Member> + use<'_> {
        let (view, key): (&dyn View, _) = (self, |row: &RowKey| table(MEMBERS).series(series).row(*row));
        view.values(key(range.start()).through(&key(range.end())), order)
    }

    /// Each series that counts the observation, with the member that it is there.
    pub fn memberships(&self, observation: &Id) -> Vec<(EpisodeSeries, Member)> {
        let places = self.values::<(EpisodeSeries, RowKey)>(
            table(MEMBERSHIPS).id(observation).all(),
            SortOrder::Ascending,
        );
        places
            .filter_map(|(series, key)| {
                self.read(&table(MEMBERS).series(&series).row(key)).map(|member| (series, member))
            })
            .collect()
    }

    pub fn has_members(&self, rule: &Id, version: u32) -> bool {
        !self.scan(&table(MEMBERS).version(rule, version).all(), SortOrder::Ascending, 1).is_empty()
    }

    pub fn recent_assets(&self, series: &EpisodeSeries) -> Vec<(Time, Id)> {
        self.read(&table(RECENT_ASSETS).series(series)).unwrap_or_default()
    }

    /// The classes of which a subject has any member under this version of a rule.
    pub fn member_classes(&self, series: &EpisodeSeries) -> Vec<Option<Id>> {
        let prefix = table(MEMBERS).series_of_subject(series);
        let (mut range, mut classes) = (prefix.all(), Vec::new());
        while let Some((key, _)) = self.scan(&range, SortOrder::Ascending, 1).pop() {
            let written = key[prefix.len()..].split(|byte| *byte == 0).next().unwrap_or_default();
            range.start = prefix.clone().bytes(written).byte(0).all().end;
            classes.push(Some(Key::read_id(written)).filter(|class| !class.is_empty()));
        }
        classes
    }

    /// As of the last commit that ended by the view's position.
    pub fn rule_health(&self, condition: &Id) -> RuleHealth {
        self.read(&table(HEALTH).text(condition)).unwrap_or_default()
    }

    pub fn metrics_never_seen(&self, rule: &RuleRecord) -> Vec<Id> {
        rule.metrics
            .iter()
            .filter(|name| self.get(&table(METRICS_SEEN).text(name)).is_none())
            .cloned()
            .collect()
    }
}
