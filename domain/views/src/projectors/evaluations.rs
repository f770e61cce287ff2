//! Projects evaluations.

use techlog_model::records::episode::Episode;
use techlog_model::records::evaluation::{Clause, Evaluation, EvaluationParameter, RelatedParameter};
use techlog_model::{Event, Id, Kind};

use crate::store::{Facet, Key, StoredRecord, ViewWriter, facet_keys, pack_fields};

pack_fields!(
    Evaluation { id, name, description, condition, result, reason, at, asset, rule, version, late, parameters, clauses, withdrawn }
    EvaluationParameter { name, description, value, at, window_from, item, classes, related, forecast }
    RelatedParameter { parameter, name, description, classes }
    Clause { text, result, reason }
);

impl StoredRecord for Evaluation {
    fn index_keys(&self) -> Vec<Key> {
        let status = if self.withdrawn { "withdrawn" } else { self.result.as_str() };
        let facets = [
            (Facet::Rule, self.rule.as_deref()),
            (Facet::Status, Some(status)),
            (Facet::Asset, self.asset.as_deref()),
        ];
        let mut keys = facet_keys(self, facets);
        keys.extend(
            self.rule
                .is_none()
                .then(|| Key::about(Kind::Evaluation, &Kind::Condition.with(&self.condition), &self.id)),
        );
        keys
    }

    fn is_withdrawn(&self) -> bool {
        self.withdrawn
    }
}

pub(super) fn project(writer: &mut ViewWriter, event: &Event) {
    match event {
        Event::EvaluationRecorded(evaluation) => writer.insert(&**evaluation),
        Event::EpisodeRevised(revised) => {
            withdraw(writer, &revised.id, [&revised.evaluation, &revised.cleared_by])
        }
        Event::EpisodeWithdrawn(change) => withdraw(writer, &change.id, [&None; 2]),
        Event::RevisionRecorded(revision) if revision.item.kind == Kind::Evaluation => {
            writer.update(&revision.item.id, |evaluation: &mut Evaluation| evaluation.withdrawn = true);
        }
        _ => {}
    }
}

/// Withdraws the evaluations that fired and cleared the episode, except those in `kept`.
fn withdraw(writer: &mut ViewWriter, episode: &Id, kept: [&Option<Id>; 2]) {
    let Some(Episode { evaluation, cleared_by, .. }) = writer.view().record(episode) else { return };
    for id in [evaluation, cleared_by].iter().filter(|id| !kept.contains(id)).flatten() {
        writer.update(id, |evaluation: &mut Evaluation| evaluation.withdrawn = true);
    }
}
