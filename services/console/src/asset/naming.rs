//! Changing an asset's name and model.

use maud::{Markup, html};
use serde_json::{Value, json};
use techlog_domain::records::asset::Asset;
use techlog_domain::{Code, Refusal};
use techlog_wire::access::AccessRole;

use super::{AssetForm, Refused};
use crate::Visit;
use crate::fields::FormFields;

pub fn card(visit: &Visit, asset: &Asset, refused: Refused) -> Markup {
    let refusal = refused.in_form(AssetForm::Naming);
    let shown = |name, held| if refusal.is_some() { visit.fields.get(name) } else { held };
    let fields = html! {
        @if let Some(refusal) = refusal { (visit.alert(refusal)) }
        input type="hidden" name="shown_name" value=[shown("shown_name", asset.name.as_deref())];
        input type="hidden" name="shown_model" value=[shown("shown_model", asset.model.as_deref())];
        label { "Name" input name="name" value=[shown("name", asset.name.as_deref())]; }
        label { "Model" input name="model" value=[shown("model", asset.model.as_deref())]; }
        button { "Save the name and model" }
    };
    html! {
        @if visit.may(AccessRole::Planner) {
            section.card id=(AssetForm::Naming.name()) {
                details.bare open[refusal.is_some()] {
                    summary { "Change the name or model" }
                    (AssetForm::Naming.around(&asset.id, "stack", fields))
                }
            }
        }
    }
}

pub fn command(fields: &FormFields, asset: &Asset) -> Result<Value, Refusal> {
    // The command keeps what it is not given, so an emptied field would be ignored.
    let typed = |name, held: Option<&str>| match fields.get(name) {
        None if held.is_some_and(|held| !held.trim().is_empty()) => {
            Err(Code::MissingField.because(format!("an asset's {name} can be changed, but not removed")))
        }
        _ => Ok(fields.changed(name).flatten().map(str::trim)),
    };
    let (name, model) = (typed("name", asset.name.as_deref())?, typed("model", asset.model.as_deref())?);
    Ok(json!({"type": "asset.register", "id": asset.id, "name": name, "model": model}))
}
