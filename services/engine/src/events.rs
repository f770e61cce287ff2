//! Reading events, which are in the log alone.

use techlog_domain::query::{Filter, Page};
use techlog_domain::records::settings::Settings;
use techlog_domain::store::View;
use techlog_domain::text::{excerpt, suggestion};
use techlog_domain::{Cause, Code, Event, Id, Ref, Refusal, Span, Tally, Time};
use techlog_wire::answers::LoggedEvent;
use techlog_wire::chain::Chain;

use crate::engine::Engine;
use crate::log;
use crate::past::AsOf;
use crate::projector::milestone_before;
use crate::shared::Shared;
use crate::work::unavailable;

/// How many events one page may pass over.
const EVENTS_EXAMINED: u64 = 20_000;

/// Finds causes by position, reading on where that is shorter than starting from a milestone.
struct Finder<'a> {
    shared: &'a Shared,
    view: &'a dyn View,
    chain: Chain,
    /// Those of the last commit read, each with its first position.
    causes: Vec<(u64, Cause)>,
}

impl<'a> Finder<'a> {
    fn new(shared: &'a Shared, view: &'a dyn View) -> Self {
        Finder { shared, view, chain: Chain::default(), causes: Vec::new() }
    }

    /// Blocks.
    fn event(&mut self, position: u64) -> Result<(u64, &Cause, &Event), Refusal> {
        let at_hand = self.causes.first().is_some_and(|(first, _)| *first <= position);
        if !at_hand || position > self.chain.tip.position {
            let milestone = milestone_before(self.view, position);
            if !at_hand || milestone.position > self.chain.tip.position {
                self.chain = Chain::from(milestone);
            }
        }
        while self.chain.tip.position < position {
            let (link, next) = (&self.shared.link, self.chain.sequence() + 1);
            let runtime = tokio::runtime::Handle::current();
            let Some(stored) = runtime.block_on(log::message(link, &link.log, next)).map_err(unavailable)?
            else {
                if next >= runtime.block_on(log::last_sequence(&link.log)).map_err(unavailable)? {
                    return Err(unavailable("the log does not have that event"));
                }
                self.chain.pass_gap(next + 1);
                continue;
            };
            if let Some(commit) = self.chain.link(&stored).map_err(unavailable)? {
                let start = |next: &mut u64, cause: Cause| {
                    Some((std::mem::replace(next, *next + 1 + cause.derived.len() as u64), cause))
                };
                self.causes = commit.causes.into_iter().scan(commit.header.position, start).collect();
            }
        }
        let (start, cause) =
            &self.causes[self.causes.partition_point(|(start, _)| *start <= position).saturating_sub(1)];
        let event = if position == *start {
            Some(&cause.input)
        } else {
            cause.derived.get((position - start - 1) as usize)
        };
        Ok((*start, cause, event.ok_or_else(|| unavailable("the log does not have that event"))?))
    }

    /// How many events there are up to the first for which `is_known` is false.
    fn count(&mut self, total: u64, is_known: impl Fn(u64, Time) -> bool) -> Result<u64, Refusal> {
        let (mut low, mut high) = (0, total);
        while low < high {
            let middle = high - (high - low) / 2;
            let (start, cause, _) = self.event(middle)?;
            if is_known(start, cause.recorded_at) { low = middle } else { high = middle - 1 }
        }
        Ok(low)
    }

    /// The first and last position that the filter's times and `as_of` allow.
    fn bounds(&mut self, filter: &Filter, settings: &Settings) -> Result<(u64, u64), Refusal> {
        let ((from, to), mut last) = (filter.period(settings.timezone)?, Tally::of(self.view).position);
        let as_of = filter
            .as_of
            .as_deref()
            .map(|text| AsOf::parse(text, self.view, settings.timezone))
            .transpose()?;
        for limit in as_of.into_iter().chain(filter.to.map(|_| AsOf::at(to, self.view))) {
            last = self.count(last, |start, at| limit.includes(start, at))?;
        }
        let before = filter.from.map(|_| AsOf::at(from - Span::TICK, self.view));
        let skipped =
            before.map(|before| self.count(last, |start, at| before.includes(start, at))).transpose()?;
        Ok((skipped.unwrap_or(0) + 1, last))
    }
}

/// The position and the recorded time of the first event that is stamped later than `time`. Blocks.
pub fn first_after(shared: &Shared, view: &dyn View, time: Time) -> Result<(u64, Time), Refusal> {
    let (mut finder, then, total) =
        (Finder::new(shared, view), AsOf::at(time, view), Tally::of(view).position);
    let position = total.min(finder.count(total, |start, at| then.includes(start, at))? + 1);
    Ok((position, finder.event(position)?.1.recorded_at))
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

fn is_about(event: &LoggedEvent, asset: &Id) -> bool {
    event.data["asset"] == asset.as_str()
        || event.subject.as_ref() == Some(&techlog_domain::Kind::Asset.with(asset))
}

impl Engine {
    /// A page of the log. The cursor is the position of the last event examined.
    pub async fn events(&self, filter: Filter, clearance: Option<Id>) -> Result<Page<LoggedEvent>, Refusal> {
        let shared = self.shared.clone();
        if filter.as_of.is_some() {
            self.catch_up().await?;
        }
        self.query(None, clearance, move |reader| {
            check_filter(&filter)?;
            let mut finder = Finder::new(&shared, reader.view());
            let ((first, last), size, after) =
                (finder.bounds(&filter, reader.settings())?, filter.page_size()?, cursor(&filter)?);
            let positions: Box<dyn Iterator<Item = u64>> = match filter.reverse {
                Some(true) => {
                    Box::new((first..=after.map_or(last, |after| last.min(after.saturating_sub(1)))).rev())
                }
                _ => Box::new(after.map_or(first, |after| first.max(after.saturating_add(1)))..=last),
            };
            let (mut items, mut previous) = (Vec::new(), 0_u64);
            for (examined, position) in (0..).zip(positions) {
                if items.len() == size || examined == EVENTS_EXAMINED {
                    return Ok(Page { items, next: Some(previous.to_string()) });
                }
                let (start, cause, event) = finder.event(position)?;
                if filter.of_type.as_deref().is_none_or(|name| name == event.type_name())
                    && reader.allows_event(event)
                {
                    let logged = LoggedEvent::new(cause, start, position, event);
                    items.extend(
                        Some(logged).filter(|logged| {
                            filter.asset.as_ref().is_none_or(|asset| is_about(logged, asset))
                        }),
                    );
                }
                previous = position;
            }
            Ok(Page { items, next: None })
        })
        .await
    }

    /// The events that made or changed one record.
    pub async fn history(
        &self,
        item: Ref,
        filter: Filter,
        clearance: Option<Id>,
    ) -> Result<Page<LoggedEvent>, Refusal> {
        let shared = self.shared.clone();
        self.query(None, clearance, move |reader| {
            let mut finder = Finder::new(&shared, reader.view());
            let ((first, last), size) = (finder.bounds(&filter, reader.settings())?, filter.page_size()?);
            let mut positions =
                reader.history(&item, cursor(&filter)?.unwrap_or(0).max(first - 1), size + 1)?;
            positions.retain(|position| *position <= last);
            let (next, mut items) =
                ((positions.len() > size).then(|| positions[size - 1].to_string()), Vec::new());
            for position in positions.into_iter().take(size) {
                let (start, cause, event) = finder.event(position)?;
                items.extend(
                    reader.allows_event(event).then(|| LoggedEvent::new(cause, start, position, event)),
                );
            }
            Ok(Page { items, next })
        })
        .await
    }
}
