//! The helpers of the domain's tests: given rules and a past, when something happens, then this holds.
//!
//! Times are `10:00` on the first day, or `3d 10:00`. The clock follows the newest time so far. Every story
//! also checks that a follower, restarted from its snapshot after each cause, agrees.

use serde_json::{Value, json};

use crate::projectors::{CommitPlace, NewestReadings};
use crate::query::Reader;
use crate::records::episode::Episode;
use crate::records::request::Request;
use crate::records::rule::ApplyRules;
use crate::records::settings::Settings;
use crate::store::{MemoryStore, StoredRecord, View, ViewName};
use crate::{
    BlindSpot, Cause, CommandTimes, Diagnosis, Guard, Handled, Id, LogEntry, Origin, Projectors, SEMANTICS,
    Scrutiny, Site, Span, Submission, Survey, Surveyed, SystemCommand, Time, outline_rules,
};

const FIRST_DAY: &str = "2026-01-05";

pub fn time(written: &str) -> Time {
    let (days, clock) = written.split_once(' ').unwrap_or(("0d", written));
    let seconds = if clock.len() == 5 { ":00" } else { "" };
    format!("{FIRST_DAY}T{clock}{seconds}Z").parse::<Time>().unwrap() + days.parse().unwrap()
}

pub fn written(at: Time) -> String {
    let clock = at.utc().format("%H:%M:%S").to_string();
    let clock = clock.strip_suffix(":00").unwrap_or(&clock);
    match (at - time("00:00")).micros() / Span::days(1).micros() {
        0 => clock.into(),
        days => format!("{days}d {clock}"),
    }
}

#[derive(Clone)]
pub enum Step {
    Command(Value),
    Rules(String),
    Configure(Box<Settings>),
    /// Time passes.
    Until(Time),
    /// The service is down from now until then.
    Down(Time),
    /// The clock was ahead, and is set back to this time.
    Corrected(Time),
}

impl Step {
    pub fn with(mut self, field: &str, value: impl serde::Serialize) -> Step {
        let Step::Command(command) = &mut self else { panic!("only a command has fields") };
        command[field] = json!(value);
        self
    }

    pub fn on(self, asset: &str) -> Step {
        self.with("asset", asset)
    }
}

pub fn rules(source: impl Into<String>) -> Step {
    Step::Rules(source.into())
}

/// Any command but an observation.
pub fn command(name: &str, fields: Value) -> Step {
    Step::Command(fields).with("type", name)
}

/// An observation of the asset P-7.
pub fn values(at: &str, values: Value) -> Step {
    Step::Command(json!({"asset": "P-7", "at": time(at), "values": values}))
}

/// A reading of the metric `p` on the asset P-7.
pub fn reading(at: &str, p: f64) -> Step {
    values(at, json!({"p": p}))
}

pub fn missing_reading(at: &str) -> Step {
    values(at, json!({"p": null}))
}

pub fn report(at: &str, class: &str) -> Step {
    values(at, json!({})).with("classes", [class])
}

pub fn completion(at: &str, request: &str) -> Step {
    command("request.complete", json!({"id": request, "at": time(at)}))
}

pub fn moved(verb: &str, request: &str) -> Step {
    command(&format!("request.{verb}"), json!({"id": request}))
}

/// Sets properties of the asset P-7.
pub fn properties(properties: Value) -> Step {
    command("asset.register", json!({"id": "P-7", "properties": properties}))
}

pub fn retraction(observation: &str) -> Step {
    command("observation.retract", json!({"id": observation}))
}

pub fn until(at: &str) -> Step {
    Step::Until(time(at))
}

pub fn down_until(at: &str) -> Step {
    Step::Down(time(at))
}

pub fn clock_corrected(to: &str) -> Step {
    Step::Corrected(time(to))
}

pub struct Story {
    site: Site,
    pub projectors: Projectors<MemoryStore>,
    /// A snapshot, and the views that go with it.
    follower: Option<(Vec<u8>, Projectors<MemoryStore>)>,
    clock: Time,
    /// Each cause with its first position.
    pub log: Vec<(u64, [LogEntry; 1])>,
}

pub fn projectors_on(store: MemoryStore) -> Projectors<MemoryStore> {
    Projectors::new(store, NewestReadings::default(), outline_rules)
}

pub fn submission(mut fields: Value) -> Submission {
    let name = fields.as_object_mut().unwrap().remove("type").unwrap_or(json!("observation.record"));
    serde_json::from_value::<crate::Command>(json!({name.as_str().unwrap(): fields})).unwrap().into()
}

/// Gives a commit to the views that take only what is stored.
pub fn apply_commit(projectors: &mut Projectors, first_position: u64, entries: &[LogEntry]) {
    let place = CommitPlace { first_position, sequence: first_position, parts: 1, hash_start: 0 };
    for view in ViewName::ALL.iter().filter(|view| !view.is_needed_to_write()) {
        projectors.apply_commit(*view, &place, entries);
    }
}

#[track_caller]
pub fn given(rules: Step, past: impl IntoIterator<Item = Step>) -> Story {
    let (site, empty) = (Site::default(), || projectors_on(MemoryStore::default()));
    let story = Story {
        follower: Some((site.snapshot(), empty())),
        site,
        projectors: empty(),
        clock: time("00:00"),
        log: Vec::new(),
    };
    story.when(rules).when_each(past)
}

impl Story {
    /// Takes the step, and all the revisions that it leaves owed.
    #[track_caller]
    pub fn when(self, step: Step) -> Story {
        self.when_unsettled(step).settled()
    }

    /// Skips the follower's check, which is too slow for the tests with very many steps.
    pub fn without_follower(self) -> Story {
        Story { follower: None, ..self }
    }

    pub fn settled(mut self) -> Story {
        while self.site.owes_revision() {
            self = self.one_revision_step();
        }
        self
    }

    pub fn one_revision_step(mut self) -> Story {
        if let Some(cause) = self.site.revise(&mut self.projectors, self.clock) {
            self.log(cause);
        }
        self.tick();
        self
    }

    #[track_caller]
    pub fn when_unsettled(mut self, step: Step) -> Story {
        match step {
            Step::Command(command) => match self.handle(command) {
                Ok(cause) => self.log(cause),
                Err(receipt) => assert!(receipt.error.is_none(), "{receipt:?}"),
            },
            Step::Rules(source) => {
                let file = ApplyRules { file_name: "rules.toml".into(), source, by_flag: false };
                self.perform(SystemCommand::ApplyRules(file));
            }
            Step::Configure(settings) => self.perform(SystemCommand::Configure(*settings)),
            Step::Until(at) => self.clock = at,
            Step::Down(until) => {
                self.site = Site::resume(&self.site.snapshot()).unwrap();
                let down_since = std::mem::replace(&mut self.clock, until);
                self.perform(SystemCommand::Resume { down_since });
            }
            Step::Corrected(to) => {
                self.clock = to;
                self.perform(SystemCommand::CorrectClock);
            }
        }
        self.tick();
        self
    }

    #[track_caller]
    pub fn when_each(mut self, steps: impl IntoIterator<Item = Step>) -> Story {
        for step in steps {
            self = self.when(step);
        }
        self
    }

    fn handle(&mut self, fields: Value) -> Handled {
        self.clock = fields["at"].as_str().map_or(self.clock, |at| self.clock.max(at.parse().unwrap()));
        self.tick();
        let moment = CommandTimes { wall_clock: Time::MAX, ..CommandTimes::at(self.clock) };
        self.site.handle(&mut self.projectors, submission(fields), &Origin::default(), moment)
    }

    #[track_caller]
    fn perform(&mut self, command: SystemCommand) {
        match self.site.perform(&mut self.projectors, command, &Origin::default(), self.clock) {
            Ok(cause) => self.log(cause),
            Err(receipt) => assert!(receipt.error.is_none(), "{receipt:?}"),
        }
    }

    fn tick(&mut self) {
        while let Some(cause) = self.site.tick(&mut self.projectors, self.clock, self.clock) {
            self.log(cause);
        }
        self.site.publish(&mut self.projectors);
    }

    fn log(&mut self, cause: Cause) {
        let position = self.site.position().position - cause.derived.len() as u64;
        let stored = [serde_json::from_value::<Cause>(json!(cause)).unwrap().into()];
        apply_commit(&mut self.projectors, position, &stored);
        let Some((snapshot, projectors)) = &mut self.follower else { return };
        let mut follower = Site::resume(snapshot).expect("a snapshot can be read back");
        follower.follow(projectors, (position, &stored), (SEMANTICS, Scrutiny::InputsToo), |divergence| {
            panic!("a restarted follower disagrees: {divergence:#?}")
        });
        *snapshot = follower.snapshot();
        self.log.push((position, stored));
    }

    /// The views, as of a position.
    pub fn view_at(&self, position: u64) -> MemoryStore {
        let mut store = self.projectors.store.clone();
        crate::store::Store::seek(&mut store, position, ViewName::Reliability);
        store
    }

    pub fn position(&self) -> u64 {
        self.site.position().position
    }

    pub fn all<R: StoredRecord>(&self) -> Vec<R> {
        (&self.projectors.store as &dyn View).all().collect()
    }

    pub fn ask<T>(&self, question: impl FnOnce(&Reader) -> T) -> T {
        let (settings, view) = (self.site.settings(), &self.view_at(self.position()));
        let recorded_at = self.site.position().recorded_at;
        question(&Reader::new(view, settings, Guard::new(view, settings, None), self.clock, recorded_at))
    }

    pub fn survey(&mut self, survey: Survey) -> Surveyed {
        self.site.survey(&mut self.projectors, (&survey, 0), &Origin::default(), self.clock).unwrap()
    }

    /// Each as `rule on asset: the start of its reason`.
    #[track_caller]
    pub fn then_blind<const N: usize>(mut self, expected: [&str; N]) -> Story {
        let told = |spot: BlindSpot| {
            format!(
                "{}{}: {}",
                spot.rule,
                spot.asset.map(|id| format!(" on {id}")).unwrap_or_default(),
                spot.reason
            )
        };
        let found = Vec::from_iter(self.survey(Survey::BlindSpots).blind_spots.into_iter().map(told));
        let fits =
            found.len() == N && found.iter().zip(expected).all(|(found, start)| found.starts_with(start));
        assert!(fits, "{found:#?}");
        self
    }

    #[track_caller]
    pub fn then_refuses(mut self, step: Step, saying: &str) -> Story {
        let Step::Command(command) = step else { panic!("only a command is refused") };
        let refusal = self.handle(command).unwrap_err().error.unwrap();
        assert!(refusal.message.contains(saying), "{refusal:?}");
        self
    }

    pub fn why_not(&mut self, rule: &str) -> Diagnosis {
        self.why_not_on(rule, "P-7")
    }

    pub fn why_not_on(&mut self, rule: &str, asset: &str) -> Diagnosis {
        let (rule, asset) = (Id::new(rule), Id::new(asset));
        self.site.diagnose(&mut self.projectors, (&rule, &asset), &Origin::default(), self.clock).unwrap()
    }

    #[track_caller]
    pub fn then_active(self, rule: &str) -> Story {
        let episodes = self.all::<Episode>();
        let active = episodes.iter().any(|e| e.rule.as_str() == rule && e.cleared_at.is_none());
        assert!(active, "{episodes:#?}");
        self
    }

    /// Each as `rule since>fired_at>cleared_at`, with `late` and the number of members if they apply.
    #[track_caller]
    pub fn then_episodes<const N: usize>(self, expected: [&str; N]) -> Story {
        let told = |e: Episode| {
            let (since, fired, cleared) = (written(e.since), written(e.fired_at), e.cleared_at.map(written));
            let members = e.members.map(|members| format!(" of {members}")).unwrap_or_default();
            let late = if e.late { " late" } else { "" };
            format!("{} {since}>{fired}>{}{members}{late}", e.rule, cleared.unwrap_or_default())
        };
        assert_eq!(self.all().into_iter().map(told).collect::<Vec<_>>(), expected);
        self
    }

    /// Each as `id status`, with its outcome, what it repeats and its episodes if they are not one.
    #[track_caller]
    pub fn then_requests<const N: usize>(self, expected: [&str; N]) -> Story {
        let told = |r: Request| {
            let parts = [
                Some(format!("{} {}", r.id, r.status)),
                r.outcome.map(|outcome| outcome.to_string()),
                r.repeat_of.map(|earlier| format!("repeats {earlier}")),
                r.evidence_retracted.then(|| "flagged".into()),
                (r.episodes != 1).then(|| format!("with {}", r.episodes)),
            ];
            parts.into_iter().flatten().collect::<Vec<_>>().join(" ")
        };
        assert_eq!(self.all().into_iter().map(told).collect::<Vec<_>>(), expected);
        self
    }

    /// The ids of what the filter finds.
    #[track_caller]
    pub fn then_lists<const N: usize>(self, kind: &str, filter: Value, expected: [&str; N]) -> Story {
        let filter = serde_json::from_value(filter).unwrap();
        let found = self.ask(|reader| reader.list(kind.parse().unwrap(), &filter)).unwrap().items;
        assert_eq!(Vec::from_iter(found.iter().map(|record| record["id"].as_str().unwrap())), expected);
        self
    }

    /// The record, named as in `request:WR-1`, has at least these fields.
    #[track_caller]
    pub fn then_shows(self, item: &str, fields: Value) -> Story {
        let (kind, id) = item.split_once(':').unwrap();
        let item = kind.parse::<crate::Kind>().unwrap().with(&Id::new(id));
        let record = self.ask(|reader| reader.show(&item)).unwrap();
        for (name, value) in fields.as_object().unwrap() {
            assert_eq!(&record[name], value, "`{name}` of {record:#}");
        }
        self
    }
}
