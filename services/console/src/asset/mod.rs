//! An asset's page, and the forms with which a planner changes the asset.

mod fitting;
mod history;
pub mod list;
mod naming;
mod properties;
mod shelves;

use axum::response::{IntoResponse, Redirect};
use maud::{Markup, html};
use serde_json::Value;
use techlog_domain::query::{Filter, Reader};
use techlog_domain::records::asset::Asset;
use techlog_domain::records::observation::ALL_ROWS;
use techlog_domain::records::request::Request;
use techlog_domain::records::state::State;
use techlog_domain::rules::{Rule, RuleSet};
use techlog_domain::store::StoredRecord;
use techlog_domain::{Id, Kind, Refusal, SortOrder, Time};
use techlog_gateway::http::status_of;
use techlog_wire::access::AccessRole;

use super::fields::FormFields;
use super::layout::PageContent;
use super::parts::{self, ROWS, address, badge, card, link, link_to, minute, query};
use super::{Answer, Visit, annotations, plots, report, work};

const LISTED: usize = 10;
/// The most states, and the most episodes, that are drawn for a period. The latest are taken.
const DRAWN: usize = 1_000;

/// The page's forms, which its field `form` tells apart.
#[derive(Clone, Copy, PartialEq)]
enum AssetForm {
    Naming,
    Fitting,
    Property,
    Shelf,
}

impl AssetForm {
    /// The value of the field `form`, which is also the id of the form's card.
    fn name(self) -> &'static str {
        match self {
            AssetForm::Naming => "naming",
            AssetForm::Fitting => "parts",
            AssetForm::Property => "properties",
            AssetForm::Shelf => "shelves",
        }
    }

    fn sent(fields: &FormFields) -> AssetForm {
        let named = |form: &AssetForm| fields.get("form") == Some(form.name());
        [AssetForm::Naming, AssetForm::Fitting, AssetForm::Property]
            .into_iter()
            .find(named)
            .unwrap_or(AssetForm::Shelf)
    }

    /// Wraps the content in a form. Its address has an anchor, so that the answer opens at the form's card,
    /// which on a phone is far down the page.
    fn around(self, asset: &Id, class: &str, content: Markup) -> Markup {
        html! {
            form class=(class) method="post" action={ (address(Kind::Asset, asset)) "#" (self.name()) } {
                input type="hidden" name="form" value=(self.name());
                (content)
            }
        }
    }

    fn command(self, fields: &FormFields, reader: &Reader, asset: &Asset) -> Result<Value, Refusal> {
        match self {
            AssetForm::Naming => naming::command(fields, asset),
            AssetForm::Fitting => fitting::command(fields, reader, &asset.id),
            AssetForm::Property => properties::command(fields, &asset.id),
            AssetForm::Shelf => Ok(shelves::command(fields, &asset.id)),
        }
    }
}

/// The form that was just refused, if any. It is shown again, with what was typed.
#[derive(Clone, Copy)]
struct Refused<'a>(Option<(AssetForm, &'a Refusal)>);

impl<'a> Refused<'a> {
    fn in_form(self, form: AssetForm) -> Option<&'a Refusal> {
        self.0.filter(|(sent, _)| *sent == form).map(|(_, refusal)| refusal)
    }
}

pub async fn page(visit: Visit) -> Answer {
    visit.show(|visit, reader| render(visit, reader, Refused(None))).await
}

pub async fn change(visit: Visit) -> Answer {
    let (id, form, fields) = (visit.id()?, AssetForm::sent(&visit.fields), visit.fields.clone());
    let here = address(Kind::Asset, &id);
    // The asset is looked up first, since `asset.register` would make one that does not exist.
    let decide = move |reader: &Reader| form.command(&fields, reader, &reader.record(&id)?);
    let outcome = async { visit.command(visit.ask(decide).await?).await };
    let Err(refusal) = outcome.await else { return Ok(Redirect::to(&here).into_response()) };
    let status = status_of(refusal.code);
    visit.show_with(status, move |visit, reader| render(visit, reader, Refused(Some((form, &refusal))))).await
}

fn render(visit: &Visit, reader: &Reader, refused: Refused) -> Result<PageContent, Refusal> {
    let (asset, rules) = (reader.record::<Asset>(&visit.id()?)?, plots::rules_in_force(reader));
    let item = Kind::Asset.with(&asset.id);
    let body = html! {
        div.columns {
            div { (history::card(visit, reader, &asset, &rules)?) (properties::card(visit, reader, &asset, refused)) }
            div {
                (current(reader, &asset.id)?) (its_work(reader, &asset.id)?) (reports(reader, &asset.id))
                (fitting::card(visit, reader, &asset, refused)) (annotations::cards(reader, &item))
                (shelves::card(visit, reader, &asset.id, &rules_on(reader, &rules, &asset), refused)?)
                (naming::card(visit, &asset, refused))
            }
        }
    };
    let parent = asset.fitted_to.as_ref().filter(|parent| reader.allows(&Kind::Asset.with(parent)));
    let summary = html! {
        @if let Some(name) = &asset.name { span { (name) } }
        @if let Some(model) = &asset.model { span { "Model " a href={ "/assets" (query(&[("model", model)])) } { (model) } } }
        @if let Some(parent) = parent { span { "Fitted to " (link(Kind::Asset, parent)) } }
        @if asset.retired_at.is_some() { (badge("retired")) }
        (parts::level(reader, &item))
    };
    let actions = html! {
        a.button href={ "/blind-spots" (query(&[("asset", &asset.id)])) } { "Blind spots" }
        @if visit.may(AccessRole::Reporter) { a.button href={ "/report" (query(&[("asset", &asset.id)])) } { "Report on this asset" } }
    };
    Ok(PageContent { title: asset.id.to_string(), summary, actions, body })
}

fn latest<R: StoredRecord>(
    reader: &Reader,
    asset: &Id,
    limit: usize,
    filter: Filter,
) -> Result<Vec<R>, Refusal> {
    Ok(reader
        .page(&Filter { asset: Some(asset.clone()), reverse: Some(true), limit: Some(limit), ..filter })?
        .items)
}

fn with_status(status: &str) -> Filter {
    Filter { status: Some(status.into()), ..Filter::default() }
}

/// The time of the first or last observation that the caller may see.
fn edge(reader: &Reader, asset: &Id, order: SortOrder) -> Option<Time> {
    let mut rows = reader.view().each_row(asset, ALL_ROWS, order).take(DRAWN);
    rows.find(|row| reader.allows_row(row)).map(|row| row.observation.at)
}

fn name_of(state: &State) -> &str {
    state.confirmed().next().map_or(&state.name, |state_type| state_type.as_str())
}

fn rules_on<'a>(reader: &Reader, rules: &'a RuleSet, asset: &Asset) -> Vec<&'a Rule> {
    let runs = |rule: &&Rule| rule.covers(&asset.id, asset.model.as_ref());
    rules.rules.iter().filter(runs).filter(|rule| reader.allows(&Kind::Rule.with(&rule.id))).collect()
}

fn current(reader: &Reader, asset: &Id) -> Result<Markup, Refusal> {
    let states: Vec<State> = latest(reader, asset, ROWS, with_status("current"))?;
    let content = html! {
        @if states.is_empty() { p.muted { "No state is recorded as current." } }
        @for state in &states {
            p.line {
                span { a href=(address(Kind::State, &state.id)) { (name_of(state)) } (shared_with(state, asset)) }
                span.muted { "since " (minute(reader, state.since)) }
            }
        }
    };
    Ok(card("Current states", content))
}

/// A state takes the level of each of its holders, so whoever sees it may see them all.
fn shared_with(state: &State, asset: &Id) -> Markup {
    let others = state.holders().iter().filter(|holder| **holder != Kind::Asset.with(asset));
    html! {
        @for (index, holder) in others.enumerate() {
            @if index == 0 { span.muted { " shared with " } } @else { ", " }
            (link_to(holder))
        }
    }
}

fn its_work(reader: &Reader, asset: &Id) -> Result<Markup, Refusal> {
    let mut requests: Vec<Request> = latest(reader, asset, LISTED, with_status("unfinished"))?;
    let all: Vec<Request> = latest(reader, asset, LISTED, Filter::default())?;
    requests.extend(all.into_iter().filter(|request| !request.status.is_unfinished()));
    let content = html! {
        @if requests.is_empty() { p.muted { "No work has been requested." } } @else {
            (work::list(reader, "Work", &requests))
            p.aside { a href={ "/" (query(&[("asset", asset)])) } { "In the work queue" } }
        }
    };
    Ok(card("Work", content))
}

fn reports(reader: &Reader, asset: &Id) -> Markup {
    let reports = reader.reports(asset, LISTED);
    let content = html! {
        @if reports.is_empty() { p.muted { "Nobody has reported on it." } }
        @for report in &reports {
            div.entry { (report::content(report)) small { a href=(address(Kind::Observation, &report.id)) { (minute(reader, report.at)) } } }
        }
    };
    card("Latest reports", content)
}
