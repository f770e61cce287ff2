//! An asset's parts, and what it is a part of.

use maud::{Markup, html};
use serde_json::{Value, json};
use techlog_domain::query::Reader;
use techlog_domain::records::asset::Asset;
use techlog_domain::records::relationship::Graph;
use techlog_domain::text::excerpt;
use techlog_domain::{Code, Id, Kind, Refusal};
use techlog_wire::access::AccessRole;

use super::{AssetForm, LISTED, Refused};
use crate::Visit;
use crate::fields::FormFields;
use crate::parts::{ROWS, badge, link, query};

pub fn card(visit: &Visit, reader: &Reader, asset: &Asset, refused: Refused) -> Markup {
    let is_seen = |asset: &Asset| reader.allows(&Kind::Asset.with(&asset.id));
    let wholes =
        Vec::from_iter(reader.view().with_parents(&asset.id).skip(1).take_while(is_seen).take(LISTED));
    let fitted = reader.view().neighbours(Graph::Fitting, true, asset.id.clone());
    let parts: Vec<Asset> = fitted.filter_map(|id| reader.record(&id).ok()).take(ROWS + 1).collect();
    let (acts, refusal) = (visit.may(AccessRole::Planner), refused.in_form(AssetForm::Fitting));
    let line = |part: &Id, whole: &Id, content: Markup| {
        let button = html! {
            input type="hidden" name="whole" value=(whole);
            button name="take_off" value=(part) aria-label={ "Take off " (part) } { "Take off" }
        };
        html! { div.line { div { (content) } @if acts { (AssetForm::Fitting.around(&asset.id, "compact", button)) } } }
    };
    html! {
        section.card id=(AssetForm::Fitting.name()) {
            h2 { "Parts" }
            @if let Some(refusal) = refusal { (visit.alert(refusal)) }
            @if let Some((whole, further)) = wholes.split_first() {
                (line(&asset.id, &whole.id, html! {
                    span.muted { "Fitted to " } (link(Kind::Asset, &whole.id))
                    @for outer in further { span.muted { " in " } (link(Kind::Asset, &outer.id)) }
                }))
            }
            @if parts.is_empty() { p.muted { "Nothing is fitted to it." } }
            @for part in parts.iter().take(ROWS) { (line(&part.id, &asset.id, described(part))) }
            @if !parts.is_empty() {
                p.aside {
                    @if parts.len() > ROWS { "These are the first " (ROWS) ". " }
                    a href={ "/assets" (query(&[("parent", &asset.id)])) } { "All its parts, at any depth" }
                }
            }
            @if acts { (fit_form(visit, &asset.id, refusal.is_some())) }
        }
    }
}

fn described(part: &Asset) -> Markup {
    let words = Vec::from_iter([part.name.as_deref(), part.model.as_deref()].into_iter().flatten());
    html! {
        (link(Kind::Asset, &part.id))
        @if part.retired_at.is_some() { " " (badge("retired")) }
        small { (words.join(" · ")) }
    }
}

fn fit_form(visit: &Visit, asset: &Id, was_refused: bool) -> Markup {
    let kept = |name| visit.fields.get(name);
    let fields = html! {
        label { "The part's id" input name="part" required autocomplete="off" value=[kept("part")]; }
        label.check { input type="checkbox" name="new" checked[kept("new").is_some()]; "It is a new asset" }
        button { "Fit the part" }
    };
    html! {
        details open[was_refused && kept("take_off").is_none()] {
            summary { "Fit a part" }
            (AssetForm::Fitting.around(asset, "stack", fields))
        }
    }
}

pub fn command(fields: &FormFields, reader: &Reader, asset: &Id) -> Result<Value, Refusal> {
    if let Some(part) = fields.parsed::<Id>("take_off")? {
        return take_off(&reader.record(&part)?, fields.parsed("whole")?);
    }
    let id: Id = fields.parsed("part")?.ok_or_else(|| Code::MissingField.because("give the part's id"))?;
    let (shown, is_new) = (excerpt(&id), fields.get("new").is_some());
    let refusal = match reader.record::<Asset>(&id).map(|part| part.fitted_to) {
        Err(_) if !is_new => Code::NotFound.because(format!(
            "there is no asset `{shown}`; check its spelling, or say that it is a new asset"
        )),
        Ok(Some(whole)) if whole != *asset => Code::ForbiddenMove
            .because(format!("`{shown}` is fitted to another asset; take it off on its own page first")),
        _ => return Ok(json!({"type": "asset.register", "id": id, "fitted_to": asset})),
    };
    Err(refusal)
}

/// A page that has been open for a while must not take the part off what it has been moved to since.
fn take_off(part: &Asset, whole: Option<Id>) -> Result<Value, Refusal> {
    if part.fitted_to.is_some() && part.fitted_to != whole {
        let message = format!("`{}` has been fitted elsewhere since, and stays there", excerpt(&part.id));
        return Err(Code::ForbiddenMove.because(message));
    }
    Ok(json!({"type": "asset.register", "id": part.id, "removed": true}))
}
