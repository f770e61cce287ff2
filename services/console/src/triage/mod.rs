//! Lists the reports that no rule has answered, with the dialogs in which a planner answers them.

pub mod answers;

use maud::{Markup, html};
use techlog_domain::query::{Filter, ObservationFacts, Page, Reader};
use techlog_domain::records::consequence::Consequence;
use techlog_domain::records::observation::Row;
use techlog_domain::records::request::{Priority, Request};
use techlog_domain::text::{counted, shortened};
use techlog_domain::{Id, Kind, Refusal, digest};
use techlog_wire::access::AccessRole;

use super::dialog::Dialog;
use super::layout::PageContent;
use super::parts::{
    ROWS, address, age, badge, empty, link, notice, observed_subject, pager, pick_box, table, who,
};
use super::queue::several::pick_buttons;
use super::{Answer, Visit, moves};

const ON_FRONT_PAGE: usize = 5;
const COUNTED: usize = 99;
const TITLE_CHARS: usize = 100;
const SHOWN_CHARS: usize = 300;
const FORM: &str = "dismissal";

fn untriaged(reader: &Reader, limit: usize, cursor: Option<String>) -> Result<Page<Row>, Refusal> {
    let status = Some("untriaged".into());
    reader.observations(&Filter {
        status,
        reverse: Some(true),
        limit: Some(limit),
        cursor,
        ..Filter::default()
    })
}

/// The front page's list of reports. The newest come first, so that a backlog hides no new report.
pub fn newest(visit: &Visit, reader: &Reader) -> Result<Markup, Refusal> {
    let Page { mut items, next } = untriaged(reader, COUNTED, None)?;
    if items.is_empty() && next.is_none() {
        return Ok(html! {});
    }
    let count = if next.is_some() {
        format!("{}+ reports", items.len())
    } else {
        counted(items.len() as u64, "report")
    };
    let has_more = items.len() > ON_FRONT_PAGE || next.is_some();
    items.truncate(ON_FRONT_PAGE);
    Ok(html! {
        @if visit.may(AccessRole::Planner) {
            section.card.attention {
                div.line { h2 { (count) " to triage" } a href="/triage" { @if has_more { "See all" } @else { "Dismiss several" } } }
                (rows(visit, reader, items, false))
            }
        } @else {
            p.notice.warn { a href="/triage" { (count) " to triage" } ", waiting for a planner." }
        }
    })
}

pub async fn page(visit: Visit) -> Answer {
    visit
        .show(|visit, reader| {
            let (found, plans) = (untriaged(reader, ROWS, visit.fields.parsed("cursor")?)?, visit.may(AccessRole::Planner));
            let body = html! {
                (done(visit, reader))
                section.card {
                    div #triage data-live {
                        @if found.items.is_empty() { (empty("Every report is answered", html! { "One appears here when no rule takes it up." })) }
                        @else { (rows(visit, reader, found.items, plans)) }
                        (pager(visit, found.next.as_deref()))
                    }
                    @if plans {
                        form.several.filters id=(FORM) method="post" action="/triage" {
                            input type="hidden" name="back" value=(visit.here());
                            label.wide { "Why these call for no work" input name="reason" required; }
                            button.primary { "Dismiss the chosen" }
                            (pick_buttons())
                        }
                    }
                }
                (moves::suggestions(visit, reader, &[]))
            };
            let summary = html! { "What people have reported, and no rule or planner has answered. The newest first." };
            Ok(PageContent { summary, ..PageContent::new("Reports to triage", body) })
        })
        .await
}

/// What the report says, in at most so many characters.
fn gist(seen: &ObservationFacts, most_chars: usize) -> String {
    let classes = Vec::from_iter(seen.classes.iter().map(Id::as_str)).join(", ");
    let text = seen.description.as_deref().or(seen.name.as_deref()).unwrap_or(&classes);
    Vec::from_iter(shortened(text.trim(), most_chars).split_whitespace()).join(" ")
}

fn rows(visit: &Visit, reader: &Reader, reports: Vec<Row>, has_boxes: bool) -> Markup {
    let plans = visit.may(AccessRole::Planner);
    let rows = html! {
        @for report in reports {
            @let stamp = report.stamp.clone();
            @let seen = ObservationFacts::of(reader.view(), report);
            @let photos = reader.photos(&Kind::Observation.with(&seen.id)).len() as u64;
            tr.request data-key=(seen.id) {
                @if has_boxes { td.picks { (pick_box(FORM, &seen.id, &gist(&seen, TITLE_CHARS))) } }
                td.what {
                    a.title href=(address(Kind::Observation, &seen.id)) { (gist(&seen, SHOWN_CHARS)) }
                    @for class in &seen.classes { " " span.badge.plain { (class) } }
                    @if photos > 0 { " " (badge(&counted(photos, "photo"))) }
                }
                td { (observed_subject(reader, &seen)) }
                td.assignee.nobody[stamp.actor.is_none() && stamp.by.is_none()] { (who(&stamp.actor, &stamp.by)) }
                td.number { (age(reader, seen.at)) }
                @if plans { td.acts { (buttons(visit, reader, &seen)) } }
            }
        }
    };
    let headings = ["Choose", "Report", "Asset", "By", "#Age", "#Actions"];
    table("Reports to triage", &headings[usize::from(!has_boxes)..headings.len() - usize::from(!plans)], rows)
}

pub fn buttons(visit: &Visit, reader: &Reader, seen: &ObservationFacts) -> Markup {
    let (about, work) = (gist(seen, SHOWN_CHARS), unfinished_work(reader, seen));
    let own = address(Kind::Observation, &seen.id);
    let dialog = |label: &str, address: &str, submit, fields| {
        let (address, back, heading) = (address.into(), visit.here(), label.into());
        html! { (Dialog { label, id: &seen.id, heading, about: &about, address, back, fields, submit }) }
    };
    let reason =
        html! { label { "Why it calls for no work" textarea name="reason" rows="3" required autofocus {} } };
    html! {
        div.actions {
            (dialog("Raise work", "/requests", ("raise", "Raise the request"), raising_fields(reader, seen, &work)))
            (dialog("Add to a request", &own, ("add", "Add the report"), adding_fields(&work)))
            @if reader.view().is_untriaged(&seen.id) { (dialog("Dismiss", &own, ("dismiss", "Dismiss the report"), reason)) }
        }
    }
}

fn unfinished_work(reader: &Reader, seen: &ObservationFacts) -> Vec<Request> {
    let filter = Filter {
        asset: seen.asset.clone(),
        status: Some("unfinished".into()),
        limit: Some(ON_FRONT_PAGE),
        ..Filter::default()
    };
    let found = seen.asset.as_ref().and_then(|_| reader.page(&filter).ok());
    found.map(|page| page.items).unwrap_or_default()
}

fn raising_fields(reader: &Reader, seen: &ObservationFacts, work: &[Request]) -> Markup {
    // Two planners who see the same report have the same key, and so raise one request.
    let answers = reader.linked::<Consequence>(&Kind::Observation.with(&seen.id)).len();
    html! {
        input type="hidden" name="observation" value=(seen.id);
        input type="hidden" name="key" value={ "triage-" (digest(&(&seen.id, answers))) };
        @if !work.is_empty() { p.notice.warn { "This asset has unfinished work already. If it is the same fault, add the report to that." } }
        @if seen.asset.is_none() && seen.model.is_none() { label { "Asset" input name="asset" required; } }
        label { "What is to be done" input name="title" required autofocus value=(gist(seen, TITLE_CHARS)); }
        (moves::priority_field(Priority::Normal))
        (moves::assignment_fields(None, None))
    }
}

fn adding_fields(work: &[Request]) -> Markup {
    html! {
        @if !work.is_empty() {
            fieldset {
                legend { "Unfinished on this asset" }
                @for (index, request) in work.iter().enumerate() {
                    label.check { input type="radio" name="request" value=(request.id) checked[index == 0]; span.wraps { (request.id) ": " (request.title) } }
                }
            }
        }
        label { (if work.is_empty() { "The request's id" } else { "Or another request's id" }) input name="other" placeholder="WR-1" required[work.is_empty()]; }
    }
}

/// Says what became of the reports that were just answered.
pub fn done(visit: &Visit, reader: &Reader) -> Markup {
    if let Ok(Some(count)) = visit.fields.parsed("dismissed") {
        return notice(html! { "Dismissed " (counted(count, "report")) "." });
    }
    let Some(id) = visit.fields.get("answered").map(Id::new).filter(|id| reader.observation(id).is_ok())
    else {
        return html! {};
    };
    let led_to = reader.linked::<Consequence>(&Kind::Observation.with(&id)).pop();
    let request = led_to.and_then(|link| reader.record::<Request>(&link.requests.id).ok());
    html! {
        @if let Some(request) = request {
            (notice(html! {
                "The report is in " (link(Kind::Request, &request.id))
                @if let Some(assignee) = &request.assignee { ", assigned to " (assignee) }
                "."
            }))
        } @else if reader.view().dismissal(&id).is_some() { (notice(html! { "The report is dismissed." })) }
    }
}
