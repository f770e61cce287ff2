//! The projectors, one to a file. Each folds events into its own view, and has that view's queries.
//!
//! A projector may read the other views, as of the event that it is folding. So each can be rebuilt alone.

mod annotations;
mod as_of;
mod assets;
mod comments;
mod current;
mod destinations;
mod episodes;
mod evaluations;
mod events;
mod log;
mod messages;
mod notices;
mod observations;
mod photos;
mod properties;
mod readings;
mod reliability;
mod requests;
mod rules;
mod service_dates;
mod site;
mod states;
mod triage;
mod worker;

pub use as_of::AsOf;
pub(crate) use current::DUE;
pub use events::assets_of_event;
pub use log::{CommitIndex, CommitPlace};
pub(crate) use observations::facet_key as observation_facet;
pub(crate) use properties::property_facets;
pub use readings::{NewestReadings, Provenance};
pub use reliability::Grouping;
pub(crate) use reliability::{CountedFault, FaultTotals};
pub use rules::{OutlineRules, RuleCounts};
pub(crate) use service_dates::{FirstObservation, ServiceDates};
use techlog_model::readings::{Reading, SingleReading};
use techlog_model::records::security::AssignSecurity;
use techlog_model::{Cause, Event, LogEntry, Stamp};
pub use triage::Dismissal;

use crate::store::{Store, View, ViewName, ViewWriter};

/// An event, with what its projectors may know of its cause.
#[derive(Clone, Copy)]
pub struct Projected<'a> {
    pub event: &'a Event,
    /// The cause, if the event is its input. None for a derived event.
    pub cause: Option<&'a Cause>,
    /// The events that the cause derived before this one.
    pub earlier: &'a [Event],
}

impl Projected<'_> {
    /// The security level that the event gives to a record.
    fn classification(&self) -> Option<AssignSecurity> {
        if let Event::SecurityAssigned(assigned) = self.event {
            return Some(assigned.clone());
        }
        let level = self.cause?.security.clone().filter(|_| self.event.creates_record())?;
        Some(AssignSecurity { item: self.event.subject()?, level })
    }
}

/// The projectors that the writer needs, with the store that they write.
pub struct Projectors<S: ?Sized = dyn Store> {
    /// For each view, the last position that it already has. Events up to there are skipped.
    reached: [u64; ViewName::COUNT],
    newest: NewestReadings,
    outline_rules: OutlineRules,
    buffer: Vec<u8>,
    pub store: S,
}

impl<S: Store> Projectors<S> {
    /// `newest` must be as of the store's readings.
    pub fn new(store: S, newest: NewestReadings, outline_rules: OutlineRules) -> Self {
        let reached = std::array::from_fn(|index| store.opened_at(ViewName::ALL[index]));
        Projectors { reached, newest, outline_rules, buffer: Vec::new(), store }
    }
}

impl<S: Store + ?Sized> Projectors<S> {
    /// Stops projecting a view, for a backtest that has no use for it.
    pub fn leave_out(&mut self, view: ViewName) {
        self.reached[view as usize] = u64::MAX;
    }

    pub fn newest(&self) -> &NewestReadings {
        &self.newest
    }

    /// The state that a checkpoint must save, for [`NewestReadings::from_bytes`].
    pub fn pack_newest(&self) -> Vec<u8> {
        self.newest.to_bytes()
    }
}

impl Projectors {
    pub fn view(&self) -> &dyn View {
        &self.store
    }

    /// Reads are then as of `position`.
    #[inline]
    pub fn seek(&mut self, position: u64) {
        self.store.seek(position, ViewName::Worker);
    }

    /// A writer for the rules worker's own view, which follows from the rules and not from the events alone.
    pub fn worker_view<'a>(&'a mut self, stamp: &'a Stamp) -> ViewWriter<'a> {
        self.seek(stamp.position);
        ViewWriter::new(&mut self.store, stamp, &mut self.buffer)
    }

    /// None if the view has the event already.
    #[inline]
    fn writer<'a>(&'a mut self, view: ViewName, stamp: &'a Stamp) -> Option<ViewWriter<'a>> {
        (self.reached[view as usize] < stamp.position).then(|| {
            self.store.seek(stamp.position, view);
            ViewWriter::new(&mut self.store, stamp, &mut self.buffer)
        })
    }

    /// Projects an entry of the log whose first event is at `first_position`.
    pub fn apply_entry(&mut self, entry: &LogEntry, first_position: u64) {
        match entry {
            LogEntry::Cause(cause) => {
                let stamp = cause.stamp(first_position);
                self.apply(&stamp, Projected { event: &cause.input, cause: Some(cause), earlier: &[] });
                self.apply_derived(stamp, &cause.derived, 0);
            }
            LogEntry::Run(run) => {
                let mut stamp = Stamp {
                    position: first_position,
                    recorded_at: run.recorded_at,
                    by: None,
                    actor: run.actor.clone(),
                };
                for (row, derived) in run.each() {
                    self.apply_reading(&stamp, &run.readings.get(row), run.unjudged);
                    if !derived.is_empty() {
                        self.apply_derived(stamp.clone(), derived, 0);
                    }
                    stamp.position += 1 + derived.len() as u64;
                }
            }
        }
    }

    /// Projects a cause's derived events from the index `first` on. `stamp` is that of the event before.
    pub fn apply_derived(&mut self, mut stamp: Stamp, derived: &[Event], first: usize) {
        for (index, event) in derived.iter().enumerate().skip(first) {
            stamp.position += 1;
            self.apply(&stamp, Projected { event, cause: None, earlier: &derived[..index] });
        }
    }

    /// Projects a reading. Nearly all concern only the view of readings, so the others are skipped where
    /// possible.
    #[inline]
    pub fn apply_reading(&mut self, stamp: &Stamp, reading: &Reading, unjudged: bool) {
        let mut novelty = readings::Novelty::UNKNOWN;
        self.seek(stamp.position);
        if self.reached[ViewName::Readings as usize] < stamp.position {
            let sender = Provenance { stamp, unjudged };
            novelty = self.newest.record(&mut self.store, reading, sender);
            if novelty.is_plain() && reading.own_id.is_none() && reading.details.is_none() {
                return;
            }
        }
        if let Some(mut writer) = self.writer(ViewName::Assets, stamp) {
            assets::project_reading(&mut writer, reading, novelty);
        }
        if let Some(mut writer) = self.writer(ViewName::Observations, stamp) {
            observations::project_reading(&mut writer, reading, novelty);
        }
        self.seek(stamp.position);
    }

    pub fn apply(&mut self, stamp: &Stamp, projected: Projected) {
        if let Event::ObservationRecorded(observation) = projected.event {
            let unjudged = projected.cause.is_some_and(|cause| cause.unjudged);
            self.apply_reading(stamp, &SingleReading::new(observation).reading(), unjudged);
        } else if self.reached[ViewName::Readings as usize] < stamp.position {
            self.store.seek(stamp.position, ViewName::Readings);
            self.newest.project(&self.store, projected.event);
        }
        let (note, outline_rules) = (projected.event.annotation(), self.outline_rules);
        for view in &ViewName::ALL[ViewName::Assets as usize..ViewName::Worker as usize] {
            let Some(writer) = &mut self.writer(*view, stamp) else { continue };
            match view {
                ViewName::Assets => assets::project(writer, projected),
                ViewName::Annotations => annotations::project(writer, projected),
                ViewName::Observations => observations::project(writer, projected),
                ViewName::Requests => requests::project(writer, projected),
                ViewName::Evaluations => evaluations::project(writer, projected.event),
                ViewName::Episodes => episodes::project(writer, projected),
                ViewName::Rules => rules::project(writer, projected.event, outline_rules),
                ViewName::Messages => messages::project(writer, projected),
                ViewName::States => states::project(writer, projected.event, outline_rules),
                ViewName::Site => site::project(writer, projected),
                _ => current::project(writer, projected.event),
            }
            if let Some(note) = note.as_ref().filter(|note| ViewName::of_kind(note.item.kind) == *view) {
                annotations::index_note(writer, note);
            }
        }
        self.seek(stamp.position);
    }

    /// Gives a stored commit to a view that the writer does not need. The other views must have it already.
    pub fn apply_commit(&mut self, view: ViewName, place: &CommitPlace, entries: &[LogEntry]) {
        let commit_end = place.first_position + entries.iter().map(LogEntry::events).sum::<u64>() - 1;
        let end = Stamp { position: commit_end, ..Stamp::default() };
        if view != ViewName::Log {
            let project = if view == ViewName::Events { events::project } else { reliability::project };
            each_notable_cause(place.first_position, entries, |cause| {
                let stamp =
                    Stamp { position: cause.position + cause.derived.len() as u64, ..Stamp::default() };
                self.writer(view, &stamp).into_iter().for_each(|mut writer| project(&mut writer, cause));
            });
        }
        match (view, self.writer(view, &end)) {
            (ViewName::Log, Some(mut writer)) => log::project(&mut writer, place, entries),
            (ViewName::Events, Some(mut writer)) => {
                events::project_types(&mut writer, place.first_position, entries)
            }
            _ => {}
        }
    }
}

/// A cause that is more than an observation which led to nothing.
#[derive(Clone, Copy)]
pub(crate) struct NotableCause<'a> {
    /// The position of its input.
    position: u64,
    /// The asset, if the input is an observation, and otherwise the input.
    input: Result<&'a str, &'a Event>,
    derived: &'a [Event],
}

impl<'a> NotableCause<'a> {
    fn events(&self) -> impl Iterator<Item = &'a Event> {
        self.input.err().into_iter().chain(self.derived)
    }
}

fn each_notable_cause(mut position: u64, entries: &[LogEntry], mut visit: impl FnMut(NotableCause)) {
    for entry in entries {
        match entry {
            LogEntry::Cause(cause) => match &cause.input {
                Event::ObservationRecorded(_) if cause.derived.is_empty() => {}
                Event::ObservationRecorded(observation) => visit(NotableCause {
                    position,
                    input: Ok(observation.asset_or_none()),
                    derived: &cause.derived,
                }),
                input => visit(NotableCause { position, input: Err(input), derived: &cause.derived }),
            },
            LogEntry::Run(run) => {
                let mut derived_before = 0;
                for (row, derived) in &run.derived {
                    let position = position + (row - run.rows.start + derived_before) as u64;
                    visit(NotableCause { position, input: Ok(run.readings.get(*row).asset), derived });
                    derived_before += derived.len();
                }
            }
        }
        position += entry.events();
    }
}
