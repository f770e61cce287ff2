//! Keeps the dates from which an asset's time in service follows. It is part of the view of assets.

use techlog_model::records::asset::AssetRegistered;
use techlog_model::records::clock::ClockCorrection;
use techlog_model::{Change, Event, Id, SortOrder, Time, limits};

use super::assets::SERVICE_DATES;
use crate::store::{Key, View, ViewName, ViewWriter, pack_fields};

/// A history that is sent newest first moves the first observation with each reading. Beyond this many
/// moves, one search by a query costs less than a write for each.
const MOVES_FOLLOWED: u32 = 8;

#[derive(Clone, Default, PartialEq)]
pub(crate) struct ServiceDates {
    pub asset: Id,
    first_observed_at: Option<Time>,
    moves: u32,
    /// The earliest of its registrations.
    pub registered_at: Option<Time>,
    /// Whether the sender gave that time. Otherwise it only tells when the site heard of the asset.
    pub is_registration_dated: bool,
    /// Each retirement, with the reinstatement that ended it.
    pub retirements: Vec<(Time, Option<Time>)>,
}

pack_fields!(ServiceDates {
    asset,
    first_observed_at,
    moves,
    registered_at,
    is_registration_dated,
    retirements
});

pub(crate) enum FirstObservation {
    None,
    At(Time),
    /// Only the asset's readings can tell.
    Untracked,
}

impl ServiceDates {
    pub fn first_observation(&self) -> FirstObservation {
        match self.moves > MOVES_FOLLOWED {
            true => FirstObservation::Untracked,
            false => self.first_observed_at.map_or(FirstObservation::None, FirstObservation::At),
        }
    }
}

fn table() -> Key {
    ViewName::Assets.table(SERVICE_DATES)
}

fn update(writer: &mut ViewWriter, asset: &Id, change: impl FnOnce(&mut ServiceDates)) {
    let key = table().id(asset);
    let stored: Option<ServiceDates> = writer.view().read(&key);
    let before = stored.unwrap_or_else(|| ServiceDates { asset: asset.clone(), ..ServiceDates::default() });
    let mut after = before.clone();
    change(&mut after);
    if after != before {
        writer.write(key, &after);
    }
}

pub(super) fn project(writer: &mut ViewWriter, event: &Event) {
    match event {
        Event::AssetRegistered(registered) => note_registration(writer, registered),
        Event::AssetRetired(Change { id, at, .. }) => {
            update(writer, id, |dates| dates.retirements.push((*at, None)))
        }
        Event::AssetReinstated(Change { id, at, .. }) => update(writer, id, |dates| {
            if let Some((_, reinstated_at)) = dates.retirements.last_mut() {
                *reinstated_at = Some(*at);
            }
        }),
        Event::ObservationRetracted(change) => note_retraction(writer, &change.id),
        Event::ClockCorrected(correction) => correct_clock(writer, correction),
        _ => {}
    }
}

pub(super) fn note_observation(writer: &mut ViewWriter, asset: &Id, at: Time) {
    update(writer, asset, |dates| {
        if dates.moves <= MOVES_FOLLOWED && dates.first_observed_at.is_none_or(|first| at < first) {
            dates.first_observed_at = Some(at);
            dates.moves += 1;
        }
    });
}

fn note_retraction(writer: &mut ViewWriter, id: &Id) {
    let Some(observation) = writer.view().observation(id).map(|row| row.observation) else { return };
    let Some(asset) = &observation.asset else { return };
    update(writer, asset, |dates| {
        if dates.first_observed_at == Some(observation.at) {
            dates.moves = MOVES_FOLLOWED + 1;
        }
    });
}

fn note_registration(writer: &mut ViewWriter, registered: &AssetRegistered) {
    let recorded_at = writer.stamp.recorded_at;
    let at = registered.at.unwrap_or(recorded_at);
    // An event that sets properties has the time of its receipt if the sender gave none.
    let may_be_receipt = !registered.properties.is_empty() && recorded_at - at <= limits::CLOCK_AHEAD;
    update(writer, &registered.id, |dates| {
        if dates.registered_at.is_none_or(|earliest| at < earliest) {
            dates.registered_at = Some(at);
            dates.is_registration_dated = registered.at.is_some() && !may_be_receipt;
        }
    });
}

fn correct_clock(writer: &mut ViewWriter, correction: &ClockCorrection) {
    for asset in Vec::from_iter(writer.view().service_dates().map(|dates| dates.asset)) {
        update(writer, &asset, |dates| {
            correction.mend(dates.first_observed_at.iter_mut().chain(&mut dates.registered_at));
            for (retired_at, reinstated_at) in &mut dates.retirements {
                correction.mend(reinstated_at.iter_mut().chain([retired_at]));
            }
        });
    }
}

impl dyn View + '_ {
    pub fn registered_at(&self, asset: &Id) -> Option<Time> {
        self.read::<ServiceDates>(&table().id(asset))?.registered_at
    }

    /// The earliest registration, if its sender gave its time.
    pub fn entered_service_at(&self, asset: &Id) -> Option<Time> {
        self.read::<ServiceDates>(&table().id(asset))
            .filter(|dates| dates.is_registration_dated)?
            .registered_at
    }

    /// The dates of each asset that has been observed, registered or retired.
    pub(crate) fn service_dates(&self) -> impl Iterator<Item = ServiceDates> {
        self.values(table().all(), SortOrder::Ascending)
    }
}
