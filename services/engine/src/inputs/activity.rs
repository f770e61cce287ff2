//! What an input has heard and refused since this process started.

use std::collections::{BTreeMap, VecDeque};

use techlog_domain::text::{printable, shortened};
use techlog_domain::{Id, Refusal, Span, Time};
use techlog_wire::answers::{Example, InputStatus, Remark, Uncovered};
use techlog_wire::notes::{NoteKey, Notes};

const RATE_MINUTES: i64 = 10;
const EXAMPLE_BYTES: usize = 300;
const UNCOVERED_EXAMPLES: usize = 10;

/// For each piece of advice, this keeps when it last applied and what was found then.
#[derive(Default)]
pub struct InputDoubts(BTreeMap<NoteKey, (Time, String)>);

impl InputDoubts {
    pub fn add(&mut self, advice: &'static str, found: String, at: Time) {
        self.0.insert((advice, Id::default()), (at, found));
    }

    pub fn add_all(&mut self, notes: &Notes, at: Time) {
        self.0.extend(notes.take().into_iter().map(|(key, found)| (key, (at, found))));
    }

    pub fn remarks(&self) -> Vec<Remark> {
        let remark = |((advice, _), (at, found)): (&NoteKey, &(Time, String))| Remark {
            at: *at,
            found: found.clone(),
            advice: Some(advice.to_string()),
        };
        self.0.iter().map(remark).collect()
    }
}

#[derive(Default)]
pub struct InputActivity {
    messages: u64,
    passed_over: u64,
    pub skipped: u64,
    refusals: u64,
    /// The start of each of the last few minutes, with its number of messages.
    minutes: VecDeque<(Time, u64)>,
    first_at: Option<Time>,
    last_message: Option<Example>,
    last_refusal: Option<Remark>,
    pub doubts: InputDoubts,
}

pub fn example(topic: &str, payload: &[u8], at: Time) -> Example {
    let start = &payload[..payload.len().min(EXAMPLE_BYTES)];
    let shown =
        start.utf8_chunks().map(|it| format!("{}{}", printable(it.valid()), it.invalid().escape_ascii()));
    let ending = if start.len() < payload.len() { "…" } else { "" };
    Example {
        at,
        topic: printable(&shortened(topic, EXAMPLE_BYTES)),
        payload: shown.chain([ending.into()]).collect(),
    }
}

pub fn note_uncovered(uncovered: &mut Uncovered, example: Example) {
    uncovered.messages += 1;
    uncovered.examples.retain(|earlier| earlier.topic != example.topic);
    uncovered.examples.insert(0, example);
    uncovered.examples.truncate(UNCOVERED_EXAMPLES);
}

impl InputActivity {
    pub fn note_message(&mut self, example: Example, is_passed_over: bool) {
        let at = example.at;
        match self.minutes.back_mut().filter(|(start, _)| at - *start < Span::minutes(1)) {
            Some((_, count)) => *count += 1,
            None => self.minutes.push_back((at, 1)),
        }
        self.minutes.pop_front_if(|(start, _)| at - *start > Span::minutes(RATE_MINUTES));
        (self.messages, self.passed_over) = (self.messages + 1, self.passed_over + u64::from(is_passed_over));
        self.first_at.get_or_insert(at);
        // A last will, or our own request for a birth, must not make a silent device look alive.
        if !is_passed_over || self.passed_over == self.messages {
            self.last_message = Some(example);
        }
    }

    pub fn note_refusals(&mut self, count: usize, first: &Refusal, at: Time) {
        self.refusals += count as u64;
        self.last_refusal = Some(Remark { at, found: first.message.clone(), advice: None });
    }

    pub fn status(&self, now: Time) -> InputStatus {
        let recent = self.minutes.iter().filter(|(start, _)| now - *start <= Span::minutes(RATE_MINUTES));
        let minutes = self.first_at.map_or(1.0, |first| (now - first).as_seconds() / 60.0);
        let rate =
            recent.map(|(_, count)| count).sum::<u64>() as f64 / minutes.clamp(1.0, RATE_MINUTES as f64);
        InputStatus {
            messages: self.messages,
            per_minute: (rate * 10.0).round() / 10.0,
            passed_over: self.passed_over,
            skipped: self.skipped,
            refusals: self.refusals,
            last_message: self.last_message.clone(),
            last_refusal: self.last_refusal.clone(),
            doubts: self.doubts.remarks(),
            ..InputStatus::default()
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_rate_is_of_the_last_ten_minutes() {
        let (mut activity, at) =
            (InputActivity::default(), |seconds| Time::FIRST_OF_A_SET_CLOCK + Span::seconds(seconds));
        (0..180).for_each(|step| activity.note_message(example("t", b"1", at(step * 10)), false));
        assert_eq!([1_800, 2_100, 3_000].map(|now| activity.status(at(now)).per_minute), [6.0, 3.0, 0.0]);
    }
}
