//! The fields of a page's query, or of a form.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::str::FromStr;

use techlog_domain::query::Filter;
use techlog_domain::{Code, Id, Refusal};
use techlog_wire::parameters;

use super::parts::ROWS;

/// Each row's check box has a name of its own that starts with this, since no field may be given twice.
pub const PICK: &str = "pick-";
/// These fields tell a page what was just done, and are left out of its links.
const OUTCOMES: [&str; 5] = ["done", "changed", "answered", "dismissed", "retried"];

/// The query of a page, or the body of a form. An empty field is one left out.
#[derive(Clone, Default)]
pub struct FormFields(BTreeMap<String, String>);

impl FormFields {
    pub fn parse(encoded: &[u8]) -> Result<FormFields, Refusal> {
        let pairs = parameters::read(encoded)?.into_iter().filter(|(_, value)| !value.trim().is_empty());
        // Browsers end the lines of a text area with CR LF.
        Ok(FormFields(pairs.map(|(name, value)| (name, value.replace("\r\n", "\n"))).collect()))
    }

    pub fn get(&self, name: &str) -> Option<&str> {
        self.0.get(name).map(String::as_str)
    }

    /// The field's value, if it differs from what the form showed. Sending only such fields keeps another
    /// planner's change to the others.
    pub fn changed(&self, name: &str) -> Option<Option<&str>> {
        Some(self.get(name)).filter(|now| *now != self.get(&format!("shown_{name}")))
    }

    /// The ids of the rows that were ticked.
    pub fn picked(&self) -> Vec<Id> {
        self.0
            .iter()
            .filter(|(name, _)| name.starts_with(PICK))
            .filter_map(|(_, id)| id.parse().ok())
            .collect()
    }

    pub fn set(&mut self, name: &str, value: String) {
        self.0.insert(name.into(), value);
    }

    pub fn parsed<T: FromStr<Err: Display>>(&self, name: &str) -> Result<Option<T>, Refusal> {
        let invalid = |cause| Code::InvalidValue.because(format!("`{name}`: {cause}"));
        self.get(name).map(str::parse).transpose().map_err(invalid)
    }

    /// One page of what the usual fields choose.
    pub fn filter(&self) -> Result<Filter, Refusal> {
        Ok(Filter {
            asset: self.parsed("asset")?,
            model: self.parsed("model")?,
            rule: self.parsed("rule")?,
            parent: self.parsed("parent")?,
            property: self.parsed("property")?,
            search: self.parsed("text")?,
            cursor: self.parsed("cursor")?,
            limit: Some(ROWS),
            ..Filter::default()
        })
    }

    /// A query of these fields, with some changed or removed, from its first page.
    pub fn with(&self, changes: &[(&str, Option<&str>)]) -> String {
        let stays = |name: &str| {
            name != "cursor"
                && !OUTCOMES.contains(&name)
                && changes.iter().all(|(changed, _)| *changed != name)
        };
        let kept = self
            .0
            .iter()
            .filter(|(name, _)| stays(name))
            .map(|(name, value)| (name.as_str(), value.as_str()));
        let changed = changes.iter().filter_map(|(name, value)| Some((*name, (*value)?)));
        format!(
            "?{}",
            url::form_urlencoded::Serializer::new(String::new()).extend_pairs(kept.chain(changed)).finish()
        )
    }
}
