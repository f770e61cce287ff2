//! Requests, orders and activities.

use techlog_domain::Kind;
use techlog_domain::records::activity::Activity;
use techlog_domain::records::comment::Comment;
use techlog_domain::records::order::WorkOrder;
use techlog_domain::records::request::Request;

use super::{Export, Number};
use crate::p21::Param::Unset;
use crate::words;

impl Export<'_> {
    pub(super) fn request(&mut self, request: Request, number: Number) {
        put!(self, number, "WORK_REQUEST", &request.id, "1", request.description.as_deref(), &*request.title);
        add!(self, "WORK_REQUEST_STATUS", request.status.as_str(), number);
        let asset = self.refer_to(Kind::Asset, request.asset.as_ref());
        let model = self.refer_to(Kind::Model, request.model.as_ref());
        let affected = Vec::from_iter(asset.into_iter().chain(model));
        if !affected.is_empty() {
            add!(self, "AFFECTED_ITEMS_ASSIGNMENT", number, affected);
        }
        let earlier = self.refer_to(Kind::Request, request.repeat_of.as_ref());
        self.time(number, words::RAISED, request.raised_at);
        self.time(number, words::FINISHED, request.finished_at);
        self.field(number, "repeat_of", earlier.and(request.repeat_of));
        self.field(number, "priority", request.priority);
        self.field(number, "rule", request.rule);
        self.field(number, "group", request.group);
        self.field(number, "class", request.class);
        self.text_field(number, "note", request.note.as_deref());
        self.field(number, "outcome", request.outcome);
        self.field(number, "planned", request.planned);
        let report = self.refer_to(Kind::Observation, request.observation.as_ref());
        self.field(number, "observation", report.and(request.observation));
        self.classify(number, request.failure_code.as_slice(), Some(words::FAILURE_CODE));
        self.involve_by_name(number, words::ASSIGNEE, request.assignee.as_ref());
        self.time(number, words::DUE, request.due);
        for comment in self.reader.view().comments(&request.id, usize::MAX) {
            self.comment(comment, number);
        }
        self.follow::<WorkOrder>(&Kind::Request.with(&request.id));
    }

    fn comment(&mut self, Comment { text, at, by, actor }: Comment, of: Number) {
        let comment = self.describe(of, &text);
        self.classify(comment, &[words::COMMENT.into()], None);
        self.time(comment, words::CREATED, at);
        self.involve_by_name(comment, words::AUTHOR, by.or(actor).as_ref());
    }

    pub(super) fn order(&mut self, order: WorkOrder, number: Number) {
        let requests = self.refer_to_all(Kind::Request, &order.requests);
        put!(self, number, "WORK_ORDER", &*order.name, order.description.as_deref(), requests);
        self.identify(number, &order.id);
        self.time(number, words::ISSUED, order.issued_at);
        self.time(number, words::FINISHED, order.completed_at);
        self.classify(number, order.failure_code.as_slice(), Some(words::FAILURE_CODE));
        self.text_field(number, "note", order.note.as_deref());
        self.field(number, "destination", order.destination);
    }

    pub(super) fn activity(&mut self, activity: Activity, number: Number) {
        let (id, name, text) = (&activity.id, &*activity.name, activity.description.as_deref());
        let method = share!(self, "ACTIVITY_METHOD", name, Unset, Unset, name);
        let order = self.refer_to(Kind::Order, activity.order.as_ref());
        let plan = self.refer_to(Kind::Activity, activity.plan.as_ref());
        if activity.planned {
            match order {
                Some(order) => put!(self, number, "DIRECTED_ACTIVITY", id, name, text, method, order),
                None => put!(self, number, "ACTIVITY", id, name, text, method),
            }
            self.field(number, "plan", &activity.plan);
        } else {
            put!(self, number, "ACTIVITY_ACTUAL", id, name, text, method);
            if let Some(plan) = plan {
                add!(self, "ACTIVITY_HAPPENING", "carries out", Unset, number, plan);
            }
            self.field(number, "order", &activity.order);
        }
        if let Some(asset) = self.refer_to(Kind::Asset, activity.asset.as_ref()) {
            add!(self, "APPLIED_ACTIVITY_ASSIGNMENT", number, vec![asset], words::SUBJECT);
        }
        self.time(number, words::START, activity.at);
        self.time(number, words::END, activity.until);
    }
}
