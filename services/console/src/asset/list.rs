//! The list of assets.

use maud::{Markup, html};
use techlog_domain::query::Reader;
use techlog_domain::records::asset::Asset;
use techlog_domain::records::request::Request;
use techlog_domain::records::state::State;
use techlog_domain::{Kind, Refusal, SortOrder};
use techlog_wire::access::AccessRole;

use super::{LISTED, edge, latest, name_of, with_status};
use crate::layout::PageContent;
use crate::parts::{ROWS, asset_filters, badge, empty, field, link, minute, or_dash, pager, table};
use crate::{Answer, Visit};

pub async fn page(visit: Visit) -> Answer {
    visit
        .show(|visit, reader| {
            let found = reader.page::<Asset>(&visit.fields.filter()?)?;
            let rows = found.items.iter().map(|asset| row(reader, asset)).collect::<Result<Vec<_>, _>>()?;
            let body = html! {
                section.card {
                    form.filters role="search" {
                        label.wide { "Search" input type="search" name="text" value=[visit.fields.get("text")] placeholder="Part of an id, a name or a model"; }
                        (asset_filters(visit)) (field(visit, "Model", "model")) button { "Filter" }
                    }
                    @if rows.is_empty() {
                        (empty("No assets here", html! { "An asset appears with its first reading or report, or when a register is imported." }))
                    } @else {
                        (table("Assets", &["Asset", "Model", "Current states", "#Unfinished work", "Last heard"], html! { @for row in rows { (row) } }))
                    }
                    (pager(visit, found.next.as_deref()))
                }
            };
            let actions = html! { @if visit.may(AccessRole::Planner) { a.button href="/start" { "Import a file" } } };
            Ok(PageContent { actions, ..PageContent::new("Assets", body) })
        })
        .await
}

fn row(reader: &Reader, asset: &Asset) -> Result<Markup, Refusal> {
    let work: Vec<Request> = latest(reader, &asset.id, ROWS + 1, with_status("unfinished"))?;
    let states: Vec<State> = latest(reader, &asset.id, LISTED, with_status("current"))?;
    Ok(html! {
        tr {
            td { (link(Kind::Asset, &asset.id)) @if let Some(name) = &asset.name { small { (name) } } }
            td.clip { (or_dash(asset.model.as_deref())) }
            td { span.badges {
                @if asset.retired_at.is_some() { (badge("retired")) }
                @for state in &states { span.badge.warn { (name_of(state)) } }
            } }
            td.number { (work.len().min(ROWS)) @if work.len() > ROWS { "+" } }
            td { (or_dash(edge(reader, &asset.id, SortOrder::Descending).map(|at| minute(reader, at)))) }
        }
    })
}
