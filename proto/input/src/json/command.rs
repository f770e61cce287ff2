//! Records that become commands, as another system's status webhook does.

use std::borrow::Cow;
use std::collections::BTreeMap;

use serde_json::{Map, Value};
use techlog_model::text::suggestion;
use techlog_model::{Command, Id, Refusal};
use techlog_wire::cloud_event::EventId;
use techlog_wire::command::{from_value, typed};
use techlog_wire::notes::Notes;

use super::condition::Conditions;
use crate::SettingError;
use crate::lookup::{Lookup, LookupScope};
use crate::output::MessageOutput;
use crate::settings::{InputSettings, Texts};

const KEY: &str = "command";

/// A command as it is written in the settings, in which each text may be a path or have gaps.
enum CommandTemplate {
    Fixed(Value),
    Found(Lookup),
    List(Vec<CommandTemplate>),
    Object(Vec<(String, CommandTemplate)>),
}

impl CommandTemplate {
    fn new(written: &Value) -> Result<CommandTemplate, SettingError> {
        Ok(match written {
            Value::String(text) => CommandTemplate::Found(Lookup::new(KEY, &Texts(vec![text.clone()]))?),
            Value::Array(items) => {
                CommandTemplate::List(items.iter().map(CommandTemplate::new).collect::<Result<_, _>>()?)
            }
            Value::Object(fields) if fields.len() == 1 && fields.contains_key("first") => {
                CommandTemplate::Found(Lookup::new(KEY, &typed(fields["first"].clone())?)?)
            }
            Value::Object(fields) => {
                let field = |(name, value): (&String, _)| Ok((name.clone(), CommandTemplate::new(value)?));
                CommandTemplate::Object(fields.iter().map(field).collect::<Result<_, SettingError>>()?)
            }
            other => CommandTemplate::Fixed(other.clone()),
        })
    }

    fn lookups(&self) -> Vec<&Lookup> {
        match self {
            CommandTemplate::Fixed(_) => Vec::new(),
            CommandTemplate::Found(lookup) => vec![lookup],
            CommandTemplate::List(items) => items.iter().flat_map(CommandTemplate::lookups).collect(),
            CommandTemplate::Object(fields) => fields.iter().flat_map(|(_, field)| field.lookups()).collect(),
        }
    }

    /// An empty text becomes null, so that its field is left out of the command.
    fn fill<'a>(&'a self, scope: &mut LookupScope<'a>) -> Result<Value, Refusal> {
        Ok(match self {
            CommandTemplate::Fixed(value) => value.clone(),
            CommandTemplate::Found(lookup) => {
                let mut found = lookup.sources.iter().filter_map(|source| source.value(scope)).peekable();
                found.peek().ok_or_else(|| lookup.missing())?;
                found.find(|it| !it.is_null() && **it != "").map_or(Value::Null, Cow::into_owned)
            }
            CommandTemplate::List(items) => {
                let items: Vec<Value> =
                    items.iter().map(|item| item.fill(scope)).collect::<Result<_, _>>()?;
                items.into_iter().filter(|item| !item.is_null()).collect()
            }
            CommandTemplate::Object(fields) => {
                let field =
                    |(name, field): &'a (String, CommandTemplate)| Ok((name.clone(), field.fill(scope)?));
                fields.iter().map(field).collect::<Result<Map<_, _>, Refusal>>()?.into()
            }
        })
    }
}

pub struct CommandMapping {
    input: Id,
    /// A record gives each command whose conditions hold.
    commands: Vec<(Conditions, CommandTemplate)>,
    event_id: Option<Lookup>,
}

impl CommandMapping {
    pub fn new(
        input: &Id,
        written: &Value,
        settings: &InputSettings,
    ) -> Result<CommandMapping, SettingError> {
        if [&settings.asset, &settings.at, &settings.value].iter().any(|it| it.is_some())
            || settings.values.is_some()
        {
            return Err(SettingError::invalid(
                KEY,
                "it has its own fields, so leave out `asset`, `at` and the values",
            ));
        }
        let tables = written.as_array().map_or(std::slice::from_ref(written), |tables| tables);
        Ok(CommandMapping {
            input: input.clone(),
            commands: tables.iter().map(conditional_command).collect::<Result<_, _>>()?,
            event_id: Lookup::given("event_id", &settings.event_id)?
                .map(|it| it.with_literals(|_| false))
                .transpose()?,
        })
    }

    pub fn lookups(&self) -> Vec<&Lookup> {
        self.commands.iter().flat_map(|(_, template)| template.lookups()).chain(&self.event_id).collect()
    }

    pub fn read<'a>(
        &'a self,
        scope: &mut LookupScope<'a>,
        notes: &Notes,
        output: &mut MessageOutput,
    ) -> Result<(), Refusal> {
        let mut is_skipped = true;
        for (index, (conditions, template)) in self.commands.iter().enumerate() {
            if !conditions.hold(scope)? {
                continue;
            }
            is_skipped = false;
            let mut fields = template.fill(scope)?;
            // A null would take an assignee or a due date away, where the sender only said nothing.
            fields.as_object_mut().into_iter().for_each(|fields| fields.retain(|_, value| !value.is_null()));
            output.admit(fields.to_string().len())?;
            let mut submission = from_value(fields)?;
            if let Some(event_id) = &self.event_id {
                // A repeat may be worded otherwise, as when an alert's summary holds the latest value.
                EventId::new(&self.input, &event_id.required_text(scope)?, &()).mark(index, &mut submission);
            }
            output.push(Ok(submission));
        }
        if is_skipped {
            notes.count_skipped();
        }
        Ok(())
    }
}

fn conditional_command(written: &Value) -> Result<(Conditions, CommandTemplate), SettingError> {
    let wrong =
        || SettingError::invalid(KEY, "write it like { type = \"order.complete\", id = \"@.number\" }");
    let mut fields = written.as_object().ok_or_else(wrong)?.clone();
    let mut table = |key| fields.shift_remove(key).map_or(Ok(BTreeMap::new()), typed);
    let conditions = Conditions::new(&table("when")?, &table("unless")?)?;
    let fixed_type =
        fields.get("type").and_then(Value::as_str).filter(|name| !name.contains(['$', '@', '{']));
    if let Some(name) = fixed_type.filter(|name| !Command::TYPES.contains(name)) {
        let near = suggestion(name, Command::TYPES.iter().copied());
        return Err(SettingError::invalid(KEY, format!("unknown command type `{name}`{near}")));
    }
    Ok((conditions, CommandTemplate::new(&fields.into())?))
}
