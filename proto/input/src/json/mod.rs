//! JSON payloads: finds the records in one, and has each read as values or as a command.

mod command;
mod condition;
mod opc_ua;
mod readings;
mod text;
mod walk;

use foldhash::HashSet;
use serde_json::Value;
use techlog_model::text::excerpt;
use techlog_model::{Code, Id, Refusal};

use self::command::CommandMapping;
use self::condition::Conditions;
use self::readings::ReadingMapping;
use crate::lookup::{Lookup, Path, Scope};
use crate::output::{Groups, Output};
use crate::pattern::{Pattern, Variables};
use crate::settings::InputSettings;
use crate::{Context, SettingError};

/// The variable that holds the name of the member under which a record stands.
const KEY: &str = "key";

/// With its key, if the mapping needs that.
type Record<'a> = (Option<&'a str>, &'a Value);

enum Yield {
    Readings(Box<ReadingMapping>),
    Commands(CommandMapping),
}

pub struct JsonMapping {
    /// Each path as it is written, too. The first that finds any records counts.
    each: Vec<(String, Path)>,
    /// Whether each item of a list is a payload of its own.
    splits_lists: bool,
    needs_keys: bool,
    conditions: Conditions,
    tag: Option<(Lookup, Vec<Pattern>)>,
    yields: Yield,
}

impl JsonMapping {
    /// `gaps` are the names that the topic gives.
    pub fn new(name: &Id, settings: &InputSettings, gaps: &[&str]) -> Result<JsonMapping, SettingError> {
        let written = settings.each.as_ref().map_or(&[][..], |each| &each.0);
        let each = written.iter().map(|it| Path::new("each", it).map(|path| (it.clone(), path)));
        let yields = match &settings.command {
            Some(command) => Yield::Commands(CommandMapping::new(name, command, settings)?),
            None => Yield::Readings(ReadingMapping::new(settings)?.into()),
        };
        let (tag, used) = (tag(settings)?, yields.variables());
        let of_tag = Vec::from_iter(tag.iter().flat_map(|(_, patterns)| patterns).flat_map(Pattern::names));
        if let Some(name) = used.iter().find(|name| ![gaps, &of_tag, &["asset", KEY]].concat().contains(name))
        {
            return Err(SettingError::invalid(
                "topic",
                format!("the mapping uses {{{name}}}, so name it here"),
            ));
        }
        Ok(JsonMapping {
            each: each.collect::<Result<_, _>>()?,
            splits_lists: !written.first().is_some_and(|it| it.starts_with("$[") && written.len() == 1),
            needs_keys: used.contains(&KEY),
            conditions: Conditions::new(&settings.when, &settings.unless)?,
            tag,
            yields,
        })
    }

    pub fn keep_unreadable_times(&mut self) {
        if let Yield::Readings(readings) = &mut self.yields {
            readings.keeps_unreadable_times = true;
        }
    }

    /// The bytes are one payload, a list of them, or JSON Lines.
    pub fn read(&self, bytes: &[u8], variables: &Variables, context: &Context, output: &mut Output) {
        let takes_bare_text =
            matches!(&self.yields, Yield::Readings(readings) if readings.takes_bare_value());
        text::each_payload(bytes, takes_bare_text, |read| {
            match read {
                Ok(read) => self.read_list_or_payload(&read, variables, context, output),
                Err(refusal) => output.refuse(refusal),
            }
            !output.is_full()
        });
    }

    fn read_list_or_payload(
        &self,
        read: &Value,
        variables: &Variables,
        context: &Context,
        output: &mut Output,
    ) {
        let is_list = |items: &&Vec<Value>| self.splits_lists && items.first().is_some_and(Value::is_object);
        for payload in read.as_array().filter(is_list).map_or(std::slice::from_ref(read), |items| items) {
            self.read_payload(payload, variables, context, output);
        }
    }

    pub fn read_payload(
        &self,
        payload: &Value,
        variables: &Variables,
        context: &Context,
        output: &mut Output,
    ) {
        let mut scope = Scope { payload, record: payload, variables: Vec::new(), used: Vec::new() };
        let (path, records) = match self.records(&scope) {
            Ok(found) => found,
            Err(refusal) => return output.refuse(refusal),
        };
        let (mut groups, is_alone) = (Groups::default(), records.len() == 1);
        for (number, (key, record)) in (1..).zip(records) {
            if output.is_full() {
                return;
            }
            scope.record = record;
            scope.used.clear();
            scope.variables.clone_from(variables);
            scope.variables.extend(key.map(|key| (KEY, key)));
            if let Err(mut refusal) = self.read_record(&mut scope, context, (output, &mut groups)) {
                if !is_alone {
                    refusal.message = format!("record {number} of `{path}`: {}", refusal.message);
                }
                output.refuse(refusal);
            }
        }
        groups.put_out(output);
    }

    /// Gives the path that found them too.
    fn records<'a>(&'a self, scope: &Scope<'a>) -> Result<(&'a str, Vec<Record<'a>>), Refusal> {
        let found_by = |path: &Path| match path {
            _ if self.needs_keys && !path.is_whole_payload() => {
                let located = path.query.query_located(scope.payload).into_iter();
                located.map(|it| (key_in(it.location()), it.node())).collect()
            }
            // A plain path to a list means its items.
            _ if path.is_plain() => match path.find(scope) {
                Some(Value::Array(items)) => items.iter().map(|item| (None, item)).collect(),
                found => Vec::from_iter(found.map(|record| (None, record))),
            },
            _ => Vec::from_iter(path.query.query(scope.payload).into_iter().map(|record| (None, record))),
        };
        if self.each.is_empty() {
            return Ok(("$", vec![(None, scope.payload)]));
        }
        // A filter that picks only some of the payload's members gives way, or the others would be lost.
        let gives_way = |(place, (written, path)): &(usize, &(String, Path))| {
            place + 1 < self.each.len() && written.starts_with("$[?") && leaves_members(path, scope.payload)
        };
        let paths = self.each.iter().enumerate().filter(|it| !gives_way(it));
        let mut found = paths.map(|(_, (written, path))| (written.as_str(), found_by(path)));
        found.find(|(_, records)| !records.is_empty()).ok_or_else(|| {
            let paths = Vec::from_iter(self.each.iter().map(|(written, _)| format!("`{written}`")));
            Code::MissingField.because(format!("there is no record at {}", paths.join(" or ")))
        })
    }

    fn read_record<'a>(
        &'a self,
        scope: &mut Scope<'a>,
        context: &Context,
        (output, groups): (&mut Output, &mut Groups),
    ) -> Result<(), Refusal> {
        if !self.conditions.hold(scope)? {
            return Ok(());
        }
        if let Some((lookup, patterns)) = &self.tag {
            let tag = lookup.paths().find_map(|path| path.find(scope)).ok_or_else(|| lookup.missing())?;
            scope.used.push(tag);
            let text = tag.as_str().unwrap_or_default();
            if !patterns.iter().any(|pattern| pattern.capture(text, &mut scope.variables)) {
                let cause = format!("`{}` does not fit the `tag_pattern`", excerpt(text));
                return Err(lookup.wrong(Code::InvalidValue, cause));
            }
        }
        match &self.yields {
            Yield::Readings(readings) => readings.read(scope, context, output, groups),
            Yield::Commands(commands) => commands.read(scope, output),
        }
    }
}

impl Yield {
    fn variables(&self) -> Vec<&str> {
        match self {
            Yield::Readings(readings) => readings.lookups().flat_map(Lookup::variables).collect(),
            Yield::Commands(commands) => commands.lookups().into_iter().flat_map(Lookup::variables).collect(),
        }
    }
}

fn leaves_members(path: &Path, payload: &Value) -> bool {
    let located = path.query.query_located(payload);
    let reached: HashSet<&str> = located.locations().filter_map(|it| it.first()?.as_name()).collect();
    let is_left = |(name, member): (&String, &Value)| {
        !reached.contains(name.as_str()) && !member.as_array().is_some_and(Vec::is_empty)
    };
    payload.as_object().into_iter().flatten().any(is_left)
}

fn key_in<'a>(location: &serde_json_path::NormalizedPath<'a>) -> Option<&'a str> {
    let name = |step: &serde_json_path::PathElement<'a>| match step {
        serde_json_path::PathElement::Name(name) => Some(*name),
        serde_json_path::PathElement::Index(_) => None,
    };
    location.iter().filter_map(name).next_back()
}

fn tag(settings: &InputSettings) -> Result<Option<(Lookup, Vec<Pattern>)>, SettingError> {
    let wrong = || SettingError::invalid("tag_pattern", "it goes with `tag`, and is like {asset}.{metric}");
    let patterns: Option<Vec<Pattern>> = settings.tag_pattern.0.iter().map(|it| Pattern::new(it)).collect();
    match (Lookup::given("tag", &settings.tag)?, patterns.ok_or_else(wrong)?) {
        (None, patterns) if patterns.is_empty() => Ok(None),
        (Some(tag), patterns) if !patterns.is_empty() => Ok(Some((tag.with_literals(|_| false)?, patterns))),
        _ => Err(wrong()),
    }
}
