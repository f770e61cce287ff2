//! Scores all the limits of one candidate in a single pass.
//!
//! A higher limit also clears higher, so those that are active are always the lowest few, and one number
//! says which. Most values then change nothing, and cost two comparisons.

use techlog_domain::Time;
use techlog_domain::rules::Direction;
use techlog_engine::backtest::{Timeline, WarningPeriod};

use crate::candidate::{CandidateRule, LimitPair};
use crate::statistics::{median, rounded};

/// Each limit is this many times as far from the normal level as the one before.
const STEP: f64 = 1.04;
/// With this many limits, the last is about 2,500 times as far out as the first.
const LIMITS: usize = 200;
/// The normal level is taken from about this many results.
const NORMAL_SAMPLES: usize = 4_096;
/// A stretch of this many results is passed over whole if none of them changes anything.
const BLOCK: usize = 32;

/// One asset's results of a signal.
pub struct Track<'a> {
    pub timeline: &'a Timeline,
    pub times: &'a [Time],
    pub results: &'a [f32],
}

/// Where a signal lies while no failure is near.
#[derive(Clone, Copy)]
pub struct NormalLevel {
    middle: f64,
    scatter: f64,
}

impl NormalLevel {
    /// None if the signal is constant, or never known.
    pub fn of(tracks: &[Track], period: WarningPeriod) -> Option<NormalLevel> {
        let all = || tracks.iter().flat_map(|track| track.results).map(|result| f64::from(*result));
        let (mut healthy, mut others) = (Vec::new(), Vec::new());
        // An odd step is less likely to fall in time with a daily cycle.
        let step = (tracks.iter().map(|track| track.results.len()).sum::<usize>() / NORMAL_SAMPLES) | 1;
        let mut next = 0;
        for track in tracks {
            while let Some(result) = track.results.get(next) {
                let list = if track.timeline.is_false(period, track.times[next]) {
                    &mut healthy
                } else {
                    &mut others
                };
                list.extend(Some(f64::from(*result)).filter(|result| result.is_finite()));
                next += step;
            }
            next -= track.results.len();
        }
        let usual = if healthy.is_empty() { others } else { healthy };
        let middle = median(usual.iter().copied())?;
        let distances = || usual.iter().map(|result| (result - middle).abs());
        // What is mostly at one value has a median distance of zero, and so has a flag that is seldom set.
        let furthest = || all().filter(|it| it.is_finite()).map(|it| (it - middle).abs()).fold(0.0, f64::max);
        let scatter = median(distances()).filter(|it| *it > 0.0).unwrap_or_else(|| furthest() / 100.0);
        (scatter > 0.0).then_some(NormalLevel { middle, scatter })
    }

    /// Round numbers, as the rule would have them, from the nearest to the furthest.
    pub fn limits(self, candidate: &CandidateRule, origin: f64) -> Vec<LimitPair> {
        let (sign, middle) = (sign(candidate.direction), origin + self.middle);
        let mut clears = rounded(middle + sign * self.scatter / 10.0, self.scatter / 10.0);
        let limit = |index: usize| {
            let distance = self.scatter * STEP.powi(index as i32);
            let precision = distance * (STEP - 1.0);
            let further = rounded(middle + sign * distance * candidate.clears_at_share, precision);
            if candidate.clears_at_share > 0.0 && sign * further > sign * clears {
                clears = further;
            }
            LimitPair { fires: rounded(middle + sign * distance, precision), clears }
        };
        (0..LIMITS).map(limit).collect()
    }
}

fn sign(direction: Direction) -> f64 {
    if direction == Direction::Above { 1.0 } else { -1.0 }
}

#[derive(Clone, Copy, Default)]
pub struct LimitScore {
    pub caught: u64,
    pub false_alarms: u64,
    /// Summed over the failures that are caught.
    pub lead_seconds: f64,
    /// The failures are numbered through all tracks. Those before this one are caught or past.
    next_failure: usize,
}

/// The least and the greatest of each block of each track, which all sweeps of a signal share.
pub struct Blocks(Vec<(f32, f32)>);

impl Blocks {
    pub fn of(tracks: &[Track]) -> Blocks {
        let extremes = |block: &[f32]| {
            let wider = |(least, greatest): (f32, f32), result: &f32| {
                (
                    if *result < least { *result } else { least },
                    if *result > greatest { *result } else { greatest },
                )
            };
            block.iter().fold((f32::INFINITY, f32::NEG_INFINITY), wider)
        };
        Blocks(tracks.iter().flat_map(|track| track.results.chunks(BLOCK)).map(extremes).collect())
    }
}

pub struct Sweep {
    period: WarningPeriod,
    sign: f32,
    /// For each number of active limits: the result that makes another fire, and that which clears the last.
    bounds: Vec<(f32, f32)>,
    most_false_alarms: u64,
    /// The limits before this one gave more false alarms than that, and were given up.
    pub first_kept: usize,
    pub scores: Vec<LimitScore>,
    active: usize,
    failures_before: usize,
}

impl Sweep {
    pub fn new(
        candidate: &CandidateRule,
        (limits, origin): (&[LimitPair], f64),
        period: WarningPeriod,
    ) -> Sweep {
        let sign = sign(candidate.direction);
        // A value that equals a limit in the file must do so here, whichever way it was rounded to four bytes.
        let bound = |limit: f64| ((sign * (limit - origin)) as f32).next_up();
        let fires = limits.iter().map(|limit| bound(limit.fires)).chain([f32::INFINITY]);
        let clears = [f32::NAN].into_iter().chain(limits.iter().map(|limit| bound(limit.clears)));
        Sweep {
            period,
            sign: sign as f32,
            bounds: fires.zip(clears).collect(),
            most_false_alarms: u64::MAX,
            first_kept: 0,
            scores: vec![LimitScore::default(); limits.len()],
            active: 0,
            failures_before: 0,
        }
    }

    /// Gives up on limits with more false alarms than this. They lie within the noise, fire all the time, and
    /// would take most of the search's time.
    pub fn giving_up_beyond(self, most_false_alarms: u64) -> Sweep {
        Sweep { most_false_alarms, ..self }
    }

    pub fn over(mut self, tracks: &[Track], Blocks(blocks): &Blocks) -> Sweep {
        let mut blocks = blocks.iter();
        for track in tracks {
            self.active = self.first_kept;
            for (start, (one, other)) in (0..track.results.len()).step_by(BLOCK).zip(&mut blocks) {
                if self.is_change(self.sign * one) || self.is_change(self.sign * other) {
                    (start..track.results.len().min(start + BLOCK)).for_each(|index| self.take(track, index));
                }
            }
            self.failures_before += track.timeline.failures.len();
        }
        self
    }

    #[inline(always)]
    fn is_change(&self, result: f32) -> bool {
        let (fires, clears) = self.bounds[self.active];
        result > fires || result <= clears
    }

    #[inline(always)]
    fn take(&mut self, track: &Track, index: usize) {
        let result = self.sign * track.results[index];
        if result > self.bounds[self.active].0 {
            self.fire(track.timeline, track.times[index], result);
        }
        while result <= self.bounds[self.active].1 {
            self.active -= 1;
        }
    }

    fn fire(&mut self, timeline: &Timeline, at: Time, result: f32) {
        let (caught, is_false) = (timeline.caught_by(self.period, at), timeline.is_false(self.period, at));
        let (first, end) = (self.failures_before + caught.start, self.failures_before + caught.end);
        while result > self.bounds[self.active].0 {
            let score = &mut self.scores[self.active];
            for failure in first.max(score.next_failure)..end {
                score.caught += 1;
                score.lead_seconds += (timeline.failures[failure - self.failures_before] - at).as_seconds();
            }
            score.next_failure = end;
            score.false_alarms += u64::from(is_false);
            self.active += 1;
            if score.false_alarms > self.most_false_alarms {
                // The limit is given up. Nothing is below NaN, so it never clears again, and nor do the
                // limits below it.
                (self.first_kept, self.bounds[self.active].1) = (self.active, f32::NAN);
            }
        }
    }
}
