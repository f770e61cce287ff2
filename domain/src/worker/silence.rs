//! `silent` rules: a sensor that says nothing is not a healthy one.

use serde::{Deserialize, Serialize};

use super::evidence::{Findings, parameter};
use super::run::Run;
use super::watch::{Progress, UNNAMED};
use crate::records::episode::Episode;
use crate::records::evaluation::EvaluationParameter;
use crate::records::settings::Outage;
use crate::rules::MetricSlot;
use crate::store::RowKey;
use crate::{Datum, Span, Time};

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Silence {
    /// The newest known value.
    pub last: RowKey,
    /// A gap counts from here: the last value, or when the rule came into force if that is later.
    pub counted_from: Time,
    /// When a known value last arrived, however old it was.
    pub arrived_at: Time,
}

/// The last instant before more than `limit` has passed since `start` with the service up.
fn deadline(start: Time, limit: Span, outages: &[Outage]) -> Time {
    let later = &outages[outages.partition_point(|outage| outage.until <= start)..];
    later.iter().fold(start + limit, |end, outage| {
        if outage.from <= end { end + (outage.until - outage.from.max(start)) } else { end }
    })
}

impl Silence {
    pub fn due(&self, limit: Span, outages: &[Outage]) -> Time {
        deadline(self.counted_from.max(self.arrived_at), limit, outages) + Span::TICK
    }
}

impl Run<'_, '_> {
    pub fn hear(&mut self, rule: usize, metric: Option<MetricSlot>, limit: Span) {
        let Some((observation, position)) = self.observation.filter(|(o, _)| !o.values.is_empty()) else {
            return;
        };
        let heard = observation.values.iter().any(|(name, value)| {
            let slot = self.program.slots.get(name).copied().unwrap_or(UNNAMED);
            metric.is_none_or(|wanted| wanted == slot)
                && self.fleet.read(self.program, slot, value).is_known()
        });
        self.count_evaluation(rule, !heard, self.at);
        let (at, arrived_at) = (self.at, self.turn.ledger.stamp.recorded_at);
        let index = self.track(rule, false, || Progress::Silence(None));
        let track = &mut self.asset.live.tracks[index];
        let counts = heard && !track.is_before_repair(at);
        let (Progress::Silence(silence), true) = (&mut track.progress, counts) else { return };
        if let Some(newer) = silence.as_mut().filter(|silence| at < silence.last.0) {
            newer.arrived_at = arrived_at;
            return;
        }
        let before = silence.replace(Silence { last: (at, position), counted_from: at, arrived_at });
        let gap = before.filter(|before| {
            track.active.is_none() && at > deadline(before.counted_from, limit, &self.fleet.outages)
        });
        if let Some(before) = gap {
            self.fall_silent(rule, before, limit);
        }
        if let Some(episode) = self.asset.live.tracks[index].active.clone() {
            self.end_episode(&episode, at);
        }
        if self.asset.live.tracks[index].verify_at.is_some_and(|due| at >= due) {
            self.verify(rule, at);
        }
        self.fleet.set_alarm(self.program, &self.asset.id, &mut self.asset.live.tracks[index]);
    }

    /// A new rule also listens for what has already gone quiet.
    pub fn start_listening(&mut self, rule: usize, metric: Option<MetricSlot>) {
        let known = self
            .asset
            .live
            .held
            .iter()
            .filter(|held| held.reading.is_known() && metric.is_none_or(|slot| held.slot == slot));
        let Some(last) = known.map(|held| (held.at, held.source)).max() else { return };
        let now = self.turn.ledger.stamp.recorded_at;
        let index = self.track(rule, false, || Progress::Silence(None));
        let track = &mut self.asset.live.tracks[index];
        if !track.is_before_repair(last.0) {
            track.progress =
                Progress::Silence(Some(Silence { last, counted_from: now.max(last.0), arrived_at: now }));
            self.fleet.set_alarm(self.program, &self.asset.id, track);
        }
    }

    pub fn fall_silent(&mut self, rule: usize, silence: Silence, limit: Span) {
        let (since, fired_at) = (silence.last.0, silence.last.0 + limit);
        let last = EvaluationParameter {
            at: Some(since),
            ..parameter("last heard", Datum::Text(since.to_string().into()).into())
        };
        let findings = Findings::stating(
            format!("no known value for more than {limit}"),
            vec![(last, Some(silence.last))],
        );
        let recorded = self.record_evaluation(rule, findings, fired_at, false);
        let episode = Episode {
            since,
            observation: recorded.newest_observation,
            evaluation: Some(recorded.id),
            ..self.episode(rule, fired_at)
        };
        if let Some(track) = self.asset.live.track(rule) {
            track.active = Some(episode.id.clone());
        }
        self.fire(rule, episode);
    }
}
