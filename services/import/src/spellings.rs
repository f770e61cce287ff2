//! Finds the models, and the texts of one property, that a register spells in more than one way. A rule that
//! names one spelling passes over the assets with another.

use std::collections::{BTreeMap, HashMap};

use techlog_domain::records::asset::RegisterAsset;
use techlog_domain::text::{counted, excerpt, folded};
use techlog_domain::{Datum, Id, Values};

use crate::KnownAssets;

const TWINS_NOTED: usize = 10;

/// A property's name, or None for the model.
type Field<'a> = Option<&'a Id>;

#[derive(Default)]
struct Spelling<'a> {
    assets: Vec<&'a Id>,
    is_in_file: bool,
}

/// The text is None for a property that is something else, or is being removed.
fn fields<'a>(
    model: &'a Option<Id>,
    properties: &'a Values,
) -> impl Iterator<Item = (Field<'a>, Option<&'a str>)> {
    let text = |datum: &'a Datum| if let Datum::Text(text) = datum { Some(text.as_str()) } else { None };
    let properties = properties.iter().map(move |(name, value)| (Some(name), text(&value.datum)));
    model.iter().map(|model| (None, Some(model.as_str()))).chain(properties)
}

/// Looks at the assets as the import will leave them, and only at what the file has a part in.
pub fn notes(register: &[(u64, RegisterAsset)], known: &KnownAssets) -> Vec<String> {
    let of_site = known.of_site().map(|it| (&it.id, fields(&it.model, &it.properties), false));
    let of_file = register.iter().map(|(_, it)| (&it.id, fields(&it.model, &it.properties), true));
    let mut held = HashMap::new();
    for (asset, fields, is_in_file) in of_site.chain(of_file) {
        held.extend(fields.map(|(field, text)| ((asset, field), (text, is_in_file))));
    }
    let mut alike = BTreeMap::<(Field, String), BTreeMap<&str, Spelling>>::new();
    for ((asset, field), (text, is_in_file)) in held {
        let Some(text) = text else { continue };
        let plain = folded(text).split_whitespace().collect();
        let spelling = alike.entry((field, plain)).or_default().entry(text).or_default();
        spelling.assets.push(asset);
        spelling.is_in_file |= is_in_file;
    }
    alike.retain(|_, twins| twins.len() > 1 && twins.values().any(|spelling| spelling.is_in_file));
    let more = alike.len().saturating_sub(TWINS_NOTED) as u64;
    let more = (more > 0).then(|| format!("the same goes for {}", counted(more, "more value")));
    alike.iter().take(TWINS_NOTED).map(|((field, _), twins)| note(*field, twins)).chain(more).collect()
}

fn note(field: Field, twins: &BTreeMap<&str, Spelling>) -> String {
    let told = |(text, spelling): (&&str, &Spelling)| match spelling.assets[..] {
        [only] => format!("`{}` on {}", excerpt(text), excerpt(only)),
        _ => format!("`{}` on {} assets", excerpt(text), spelling.assets.len()),
    };
    format!(
        "{} is {}; these differ only in case or spacing, but a rule tells them apart",
        field.map_or("the model".into(), |name| format!("`{name}`")),
        Vec::from_iter(twins.iter().take(TWINS_NOTED).map(told)).join(" and ")
    )
}
