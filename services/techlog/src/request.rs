//! `techlog request`: raises a work request, or moves one on.

use anyhow::Result;
use clap::{Args, Subcommand};
use serde_json::json;
use techlog_domain::query::{ObservationFacts, Page};
use techlog_domain::records::episode::Episode;
use techlog_domain::records::order::WorkOrder;
use techlog_domain::text::printable;
use techlog_domain::{Code, Id, Kind, Refusal, When};

use crate::cli::Global;
use crate::command::{Attribution, CompletionArgs, MoveArgs, give, look_up};

const PRIORITIES: [&str; 4] = ["low", "normal", "high", "urgent"];

/// Raise a work request, or move one on
#[derive(Subcommand)]
#[command(after_help = "Example:\n  techlog request complete WR-1 --note \"Topped up\"")]
pub enum RequestCommand {
    /// Raise a request by hand
    #[command(after_help = "Example:\n  techlog request raise P-7 \"Replace the seal\" --priority high")]
    Raise {
        /// An asset or, with --design, a model
        subject: Id,
        title: String,
        /// Ask for a change to a model's design
        #[arg(long)]
        design: bool,
        #[arg(long, value_parser = PRIORITIES)]
        priority: Option<String>,
        /// The report that calls for it
        #[arg(long, value_name = "ID")]
        report: Option<Id>,
        #[command(flatten)]
        attribution: Attribution,
    },
    /// Agree that the work is needed
    #[command(after_help = "Example:\n  techlog request accept WR-1")]
    Accept(MoveArgs),
    /// Say who is to do it, or by when
    ///
    /// If two planners assign the same request, the later one wins.
    #[command(after_help = "Example:\n  techlog request assign WR-1 --to \"night shift\" --due 2026-02-01")]
    Assign(AssignArgs),
    /// Change its priority
    ///
    /// A priority that you lower stays low until a more urgent rule of the request's group fires.
    #[command(after_help = "Example:\n  techlog request prioritise WR-1 urgent")]
    Prioritise {
        id: Id,
        #[arg(value_parser = PRIORITIES)]
        priority: String,
        /// Who says so
        #[arg(long, value_name = "NAME")]
        by: Option<Id>,
    },
    /// Add a comment
    #[command(after_help = "Example:\n  techlog request comment WR-1 \"Seal ordered\"")]
    Comment {
        id: Id,
        text: String,
        #[command(flatten)]
        attribution: Attribution,
    },
    /// Issue one work order for one or more requests
    #[command(after_help = "Example:\n  techlog request order WR-1 WR-4 --name \"Pump overhaul\"")]
    Order {
        #[arg(required = true)]
        requests: Vec<Id>,
        /// The order's name [default: the first request's title]
        #[arg(long)]
        name: Option<String>,
        #[command(flatten)]
        attribution: Attribution,
    },
    /// Say that the work is done. Give --at if that was a while ago
    ///
    /// A date with no time means the end of that day, or now if it is today. A fault that a rule found cannot
    /// be completed before it began, but a service may be done early.
    #[command(
        after_help = "Example:\n  techlog request complete WR-1 --at 2026-01-06T08:00 --note \"Topped up\""
    )]
    Complete(CompletionArgs),
    /// Count a request as a service of an `every` rule, so that the next is counted from it
    ///
    /// The request must belong to no rule yet. It may be completed or still open.
    #[command(after_help = "Example:\n  techlog request credit 4711 oil-change")]
    Credit {
        id: Id,
        rule: Id,
        /// Who says so
        #[arg(long, value_name = "NAME")]
        by: Option<Id>,
    },
    /// Say that there is no fault
    #[command(after_help = "Example:\n  techlog request reject WR-1 --note \"No fault found\"")]
    Reject(MoveArgs),
    /// Drop a request that is no longer wanted
    ///
    /// A report that a person raised it on, or added to it, is untriaged again unless other work answers it.
    #[command(after_help = "Example:\n  techlog request cancel WR-1")]
    Cancel(MoveArgs),
    /// Take back a mistaken completion, rejection or cancellation
    ///
    /// The request goes back to the status that it had, and loses its outcome and the failure code of its
    /// completion. The history is judged again without that repair, except for the time before a later
    /// completed one. If a later request for the same fault is unfinished, cancel that one first.
    #[command(after_help = "Example:\n  techlog request reopen WR-1 --note \"Closed by mistake\"")]
    Reopen(MoveArgs),
}

impl RequestCommand {
    pub fn run(self, global: &Global) -> Result<()> {
        match self {
            RequestCommand::Raise { subject, title, design, priority, report, attribution } => {
                let field = if design { "model" } else { "asset" };
                give(
                    global,
                    "raised",
                    attribution,
                    json!({"type": "request.raise", field: subject, "title": title, "priority": priority, "observation": report}),
                )?;
                report.iter().filter(|_| !design).for_each(|id| note_other_asset(global, id, &subject));
                Ok(())
            }
            RequestCommand::Order { requests, name, attribution } => give(
                global,
                "issued",
                attribution,
                json!({"type": "order.issue", "requests": requests, "name": name}),
            ),
            RequestCommand::Assign(assign) => assign.run(global),
            RequestCommand::Prioritise { id, priority, by } => {
                let command = json!({"type": "request.prioritise", "id": id, "priority": priority});
                give(global, &priority, Attribution::by(by), command)
            }
            RequestCommand::Comment { id, text, attribution } => give(
                global,
                "commented on",
                attribution,
                json!({"type": "request.comment", "id": id, "text": text}),
            ),
            RequestCommand::Accept(args) => args.give(global, "request.accept", "accepted"),
            RequestCommand::Complete(args) => complete(global, args),
            RequestCommand::Credit { id, rule, by } => {
                let command = json!({"type": "request.credit", "id": id, "rule": rule});
                give(global, "credited", Attribution::by(by), command)
            }
            RequestCommand::Reject(args) => turn_down(global, args, "request.reject", "rejected"),
            RequestCommand::Cancel(args) => turn_down(global, args, "request.cancel", "cancelled"),
            RequestCommand::Reopen(args) => args.give(global, "request.reopen", "reopened"),
        }
    }
}

#[derive(Args)]
pub struct AssignArgs {
    id: Id,
    /// A person or a team
    #[arg(long, value_name = "NAME", required_unless_present_any = ["due", "nobody", "no_due"])]
    to: Option<Id>,
    /// A date means the end of that day
    #[arg(long, value_name = "TIME")]
    due: Option<When>,
    /// Take the assignee away
    #[arg(long, conflicts_with = "to")]
    nobody: bool,
    /// Take the due date away
    #[arg(long, conflicts_with = "due")]
    no_due: bool,
    /// Who says so
    #[arg(long, value_name = "NAME")]
    by: Option<Id>,
}

impl AssignArgs {
    fn run(self, global: &Global) -> Result<()> {
        let mut command = json!({"type": "request.assign", "id": self.id});
        if self.to.is_some() || self.nobody {
            command["to"] = json!(self.to);
        }
        if self.due.is_some() || self.no_due {
            command["due"] = json!(self.due);
        }
        give(global, "assigned", Attribution::by(self.by), command)
    }
}

/// Work on another asset than the report's may be meant, but is more often a slip.
fn note_other_asset(global: &Global, report: &Id, asset: &Id) {
    let reported = look_up::<ObservationFacts>(global, Kind::Observation, report).and_then(|it| it.asset);
    if let Some(reported) = reported.filter(|reported| reported != asset) {
        let note = format!("the report {report} is about {reported}, but this request is on {asset}");
        eprintln!("note: {}; if that is a mistake, cancel the request", printable(&note));
    }
}

fn complete(global: &Global, args: CompletionArgs) -> Result<()> {
    let id = args.moved.id.clone();
    args.give(global, "request.complete").map_err(|error| {
        let is_unknown = error.downcast_ref::<Refusal>().is_some_and(|it| it.code == Code::NotFound);
        if !is_unknown || look_up::<WorkOrder>(global, Kind::Order, &id).is_none() {
            return error;
        }
        let id = printable(&id);
        Code::NotFound.because(format!("`{id}` is an order; use `techlog order complete {id}`")).into()
    })
}

/// The rule raises nothing more for a fault that a person has turned down, and nobody should learn that later.
fn turn_down(global: &Global, args: MoveArgs, command_type: &str, done: &str) -> Result<()> {
    let filter = [("request", args.id.to_string()), ("status", "active".into())];
    args.give(global, command_type, done)?;
    let active: Page<Episode> = global.client()?.get(&["v1", "episodes"], &filter)?;
    if !active.items.is_empty() {
        eprintln!(
            "note: the fault is still active, and will stay quiet until it has cleared and come back; `techlog request reopen` takes this back"
        );
    }
    Ok(())
}
