//! JSON payloads: finds the records in one, and has each read as values or as a command.

mod command;
mod condition;
mod each;
mod opc_ua;
mod readings;
mod text;
mod walk;

use serde_json::Value;
use techlog_model::text::excerpt;
use techlog_model::{Code, Id, Refusal};

use self::command::CommandMapping;
use self::condition::{Conditions, WarnedSkips};
use self::each::{RecordFinder, RecordFinders};
use self::readings::ReadingMapping;
use crate::groups::ObservationGroups;
use crate::lookup::{Lookup, LookupScope};
use crate::output::MessageOutput;
use crate::pattern::{TextPattern, Variables};
use crate::settings::InputSettings;
use crate::{Context, SettingError};

/// The variable that holds the name of the member under which a record stands.
const KEY: &str = "key";

enum Yield {
    Readings(Box<ReadingMapping>),
    Commands(CommandMapping),
}

pub struct JsonMapping {
    each: RecordFinders,
    conditions: Conditions,
    warned_skips: WarnedSkips,
    tag: Option<(Lookup, Vec<TextPattern>)>,
    yields: Yield,
}

impl JsonMapping {
    /// `gaps` are the variables that the input's topic defines, such as `asset` in `tele/{asset}`.
    pub fn new(name: &Id, settings: &InputSettings, gaps: &[&str]) -> Result<JsonMapping, SettingError> {
        let yields = match &settings.command {
            Some(command) => Yield::Commands(CommandMapping::new(name, command, settings)?),
            None => Yield::Readings(ReadingMapping::new(settings)?.into()),
        };
        let (tag, used) = (tag(settings)?, yields.variables());
        let of_tag =
            Vec::from_iter(tag.iter().flat_map(|(_, patterns)| patterns).flat_map(TextPattern::names));
        if let Some(name) = used.iter().find(|name| ![gaps, &of_tag, &["asset", KEY]].concat().contains(name))
        {
            return Err(SettingError::invalid(
                "topic",
                format!("the mapping uses {{{name}}}, so name it here"),
            ));
        }
        Ok(JsonMapping {
            each: RecordFinders::new(settings.each.as_ref(), used.contains(&KEY))?,
            conditions: Conditions::new(&settings.when, &settings.unless)?,
            warned_skips: WarnedSkips::new(&settings.skip_and_warn)?,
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
    pub fn read(
        &self,
        (bytes, topic): (&[u8], Option<&str>),
        variables: &Variables,
        context: &Context,
        output: &mut MessageOutput,
    ) -> Result<(), Refusal> {
        let finder = self.each.for_topic(topic)?;
        let takes_bare_text =
            matches!(&self.yields, Yield::Readings(readings) if readings.takes_bare_value());
        text::each_payload(bytes, takes_bare_text, |document| {
            match document {
                Ok(document) => {
                    for payload in finder.payloads(&document) {
                        self.read_payload((payload, finder), variables, context, output);
                    }
                }
                Err(refusal) => output.refuse(refusal),
            }
            !output.is_full()
        });
        Ok(())
    }

    /// Reads a payload that has been parsed already, and came without a topic.
    pub fn read_parsed(
        &self,
        payload: &Value,
        variables: &Variables,
        context: &Context,
        output: &mut MessageOutput,
    ) {
        match self.each.for_topic(None) {
            Ok(finder) => self.read_payload((payload, finder), variables, context, output),
            Err(refusal) => output.refuse(refusal),
        }
    }

    fn read_payload(
        &self,
        (payload, finder): (&Value, &RecordFinder),
        variables: &Variables,
        context: &Context,
        output: &mut MessageOutput,
    ) {
        let mut scope = LookupScope { payload, record: payload, variables: Vec::new(), used: Vec::new() };
        let (path, records) = match finder.records(&scope) {
            Ok(found) => found,
            Err(refusal) => return output.refuse(refusal),
        };
        let (mut groups, is_alone) = (ObservationGroups::default(), records.len() == 1);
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

    fn read_record<'a>(
        &'a self,
        scope: &mut LookupScope<'a>,
        context: &Context,
        (output, groups): (&mut MessageOutput, &mut ObservationGroups),
    ) -> Result<(), Refusal> {
        if !self.conditions.hold(scope)? || self.warned_skips.skips(scope, context.notes) {
            context.notes.count_skipped();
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
            Yield::Commands(commands) => commands.read(scope, context.notes, output),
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

fn tag(settings: &InputSettings) -> Result<Option<(Lookup, Vec<TextPattern>)>, SettingError> {
    let wrong = || SettingError::invalid("tag_pattern", "it goes with `tag`, and is like {asset}.{metric}");
    let patterns: Option<Vec<TextPattern>> =
        settings.tag_pattern.0.iter().map(|it| TextPattern::new(it)).collect();
    match (Lookup::given("tag", &settings.tag)?, patterns.ok_or_else(wrong)?) {
        (None, patterns) if patterns.is_empty() => Ok(None),
        (Some(tag), patterns) if !patterns.is_empty() => Ok(Some((tag.with_literals(|_| false)?, patterns))),
        _ => Err(wrong()),
    }
}
