//! Counts work that was done apart from a service rule as a service of that rule.

use techlog_model::records::request::{CreditRequest, Credited, Request, RequestStatus};
use techlog_model::records::rule::RuleRecord;
use techlog_model::text::excerpt;
use techlog_model::{Code, Declined, Event};

use crate::context::{Decision, DecisionContext};

pub(crate) fn credit(context: &DecisionContext, CreditRequest { id, rule }: CreditRequest) -> Decision {
    let (request, record): (Request, RuleRecord) = (context.fetch(&id)?, context.fetch(&rule)?);
    if request.rule.as_ref() == Some(&rule) {
        return Err(Declined::duplicate(&id));
    }
    let Some(group) = context.facts.group_of_requests(&rule).filter(|_| record.is_service()) else {
        let message = format!("`{}` is not an `every` rule in force that raises requests", excerpt(&rule));
        return Err(Code::InvalidValue.because(message).into());
    };
    let obstacle = match (&request.rule, request.status, &request.asset) {
        (Some(other), ..) => format!("belongs to the rule `{}`, and a request has only one", excerpt(other)),
        (_, RequestStatus::Completed, Some(_)) => {
            return Ok(Event::RequestCredited(Credited { id, rule, group }.into()));
        }
        (_, RequestStatus::Completed, None) => "is about no asset".into(),
        (_, status, _) => format!("is {status}; only completed work counts as a service"),
    };
    Err(Code::ForbiddenMove.because(format!("the request `{}` {obstacle}", excerpt(&id))).into())
}
