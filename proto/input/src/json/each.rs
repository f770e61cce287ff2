//! The key `each`, which says where in a payload the records are.

use std::cmp::Reverse;

use foldhash::HashSet;
use serde_json::Value;
use serde_json_path::{LocatedNodeList, NormalizedPath, PathElement};
use techlog_model::text::excerpt;
use techlog_model::{Code, Refusal};

use crate::lookup::{LookupScope, Path};
use crate::settings::{EachSetting, Texts};
use crate::{SettingError, TopicPattern};

/// A record, with the name of the member under which it stands if the mapping uses `{key}`.
type KeyedRecord<'a> = (Option<&'a str>, &'a Value);

/// The paths to the records for each pattern of topics, the most precise pattern first.
pub struct RecordFinders(Vec<(TopicPattern, RecordFinder)>);

pub struct RecordFinder {
    /// The text of each path is kept for messages. The first path that finds any records counts.
    paths: Vec<(String, Path)>,
    needs_keys: bool,
}

impl RecordFinders {
    pub fn new(setting: Option<&EachSetting>, needs_keys: bool) -> Result<RecordFinders, SettingError> {
        let no_paths = Texts::default();
        let by_topic = match setting {
            Some(EachSetting::ByTopic(table)) => {
                table.iter().map(|(topic, paths)| (&**topic, paths)).collect()
            }
            Some(EachSetting::Paths(paths)) => vec![("#", paths)],
            None => vec![("#", &no_paths)],
        };
        let mut finders: Vec<(TopicPattern, RecordFinder)> = Vec::new();
        for (topic, paths) in by_topic {
            let topic = topic.parse().map_err(|cause| SettingError::invalid("each", cause))?;
            finders.push((topic, RecordFinder::new(paths, needs_keys)?));
        }
        finders.sort_by_key(|(topic, _)| Reverse(topic.precision()));
        Ok(RecordFinders(finders))
    }

    /// A message without a topic is matched as the empty topic, which `#` fits.
    pub fn for_topic(&self, topic: Option<&str>) -> Result<&RecordFinder, Refusal> {
        let topic = topic.unwrap_or_default();
        let found = self.0.iter().find(|(pattern, _)| pattern.fits(topic));
        found.map(|(_, finder)| finder).ok_or_else(|| {
            Code::MissingField.because(format!("`each` has no entry for the topic `{}`", excerpt(topic)))
        })
    }
}

impl RecordFinder {
    fn new(Texts(written): &Texts, needs_keys: bool) -> Result<RecordFinder, SettingError> {
        let paths = written.iter().map(|it| Path::new("each", it).map(|path| (it.clone(), path)));
        Ok(RecordFinder { paths: paths.collect::<Result<_, _>>()?, needs_keys })
    }

    /// Each object of a list is a payload of its own, unless the only path looks into that list itself.
    pub fn payloads<'a>(&self, document: &'a Value) -> &'a [Value] {
        let wants_the_list = matches!(&self.paths[..], [(only, _)] if only.starts_with("$["));
        match document.as_array() {
            Some(items) if !wants_the_list && items.first().is_some_and(Value::is_object) => items,
            _ => std::slice::from_ref(document),
        }
    }

    /// Returns the path that found the records, and those records.
    pub fn records<'a>(
        &'a self,
        scope: &LookupScope<'a>,
    ) -> Result<(&'a str, Vec<KeyedRecord<'a>>), Refusal> {
        if self.paths.is_empty() {
            return Ok(("$", vec![(None, scope.payload)]));
        }
        for (place, (written, path)) in self.paths.iter().enumerate() {
            // A filter that picks only some of the payload's members gives way, or the others would be lost.
            let must_pick_all = place + 1 < self.paths.len() && written.starts_with("$[?");
            let records = self.found_by(path, scope, must_pick_all);
            if !records.is_empty() {
                return Ok((written, records));
            }
        }
        let paths = Vec::from_iter(self.paths.iter().map(|(written, _)| format!("`{written}`")));
        Err(Code::MissingField.because(format!("there is no record at {}", paths.join(" or "))))
    }

    fn found_by<'a>(
        &self,
        path: &Path,
        scope: &LookupScope<'a>,
        must_pick_all: bool,
    ) -> Vec<KeyedRecord<'a>> {
        let unkeyed = |record| (None, record);
        if must_pick_all || self.needs_keys && !path.is_whole_payload() {
            let located = path.query.query_located(scope.payload);
            if must_pick_all && leaves_members(&located, scope.payload) {
                return Vec::new();
            }
            let key = |location: &NormalizedPath<'a>| last_name(location).filter(|_| self.needs_keys);
            return located.into_iter().map(|it| (key(it.location()), it.node())).collect();
        }
        if !path.is_plain() {
            return path.query.query(scope.payload).into_iter().map(unkeyed).collect();
        }
        match path.find(scope) {
            // A plain path to a list means its items.
            Some(Value::Array(items)) => items.iter().map(unkeyed).collect(),
            found => Vec::from_iter(found.map(unkeyed)),
        }
    }
}

/// Whether the payload has a member, other than an empty list, in which nothing was located.
fn leaves_members(located: &LocatedNodeList, payload: &Value) -> bool {
    let reached: HashSet<&str> = located.locations().filter_map(|it| it.first()?.as_name()).collect();
    let is_left = |(name, member): (&String, &Value)| {
        !reached.contains(name.as_str()) && !member.as_array().is_some_and(Vec::is_empty)
    };
    payload.as_object().into_iter().flatten().any(is_left)
}

fn last_name<'a>(location: &NormalizedPath<'a>) -> Option<&'a str> {
    let name = |step: &PathElement<'a>| match step {
        PathElement::Name(name) => Some(*name),
        PathElement::Index(_) => None,
    };
    location.iter().filter_map(name).next_back()
}
