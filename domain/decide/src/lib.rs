//! Techlog's use cases, one to a file: a command and what is known give an event or a refusal.
//!
//! All that is known comes through [`Facts`], so nothing here knows of rules or indexes.

mod admissible;
mod annotate;
mod approve;
mod ascribe_state;
mod assign_request;
mod assign_security;
mod comment_on_request;
mod complete_order;
mod context;
mod create_message;
mod credit_request;
mod define_condition;
mod define_state_type;
mod dismiss_report;
mod end_state;
mod facts;
mod imported;
mod imported_changes;
mod issue_order;
mod move_message;
mod move_request;
mod observe_state;
mod prompt_destination;
mod raise_request;
mod rebaseline_asset;
mod record_activity;
mod record_attempt;
mod record_consequence;
mod record_evaluation;
mod record_observation;
mod record_photo;
mod record_revision;
mod record_token;
mod register_asset;
mod register_item;
mod register_model;
mod relate;
mod remove_photo;
mod reopen_request;
mod report_drops;
mod retire_asset;
mod retract_observation;
mod send_message;
mod set_properties;
mod shelve_rule;

pub use admissible::{check_input, check_time};
pub use context::{Decision, DecisionContext};
pub use facts::Facts;
pub use record_attempt::record_attempt;
pub use record_observation::{ReadingDecision, decide_reading};
pub use record_photo::record as record_photo;
pub use record_token::record as record_token;
pub use report_drops::{confirm_drops, notice_drop};
use techlog_model::records::security::check_level;
use techlog_model::text::excerpt;
use techlog_model::{Cause, Code, Command, Declined, Submission};

/// Decides a command. The cause that it gives has no derived events yet.
pub fn decide(context: &DecisionContext, submission: Submission) -> Result<Cause, Declined> {
    let Submission { mut command, by, key, security, gist } = submission;
    let creates = command.creates();
    let digest = (key.is_some() || creates.is_some()).then(|| command.digest(&security));
    if let Some((key, (known, id))) =
        key.as_ref().and_then(|key| Some((key, context.facts.command_with_key(key)?)))
    {
        let reused = format!("the key `{}` was used for another command; use a new key", excerpt(key));
        return Err(if [&digest, &gist].contains(&&Some(known)) {
            Declined::Duplicate(id)
        } else {
            Code::KeyReused.because(reused).into()
        });
    }
    if let Some(item) = creates.filter(|item| context.facts.creating_command(item) == digest) {
        return Err(Declined::duplicate(&item.id));
    }
    if context.imported {
        let known = imported::already_there(context, &command);
        if let Some(id) = known.or_else(|| imported_changes::already_seen(context, &command, by.as_ref())) {
            return Err(Declined::duplicate(&id));
        }
        imported_changes::check_same_asset(context, &command)?;
    }
    if let Some(level) = &security {
        check_level(context.settings, level)?;
    }
    if let Command::RecordObservation(record) = &mut command {
        record.security = security.clone();
    }
    let input = use_case(context, command)?;
    if security.is_some() && !input.creates_record() {
        return Err(Code::UnknownField
            .because("this command creates no record; use `security.assign`")
            .into());
    }
    Ok(Cause { by, key, digest: gist.or(digest), security, ..Cause::new(context.moment.now, input) })
}

fn use_case(context: &DecisionContext, command: Command) -> Decision {
    match command {
        Command::RecordObservation(command) => record_observation::record(context, *command),
        Command::RegisterAsset(command) => register_asset::register(context, *command),
        Command::RetireAsset(command) => retire_asset::retire(context, *command),
        Command::RebaselineAsset(command) => rebaseline_asset::rebaseline(context, *command),
        Command::ReinstateAsset(command) => retire_asset::reinstate(context, *command),
        Command::RegisterModel(command) => register_model::register(context, *command),
        Command::AssignObservation(command) => annotate::assign_observation(context, *command),
        Command::RelateObservations(command) => relate::relate_observations(context, *command),
        Command::RetractObservation(command) => retract_observation::retract(context, *command),
        Command::DismissReport(command) => dismiss_report::dismiss(context, *command),
        Command::RecordConsequence(command) => record_consequence::record(context, *command),
        Command::DefineStateType(command) => define_state_type::define(context, *command),
        Command::RelateStateTypes(command) => relate::relate_state_types(context, *command),
        Command::AssignStateType(command) => annotate::assign_state_type(context, *command),
        Command::ObserveState(command) => observe_state::observe(context, *command),
        Command::AscribeState(command) => ascribe_state::ascribe(context, *command),
        Command::RelateStates(command) => relate::relate_states(context, *command),
        Command::TransitionState(command) => end_state::transition(context, *command),
        Command::EndState(command) => end_state::end(context, *command),
        Command::RelateAscriptions(command) => relate::relate_ascriptions(context, *command),
        Command::DefineCondition(command) => define_condition::define(context, *command),
        Command::RecordEvaluation(command) => record_evaluation::record(context, *command),
        Command::AssignEvaluation(command) => annotate::assign_evaluation(context, *command),
        Command::CreateMessage(command) => create_message::create(context, *command),
        Command::ApproveMessage(command) => approve::approve_message(context, *command),
        Command::SendMessage(command) => send_message::send(context, *command),
        Command::AcknowledgeMessage(command) => move_message::acknowledge(context, *command),
        Command::WithdrawMessage(command) => move_message::withdraw(context, *command),
        Command::RelateMessages(command) => relate::relate_messages(context, *command),
        Command::TestDestination(command) => prompt_destination::test(context, *command),
        Command::RetryDestination(command) => prompt_destination::retry(context, *command),
        Command::RaiseRequest(command) => raise_request::raise(context, *command),
        Command::AcceptRequest(command) => move_request::accept(context, *command),
        Command::RejectRequest(command) => move_request::reject(context, *command),
        Command::CancelRequest(command) => move_request::cancel(context, *command),
        Command::CompleteRequest(command) => move_request::complete(context, *command),
        Command::CreditRequest(command) => credit_request::credit(context, *command),
        Command::ReopenRequest(command) => reopen_request::reopen(context, *command),
        Command::AssignRequest(command) => assign_request::assign(context, *command),
        Command::PrioritiseRequest(command) => assign_request::prioritise(context, *command),
        Command::CommentOnRequest(command) => comment_on_request::comment(context, *command),
        Command::IssueOrder(command) => issue_order::issue(context, *command),
        Command::CompleteOrder(command) => complete_order::complete(context, *command),
        Command::RecordActivity(command) => record_activity::record(context, *command),
        Command::ShelveRule(command) => shelve_rule::shelve(context, *command),
        Command::UnshelveRule(command) => shelve_rule::unshelve(context, *command),
        Command::AssignApproval(command) => approve::assign(context, *command),
        Command::AssignClass(command) => annotate::assign_class(context, *command),
        Command::AssignDate(command) => annotate::assign_date(context, *command),
        Command::AssignParty(command) => annotate::assign_party(context, *command),
        Command::AssignSecurity(command) => assign_security::assign(context, *command),
        Command::RemovePhoto(command) => remove_photo::remove(context, *command),
        Command::RegisterItem(command) => register_item::register(context, *command),
        Command::TrackMessage(command) => move_message::track(context, *command),
        Command::RecordEnvelope(command) => send_message::record(context, *command),
        Command::RecordRevision(command) => record_revision::record(context, *command),
    }
}
