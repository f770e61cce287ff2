//! Counts work that was raised apart from a service rule as a service of that rule.

use techlog_model::records::request::{CreditRequest, Credited, Request};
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
        (_, _, None) => "is about no asset".into(),
        (_, status, _) if status.is_dismissed() => format!("is {status}, so it is no service"),
        _ => {
            let credited = Request { rule: Some(rule.clone()), group: group.clone(), class: None, ..request };
            let other = context.unfinished_like(&credited);
            match other.filter(|_| credited.status.is_unfinished()) {
                Some(other) => format!(
                    "is unfinished, and so is {} for the same service; finish or cancel one",
                    excerpt(&other)
                ),
                None => return Ok(Event::RequestCredited(Credited { id, rule, group }.into())),
            }
        }
    };
    Err(Code::ForbiddenMove.because(format!("the request `{}` {obstacle}", excerpt(&id))).into())
}
