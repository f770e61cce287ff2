//! Which episodes a change of rules adds, drops or moves.

use std::cmp::Ordering;
use std::collections::{BTreeMap, VecDeque};

use techlog_domain::Time;
use techlog_domain::records::episode::Episode;
use techlog_domain::text::counted;

use super::Backtest;

#[derive(Clone, Debug, PartialEq)]
pub enum EpisodeChange {
    Added(Episode),
    Dropped(Episode),
    /// Two episodes of one rule, subject and class that overlap, but whose times differ.
    Moved {
        old: Box<Episode>,
        new: Episode,
    },
}

impl EpisodeChange {
    pub fn word(&self) -> &'static str {
        match self {
            EpisodeChange::Added(_) => "added",
            EpisodeChange::Dropped(_) => "dropped",
            EpisodeChange::Moved { .. } => "moved",
        }
    }

    /// The new episode, or the one that was dropped.
    pub fn episode(&self) -> &Episode {
        let (EpisodeChange::Added(episode)
        | EpisodeChange::Dropped(episode)
        | EpisodeChange::Moved { new: episode, .. }) = self;
        episode
    }

    /// A moved episode as it was before.
    pub fn was(&self) -> Option<&Episode> {
        if let EpisodeChange::Moved { old, .. } = self { Some(old) } else { None }
    }

    /// How a moved episode differs, as in "fires 5m later, clears 1h earlier".
    pub fn shift(&self) -> Option<String> {
        let (old, new) = (self.was()?, self.episode());
        let shift = |verb: &str, old: Time, new: Time| match new.cmp(&old) {
            Ordering::Equal => None,
            _ if new == Time::MAX => Some("no longer clears".into()),
            _ if old == Time::MAX => Some("now clears".into()),
            Ordering::Greater => Some(format!("{verb} {} later", (new - old).roughly())),
            Ordering::Less => Some(format!("{verb} {} earlier", (old - new).roughly())),
        };
        let start =
            shift("fires", old.fired_at, new.fired_at).or_else(|| shift("begins", old.since, new.since));
        Some(start.into_iter().chain(shift("clears", end(old), end(new))).collect::<Vec<_>>().join(", "))
    }
}

#[derive(Clone, Debug, Default)]
pub struct EpisodeComparison {
    /// In the order of their firing.
    pub changes: Vec<EpisodeChange>,
    pub unchanged: u64,
    pub old_requests: u64,
    pub new_requests: u64,
}

impl EpisodeComparison {
    /// Sums up the comparison in one sentence.
    pub fn verdict(&self) -> String {
        let count = |word| self.changes.iter().filter(|change| change.word() == word).count() as u64;
        format!(
            "{} added, {} dropped, {} moved and {} unchanged; {} where the old rules raise {}.",
            counted(count("added"), "episode"),
            count("dropped"),
            count("moved"),
            self.unchanged,
            counted(self.new_requests, "request"),
            self.old_requests
        )
    }

    /// Matches the old and new episodes of one rule, subject and class, and notes those that differ.
    fn pair(&mut self, mut old: Vec<Episode>, mut new: Vec<Episode>) {
        old.sort_by_key(times);
        new.sort_by_key(times);
        let (mut old, mut new) = self.without_equals(old.into(), new.into());
        while let Some(before) = old.pop_front() {
            while let Some(earlier) = new.pop_front_if(|after| end(after) < before.since) {
                self.changes.push(EpisodeChange::Added(earlier));
            }
            self.changes.push(match new.pop_front_if(|after| after.since <= end(&before)) {
                Some(after) => EpisodeChange::Moved { old: before.into(), new: after },
                None => EpisodeChange::Dropped(before),
            });
        }
        self.changes.extend(new.into_iter().map(EpisodeChange::Added));
    }

    fn without_equals(&mut self, old: Queue, mut new: Queue) -> (Queue, Queue) {
        let (mut only_old, mut only_new) = (Queue::new(), Queue::new());
        for before in old {
            only_new.extend(std::iter::from_fn(|| new.pop_front_if(|after| times(after) < times(&before))));
            match new.pop_front_if(|after| times(after) == times(&before)) {
                Some(_) => self.unchanged += 1,
                None => only_old.push_back(before),
            }
        }
        only_new.extend(new);
        (only_old, only_new)
    }
}

type Queue = VecDeque<Episode>;

fn end(episode: &Episode) -> Time {
    episode.cleared_at.unwrap_or(Time::MAX)
}

fn times(episode: &Episode) -> (Time, Time, Time) {
    (episode.since, episode.fired_at, end(episode))
}

impl Backtest {
    /// Both must have run on the same history, and be finished.
    pub fn compare(&self, old: &Backtest) -> EpisodeComparison {
        let mut series = BTreeMap::<_, [Vec<Episode>; 2]>::new();
        for (side, backtest) in [old, self].into_iter().enumerate() {
            for episode in backtest.episodes() {
                let key = (episode.rule.clone(), episode.subject(), episode.class.clone());
                series.entry(key).or_default()[side].push(episode);
            }
        }
        let requests = |backtest: &Backtest| backtest.requests().count() as u64;
        let mut comparison = EpisodeComparison {
            old_requests: requests(old),
            new_requests: requests(self),
            ..EpisodeComparison::default()
        };
        series.into_values().for_each(|[old, new]| comparison.pair(old, new));
        comparison.changes.sort_by_key(|change| change.episode().fired_at);
        comparison
    }
}
