//! Reads a file of rule tests, and refuses what would let one pass without proving anything.

use std::ops::Range;
use std::path::{Path, PathBuf};

use anyhow::{Context, Error, Result, anyhow, bail};
use serde::Deserialize;
use serde_json::{Map, Value, json};
use techlog_domain::records::rule::ApplyRules;
use techlog_domain::rules::{RuleError, RuleSet};
use techlog_domain::text::suggestion;
use techlog_domain::{Command, Submission, Values, limits};
use toml::{Spanned, Table};

use super::error::TestError;
use super::expectation::{EPISODE, REQUEST};
use super::times;

const ENDING: &str = ".test.toml";
const USUAL_ASSET: &str = "A-1";

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct TestFileToml {
    rules: Option<PathBuf>,
    #[serde(default)]
    test: Vec<Test>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Test {
    pub name: Spanned<String>,
    /// Only this rule's episodes and requests are compared.
    pub rule: Option<Spanned<String>>,
    asset: Option<String>,
    model: Option<String>,
    pub steps: Vec<Spanned<Table>>,
    pub until: Option<Spanned<toml::Value>>,
    pub episodes: Option<Vec<Spanned<Table>>>,
    pub requests: Option<Vec<Spanned<Table>>>,
}

pub struct TestFile {
    pub name: String,
    pub rules: ApplyRules,
    pub tests: Vec<Test>,
    source: String,
}

/// `pump.toml` stands for the `pump.test.toml` beside it.
pub fn tests_of(path: &Path) -> PathBuf {
    Some(path.with_extension(&ENDING[1..])).filter(|tests| tests.is_file()).unwrap_or_else(|| path.into())
}

fn mistake(name: &str, source: &str, place: Range<usize>, message: impl Into<String>) -> Error {
    anyhow!(RuleError::at(source, place, message).render(name))
}

impl TestFile {
    pub fn read(path: &Path) -> Result<TestFile> {
        let name = path.display().to_string();
        let source = techlog_table::text::read_to_string(path, limits::RULE_FILE_BYTES)?;
        if RuleSet::parse(&source).is_ok_and(|set| !set.rules.is_empty()) {
            bail!("{name} holds rules; write their tests in {}", path.with_extension(&ENDING[1..]).display());
        }
        let written: TestFileToml = toml::from_str(&source)
            .map_err(|error| mistake(&name, &source, error.span().unwrap_or_default(), error.message()))?;
        if written.test.is_empty() {
            bail!("{name} has no test; start each with [[test]]");
        }
        let named = written.rules.map(|rules| path.parent().unwrap_or(path).join(rules));
        let rules = named.or_else(|| Some(format!("{}.toml", name.strip_suffix(ENDING)?).into()));
        let rules = rules
            .with_context(|| format!("{name} does not name its rules; start it with rules = \"FILE\""))?;
        let (rules, set) = crate::rules::read(&rules)?;
        let file = TestFile { name, rules, tests: written.test, source };
        file.tests.iter().try_for_each(|test| file.check(test, &set))?;
        Ok(file)
    }

    pub fn error<T>(&self, at: &Spanned<T>, error: TestError) -> Error {
        mistake(&self.name, &self.source, at.span(), error.to_string())
    }

    pub fn line<T>(&self, at: &Spanned<T>) -> usize {
        self.source.bytes().take(at.span().start).filter(|byte| *byte == b'\n').count() + 1
    }

    fn check(&self, test: &Test, set: &RuleSet) -> Result<()> {
        if test.steps.is_empty() || test.episodes.is_none() && test.requests.is_none() {
            return Err(self.error(&test.name, TestError::Incomplete));
        }
        if let Some(rule) = &test.rule {
            known_rule(set, rule.get_ref()).map_err(|cause| self.error(rule, cause))?;
        }
        for (kind, list) in [(EPISODE, &test.episodes), (REQUEST, &test.requests)] {
            for wanted in list.iter().flatten() {
                let checked =
                    names_known_rule(set, wanted.get_ref()).and_then(|()| kind.check(wanted.get_ref()));
                checked.map_err(|cause| self.error(wanted, cause))?;
            }
        }
        Ok(())
    }
}

impl Test {
    /// A step is a command, with the test's asset and model for an observation that names none.
    pub fn command(&self, step: &Table, set: &RuleSet) -> Result<Submission, TestError> {
        names_known_rule(set, step)?;
        let mut fields = Map::new();
        for (name, value) in step {
            let is_time = ["at", "from", "until"].contains(&name.as_str());
            let is_state_type =
                name == "from" && step.get("type").and_then(toml::Value::as_str) == Some("state.transition");
            let value = if is_time && !is_state_type { json!(times::read(value)?) } else { json!(value) };
            fields.insert(name.clone(), value);
        }
        let mut submission = techlog_wire::command::from_value(Value::Object(fields))?;
        if let Command::RecordObservation(record) = &mut submission.command {
            record.at.ok_or(TestError::NoTime)?;
            known_metrics(set, &record.values)?;
            record.asset.get_or_insert(
                self.asset.as_deref().unwrap_or(USUAL_ASSET).parse().map_err(TestError::InvalidId)?,
            );
            record.model = record.model.take().or(self
                .model
                .as_deref()
                .map(str::parse)
                .transpose()
                .map_err(TestError::InvalidId)?);
        }
        Ok(submission)
    }
}

fn known_rule(set: &RuleSet, id: &str) -> Result<(), TestError> {
    let ids = set.rules.iter().map(|rule| rule.id.as_str());
    if ids.clone().any(|known| known == id) {
        return Ok(());
    }
    Err(TestError::UnknownRule { id: id.into(), hint: suggestion(id, ids) })
}

fn names_known_rule(set: &RuleSet, table: &Table) -> Result<(), TestError> {
    table.get("rule").and_then(toml::Value::as_str).map_or(Ok(()), |id| known_rule(set, id))
}

/// With a misspelt metric, a test that expects nothing would pass.
fn known_metrics(set: &RuleSet, values: &Values) -> Result<(), TestError> {
    let names = set.metrics.iter().map(|metric| metric.name.as_str());
    let stray = values.iter().find(|(sent, _)| !names.clone().any(|name| name == sent.as_str()));
    let Some((sent, _)) = stray.filter(|_| !set.metrics.is_empty()) else { return Ok(()) };
    let near = Some(suggestion(sent, names)).filter(|near| !near.is_empty());
    let hint = near.unwrap_or_else(|| "; leave it out, or declare it there under [metrics]".into());
    Err(TestError::UnknownMetric { metric: sent.to_string(), hint })
}
