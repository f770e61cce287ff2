//! Requests, orders and activities.

use serde_json::{Value, json};
use techlog_domain::records::request::RequestStatus;
use techlog_domain::{Id, Kind};

use super::assignments::Assignments;
use super::builder::{CommandBuilder, assigned_text};
use super::names;
use super::node::ArmInstance;
use crate::{Error, words};

/// The last of its statuses that has a name in our life cycle.
fn request_status(request: &ArmInstance) -> Option<RequestStatus> {
    request.attached(&["WORK_REQUEST_STATUS"]).iter().rev().find_map(|node| {
        let written = node.term(0)?;
        let status =
            RequestStatus::ALL.iter().find(|status| written.eq_ignore_ascii_case(status.as_str()))?;
        node.keep();
        Some(*status)
    })
}

impl CommandBuilder<'_> {
    pub(super) fn request(&mut self, node: &ArmInstance) -> Result<Value, Error> {
        let (due, assignee) = (self.assigned.date(words::DUE), self.assigned.party(words::ASSIGNEE));
        let at = self.time(words::RAISED);
        let description = self.description_and_comments(node)?;
        let title =
            [node.text(3), description.as_deref()].into_iter().flatten().find(|text| !text.trim().is_empty());
        let mut affected = |kind| self.only(node.attached(&["AFFECTED_ITEMS_ASSIGNMENT"]), 1, kind);
        let (asset, model) = (affected(Kind::Asset), affected(Kind::Model));
        // The request does not wait for its report, which may have been made during its own work.
        let report = self.assigned.field("observation").and_then(|id| id.as_str().map(Id::new));
        let (assignee, failure_code) = (self.name_of(assignee), self.assigned.class(words::FAILURE_CODE));
        let finished = self.status(node, &at);
        self.request_updates(json!({"to": assignee, "due": due}), finished.as_ref(), &failure_code);
        Ok(json!({
            "asset": asset,
            "model": model,
            "title": title.map(String::from).or_else(|| names::assigned_name(node)).unwrap_or(self.item.id.to_string()),
            "description": description,
            "finished": finished,
            "at": at,
            "assignee": assignee,
            "due": due,
            "failure_code": failure_code,
            "observation": report.map(|id| self.import.prefixed(&Kind::Observation.with(&id))),
        }))
    }

    fn request_updates(&mut self, assigned: Value, finished: Option<&Value>, failure_code: &Option<String>) {
        if !assigned["to"].is_null() || !assigned["due"].is_null() {
            self.update("request.assign", assigned);
        }
        if let Some(priority) = self.assigned.fields.get("priority") {
            self.update("request.prioritise", json!({"priority": priority}));
        }
        let Some(finished) = finished else { return };
        let (at, note) = (&finished["at"], &finished["note"]);
        match finished["status"].as_str() {
            Some("rejected") => self.update("request.reject", json!({"at": at, "note": note})),
            Some("cancelled") => self.update("request.cancel", json!({"at": at, "note": note})),
            _ => {
                self.update("request.complete", json!({"at": at, "note": note, "failure_code": failure_code}))
            }
        }
    }

    /// A DEX assigns the description as a text. Every further text is a comment.
    fn description_and_comments(&mut self, request: &ArmInstance) -> Result<Option<String>, Error> {
        let mut description = request.text(2).map(String::from);
        for assignment in std::mem::take(&mut self.assigned.texts) {
            let Some(text) = assigned_text(&assignment) else { continue };
            let mut assigned = Assignments::of(std::slice::from_ref(&assignment))?;
            let is_comment =
                assigned.classes.iter().any(|(_, class)| class.eq_ignore_ascii_case(words::COMMENT));
            if description.is_none() && !is_comment {
                description = Some(text);
                continue;
            }
            let (at, by) = (assigned.main_date(words::CREATED), self.name_of(assigned.party(words::AUTHOR)));
            let comment = json!({"text": text, "at": self.or_file_time(at), "by": by});
            self.out.notes.push(self.command("request.comment", comment));
        }
        Ok(description)
    }

    /// Moves the request on, or gives how it was finished.
    fn status(&mut self, node: &ArmInstance, at: &str) -> Option<Value> {
        let (note, outcome) = (self.assigned.field("note"), self.assigned.field("outcome"));
        match request_status(node) {
            None => {
                let has_status = !node.attached(&["WORK_REQUEST_STATUS"]).is_empty();
                self.doubt_if(has_status, "a request has no status that Techlog knows, so it is open");
            }
            Some(RequestStatus::Open) => {}
            // Its order moves it on. Another tool's file may lack the order.
            Some(RequestStatus::Ordered) if note.is_none() && node.population.is_own => {}
            Some(RequestStatus::Accepted | RequestStatus::Ordered) => {
                self.out.moves.push(self.command("request.accept", json!({"at": at, "note": note})));
            }
            Some(status) => {
                let at = self.assigned.date(words::FINISHED);
                return Some(
                    json!({"status": status, "at": self.or_file_time(at), "note": note, "outcome": outcome}),
                );
            }
        }
        None
    }

    pub(super) fn order(&mut self, node: &ArmInstance) -> Value {
        let completed = self.assigned.date(words::FINISHED).map(|at| {
            json!({"at": at, "note": self.assigned.field("note"), "failure_code": self.assigned.class(words::FAILURE_CODE)})
        });
        // Completing an order would also complete a request that has been reopened since.
        let is_finished =
            |request: &ArmInstance| request_status(request).is_some_and(|status| !status.is_unfinished());
        if let Some(completed) = completed.clone().filter(|_| node.links(2).iter().all(is_finished)) {
            self.update("order.complete", completed);
        }
        json!({
            "completed": completed,
            "name": node.text(0),
            "description": node.text(1),
            "requests": self.known.ids(node, 2, Kind::Request),
            "at": self.time(words::ISSUED),
        })
    }

    pub(super) fn activity(&mut self, node: &ArmInstance) -> Value {
        let method = node.link(3).and_then(|method| method.keep().term(0));
        let name = node.text(1).map(String::from).or_else(|| names::assigned_name(node)).or(method);
        let mut items = node.attached(&["APPLIED_ACTIVITY_ASSIGNMENT"]);
        items.sort_by_cached_key(|to| {
            !to.role(2).is_some_and(|role| role.eq_ignore_ascii_case(words::SUBJECT))
        });
        json!({
            "name": name.unwrap_or(self.item.id.to_string()),
            "description": node.text(2),
            "planned": node.name != "ACTIVITY_ACTUAL",
            "asset": self.only(items, 1, Kind::Asset),
            "order": self.known.id(node, 4, Kind::Order),
            "plan": self.only(node.attached(&["ACTIVITY_HAPPENING"]), 3, Kind::Activity),
            "at": self.time(words::START),
            "until": self.assigned.date(words::END),
        })
    }
}
