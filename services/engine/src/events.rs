//! Reading events. They are in the log alone, and the views say where.

use std::ops::RangeInclusive;

use techlog_domain::projectors::{AsOf, CommitIndex, assets_of_event};
use techlog_domain::query::{Filter, Page, Reader};
use techlog_domain::records::observation::RowKey;
use techlog_domain::store::View;
use techlog_domain::text::{excerpt, suggestion};
use techlog_domain::{Code, Event, Id, LogEntry, Ref, Refusal, SortOrder, Span, Stamp};
use techlog_wire::answers::LoggedEvent;
use techlog_wire::chain;

use crate::broker::Broker;
use crate::engine::Engine;
use crate::error::unavailable;
use crate::query::Viewpoint;

/// A page ends early once it has passed over this many events, or fetched this many commits.
const EVENTS_EXAMINED: u64 = 20_000;
const COMMITS_FETCHED: usize = 1_000;
const OBSERVATION: &str = "observation.recorded";

/// Finds events by their position. Its calls block, so they must be made off the runtime's threads.
struct EventFinder<'a> {
    broker: &'a dyn Broker,
    view: &'a dyn View,
    /// The last commit that was fetched, with the first position of each entry.
    commit: Option<(CommitIndex, Vec<(u64, LogEntry)>)>,
    fetched: usize,
}

fn missing() -> Refusal {
    unavailable("the log does not have that event as it was written; run `techlog doctor`")
}

impl<'a> EventFinder<'a> {
    fn new(broker: &'a dyn Broker, view: &'a dyn View) -> Self {
        EventFinder { broker, view, commit: None, fetched: 0 }
    }

    fn fetch(&mut self, position: u64) -> Result<(CommitIndex, Vec<(u64, LogEntry)>), Refusal> {
        let (index, runtime) =
            (self.view.commit_index(position).ok_or_else(missing)?, tokio::runtime::Handle::current());
        let message = |sequence| runtime.block_on(self.broker.log_message(sequence))?.ok_or_else(missing);
        let sequences = index.place.sequence + 1 - index.place.parts..=index.place.sequence;
        let messages = sequences.map(message).collect::<Result<Vec<_>, _>>()?;
        let entries = chain::entries_of(&messages, index.place.hash_start).ok_or_else(missing)?;
        let placed =
            |next: &mut u64, entry: LogEntry| Some((std::mem::replace(next, *next + entry.events()), entry));
        let entries = entries.into_iter().scan(index.place.first_position, placed).collect();
        self.fetched += 1;
        Ok((index, entries))
    }

    /// The event, with the stamp of its cause's input.
    fn event(&mut self, position: u64) -> Result<(Stamp, Event), Refusal> {
        let at_hand = self.commit.take().filter(|(index, _)| index.holds(position));
        let commit = at_hand.map_or_else(|| self.fetch(position), Ok)?;
        let (_, entries) = self.commit.insert(commit);
        let (start, entry) = &entries[entries.partition_point(|(start, _)| *start <= position) - 1];
        let (offset, cause) = entry.cause_at(position - start).ok_or_else(missing)?;
        let event = cause.events().nth((position - start - offset) as usize).ok_or_else(missing)?;
        Ok((cause.stamp(start + offset), event.clone()))
    }

    /// The view of readings has the whole of an observation that was an input, and is much faster to read
    /// than the log.
    fn observation(&mut self, asset: &str, key: RowKey) -> Result<(Stamp, Event), Refusal> {
        let row = self.view.row(asset, key).ok_or_else(missing)?;
        Ok((row.stamp, Event::ObservationRecorded(row.observation)))
    }
}

/// Where an event that may pass a filter is.
enum EventLocation {
    InLog(u64),
    Observation(RowKey),
}

impl EventLocation {
    fn position(&self) -> u64 {
        let (EventLocation::InLog(position) | EventLocation::Observation((_, position))) = self;
        *position
    }
}

fn candidates<'a>(
    view: &'a dyn View,
    filter: &'a Filter,
    positions: RangeInclusive<u64>,
    order: SortOrder,
) -> Box<dyn Iterator<Item = EventLocation> + 'a> {
    let each = move |stretch: RangeInclusive<u64>| order.apply(stretch).map(EventLocation::InLog);
    match (&filter.asset, filter.of_type.as_deref()) {
        _ if positions.is_empty() => Box::new(std::iter::empty()),
        (None, None | Some(OBSERVATION)) => Box::new(each(positions)),
        (None, Some(name)) => Box::new(view.stretches_of_type(name, positions, order).flat_map(each)),
        (Some(asset), None | Some(OBSERVATION)) => {
            let mut notable =
                view.stretches_of_asset(asset, positions.clone(), order).flat_map(each).peekable();
            let mut observations = observations_by_position(view, asset, positions, order).peekable();
            Box::new(std::iter::from_fn(move || {
                let next = notable.peek().map(EventLocation::position);
                let comes_first = |key: &RowKey| next.is_none_or(|next| order.compare(&key.1, &next).is_lt());
                observations.next_if(comes_first).map(EventLocation::Observation).or_else(|| {
                    observations.next_if(|key| Some(key.1) == next);
                    notable.next()
                })
            }))
        }
        (Some(asset), Some(_)) => Box::new(view.stretches_of_asset(asset, positions, order).flat_map(each)),
    }
}

fn observations_by_position(
    view: &dyn View,
    asset: &Id,
    mut positions: RangeInclusive<u64>,
    order: SortOrder,
) -> impl Iterator<Item = RowKey> {
    const AT_ONCE: usize = 1_024;
    let pages = std::iter::from_fn(move || {
        let page = view.keys_by_position(asset, positions.clone(), order, AT_ONCE);
        let (_, last) = *page.last()?;
        positions = if order == SortOrder::Ascending {
            last + 1..=*positions.end()
        } else {
            *positions.start()..=last - 1
        };
        Some(page)
    });
    pages.flatten()
}

/// The positions that the filter's times and `as_of` allow. `end` is the log's last.
fn bounds(reader: &Reader, filter: &Filter, end: u64) -> Result<RangeInclusive<u64>, Refusal> {
    let (zone, known_by) = (reader.settings().timezone, |as_of| reader.view().resolve(as_of, end).0);
    let (from, to) = filter.period(zone)?;
    let as_of = filter.as_of.as_deref().map(|text| AsOf::parse(text, end, zone)).transpose()?;
    let last = as_of.into_iter().chain(filter.to.map(|_| AsOf::Time(to))).map(known_by).min().unwrap_or(end);
    Ok(filter.from.map_or(0, |_| known_by(AsOf::Time(from - Span::TICK))) + 1..=last)
}

fn cursor(filter: &Filter) -> Result<Option<u64>, Refusal> {
    filter.cursor.as_deref().map(str::parse).transpose().map_err(|_| Filter::bad_cursor())
}

fn check_filter(filter: &Filter) -> Result<(), Refusal> {
    if let Some(name) = filter.named().find(|name| !["type", "asset"].contains(name)) {
        return Err(
            Code::InvalidValue.because(format!("events have no `{name}` filter; they have type and asset"))
        );
    }
    match filter.of_type.as_deref().filter(|name| !Event::TYPES.contains(name)) {
        Some(name) => Err(Code::InvalidValue.because(format!(
            "`{}` is not a type of event{}",
            excerpt(name),
            suggestion(name, Event::TYPES.iter().copied())
        ))),
        None => Ok(()),
    }
}

/// The cursor is the position of the last event examined.
fn page_of_events(
    mut finder: EventFinder,
    reader: &Reader,
    filter: &Filter,
    end: u64,
) -> Result<Page<LoggedEvent>, Refusal> {
    check_filter(filter)?;
    let ((first, last), size, after) =
        (bounds(reader, filter, end)?.into_inner(), filter.page_size()?, cursor(filter)?);
    let (positions, order) = match filter.reverse {
        Some(true) => {
            (first..=after.map_or(last, |after| last.min(after.saturating_sub(1))), SortOrder::Descending)
        }
        _ => (after.map_or(first, |after| first.max(after.saturating_add(1)))..=last, SortOrder::Ascending),
    };
    let (mut items, mut previous) = (Vec::new(), 0_u64);
    for (examined, candidate) in (0..).zip(candidates(reader.view(), filter, positions, order)) {
        if items.len() == size || examined == EVENTS_EXAMINED || finder.fetched == COMMITS_FETCHED {
            return Ok(Page { items, next: Some(previous.to_string()) });
        }
        previous = candidate.position();
        let (cause, event) = match candidate {
            EventLocation::InLog(position) => finder.event(position)?,
            EventLocation::Observation(key) => {
                finder.observation(filter.asset.as_deref().unwrap_or_default(), key)?
            }
        };
        if filter.of_type.as_deref().is_none_or(|name| name == event.type_name())
            && filter
                .asset
                .as_ref()
                .is_none_or(|asset| assets_of_event(reader.view(), &event).contains(asset))
            && reader.allows_event(&event)
        {
            items.push(LoggedEvent::new(&cause, previous, &event));
        }
    }
    Ok(Page { items, next: None })
}

fn page_of_history(
    mut finder: EventFinder,
    reader: &Reader,
    (item, filter): (&Ref, &Filter),
    end: u64,
) -> Result<Page<LoggedEvent>, Refusal> {
    let (allowed, size) = (bounds(reader, filter, end)?, filter.page_size()?);
    let mut positions =
        reader.history(item, cursor(filter)?.unwrap_or(0).max(allowed.start() - 1), size + 1)?;
    positions.retain(|position| allowed.contains(position));
    let (next, mut items) = ((positions.len() > size).then(|| positions[size - 1].to_string()), Vec::new());
    for position in positions.into_iter().take(size) {
        let (cause, event) = finder.event(position)?;
        items.extend(reader.allows_event(&event).then(|| LoggedEvent::new(&cause, position, &event)));
    }
    Ok(Page { items, next })
}

impl Engine {
    /// A page of the log.
    pub async fn events(&self, filter: Filter, clearance: Option<Id>) -> Result<Page<LoggedEvent>, Refusal> {
        if filter.as_of.is_some() {
            self.catch_up().await?;
        }
        let broker = self.shared.broker.clone();
        let read = move |reader: &Reader, end| {
            page_of_events(EventFinder::new(&*broker, reader.view()), reader, &filter, end)
        };
        self.query_from(Viewpoint { as_of: None, clearance }, read).await
    }

    /// The events that made or changed one record.
    pub async fn history(
        &self,
        item: Ref,
        filter: Filter,
        clearance: Option<Id>,
    ) -> Result<Page<LoggedEvent>, Refusal> {
        let broker = self.shared.broker.clone();
        let read = move |reader: &Reader, end| {
            page_of_history(EventFinder::new(&*broker, reader.view()), reader, (&item, &filter), end)
        };
        self.query_from(Viewpoint { as_of: None, clearance }, read).await
    }
}
