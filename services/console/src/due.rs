//! The services to come, by date.

use maud::html;
use techlog_domain::Kind;

use super::layout::PageContent;
use super::parts::{asset_filters, badge, empty, field, link, local, or_dash, pager, table};
use super::{Answer, Visit};

pub async fn page(visit: Visit) -> Answer {
    let found = visit.http.engine.due(&visit.fields.filter()?, &visit.caller.origin()).await?;
    visit
        .show(move |visit, reader| {
            let rows = html! {
                @for service in &found.items {
                    tr {
                        td {
                            (or_dash(service.due.map(|due| local(reader, due, "%Y-%m-%d"))))
                            @if service.estimated && service.due.is_some() { " " (badge("estimated")) }
                        }
                        td { (link(Kind::Asset, &service.asset)) }
                        td { (link(Kind::Rule, &service.rule)) }
                        td.number { (or_dash(service.used.zip(service.amount).map(|(used, amount)| format!("{used} of {amount}")))) }
                        td { (or_dash(service.read_at.map(|at| local(reader, at, "%Y-%m-%d")))) }
                        td { (or_dash(service.request.as_ref().map(|request| link(Kind::Request, request)))) }
                    }
                }
            };
            let body = html! {
                section.card {
                    form.filters role="search" { (field(visit, "Rule", "rule")) (asset_filters(visit)) button { "Filter" } }
                    @if found.items.is_empty() {
                        (empty("No services to come", html! { a href="/rules" { "Add a rule" } " with " code { "every" } " to plan services by use or by time." }))
                    } @else {
                        (table("Services", &["Due", "Asset", "Rule", "#Use", "Meter read", "Unfinished request"], rows))
                    }
                    (pager(visit, found.next.as_deref()))
                }
            };
            let summary = html! { "The next service of each rule and asset. A meter's date is estimated from its recent use." };
            Ok(PageContent { summary, ..PageContent::new("Services due", body) })
        })
        .await
}
