//! Which requests the queue's filters choose, and in what order.

use techlog_domain::Refusal;
use techlog_domain::query::{Filter, Page, Reader};
use techlog_domain::records::request::Request;

use crate::fields::FormFields;
use crate::moves::PRIORITIES;
use crate::parts::ROWS;
use crate::search::by_typed_id;

pub const UNFINISHED: [&str; 5] = ["open", "accepted", "ordered", "overdue", "flagged"];
pub const FINISHED: [&str; 6] =
    ["completed", "watching", "effective", "ineffective", "rejected", "cancelled"];

pub fn find(fields: &FormFields, reader: &Reader) -> Result<Page<Request>, Refusal> {
    // A whole id finds its request whatever has become of it, and not the hundred whose ids start so.
    if let Some(request) = fields.get("text").and_then(|text| by_typed_id(reader, text).ok()) {
        return Ok(Page { items: vec![request], next: None });
    }
    let filter = Filter {
        status: fields.parsed("status")?.or(Some("unfinished".into())),
        priority: fields.parsed("priority")?,
        assignee: fields.parsed("assignee")?,
        ..fields.filter()?
    };
    match fields.get("status") {
        Some("overdue") => reader.page(&filter),
        Some(status) if FINISHED.contains(&status) => reader.page(&Filter { reverse: Some(true), ..filter }),
        _ => by_priority(reader, &filter),
    }
}

/// The cursor is a priority, and after a dot the place within it.
fn by_priority(reader: &Reader, filter: &Filter) -> Result<Page<Request>, Refusal> {
    let (start, place) =
        filter.cursor.as_deref().unwrap_or("urgent.").split_once('.').ok_or_else(Filter::bad_cursor)?;
    let (mut items, mut cursor) = (Vec::new(), Some(place.to_owned()).filter(|place| !place.is_empty()));
    let whole = filter.status.as_deref() == Some("unfinished")
        && filter.named().all(|name| ["status", "priority"].contains(&name));
    for rank in PRIORITIES.into_iter().skip_while(|priority| priority.as_str() != start) {
        let priority = rank.as_str();
        if filter.priority.as_deref().is_some_and(|wanted| wanted != priority) {
            continue;
        }
        let limit = Some((ROWS - items.len()).max(1));
        let part = Filter { priority: Some(priority.into()), cursor: cursor.take(), limit, ..filter.clone() };
        // The indexes of the other filters are by id, which follows age except after late data.
        let mut page: Page<Request> = if whole { reader.queue(rank, &part)? } else { reader.page(&part)? };
        if items.len() == ROWS && !page.items.is_empty() {
            return Ok(Page { items, next: Some(format!("{priority}.")) });
        }
        page.items.sort_by_key(|request| request.raised_at);
        items.append(&mut page.items);
        if let Some(place) = page.next {
            return Ok(Page { items, next: Some(format!("{priority}.{place}")) });
        }
    }
    Ok(Page { items, next: None })
}
