//! Proposed rules as a commented file, alone or added to the rules in force.

use std::fmt::Write;

use serde::{Deserialize, Serialize};
use techlog_domain::rules::{RuleSet, Wait, unused_id};
use techlog_domain::text::{printable, shortened};
use techlog_domain::{Code, Id, Refusal, metric_name};
use toml_edit::{DocumentMut, Item, Key, Table, Value};

use crate::samples::MetricSamples;

const COMMENT_WIDTH: usize = 100;
/// An id has room for the metric's name at this length, whatever its letters.
const NAME_CHARS: usize = 100;

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Declaration {
    metric: Id,
    unit: Option<String>,
    baseline: Option<String>,
}

impl Declaration {
    pub fn of(metric: &MetricSamples, baseline: Option<Wait>) -> Declaration {
        Declaration {
            metric: metric.name.clone(),
            unit: metric.unit(),
            baseline: baseline.map(|it| it.to_string()),
        }
    }

    /// The keys that the rules in force lack. A unit is not added to a metric that they name, as it would change them.
    fn keys_beside(&self, in_force: &RuleSet) -> Vec<(&'static str, &str)> {
        let known = in_force.metrics.iter().find(|known| known.name == self.metric);
        let unit = self.unit.as_deref().filter(|_| known.is_none());
        let baseline =
            self.baseline.as_deref().filter(|_| known.is_none_or(|known| known.baseline.is_none()));
        [("unit", unit), ("baseline", baseline)]
            .into_iter()
            .filter_map(|(key, value)| Some((key, value?)))
            .collect()
    }
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct ProposedRule {
    pub comment: Option<String>,
    pub id: String,
    pub when: String,
    pub clear: String,
    pub title: String,
    pub group: Option<String>,
}

impl ProposedRule {
    /// `word` says what is wrong with the metric, as `high` does.
    pub fn on(metric: &str, word: &str) -> ProposedRule {
        let short = String::from_iter(metric.chars().take(NAME_CHARS));
        let title = format!("Check {{asset}}: {} is {word}", shortened(metric, NAME_CHARS).replace('_', " "));
        ProposedRule { id: format!("{}-{word}", short.replace('_', "-")), title, ..ProposedRule::default() }
    }

    fn write(&self, file: &mut String, id: &str, model: Option<&Id>) {
        file.push('\n');
        self.comment.iter().for_each(|comment| write_comment(file, comment));
        let scope = model.map(|model| format!("\nmodels = [{}]", Value::from(model.as_str())));
        let group = self.group.as_ref().map(|group| format!(", group = {}", Value::from(group)));
        let _ = writeln!(
            file,
            "[[rule]]\nid = {}{}\nwhen = {}\nclear = {}\nrequest = {{ title = {}{} }}",
            Value::from(id),
            scope.unwrap_or_default(),
            Value::from(&self.when),
            Value::from(&self.clear),
            Value::from(&self.title),
            group.unwrap_or_default()
        );
    }
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Proposal {
    /// Paragraphs that say how it was found, and how well it did.
    pub comments: Vec<String>,
    /// The rules are for this model's assets alone.
    pub(crate) model: Option<Id>,
    pub(crate) declarations: Vec<Declaration>,
    pub(crate) rules: Vec<ProposedRule>,
}

/// A metric's or an asset's name cannot end the comment, since a line break in it is escaped.
fn write_comment(file: &mut String, paragraph: &str) {
    for line in textwrap::wrap(&printable(paragraph), COMMENT_WIDTH) {
        let _ = writeln!(file, "# {line}");
    }
}

impl Proposal {
    pub fn file(&self) -> String {
        self.written(&RuleSet::default(), &Vec::from_iter(&self.declarations))
    }

    /// The file in force, word for word but for the keys that its metrics gain, and then these rules.
    pub fn added_to(&self, source: &str) -> Result<String, Refusal> {
        let in_force =
            RuleSet::parse(source).map_err(|error| Code::InvalidRules.because(error.to_string()))?;
        let mut document: DocumentMut = source
            .parse()
            .map_err(|error: toml_edit::TomlError| Code::InvalidRules.because(error.to_string()))?;
        if !document.contains_key("metrics") {
            let added = self.written(&in_force, &Vec::from_iter(&self.declarations));
            return Ok(format!("{}\n\n{added}", source.trim_end()).trim_start().into());
        }
        for declaration in &self.declarations {
            for (key, value) in declaration.keys_beside(&in_force) {
                declared(&mut document["metrics"], &declaration.metric)[key] = toml_edit::value(value);
            }
        }
        Ok(format!("{}\n\n{}", document.to_string().trim_end(), self.written(&in_force, &[])))
    }

    fn written(&self, in_force: &RuleSet, declarations: &[&Declaration]) -> String {
        let mut file = String::new();
        for (index, paragraph) in self.comments.iter().enumerate() {
            file.push_str(if index == 0 { "" } else { "#\n" });
            write_comment(&mut file, paragraph);
        }
        for declaration in declarations {
            let keys = declaration.keys_beside(in_force);
            if !keys.is_empty() {
                let _ = writeln!(file, "\n[metrics.{}]", Key::new(declaration.metric.as_str()));
            }
            keys.into_iter().for_each(|(key, value)| _ = writeln!(file, "{key} = {}", Value::from(value)));
        }
        let mut taken = Vec::from_iter(in_force.rules.iter().map(|rule| rule.id.to_string()));
        for rule in &self.rules {
            let id = unused_id(&rule.id, |id| taken.iter().any(|other| other == id));
            rule.write(&mut file, &id, self.model.as_ref());
            taken.push(id);
        }
        file
    }
}

/// The metric's table, however the file spells its name. It is made if there is none.
fn declared<'a>(metrics: &'a mut Item, metric: &Id) -> &'a mut Item {
    let is_it = |key: &&str| metric_name(key).is_ok_and(|name| name == *metric);
    let written = metrics.as_table_like().and_then(|table| table.iter().map(|(key, _)| key).find(is_it));
    let key = written.unwrap_or(metric).to_owned();
    let empty = if metrics.is_table() { Table::new().into() } else { toml_edit::InlineTable::new().into() };
    metrics[&key].or_insert(empty)
}
