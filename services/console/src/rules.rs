//! The rules: their health, and an editor that checks, backtests and applies a rule file.

use axum::http::StatusCode;
use axum::response::{IntoResponse, Redirect};
use maud::{Markup, html};
use serde::Deserialize;
use techlog_domain::query::{Filter, Reader};
use techlog_domain::records::rule::ApplyRules;
use techlog_domain::rules::RuleSet;
use techlog_domain::{Code, Id, Kind, Refusal, Time};
use techlog_gateway::http::status_of;
use techlog_wire::access::AccessRole;
use techlog_wire::commit::hash;

use super::layout::PageContent;
use super::parts::{ROWS, card, empty, link, minute, notice, or_dash, pager, percent, table};
use super::{Answer, Visit, backtest, rule_changes};

const FILE_NAME: &str = "rules.toml";
const WORRYING_SHARE: f64 = 0.25;
const FIRST_RULE: &str = r#"[[rule]]
id = "reported-leak"
report = 'description contains "leak"'
request = { title = "Find the leak on {asset}" }"#;

/// What is shown of a rule's record.
#[derive(Deserialize)]
struct RuleHealthRow {
    id: Id,
    version: u32,
    trigger: Id,
    description: Option<String>,
    last_evaluation: Option<Time>,
    unknown_share: Option<f64>,
    metrics_never_seen: Vec<Id>,
    firings: u64,
    requests: u64,
    rejected_share: Option<f64>,
    ineffective_share: Option<f64>,
}

pub fn file(source: &str) -> ApplyRules {
    ApplyRules { file_name: FILE_NAME.into(), source: source.into(), by_flag: false }
}

/// The rule file in force, once the edited one has passed its check.
async fn checked(visit: &Visit) -> Result<String, Refusal> {
    let source = edited(visit).to_owned();
    let check = move |reader: &Reader| {
        let old = reader.rule_file()?;
        let rules =
            RuleSet::parse(&source).map_err(|error| Code::InvalidRules.because(error.render(FILE_NAME)))?;
        techlog_domain::check_destinations(reader.settings(), FILE_NAME, &rules).map(|()| old)
    };
    visit.ask(check).await
}

fn edited(visit: &Visit) -> &str {
    visit.fields.get("source").unwrap_or_default()
}

pub async fn page(visit: Visit) -> Answer {
    visit
        .show(|visit, reader| {
            let editor = match reader.rule_file() {
                Ok(source) => editor(visit, &source, &hash(source.as_bytes())),
                Err(refusal) => card("Rule file", html! { p.muted.sentence { (refusal.message) } }),
            };
            let body = html! {
                @if visit.fields.get("done").is_some() { (notice(html! { "The rules are in force." })) }
                (health(visit, reader)?) (editor)
            };
            Ok(PageContent {
                summary: html! { "Change a rule, check what that keeps and makes due, try it on this site's history, and then apply it." },
                actions: html! { @if visit.may(AccessRole::Planner) { a.button href="/rules/suggest" { "Suggest a rule" } } },
                ..PageContent::new("Rules", body)
            })
        })
        .await
}

pub async fn check(visit: Visit) -> Answer {
    let outcome =
        async { rule_changes::preview(&visit, &checked(&visit).await?, edited(&visit)).await }.await;
    show_outcome(visit, outcome).await
}

pub async fn backtest(visit: Visit) -> Answer {
    let outcome = async {
        let old = checked(&visit).await?;
        Ok(
            html! { (rule_changes::preview(&visit, &old, edited(&visit)).await?) (backtest::compare(&visit, &old, edited(&visit)).await?) },
        )
    };
    let outcome = outcome.await;
    show_outcome(visit, outcome).await
}

/// Opens the editor on a file that another page has made from the one in force, and backtests it.
pub async fn backtest_edit(mut visit: Visit, in_force: &str, edited: String) -> Answer {
    visit.fields.set("base", hash(in_force.as_bytes()));
    visit.fields.set("source", edited);
    backtest(visit).await
}

pub async fn apply(visit: Visit) -> Answer {
    let outcome = async {
        let old = checked(&visit).await?;
        if visit.fields.get("base") != Some(&hash(old.as_bytes())) && old != edited(&visit) {
            let message = "the rules in force have changed since this page was opened; copy your changes, and open Rules again";
            return Err(Code::ForbiddenMove.because(message));
        }
        visit.http.engine.apply_rules(file(edited(&visit)), visit.caller.origin()).await.map(drop)
    };
    match outcome.await {
        Ok(()) => Ok(Redirect::to("/rules?done=1").into_response()),
        Err(refusal) => show_outcome(visit, Err(refusal)).await,
    }
}

/// Whatever went wrong, the edited text stays on the page.
async fn show_outcome(visit: Visit, outcome: Result<Markup, Refusal>) -> Answer {
    let (status, result) = match outcome {
        Ok(result) => (StatusCode::OK, result),
        // Finding a mistake is what a check is for.
        Err(Refusal { code: Code::InvalidRules, message }) => {
            (StatusCode::OK, html! { pre.notice.bad role="alert" { (message) } })
        }
        Err(refusal) => (status_of(refusal.code), visit.alert(&refusal)),
    };
    let render = move |visit: &Visit, _: &Reader| {
        let body =
            html! { (result) (editor(visit, edited(visit), visit.fields.get("base").unwrap_or_default())) };
        let actions = html! { a.button href="/rules" { "Discard the changes" } };
        Ok(PageContent {
            summary: html! { "These changes are not in force yet." },
            actions,
            ..PageContent::new("Rules", body)
        })
    };
    visit.show_with(status, render).await
}

/// `base` names the file that the edit started from.
fn editor(visit: &Visit, source: &str, base: &str) -> Markup {
    let form = html! {
        form.stack method="post" action="/rules/check" {
            input type="hidden" name="base" value=(base);
            // A parser drops the first line end of a text area.
            textarea.source name="source" rows="22" spellcheck="false" wrap="off" aria-label="Rule file" placeholder=(FIRST_RULE)
                readonly[!visit.may(AccessRole::Planner)] { "\n" (source) }
            @if visit.may(AccessRole::Planner) { div.fields { (backtest::period_fields(visit)) } }
            div.actions {
                @if visit.may(AccessRole::Planner) { button { "Check" } button formaction="/rules/backtest" { "Backtest" } }
                @if visit.may(AccessRole::Admin) { button.primary formaction="/rules/apply" { "Apply" } }
                @else { span.muted { "Only an admin can apply rules." } }
            }
        }
    };
    card("Rule file", form)
}

fn worrying(share: Option<f64>) -> Markup {
    html! { @if share >= Some(WORRYING_SHARE) { span.badge.warn { (percent(share)) } } @else { (percent(share)) } }
}

fn health(visit: &Visit, reader: &Reader) -> Result<Markup, Refusal> {
    let cursor = visit.fields.get("cursor").map(String::from);
    let found = reader.list(
        Kind::Rule,
        &Filter { status: Some("active".into()), cursor, limit: Some(ROWS), ..Filter::default() },
    )?;
    let rules: Vec<RuleHealthRow> =
        found.items.iter().filter_map(|rule| RuleHealthRow::deserialize(rule).ok()).collect();
    let rows = html! {
        @for rule in &rules {
            tr {
                td.what {
                    (link(Kind::Rule, &rule.id)) span.muted { " v" (rule.version) " · " (rule.trigger) }
                    @if let Some(description) = &rule.description { small { (description) } }
                    @for metric in &rule.metrics_never_seen { div { span.badge.warn { "never seen: " (metric) } } }
                }
                td { (or_dash(rule.last_evaluation.map(|at| minute(reader, at)))) }
                td.number { (worrying(rule.unknown_share)) }
                td.number { (rule.firings) }
                td.number { (rule.requests) }
                td.number { (worrying(rule.rejected_share)) }
                td.number { (worrying(rule.ineffective_share)) }
            }
        }
    };
    let headings =
        ["Rule", "Last evaluated", "#Unknown", "#Firings", "#Requests", "#Rejected", "#Ineffective fixes"];
    let content = html! {
        @if rules.is_empty() { (empty("No rules are in force", html! { "Write one below, like the example there, and apply it." })) }
        @else { (table("Rule health", &headings, rows)) }
        (pager(visit, found.next.as_deref()))
    };
    Ok(card("Health", content))
}
