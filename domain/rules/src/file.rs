//! Reads a whole rule file.

use techlog_model::text::excerpt;
use techlog_model::{Id, Span, limits};
use toml::de::DeTable;

use super::check::Placement;
use super::entry::{TomlEntry, TomlTable};
use super::error::{Checked, Mistake, RuleError, unknown};
use super::metrics::MetricTable;
use super::trigger::{self, RuleIndexes};
use super::{Priority, RequestTemplate, Rule, RuleSet, Trigger, circles, fingerprint};

const RULE_KEYS: [&str; 19] = [
    "id",
    "description",
    "assets",
    "models",
    "where",
    "when",
    "report",
    "recurs",
    "silent",
    "every",
    "for",
    "clear",
    "clear_for",
    "full_windows",
    "lead",
    "state",
    "unless",
    "request",
    "verify_for",
];
const PLACEHOLDERS: [&str; 3] = ["{asset}", "{model}", "{class}"];
const VERIFY_FOR: Span = Span::days(30);

impl RuleSet {
    /// Stops at the first mistake.
    pub fn parse(source: &str) -> Result<RuleSet, RuleError> {
        let source = source.strip_prefix('\u{feff}').unwrap_or(source);
        read(source).map_err(|mistake| RuleError::new(source, mistake))
    }
}

fn read(source: &str) -> Checked<RuleSet> {
    if source.len() > limits::RULE_FILE_BYTES {
        let (size, most) = (source.len(), limits::RULE_FILE_BYTES);
        return Err(Mistake::at(&(0..0), format!("a rule file of {size} bytes is over the limit of {most}")));
    }
    let document = DeTable::parse(source).map_err(|error| {
        Mistake::at(&error.span().unwrap_or(0..0), format!("this is not valid TOML: {}", error.message()))
    })?;
    let file = TomlTable::new(document.get_ref(), 0..0, source).only(&["metrics", "rule"])?;
    let mut metrics = file.optional("metrics", MetricTable::declared)?.unwrap_or_default();
    let entries = file.optional("rule", rule_entries)?.unwrap_or_default();
    let tables: Vec<_> =
        entries.iter().map(|entry| entry.table()?.only(&RULE_KEYS)).collect::<Checked<_>>()?;
    let indexes = indexes(&tables)?;
    let rules =
        entries.iter().zip(&tables).map(|(entry, table)| rule(entry.lines(), table, &mut metrics, &indexes));
    let rules: Vec<Rule> = rules.collect::<Checked<_>>()?;
    if let Some(circle) = circles::find(&rules) {
        return Err(trigger::kind(&tables[circle[0]])?.wrong_key(circles::describe(&circle, &rules)));
    }
    let mut set = RuleSet { metrics: metrics.list, properties: metrics.properties, rules };
    fingerprint::stamp(&mut set)?;
    Ok(set)
}

fn rule_entries(section: TomlEntry) -> Checked<Vec<TomlEntry>> {
    if !section.is_list() {
        return Err(section.wrong_key("each rule starts with [[rule]], in double brackets"));
    }
    let entries = section.items();
    match entries.get(limits::RULES) {
        Some(extra) => {
            Err(extra.wrong(format!("this rule is over the limit of {} in one file", limits::RULES)))
        }
        None => Ok(entries),
    }
}

fn id_entry<'a>(rule: &TomlTable<'a>) -> Checked<TomlEntry<'a>> {
    rule.required("id", "\"low-oil\"")
}

fn indexes(rules: &[TomlTable]) -> Checked<RuleIndexes> {
    let mut indexes = RuleIndexes::default();
    for (index, rule) in rules.iter().enumerate() {
        let entry = id_entry(rule)?;
        let id = entry.id()?;
        if indexes.insert(id.clone(), index).is_some() {
            return Err(
                entry.wrong(format!("an earlier rule has the id `{}`; give each its own", excerpt(&id)))
            );
        }
    }
    Ok(indexes)
}

fn rule(source: &str, table: &TomlTable, metrics: &mut MetricTable, indexes: &RuleIndexes) -> Checked<Rule> {
    let id = id_entry(table)?.id()?;
    let trigger = trigger::read(table, metrics, indexes)?;
    let state = table.optional("state", TomlEntry::id)?;
    let unless = Placement::Unless { of_report: matches!(trigger, Trigger::Report(_)) };
    let description = table.optional("description", TomlEntry::text)?.map(String::from);
    let assets = table.optional("assets", selection)?.unwrap_or_default();
    Ok(Rule {
        description,
        source: source.into(),
        fingerprint: String::new(),
        asset_index: assets.iter().cloned().collect(),
        assets,
        models: table.optional("models", selection)?.unwrap_or_default(),
        only_where: table.optional("where", |entry| trigger::condition(entry, Placement::Where, metrics))?,
        metrics: trigger::metrics(&trigger),
        state: state.or_else(|| matches!(trigger, Trigger::When(_)).then(|| id.clone())),
        unless: table.optional("unless", |entry| trigger::condition(entry, unless, metrics))?,
        request: table.optional("request", request)?,
        verify_for: table.optional("verify_for", TomlEntry::duration)?.unwrap_or(VERIFY_FOR),
        id,
        trigger,
    })
}

/// An empty list reads as "none" but would run as "all", so it is refused.
fn selection(entry: TomlEntry) -> Checked<Vec<Id>> {
    let ids = entry.ids()?;
    if ids.is_empty() {
        Err(entry.wrong("this list is empty; leave the key out to mean all"))
    } else {
        Ok(ids)
    }
}

fn request(entry: TomlEntry) -> Checked<RequestTemplate> {
    let table = entry.table()?.only(&["title", "priority", "group", "notify"])?;
    let priority = table.optional("priority", priority)?;
    Ok(RequestTemplate {
        title: table.required("title", "\"Check {asset}\"")?.within(title)?,
        priority: priority.unwrap_or_default(),
        group: table.optional("group", TomlEntry::id)?,
        notify: table.optional("notify", TomlEntry::ids)?.unwrap_or_default(),
    })
}

fn priority(entry: TomlEntry) -> Checked<Priority> {
    let written = entry.text()?;
    let known = Priority::ALL.iter().find(|priority| priority.as_str() == written);
    let words = || Vec::from_iter(Priority::ALL.iter().map(|priority| priority.as_str()));
    known.copied().ok_or_else(|| entry.wrong(unknown("priority", written, &words())))
}

fn title(text: &str) -> Checked<String> {
    if text.trim().is_empty() {
        return Err(Mistake::at(&(0..text.len()), "a title cannot be empty"));
    }
    for (start, _) in text.match_indices('{') {
        let Some(length) = text[start..].find('}') else {
            return Err(Mistake::at(&(start..start + 1), "this `{` is never closed"));
        };
        let place = start..start + length + 1;
        if !PLACEHOLDERS.contains(&&text[place.clone()]) {
            return Err(Mistake::at(&place, unknown("placeholder", &text[place.clone()], &PLACEHOLDERS)));
        }
    }
    Ok(text.into())
}
