//! Why a request exists: its episodes, with the rule, the evaluation and the readings of each.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use techlog_model::records::condition::Condition;
use techlog_model::records::consequence::Consequence;
use techlog_model::records::episode::Episode;
use techlog_model::records::evaluation::{Evaluation, Truth};
use techlog_model::records::observation::Row;
use techlog_model::records::request::Request;
use techlog_model::{Id, Kind, Ref, Refusal, SortOrder};

use crate::query::page::RECORDS_EXAMINED;
use crate::query::{ObservationFacts, Reader};
use crate::store::{Facet, about};

const EPISODES_SHOWN: usize = 3;
const LINKS_TRIED: usize = 100;
const REVISIONS_SHOWN: usize = 10;
const READINGS_SHOWN: usize = 20;

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct Explanation {
    pub request: Request,
    /// Who raised it, if a person did.
    pub raised_by: Option<Id>,
    /// The first three episodes, and the latest. Withdrawn ones are given only if no other is left.
    pub episodes: Vec<Evidence>,
    /// What revisions made of its episodes, in plain words. At most the latest ten.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub revisions: Vec<String>,
    /// Observations that people linked to it.
    pub observations: Vec<ObservationFacts>,
    /// Earlier repairs of the same fault, oldest first.
    pub earlier_repairs: Vec<Request>,
    /// Some of its evidence is above the reader's clearance, and is left out.
    #[serde(default)]
    pub evidence_withheld: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct Evidence {
    pub episode: Episode,
    /// The version of the rule that fired.
    pub condition: Option<Condition>,
    pub evaluation: Option<Evaluation>,
    /// From the start of the wait to the firing, or a composite's members. At most the first and last ten.
    pub readings: Vec<ObservationFacts>,
    pub readings_left_out: usize,
}

impl Reader<'_> {
    pub fn why(&self, id: &Id) -> Result<Explanation, Refusal> {
        let request: Request = self.record(id)?;
        let item = Kind::Request.with(id);
        let attached = |order| {
            let ids = self.view.ids(Kind::Episode, (Facet::Request, id.clone()), order);
            ids.filter_map(|id| self.record::<Episode>(&id).ok())
        };
        let revised =
            attached(SortOrder::Descending).take(RECORDS_EXAMINED).filter_map(|episode| episode.revision());
        let mut revisions = Vec::from_iter(revised.take(REVISIONS_SHOWN));
        revisions.reverse();
        let attached = |order| attached(order).filter(|episode| !episode.withdrawn);
        let mut episodes: Vec<Episode> = attached(SortOrder::Ascending).take(EPISODES_SHOWN).collect();
        let latest = attached(SortOrder::Descending).next().filter(|latest| !episodes.contains(latest));
        episodes.extend(latest);
        if episodes.is_empty() {
            episodes = self.linked(&item);
            episodes.truncate(EPISODES_SHOWN);
        }
        let by_rules: Vec<Id> =
            self.linked::<Episode>(&item).into_iter().filter_map(|episode| episode.observation).collect();
        let linked =
            self.linked::<Consequence>(&item).into_iter().filter(|c| !by_rules.contains(&c.observation));
        let repairs = request
            .faults()
            .first()
            .map(|fault| self.view.fault_requests(fault).completions)
            .unwrap_or_default();
        let earlier =
            repairs.into_iter().filter(|(at, other)| *at <= request.raised_at && *other != request.id);
        let stamp = self.view.stamp(&item).unwrap_or_default();
        Ok(Explanation {
            evidence_withheld: !self.sees_everything() && self.withholds_evidence(&item),
            raised_by: stamp.actor.or(stamp.by).filter(|_| request.episodes == 0 && !request.raised_by_rule),
            observations: linked
                .filter_map(|c| self.observation(&c.observation).ok())
                .map(|row| ObservationFacts::of(self.view, row))
                .collect(),
            earlier_repairs: earlier.filter_map(|(_, other)| self.record(&other).ok()).collect(),
            episodes: episodes.into_iter().map(|episode| self.evidence(episode)).collect(),
            revisions,
            request,
        })
    }

    /// What `why` said at a position of the log, in a line: the latest firing by then, or else the report or
    /// the description.
    pub fn grounds(&self, request: &Request, position: u64) -> Option<String> {
        let ids = |order| self.view.ids(Kind::Episode, (Facet::Request, request.id.clone()), order);
        // If too many have fired since to look through, the first one still tells why.
        let tried =
            ids(SortOrder::Descending).take(RECORDS_EXAMINED).chain(ids(SortOrder::Ascending).take(1));
        let mut episodes = tried.filter_map(|id| self.view.record_at::<Episode>(&id, position));
        let was_evidence = |episode: &Episode| {
            episode.request.as_ref() == Some(&request.id)
                && !episode.withdrawn
                && self.allows(&Kind::Episode.with(&episode.id))
        };
        let Some(episode) = episodes.find(was_evidence) else {
            let report = request.observation.as_ref().and_then(|id| self.observation(id).ok());
            let reported = report.and_then(|row| row.observation.details?.description);
            return request.description.clone().or(reported.map(|text| format!("Reported: {text}")));
        };
        let evaluation = episode.evaluation.as_ref().and_then(|id| self.record::<Evaluation>(id).ok());
        let (clauses, parameters) = evaluation.map(|it| (it.clauses, it.parameters)).unwrap_or_default();
        let held =
            clauses.into_iter().filter(|clause| clause.result == Truth::True).map(|clause| clause.text);
        let values = parameters.iter().map(|parameter| format!("{} = {}", parameter.name, parameter.value));
        let (held, values) = (Vec::from_iter(held).join("; "), Vec::from_iter(values).join(", "));
        let parts = [("Rule ", &*episode.rule), (": ", &held), (", with ", &values)];
        Some(
            parts
                .iter()
                .filter(|(_, text)| !text.is_empty())
                .flat_map(|(lead, text)| [*lead, text])
                .collect(),
        )
    }

    /// What people have reported that is linked to the request, the latest link first.
    pub fn reports_behind(&self, request: &Id) -> impl Iterator<Item = ObservationFacts> {
        let ids =
            self.view.ids(Kind::Consequence, about(&Kind::Request.with(request)), SortOrder::Descending);
        let links = ids.take(LINKS_TRIED).filter_map(|id| self.record::<Consequence>(&id).ok());
        let rows = links.filter_map(|link| self.observation(&link.observation).ok());
        rows.filter(|row| row.observation.is_report()).map(|row| ObservationFacts::of(self.view, row))
    }

    /// Whether any of the request's episodes is still going on.
    pub fn has_active_fault(&self, request: &Id) -> bool {
        let facets = vec![(Facet::Request, request.clone()), (Facet::Status, "active".into())];
        let mut active = self.view.find_with::<Episode>(facets, SortOrder::Ascending);
        active.any(|episode| self.allows(&Kind::Episode.with(&episode.id)))
    }

    fn withholds_evidence(&self, request: &Ref) -> bool {
        [Kind::Episode, Kind::Consequence].into_iter().any(|kind| {
            let ids = self.view.ids(kind, about(request), SortOrder::Descending);
            ids.take(RECORDS_EXAMINED).any(|id| !self.allows(&kind.with(&id)))
        })
    }

    fn evidence(&self, episode: Episode) -> Evidence {
        let evaluation = episode.evaluation.as_ref().and_then(|id| self.record::<Evaluation>(id).ok());
        let condition =
            evaluation.as_ref().and_then(|evaluation| self.record::<Condition>(&evaluation.condition).ok());
        let mut rows = self.readings(&episode, evaluation.as_ref());
        rows.sort_by_key(Row::key);
        rows.dedup_by_key(|row| row.key());
        let readings_left_out = rows.len().saturating_sub(READINGS_SHOWN);
        if readings_left_out > 0 {
            rows.drain(READINGS_SHOWN / 2..READINGS_SHOWN / 2 + readings_left_out);
        }
        let readings = rows.into_iter().map(|row| ObservationFacts::of(self.view, row)).collect();
        Evidence { episode, condition, evaluation, readings, readings_left_out }
    }

    fn readings(&self, episode: &Episode, evaluation: Option<&Evaluation>) -> Vec<Row> {
        if let (Some(composite), Some(_)) = (&episode.observation, episode.members) {
            return self
                .relatives(composite, true)
                .take(RECORDS_EXAMINED)
                .filter_map(|id| self.view.observation(&id))
                .collect();
        }
        let parameters = evaluation.map_or(&[][..], |evaluation| &evaluation.parameters);
        let used = parameters.iter().filter_map(|parameter| parameter.item.as_ref().map(|item| &item.id));
        let mut rows: Vec<Row> =
            used.chain(&episode.observation).filter_map(|id| self.observation(id).ok()).collect();
        // What arrived after the firing had no part in it.
        let fired = evaluation
            .and_then(|evaluation| self.view.stamp(&Kind::Evaluation.with(&evaluation.id)))
            .map_or(0, |stamp| stamp.position);
        let took_part = |row: &Row| {
            row.stamp.position < fired
                && parameters.iter().any(|p| row.observation.values.get(&p.name).is_some())
                && self.allows_row(row)
        };
        let start = parameters
            .iter()
            .filter_map(|parameter| parameter.window_from)
            .fold(episode.since, std::cmp::min);
        if let Some(asset) = episode.asset.as_ref().filter(|_| start < episode.fired_at) {
            let span = (start, 0)..=(episode.fired_at, u64::MAX);
            rows.extend(
                self.view
                    .each_row(asset, span, SortOrder::Ascending)
                    .take(RECORDS_EXAMINED)
                    .filter(took_part),
            );
        }
        rows
    }
}
