//! An asset's properties, its own and those that it inherits.
//!
//! The form asks which kind a value is, and never guesses it from the text.

use maud::{Markup, html};
use serde_json::json;
use techlog_domain::query::Reader;
use techlog_domain::records::asset::Asset;
use techlog_domain::text::excerpt;
use techlog_domain::units::Unit;
use techlog_domain::{Code, Datum, Id, Kind, Ref, Refusal, Value, metric_name};
use techlog_wire::access::AccessRole;

use super::{AssetForm, Refused};
use crate::fields::FormFields;
use crate::parts::{self, address, link_to, query};
use crate::{Visit, typed_number};

const NUMBER: &str = "number";
const TEXT: &str = "text";
const FLAG: &str = "true or false";

/// What stands in the form's fields.
#[derive(Default)]
struct TypedProperty {
    name: String,
    kind: String,
    value: String,
    unit: String,
}

impl TypedProperty {
    fn sent(fields: &FormFields) -> TypedProperty {
        let [name, kind, value, unit] = ["property", "kind", "value", "unit"]
            .map(|name| fields.get(name).unwrap_or_default().trim().into());
        TypedProperty { name, kind, value, unit }
    }

    fn held(name: &Id, Value { datum, unit }: &Value) -> TypedProperty {
        let kind = match datum {
            Datum::Text(_) => TEXT,
            Datum::Flag(_) => FLAG,
            _ => NUMBER,
        };
        let unit = unit.as_deref().unwrap_or_default().into();
        TypedProperty { name: name.to_string(), kind: kind.into(), value: datum.to_string(), unit }
    }

    fn meant(&self) -> Result<Value, Refusal> {
        let invalid = |message: String| Err(Code::InvalidValue.because(message));
        let datum = match (self.kind.as_str(), self.value.as_str()) {
            (_, "") => return invalid("give the property a value, or remove it".into()),
            (NUMBER, typed) => typed_number::read("value", typed)
                .map_err(|refusal| refusal.code.because(format!("{refusal}, or choose the kind `{TEXT}`")))?,
            (TEXT | FLAG, _) if !self.unit.is_empty() => {
                return invalid(
                    "only a number has a unit; empty the unit, or choose the kind `number`".into(),
                );
            }
            (TEXT, typed) => Datum::Text(typed.into()),
            (FLAG, typed) => match typed.to_lowercase().parse() {
                Ok(flag) => Datum::Flag(flag),
                Err(_) => {
                    return invalid(format!("the value `{}` is neither true nor false", excerpt(typed)));
                }
            },
            _ => return invalid(format!("choose the kind of the value: {NUMBER}, {TEXT}, or {FLAG}")),
        };
        Ok(Value { datum, unit: Some(self.unit.as_str()).filter(|unit| !unit.is_empty()).map(Into::into) })
    }
}

pub fn command(fields: &FormFields, asset: &Id) -> Result<serde_json::Value, Refusal> {
    let typed = TypedProperty::sent(fields);
    let (name, value) = match fields.get("remove") {
        Some(name) => (name, Value::default()),
        None => (typed.name.as_str(), typed.meant()?),
    };
    let unnamed =
        |_| Code::InvalidValue.because("a property's name is a few words, with a letter or a digit");
    Ok(
        json!({"type": "asset.register", "id": asset, "properties": {metric_name(name).map_err(unnamed)?.as_str(): value}}),
    )
}

pub fn card(visit: &Visit, reader: &Reader, asset: &Asset, refused: Refused) -> Markup {
    let (all, refusal) = (reader.properties(&asset.id), refused.in_form(AssetForm::Property));
    let edited = visit.fields.get("edit").and_then(|name| all.get_key_value(name));
    let typed = match (refusal, edited) {
        (None, Some((name, (_, value)))) => TypedProperty::held(name, value),
        (None, None) => TypedProperty::default(),
        (Some(_), _) => TypedProperty::sent(&visit.fields),
    };
    let acts = visit.may(AccessRole::Planner);
    html! {
        section.card id=(AssetForm::Property.name()) {
            h2 { "Properties" }
            @if let Some(refusal) = refusal { (visit.alert(refusal)) }
            @if all.is_empty() { p.muted { "It has none. Rules can use a property, such as a limit or a criticality." } }
            @for (name, (owner, value)) in &all { (row(&asset.id, name, owner, value, acts)) }
            @if acts {
                details open[refusal.is_some() || edited.is_some()] {
                    summary { @if edited.is_some() { "Change the property" } @else { "Set a property" } }
                    (form(&asset.id, &typed, edited.is_some()))
                }
            }
        }
    }
}

fn row(asset: &Id, name: &Id, owner: &Ref, value: &Value, acts: bool) -> Markup {
    let is_own = *owner == Kind::Asset.with(asset);
    let verb = if is_own { "Change" } else { "Override" };
    let buttons = html! {
        a.button href={ (address(Kind::Asset, asset)) (query(&[("edit", name)])) "#property-form" } aria-label={ (verb) " " (name) } { (verb) }
        @if is_own { button name="remove" value=(name) aria-label={ "Remove " (name) } { "Remove" } }
    };
    html! {
        div.entry.property {
            b { (name) }
            div {
                (parts::value(value))
                @if value.unit.as_deref().is_some_and(|unit| Unit::parse(unit).is_none()) { " " span.badge.warn { "unknown unit" } }
                @if !is_own { small { "from " (link_to(owner)) } }
            }
            @if acts { (AssetForm::Property.around(asset, "actions compact", buttons)) }
        }
    }
}

/// The name of a property that is being changed is fixed, since another name would leave the old one there.
fn form(asset: &Id, typed: &TypedProperty, is_change: bool) -> Markup {
    let fields = html! {
        @if is_change { input type="hidden" name="edit" value=(typed.name); }
        div.fields #property-form {
            label { "Property" input name="property" required autocapitalize="none" readonly[is_change] value=(typed.name); }
            label { "Kind" select name="kind" { @for kind in [NUMBER, TEXT, FLAG] { option selected[kind == typed.kind] { (kind) } } } }
            label { "Value" input name="value" required autocapitalize="none" value=(typed.value); }
            label { "Unit, for a number" input name="unit" autocapitalize="none" value=(typed.unit); }
        }
        div.actions { button { "Save the property" } }
    };
    AssetForm::Property.around(asset, "stack", fields)
}
