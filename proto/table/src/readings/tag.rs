//! A historian's tags, such as `P-101.OIL.PV`, taken apart by the patterns of `--tag`.

use regex::{Regex, RegexBuilder};
use techlog_domain::text::excerpt;

use crate::OptionError;

/// The metric of a tag that names only an asset.
const NO_METRIC: &str = "value";

#[derive(PartialEq)]
pub struct Tagged<'a> {
    pub asset: Option<&'a str>,
    pub metric: &'a str,
}

#[derive(Clone, Copy, PartialEq)]
enum TagPart {
    Asset,
    Metric,
}

struct TagPattern {
    /// The part that each group of the expressions is.
    parts: Vec<TagPart>,
    /// These match the shortest asset, and are tried in turn. The first wants a metric that starts with no
    /// digit, so that `P-101-TEMP` splits after `P-101`. The second takes any.
    shortest: [Regex; 2],
    longest: Regex,
    /// The characters between the parts.
    marks: Vec<char>,
}

#[derive(Default)]
pub struct TagPatterns(Vec<TagPattern>);

impl TagPattern {
    fn new(written: &str) -> Option<TagPattern> {
        let (mut expressions, mut parts, mut marks) = ([const { String::new() }; 3], Vec::new(), Vec::new());
        let mut rest = written.trim();
        while let Some(next) = rest.chars().next() {
            let named = [("{asset}", TagPart::Asset), ("{metric}", TagPart::Metric)];
            let named = named.into_iter().find(|(name, _)| rest.starts_with(name));
            let literal = regex::escape(&next.to_string());
            let pieces = match (named, next) {
                (Some((_, TagPart::Metric)), _) if !parts.contains(&TagPart::Metric) => {
                    ["([^0-9].*?)", "(.+?)", "(.+)"]
                }
                (Some(_), _) => ["(.+?)", "(.+?)", "(.+)"],
                (None, '{' | '}') => return None,
                (None, '*') => [".*"; 3],
                (None, _) => [&*literal; 3],
            };
            marks.extend(Some(next).filter(|c| named.is_none() && *c != '*' && !c.is_alphanumeric()));
            expressions.iter_mut().zip(pieces).for_each(|(expression, piece)| *expression += piece);
            parts.extend(named.map(|(_, part)| part));
            rest = &rest[named.map_or(next.len_utf8(), |(name, _)| name.len())..];
        }
        let compiled =
            expressions.map(|it| RegexBuilder::new(&format!("^{it}$")).case_insensitive(true).build().ok());
        let [first, second, longest] = compiled;
        Some(TagPattern { shortest: [first?, second?], longest: longest?, marks, parts })
            .filter(|it| !it.parts.is_empty())
    }

    /// A part that is named more than once runs from its first place to its last.
    fn split_by<'a>(&self, expression: &Regex, tag: &'a str) -> Option<Tagged<'a>> {
        let found = expression.captures(tag)?;
        let text = |wanted: TagPart| {
            let mut groups = found.iter().skip(1).zip(&self.parts).filter(|(_, part)| **part == wanted);
            let first = groups.next()?.0?;
            Some(tag[first.start()..groups.last().and_then(|(last, _)| last).unwrap_or(first).end()].trim())
        };
        Some(Tagged { asset: text(TagPart::Asset), metric: text(TagPart::Metric).unwrap_or(NO_METRIC) })
            .filter(|it| it.asset != Some(""))
    }

    fn split<'a>(&self, tag: &'a str) -> Option<Tagged<'a>> {
        self.shortest.iter().find_map(|expression| self.split_by(expression, tag))
    }
}

impl TagPatterns {
    pub fn new(written: &[String]) -> Result<TagPatterns, OptionError> {
        let pattern = |written: &String| {
            TagPattern::new(written).ok_or_else(|| OptionError::InvalidTag(written.clone()))
        };
        written.iter().map(pattern).collect::<Result<_, _>>().map(TagPatterns)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Whether every tag that fits names its asset.
    pub fn name_assets(&self) -> bool {
        !self.is_empty() && self.0.iter().all(|pattern| pattern.parts.contains(&TagPart::Asset))
    }

    /// By the first pattern that fits.
    pub fn split<'a>(&self, tag: &'a str) -> Option<Tagged<'a>> {
        self.0.iter().find_map(|pattern| pattern.split(tag))
    }

    /// Whether a heading that fits no pattern is made like a tag all the same.
    pub fn resemble(&self, heading: &str) -> bool {
        self.0.iter().flat_map(|pattern| &pattern.marks).any(|mark| *mark != ' ' && heading.contains(*mark))
    }

    /// Makes a note of how the first ambiguous tag is split, if there is one.
    pub fn note_doubt<'a>(&self, mut tags: impl Iterator<Item = &'a str>) -> Option<String> {
        tags.find_map(|tag| {
            let (pattern, taken) = self.0.iter().find_map(|pattern| Some((pattern, pattern.split(tag)?)))?;
            let (asset, metric) = (excerpt(taken.asset?), excerpt(taken.metric));
            (pattern.split_by(&pattern.longest, tag)? != taken).then(|| {
                format!(
                    "`{}` is read as the asset `{asset}` and the metric `{metric}`; \
                     for a longer asset, repeat it in --tag, as in {{asset}}.{{asset}}.{{metric}}",
                    excerpt(tag)
                )
            })
        })
    }
}
