//! Topics with gaps, such as `tele/{asset}/SENSOR`, and the filters that subscribe to them.

use std::fmt;
use std::str::FromStr;

use techlog_wire::subject;

use crate::pattern::{TextPattern, Variables, is_variable_name};

#[derive(Clone, Debug)]
pub struct TopicPattern {
    written: String,
    first: Vec<TextPattern>,
    /// The gap of any number of levels, if there is one.
    open: Option<OpenGap>,
}

#[derive(Clone, Debug)]
struct OpenGap {
    name: Option<String>,
    /// The levels that follow it.
    last: Vec<TextPattern>,
}

impl FromStr for TopicPattern {
    type Err = &'static str;

    fn from_str(written: &str) -> Result<Self, Self::Err> {
        if written.is_empty() || written.len() > 1_024 || written.contains(char::is_control) {
            return Err("a topic has 1 to 1,024 bytes, and no control character");
        }
        let mut pattern = TopicPattern { written: written.into(), first: Vec::new(), open: None };
        for level in written.trim_end_matches('/').split('/') {
            let name = level
                .strip_prefix('{')
                .and_then(|it| it.strip_suffix("...}"))
                .filter(|it| is_variable_name(it));
            match (&mut pattern.open, name.is_some() || level == "#") {
                (Some(_), true) => return Err("only one gap can take several levels"),
                (open @ None, true) => {
                    *open = Some(OpenGap { name: name.map(String::from), last: Vec::new() })
                }
                (Some(open), false) => open.last.push(one_level(level)?),
                (None, false) => pattern.first.push(one_level(level)?),
            }
        }
        Ok(pattern)
    }
}

fn one_level(level: &str) -> Result<TextPattern, &'static str> {
    if level != "+" && level.contains(['+', '#']) {
        return Err("`+` and `#` stand for whole levels, as in plant/+/data");
    }
    TextPattern::new(&level.replace('+', "*"))
        .ok_or("braces hold a name, as in {asset} or, for several levels, {metric...}")
}

impl fmt::Display for TopicPattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.written)
    }
}

impl TopicPattern {
    /// A NATS subject with gaps, such as `plant.{asset}.>`, is read as the topic that it stands for.
    pub fn of_topic_or_subject(written: &str) -> Result<TopicPattern, &'static str> {
        let is_subject = !written.contains('/') && !written.contains("...}");
        let level = |token| if token == ">" { "#" } else { token };
        let topic = is_subject.then(|| Vec::from_iter(written.split('.').map(level)).join("/"));
        Ok(TopicPattern { written: written.into(), ..topic.as_deref().unwrap_or(written).parse()? })
    }

    pub fn fits(&self, topic: &str) -> bool {
        self.capture(topic).is_some()
    }

    /// A `/` at the topic's end counts for nothing.
    pub(crate) fn capture<'a>(&'a self, topic: &'a str) -> Option<Variables<'a>> {
        let (mut rest, mut variables) = (Some(topic.trim_end_matches('/')), Vec::new());
        for pattern in &self.first {
            let level;
            (level, rest) =
                rest.map(|rest| rest.split_once('/').map_or((rest, None), |(it, rest)| (it, Some(rest))))?;
            pattern.capture(level, &mut variables).then_some(())?;
        }
        let Some(OpenGap { name, last }) = &self.open else { return rest.is_none().then_some(variables) };
        for pattern in last.iter().rev() {
            let level;
            (rest, level) =
                rest.map(|rest| rest.rsplit_once('/').map_or((None, rest), |(rest, it)| (Some(rest), it)))?;
            pattern.capture(level, &mut variables).then_some(())?;
        }
        if let Some(name) = name {
            variables.push((name, rest?));
        }
        Some(variables)
    }

    pub(crate) fn names(&self) -> impl Iterator<Item = &str> {
        let (name, last) =
            self.open.as_ref().map_or((None, &[][..]), |open| (open.name.as_deref(), &open.last));
        self.first.iter().chain(last).flat_map(TextPattern::names).chain(name)
    }

    /// A key for sorting: of two patterns that fit a topic, the greater is the more specific.
    pub(crate) fn precision(&self) -> (Vec<usize>, bool, Vec<usize>) {
        let fixed = |level: &TextPattern| level.literal().map_or(level.fixed_bytes(), |_| usize::MAX);
        let last = self.open.iter().flat_map(|open| open.last.iter().rev());
        (self.first.iter().map(fixed).collect(), self.open.is_none(), last.map(fixed).collect())
    }

    /// The narrowest filter that gets all of its topics.
    pub fn filter(&self) -> TopicFilter {
        let levels = self.first.iter().map(|level| level.literal().map(String::from)).collect();
        TopicFilter { levels, is_open: self.open.is_some() }
    }
}

/// What a broker can subscribe to.
#[derive(Clone, Debug, PartialEq)]
pub struct TopicFilter {
    /// None stands for a wildcard of one level.
    levels: Vec<Option<String>>,
    /// Whether any further levels may follow.
    is_open: bool,
}

impl TopicFilter {
    /// Reads what [`TopicFilter::for_mqtt`] wrote.
    pub fn of_mqtt(written: &str) -> TopicFilter {
        let mut levels = Vec::from_iter(written.split('/').map(|it| (it != "+").then(|| it.to_owned())));
        let is_open = levels.pop_if(|last| last.as_deref() == Some("#")).is_some();
        TopicFilter { levels, is_open }
    }

    /// This filter, and then the same with a last `/` unless it is open. A broker treats `a/b/` and `a/b` as
    /// different topics, and an input does not.
    pub fn with_last_slash(self) -> impl Iterator<Item = TopicFilter> {
        let mut slashed = self.clone();
        slashed.levels.push(Some(String::new()));
        std::iter::once(self).chain(Some(slashed).filter(|it| !it.is_open))
    }

    pub fn first_level(&self) -> Option<&str> {
        self.levels.first()?.as_deref()
    }

    pub fn for_mqtt(&self) -> String {
        let levels = self.levels.iter().map(|level| level.as_deref().unwrap_or("+"));
        Vec::from_iter(levels.chain(self.is_open.then_some("#"))).join("/")
    }

    /// A level that no subject can hold is left open. Unlike `#`, a subject's `>` needs at least one level.
    pub fn for_nats(&self) -> String {
        let is_token = |level: &&str| !level.contains(|c: char| c.is_whitespace() || "\"\\$>".contains(c));
        let token =
            |level: &Option<String>| level.as_deref().filter(is_token).map_or("*".into(), subject::of_topic);
        Vec::from_iter(self.levels.iter().map(token).chain(self.is_open.then(|| ">".into()))).join(".")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[track_caller]
    fn check(pattern: &str, topic: &str, expected: Option<&[(&str, &str)]>) {
        assert_eq!(TopicPattern::of_topic_or_subject(pattern).unwrap().capture(topic).as_deref(), expected);
    }

    #[test]
    fn gaps_take_one_level_or_several() {
        check("tele/{asset}/SENSOR", "tele/Boiler room/SENSOR/", Some(&[("asset", "Boiler room")]));
        check("tele/{asset}/SENSOR", "tele/a/b/SENSOR", None);
        check("plant/{asset}", "plant/", None);
        check(
            "s/em-{asset}/{metric...}",
            "s/em-7/emeter/0/power",
            Some(&[("asset", "7"), ("metric", "emeter/0/power")]),
        );
        check("v1/#/{asset}/up", "v1/a/b/P-7/up", Some(&[("asset", "P-7")]));
        check("v1/#", "v1", Some(&[]));
        check("v1/{rest...}", "v1", None);
        check("plant.*.{asset}.>", "plant/north/P-7/a/b", Some(&[("asset", "P-7")]));
    }

    #[test]
    fn a_filter_is_written_for_each_broker() {
        let filter = "spBv1.0/Hall 2/x{node}/#/up".parse::<TopicPattern>().unwrap().filter();
        assert_eq!([filter.for_mqtt(), filter.for_nats()], ["spBv1.0/Hall 2/+/#", "spBv1//0.*.*.>"]);
    }

    #[test]
    fn only_a_closed_filter_needs_a_twin_with_a_last_slash() {
        let twins = |written| TopicFilter::of_mqtt(written).with_last_slash();
        let written = |filter| Vec::from_iter(twins(filter).flat_map(|it| [it.for_mqtt(), it.for_nats()]));
        assert_eq!(written("tele/+"), ["tele/+", "tele.*", "tele/+/", "tele.*./"]);
        assert_eq!(written("/tele/#"), ["/tele/#", "/.tele.>"]);
    }
}
