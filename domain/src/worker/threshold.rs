//! `when` rules: a condition on values, with a wait to fire and a wait to clear.

use serde::{Deserialize, Serialize};

use super::expression::{Known, Scope, truth};
use super::run::Run;
use super::watch::{Lane, Progress, seek};
use super::window::{Sample, Window};
use crate::Time;
use crate::records::episode::Episode;
use crate::records::evaluation::Truth;
use crate::rules::{Threshold, Wait};

#[derive(Default, Serialize, Deserialize)]
pub struct Judging {
    pub last: Option<Truth>,
    pub last_at: Time,
    /// To fire or, during an episode, to clear.
    pub waiting: Option<Waiting>,
    pub windows: Vec<Window>,
    /// The position of the last observation put into the windows.
    filled: u64,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Waiting {
    pub since: Time,
    pub samples: usize,
    /// The position of the observation that began it.
    pub source: u64,
}

impl Judging {
    pub fn new(threshold: &Threshold) -> Judging {
        Judging { windows: vec![Window::default(); threshold.windows.len()], ..Judging::default() }
    }

    /// Returns when the wait began, if this result ends it.
    fn wait(&mut self, wait: Wait, result: Known<bool>, now: Time, source: u64) -> Option<Time> {
        if !result.ok()? {
            self.waiting = None;
            return None;
        }
        let waiting = self.waiting.get_or_insert(Waiting { since: now, samples: 0, source });
        waiting.samples += 1;
        let over = match wait {
            Wait::Time(span) => now - waiting.since >= span,
            Wait::Samples(count) => waiting.samples >= count,
        };
        self.waiting.take_if(|_| over).map(|waiting| waiting.since)
    }

    /// Forgets the samples and the wait that `keep` does not want.
    pub fn retain(&mut self, keep: impl Fn(Time, u64) -> bool) {
        self.windows.iter_mut().for_each(|window| window.retain(|sample| keep(sample.at, sample.source)));
        self.waiting.take_if(|waiting| !keep(waiting.since, waiting.source));
    }
}

impl Run<'_, '_> {
    fn threshold_track(&mut self, rule: usize, threshold: &Threshold, late: bool) -> usize {
        self.track(rule, late, || Progress::Threshold(Judging::new(threshold)))
    }

    pub fn fill_windows(&mut self, rule: usize, threshold: &Threshold, late: bool) {
        let Some((_, source)) = self.observation.filter(|_| !threshold.windows.is_empty()) else { return };
        let (index, at) = (self.threshold_track(rule, threshold, late), self.at);
        let Lane { held, tracks } = self.asset.lane(late);
        let before_repair = tracks[index].is_before_repair(at);
        let Progress::Threshold(judging) = &mut tracks[index].progress else { return };
        if before_repair || std::mem::replace(&mut judging.filled, source) == source {
            return;
        }
        for (spec, window) in threshold.windows.iter().zip(&mut judging.windows) {
            let place = seek(held, spec.metric, |held| held.slot).ok();
            let sent = place.map(|place| &held[place]).filter(|held| held.source == source);
            if let Some(value) = sent.and_then(|held| held.reading.number()) {
                window.push(spec.length, Sample { at, value, source });
            }
        }
    }

    pub fn scope<'a>(&'a self, threshold: &'a Threshold, late: bool, track: usize) -> Option<Scope<'a>> {
        let lane = if late { &self.asset.backfill } else { &self.asset.live };
        let Progress::Threshold(judging) = &lane.tracks[track].progress else { return None };
        let (windows, specs, floor) =
            (&judging.windows[..], &threshold.windows[..], lane.tracks[track].floor);
        Some(Scope { windows, specs, floor, ..self.plain_scope(late, judging.last_at) })
    }

    pub fn plain_scope(&self, late: bool, now: Time) -> Scope<'_> {
        let lane = if late { &self.asset.backfill } else { &self.asset.live };
        let periods = &self.asset.periods;
        Scope {
            program: self.program,
            lane,
            windows: &[],
            specs: &[],
            periods,
            now,
            floor: None,
            late,
            observation: None,
        }
    }

    pub fn judge(&mut self, rule: usize, threshold: &Threshold, late: bool, at: Time) {
        self.fill_windows(rule, threshold, late);
        self.load_states(&threshold.when);
        threshold.clear.iter().for_each(|clear| self.load_states(clear));
        let index = self.threshold_track(rule, threshold, late);
        let track = &mut self.asset.lane(late).tracks[index];
        let (active, before_repair) = (track.active.is_some(), track.is_before_repair(at));
        let (Progress::Threshold(judging), false) = (&mut track.progress, before_repair) else { return };
        let now = judging.last_at.max(at);
        judging.last_at = now;
        threshold
            .windows
            .iter()
            .zip(&mut judging.windows)
            .for_each(|(spec, window)| window.advance(spec.length, now));

        let Some(scope) = self.scope(threshold, late, index) else { return };
        let when = scope.holds(&threshold.when.root);
        let (wait, awaited) = match (&threshold.clear, when) {
            _ if !active => (threshold.wait, when),
            (Some(clear), Ok(false) | Err(_)) => (threshold.clear_wait, scope.holds(&clear.root)),
            _ => (threshold.clear_wait, when.map(|breached| !breached)),
        };

        let source = self.observation.map_or(0, |(_, position)| position);
        let track = &mut self.asset.lane(late).tracks[index];
        let verifies = matches!(when, Ok(false)) && track.verify_at.is_some_and(|due| now >= due);
        let Progress::Threshold(judging) = &mut track.progress else { return };
        let since = judging.wait(wait, awaited, now, source);
        let changed = judging.last.replace(truth(when)) != Some(truth(when));
        self.count_evaluation(rule, when.is_err(), now);
        if changed || since.is_some() {
            self.conclude(rule, threshold, (late, index), since);
        }
        if verifies {
            self.verify(rule, now);
        }
    }

    /// Stores the evaluation and, if a wait that began at `since` is over, fires or clears.
    fn conclude(
        &mut self,
        rule: usize,
        threshold: &Threshold,
        (late, index): (bool, usize),
        since: Option<Time>,
    ) {
        let active = self.asset.lane(late).tracks[index].active.clone();
        let Some(scope) = self.scope(threshold, late, index) else { return };
        let clear = threshold.clear.as_ref().filter(|_| active.is_some());
        let (now, findings) = (scope.now, scope.findings(&threshold.when, clear));
        let evaluation = self.record_evaluation(rule, findings, now, late);
        match (since, active) {
            (Some(_), Some(episode)) => self.end_episode(&episode, now),
            (Some(since), None) => {
                let observation = self.current_observation_id().or(evaluation.newest_observation);
                let episode = Episode {
                    since,
                    late,
                    observation,
                    evaluation: Some(evaluation.id),
                    ..self.episode(rule, now)
                };
                self.asset.lane(late).tracks[index].active = Some(episode.id.clone());
                self.fire(rule, episode);
            }
            (None, _) => {}
        }
    }
}
