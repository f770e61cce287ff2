//! The keys that choose among records: `when`, `unless` and `skip_and_warn`.

use std::collections::BTreeMap;

use techlog_model::{Refusal, limits};
use techlog_wire::notes::Notes;

use crate::SettingError;
use crate::lookup::{Lookup, LookupScope, text_of};
use crate::pattern::TextPattern;
use crate::settings::Texts;

/// A field, and the values that it is compared with.
struct FieldCondition(Lookup, Vec<TextPattern>);

impl FieldCondition {
    fn all(key: &'static str, table: &BTreeMap<String, Texts>) -> Result<Vec<FieldCondition>, SettingError> {
        let condition = |(field, Texts(values)): (&String, &Texts)| {
            let field = Lookup::new(key, &Texts(vec![field.clone()]))?.with_literals(|_| false)?;
            Ok(FieldCondition(field, values.iter().map(|value| TextPattern::glob(value)).collect()))
        };
        table.iter().map(condition).collect()
    }

    /// None if the field is not there.
    fn holds<'a>(&'a self, scope: &mut LookupScope<'a>) -> Option<bool> {
        let value = self.0.value(scope)?;
        let text =
            text_of(&value).filter(|text| text.len() <= limits::ID_BYTES).unwrap_or_default().to_lowercase();
        Some(self.1.iter().any(|pattern| pattern.fits(&text)))
    }
}

pub struct Conditions {
    when: Vec<FieldCondition>,
    unless: Vec<FieldCondition>,
}

impl Conditions {
    pub fn new(
        when: &BTreeMap<String, Texts>,
        unless: &BTreeMap<String, Texts>,
    ) -> Result<Conditions, SettingError> {
        Ok(Conditions {
            when: FieldCondition::all("when", when)?,
            unless: FieldCondition::all("unless", unless)?,
        })
    }

    /// A record that lacks a field of `when` is refused, or a wrong path would pass over everything in silence.
    pub fn hold<'a>(&'a self, scope: &mut LookupScope<'a>) -> Result<bool, Refusal> {
        if self.unless.iter().any(|condition| condition.holds(scope) == Some(true)) {
            return Ok(false);
        }
        let found = Vec::from_iter(self.when.iter().map(|condition| (condition, condition.holds(scope))));
        match found.iter().find(|(_, holds)| holds.is_none()) {
            _ if found.iter().any(|(_, holds)| *holds == Some(false)) => Ok(false),
            Some((missing, _)) => Err(missing.0.missing()),
            None => Ok(true),
        }
    }
}

/// Passes records over as `unless` does, but with a warning, since their sender may expect them to be stored.
pub struct WarnedSkips(Vec<FieldCondition>);

impl WarnedSkips {
    pub fn new(table: &BTreeMap<String, Texts>) -> Result<WarnedSkips, SettingError> {
        FieldCondition::all("skip_and_warn", table).map(WarnedSkips)
    }

    pub fn skips<'a>(&'a self, scope: &mut LookupScope<'a>, notes: &Notes) -> bool {
        let Some(FieldCondition(field, _)) = self.0.iter().find(|it| it.holds(scope) == Some(true)) else {
            return false;
        };
        let advice = "to store such records, take that field out of `skip_and_warn`";
        notes.add_about(field.written(), advice, || {
            format!("a record was not stored, because of its {field}")
        });
        true
    }
}
