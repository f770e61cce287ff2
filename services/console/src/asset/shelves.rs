//! The rules that are shelved on an asset.

use maud::{Markup, html};
use serde_json::{Value, json};
use techlog_domain::query::{Filter, Reader};
use techlog_domain::records::shelf::Shelf;
use techlog_domain::rules::Rule;
use techlog_domain::{Id, Kind, Refusal, Span};
use techlog_wire::access::AccessRole;

use super::{AssetForm, DRAWN, Refused, latest};
use crate::Visit;
use crate::fields::FormFields;
use crate::parts::{self, address, choice, local, minute};

const USUAL_SHELF: Span = Span::days(7);

pub fn card(
    visit: &Visit,
    reader: &Reader,
    asset: &Id,
    rules: &[&Rule],
    refused: Refused,
) -> Result<Markup, Refusal> {
    let mut shelves: Vec<Shelf> = latest(reader, asset, DRAWN, Filter::default())?;
    shelves.retain(|shelf| shelf.until > reader.now());
    let (acts, action) = (
        visit.may(AccessRole::Planner),
        format!("{}#{}", address(Kind::Asset, asset), AssetForm::Shelf.name()),
    );
    let (kept, refusal) = (|name| visit.fields.get(name), refused.in_form(AssetForm::Shelf));
    let usual_end = local(reader, reader.now() + USUAL_SHELF, "%Y-%m-%dT%H:%M");
    let content = html! {
        @if shelves.is_empty() { p.muted { "A shelved rule still records its episodes, but raises no work." } }
        @for shelf in &shelves {
            form.line method="post" action=(action) {
                div { b { (shelf.rule.as_deref().unwrap_or("Every rule")) } " until " (minute(reader, shelf.until)) small.written { (shelf.reason) } }
                @if acts { button name="end" value=(shelf.id) { "Unshelve" } }
            }
        }
        @if acts {
            details open[refusal.is_some()] {
                summary { "Shelve a rule" }
                form.stack method="post" action=(action) {
                    @if let Some(refusal) = refusal { (visit.alert(refusal)) }
                    (choice(visit, "Rule", "rule", Some("every rule"), rules.iter().map(|rule| rule.id.as_str())))
                    label { "Until" input type="datetime-local" name="until" required value=(kept("until").unwrap_or(&usual_end)); }
                    label { "Reason" input name="reason" required value=[kept("reason")]; }
                    button { "Shelve" }
                }
            }
        }
    };
    Ok(html! { div id=(AssetForm::Shelf.name()) { (parts::card("Shelved rules", content)) } })
}

pub fn command(fields: &FormFields, asset: &Id) -> Value {
    let field = |name| fields.get(name);
    match field("end") {
        Some(shelf) => json!({"type": "rule.unshelve", "id": shelf}),
        None => {
            json!({"type": "rule.shelve", "asset": asset, "rule": field("rule"), "until": field("until"), "reason": field("reason")})
        }
    }
}
