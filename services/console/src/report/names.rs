//! The assets and kinds of fault that the report form suggests, and which of them a reporter means.

use axum::response::{Html, IntoResponse};
use maud::{Markup, html};
use techlog_domain::query::{Filter, Reader};
use techlog_domain::records::asset::Asset;
use techlog_domain::rules::RuleSet;
use techlog_domain::text::{folded, squeezed};
use techlog_domain::{Id, Refusal};

use crate::fields::FormFields;
use crate::{Answer, Visit};

/// How many assets are suggested before anything is typed. Without the script, no others ever are.
const ASSETS_AT_FIRST: usize = 200;
const ASSETS_SUGGESTED: usize = 20;
const KINDS_SUGGESTED: usize = 200;

/// Answers the script, which asks for suggestions as the reporter types.
pub async fn suggest(visit: Visit) -> Answer {
    let typed = visit.fields.get("asset").unwrap_or_default().to_owned();
    let parts = visit.ask(move |reader| assets(reader, &typed));
    Ok(Html(parts.await?.into_string()).into_response())
}

fn fitting(reader: &Reader, typed: &str) -> Result<Vec<Asset>, Refusal> {
    let limit = Some(if typed.trim().is_empty() { ASSETS_AT_FIRST } else { ASSETS_SUGGESTED });
    let filter =
        Filter { status: Some("active".into()), search: Some(typed.into()), limit, ..Filter::default() };
    Ok(reader.page(&filter)?.items)
}

/// If no asset has the typed id, this finds those whose id or name differs from it only in case and
/// punctuation.
fn lookalikes(reader: &Reader, typed: &str, fitting: &[Asset]) -> Vec<Asset> {
    if reader.record::<Asset>(&Id::new(typed.trim())).is_ok() || squeezed(typed).is_empty() {
        return Vec::new();
    }
    let mut alike = reader.assets_like(typed);
    let is_named = |asset: &&Asset| {
        asset.name.as_deref().map(squeezed) == Some(squeezed(typed)) && !alike.contains(asset)
    };
    let named = Vec::from_iter(fitting.iter().filter(is_named).cloned());
    alike.extend(named);
    alike
}

/// The suggestions, and the question which asset is meant, if there is one.
pub fn assets(reader: &Reader, typed: &str) -> Result<Markup, Refusal> {
    let (typed, fitting) = (typed.trim(), fitting(reader, typed)?);
    let alike = lookalikes(reader, typed, &fitting);
    let known = reader.record::<Asset>(&Id::new(typed)).ok();
    Ok(html! {
        datalist #assets { @for asset in &fitting { option value=(asset.id) { (asset.name.as_deref().unwrap_or_default()) } } }
        div #which-asset aria-live="polite" {
            @if !alike.is_empty() {
                fieldset.question {
                    legend { "There is no asset " (typed) ". Which do you mean?" }
                    input type="hidden" name="asked" value=(typed);
                    @for asset in &alike {
                        label.check { input type="radio" name="which" value=(asset.id) required; span { (asset.id) @if let Some(name) = &asset.name { ", " (name) } } }
                    }
                    label.check { input type="radio" name="which" value=(typed) required; span { "A new asset, " (typed) } }
                }
            } @else if let Some(asset) = known {
                @if let Some(name) = asset.name { small.wraps { (name) } }
            } @else if !typed.is_empty() { small { "No asset has this id, so the report would make a new one." } }
        }
    })
}

/// The asset that the reporter means, or None until they have said which. An answer to a question about
/// another id does not count.
pub fn asset_meant(reader: &Reader, fields: &FormFields) -> Result<Option<String>, Refusal> {
    let typed = fields.get("asset").unwrap_or_default().trim();
    if lookalikes(reader, typed, &fitting(reader, typed)?).is_empty() {
        return Ok(Some(typed.into()));
    }
    Ok(fields.get("which").filter(|_| fields.get("asked") == Some(typed)).map(String::from))
}

/// The kinds of fault to suggest: first those that the rules look for, and then those of earlier reports.
pub fn kinds(reader: &Reader) -> Vec<Id> {
    let rules = reader.rule_file().ok().and_then(|source| RuleSet::parse(&source).ok());
    let named = rules.iter().flat_map(|set| &set.rules).flat_map(|rule| rule.classes_named());
    let mut kinds = Vec::new();
    for kind in named.take(KINDS_SUGGESTED).chain(reader.classes_in_use(KINDS_SUGGESTED)) {
        if !kinds.contains(&kind) {
            kinds.push(kind);
        }
    }
    kinds
}

/// A phone writes `Leak` for `leak`, and no rule would know that.
pub fn kind_meant(reader: &Reader, fields: &FormFields) -> Option<String> {
    let typed = fields.get("class")?.trim();
    let known = kinds(reader).into_iter().find(|kind| folded(kind) == folded(typed));
    Some(known.as_deref().unwrap_or(typed).into())
}
