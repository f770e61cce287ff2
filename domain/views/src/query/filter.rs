//! Filters: which ones each kind of record takes, and the facets that they stand for.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use techlog_model::text::{excerpt, folded, suggestion};
use techlog_model::{Code, Id, Kind, Ref, Refusal, SortOrder, Time, When, limits};

use crate::store::{Facet, about, words_of};

#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Filter {
    pub asset: Option<Id>,
    pub model: Option<Id>,
    pub status: Option<Id>,
    pub rule: Option<Id>,
    pub class: Option<Id>,
    pub request: Option<Id>,
    /// Another record that these are about, as `kind:id`.
    pub item: Option<String>,
    /// A state's, message's, relationship's or event's type, or a rejection's code.
    #[serde(rename = "type")]
    pub of_type: Option<Id>,
    pub priority: Option<Id>,
    /// `name=value`: on assets that have this property, of their own or not.
    pub property: Option<String>,
    /// On assets that are fitted to this one, at any depth.
    pub parent: Option<Id>,
    /// Words that must all be in the text.
    pub text: Option<String>,
    /// Parts of words, in any case, that must all be in an asset's, a request's or an order's id or text.
    pub search: Option<String>,
    /// The person or team that a request is assigned to, in any case.
    pub assignee: Option<Id>,
    /// From this time on.
    pub from: Option<When>,
    /// Up to and including this time. A date means the end of that day.
    pub to: Option<When>,
    /// Last first.
    pub reverse: Option<bool>,
    #[schemars(range(min = 1, max = 1000))]
    pub limit: Option<usize>,
    /// The `next` of the page before.
    pub cursor: Option<String>,
    /// A position or a recorded time: answer with what was known then. A whole number is always a position,
    /// never an epoch, and one past the end of the log is refused. A position counts with all that its input
    /// caused.
    #[serde(alias = "as-of")]
    pub as_of: Option<String>,
}

/// The filters that a kind takes beyond `class`, `from` and `to`, and its statuses.
fn vocabulary(kind: Kind) -> (&'static str, &'static str) {
    match kind {
        Kind::Asset => ("asset model property parent search", "active retired"),
        Kind::Observation => ("asset model item text", "untriaged dismissed"),
        Kind::Relationship => ("item type", ""),
        Kind::Consequence => ("item request", ""),
        Kind::Episode => {
            ("asset model rule request type item property parent", "active cleared held withdrawn")
        }
        Kind::State => ("asset model request item type", "current ended anticipated late withdrawn"),
        Kind::StateType => ("asset model item", ""),
        Kind::Ascription => ("item", "suspected confirmed ruled_out"),
        Kind::Condition => ("rule", ""),
        Kind::Evaluation => ("asset model rule request item", "true false unknown withdrawn"),
        Kind::Message => (
            "asset model request item type text",
            "draft approved queued sent failed acknowledged replaced withdrawn overdue",
        ),
        Kind::Envelope => ("item", "queued sent failed cancelled"),
        Kind::Request => (
            "asset model rule priority text property parent search assignee",
            "open accepted ordered completed rejected cancelled unfinished overdue flagged watching effective ineffective",
        ),
        Kind::Order => ("asset model request search", ""),
        Kind::Activity => ("asset item", "planned done"),
        Kind::Rule => ("", "active removed"),
        Kind::Shelf => ("asset rule", ""),
        Kind::Rejection => ("type", ""),
        Kind::Photo => ("item request", "attached removed"),
        Kind::Model | Kind::Person | Kind::Organisation | Kind::Document | Kind::Project | Kind::Resource => {
            ("", "")
        }
    }
}

pub(super) fn invalid(message: String) -> Refusal {
    Code::InvalidValue.because(message)
}

fn among(what: &str, value: &str, known: &str) -> Result<(), Refusal> {
    if known.split(' ').any(|word| word == value) {
        return Ok(());
    }
    let near = suggestion(value, known.split(' '));
    Err(invalid(format!(
        "`{}` is not a {what}{}",
        excerpt(value),
        if near.is_empty() { format!("; use {}", known.replace(' ', ", ")) } else { near }
    )))
}

impl Filter {
    pub fn page_size(&self) -> Result<usize, Refusal> {
        match self.limit.unwrap_or(limits::PAGE_RECORDS) {
            size @ 1..=limits::PAGE_RECORDS => Ok(size),
            size => Err(invalid(format!("a `limit` of {size} is outside 1 to {}", limits::PAGE_RECORDS))),
        }
    }

    pub(super) fn order(&self) -> SortOrder {
        if self.reverse == Some(true) { SortOrder::Descending } else { SortOrder::Ascending }
    }

    pub(super) fn resumed(&self) -> Result<Option<Vec<u8>>, Refusal> {
        self.cursor.as_ref().map(hex::decode).transpose().map_err(|_| Filter::bad_cursor())
    }

    pub fn bad_cursor() -> Refusal {
        invalid("`cursor` is not the `next` of an earlier page".into())
    }

    pub fn period(&self, zone: chrono_tz::Tz) -> Result<(Time, Time), Refusal> {
        let from = self.from.map_or(Ok(Time::MIN), |from| from.resolve(zone));
        let to = self.to.map_or(Ok(Time::MAX), |to| to.resolve_end(zone));
        from.and_then(|from| Ok((from, to?))).map_err(|cause| Code::InvalidTime.because(cause))
    }

    /// The names of the filters that are set, beyond the time range and the paging.
    pub fn named(&self) -> impl Iterator<Item = &'static str> {
        let ids = [
            ("asset", &self.asset),
            ("model", &self.model),
            ("status", &self.status),
            ("rule", &self.rule),
            ("class", &self.class),
            ("request", &self.request),
            ("type", &self.of_type),
            ("priority", &self.priority),
            ("parent", &self.parent),
            ("assignee", &self.assignee),
        ];
        let texts = [
            ("item", &self.item),
            ("text", &self.text),
            ("property", &self.property),
            ("search", &self.search),
        ];
        ids.map(|(name, id)| id.as_ref().map(|_| name))
            .into_iter()
            .chain(texts.map(|(name, text)| text.as_ref().map(|_| name)))
            .flatten()
    }

    pub(super) fn facets(&self, kind: Kind) -> Result<Vec<(Facet, Id)>, Refusal> {
        let (filters, statuses) = vocabulary(kind);
        let allowed: Vec<&str> = filters
            .split_whitespace()
            .chain((!statuses.is_empty()).then_some("status"))
            .chain(["class"])
            .collect();
        if let Some(name) = self.named().find(|name| !allowed.contains(name)) {
            return Err(invalid(format!(
                "{} have no `{name}` filter; they have {}",
                kind.plural(),
                allowed.join(", ")
            )));
        }
        self.status
            .iter()
            .try_for_each(|status| among(&format!("status of {}", kind.plural()), status, statuses))?;
        self.priority
            .iter()
            .try_for_each(|priority| among("priority", priority, "low normal high urgent"))?;
        let item = self.item.as_deref().map(str::parse::<Ref>).transpose().map_err(invalid)?;
        let words = self.text.iter().flat_map(|text| words_of(text)).map(|word| (Facet::Word, word));
        let assignee = self.assignee.as_deref().map(|name| Id::new(folded(name)));
        let fields = [
            (Facet::Assignee, &assignee),
            (Facet::Class, &self.class),
            (Facet::Request, &self.request),
            (Facet::Asset, &self.asset),
            (Facet::Model, &self.model),
            (Facet::Rule, &self.rule),
            (Facet::Type, &self.of_type),
            (Facet::Priority, &self.priority),
            (Facet::Status, &self.status),
        ];
        let fields = fields.into_iter().filter_map(|(facet, value)| Some((facet, value.clone()?)));
        let mut facets: Vec<_> = item.iter().map(about).chain(words).chain(fields).collect();
        if let [.., (facet @ Facet::Priority, _), (Facet::Status, status)] = &mut facets[..]
            && status.as_str() == "unfinished"
        {
            *facet = Facet::UnfinishedAt;
            facets.pop();
        }
        Ok(facets)
    }
}
