//! Suggests a rule from the site's own history, and hands it to the editor.

mod trade_off;

use axum::http::StatusCode;
use maud::{Markup, html};
use techlog_domain::query::Reader;
use techlog_domain::records::request::Request;
use techlog_domain::records::rule::RuleRecord;
use techlog_domain::rules::{RuleSet, Wait, parse_baseline};
use techlog_domain::{Code, Id, Kind, Refusal, Time};
use techlog_engine::backtest::{Failure, Failures, WarningPeriod};
use techlog_gateway::http::status_of;
use techlog_learning::{
    NoSuggestion, Proposal, Samples, Suggestion, suggest_from_baseline, suggest_from_failures,
};

use crate::chart::WarningTimelines;
use crate::layout::PageContent;
use crate::parts::{card, with_code};
use crate::whole_log::WholeLogError;
use crate::{Answer, Visit, backtest, rules};

pub use trade_off::SCRIPT;

/// This many values take about 250 MB, beside the running service. `techlog rules suggest` allows more.
const MOST_VALUES: usize = 50_000_000;

enum Method {
    FromFailures(WarningPeriod),
    FromBaseline(Wait),
}

enum Suggested {
    FromFailures(Box<Suggestion>, Failures),
    FromBaseline(Proposal),
}

pub async fn page(visit: Visit) -> Answer {
    visit.show(|visit, _| Ok(with_forms(visit, html! {}))).await
}

pub async fn search(visit: Visit) -> Answer {
    let outcome = suggest(&visit).await;
    let status = if let Err(NoSuggestion::Refused(refusal)) = &outcome {
        status_of(refusal.code)
    } else {
        StatusCode::OK
    };
    let render = move |visit: &Visit, reader: &Reader| {
        let result = match &outcome {
            Ok(Suggested::FromFailures(suggestion, failures)) => html! {
                (trade_off::card(visit, suggestion, failures)) (from_failures(reader, suggestion, failures))
            },
            Ok(Suggested::FromBaseline(proposal)) => card(
                "Suggested rules",
                html! {
                    pre { (proposal.file()) }
                    (to_editor(visit, [proposal], html! {}))
                },
            ),
            Err(NoSuggestion::Refused(refusal)) => visit.alert(refusal),
            Err(none) => {
                html! { p.notice.warn.sentence.written role="status" { (with_code(&none.to_string())) } }
            }
        };
        Ok(with_forms(visit, result))
    };
    visit.show_with(status, render).await
}

/// Takes the chosen one of the proposals that the page was given, so that nothing is searched again.
pub async fn choose(visit: Visit) -> Answer {
    let unreadable = || Code::InvalidValue.because("the suggestion was not sent whole; ask for it again");
    let proposals: Vec<Proposal> =
        serde_json::from_str(visit.fields.get("proposals").unwrap_or_default()).map_err(|_| unreadable())?;
    let chosen = proposals.get(visit.fields.parsed("choice")?.unwrap_or(0_usize)).ok_or_else(unreadable)?;
    let in_force = visit.ask(|reader| reader.rule_file()).await?;
    let edited = chosen.added_to(&in_force)?;
    rules::backtest_edit(visit, &in_force, edited).await
}

async fn suggest(visit: &Visit) -> Result<Suggested, NoSuggestion> {
    let method = method(visit)?;
    let (model, filter) = (visit.fields.parsed::<Id>("model")?, visit.fields.filter()?);
    let permit = visit.console.whole_log_jobs.clone().try_acquire_owned();
    let permit = permit.map_err(|_| Refusal::from(WholeLogError::AlreadyRunning))?;
    let read = visit.ask(move |reader| {
        let (from, _) = filter.period(reader.settings().timezone)?;
        history(reader, model, from).map(|history| (history, permit))
    });
    let ((samples, recorded), permit) = read.await?;
    let searching = tokio::task::spawn_blocking(move || {
        let _permit = permit;
        match method {
            Method::FromBaseline(length) => {
                suggest_from_baseline(&samples, length, &|_, _| {}).map(Suggested::FromBaseline)
            }
            Method::FromFailures(period) => {
                let failures = Failures::place(recorded, samples.periods(), period);
                let suggestion = suggest_from_failures(&samples, &failures, None, &|_, _| {})?;
                Ok(Suggested::FromFailures(suggestion.into(), failures))
            }
        }
    });
    searching.await.map_err(|crash| Refusal::from(WholeLogError::Crashed(crash)))?
}

fn method(visit: &Visit) -> Result<Method, Refusal> {
    let Some(length) = visit.fields.get("baseline") else {
        return backtest::warning_period(&visit.fields).map(Method::FromFailures);
    };
    parse_baseline(length).map(Method::FromBaseline).map_err(|cause| Code::InvalidValue.because(cause))
}

/// The readings and the failures that the reader may see, of one model or of all.
fn history(reader: &Reader, model: Option<Id>, from: Time) -> Result<(Samples, Vec<Failure>), Refusal> {
    let (view, rules) = (reader.view(), RuleSet::parse(&reader.rule_file()?).unwrap_or_default());
    let mut samples = Samples::new(rules, MOST_VALUES);
    let assets = samples.add_assets(reader, model, from, &|_, _| {})?;
    let is_service = |rule: &Id| view.record::<RuleRecord>(rule).is_some_and(|rule| rule.is_service());
    let seen = view.all::<Request>().filter(|request| reader.allows(&Kind::Request.with(&request.id)));
    let failures = seen.filter_map(|request| Failure::of_request(request, is_service));
    Ok((samples, failures.filter(|failure| failure.at >= from && assets.contains(&failure.asset)).collect()))
}

fn from_failures(reader: &Reader, suggestion: &Suggestion, failures: &Failures) -> Markup {
    let (assets, zone) = (&suggestion.warnings, reader.settings().timezone);
    card(
        "The suggested rule",
        html! {
            (WarningTimelines { title: "Its warnings, and the failures", assets, period: failures.period, zone })
            pre { (suggestion.proposal.file()) }
        },
    )
}

/// `controls` may have a field `choice`, which is an index into the proposals.
fn to_editor<'a>(
    visit: &Visit,
    proposals: impl IntoIterator<Item = &'a Proposal>,
    controls: Markup,
) -> Markup {
    let proposals = Vec::from_iter(proposals);
    html! {
        form.stack method="post" action="/rules/suggested" {
            input type="hidden" name="proposals" value=(serde_json::json!(proposals));
            @for name in ["horizon", "notice"] { input type="hidden" name=(name) value=[visit.fields.get(name)]; }
            (controls)
            div.actions { button.primary { "Put it in the editor" } span.muted { "Nothing is put in force yet." } }
        }
    }
}

fn with_forms(visit: &Visit, result: Markup) -> PageContent {
    let scope = html! {
        label { span { "Model " span.muted { "(optional)" } } input name="model" value=[visit.fields.get("model")]; }
        label { span { "History from " span.muted { "(optional)" } } input type="date" name="from" value=[visit.fields.get("from")]; }
    };
    let body = html! {
        (result)
        (card("From the failures", html! {
            form.stack method="post" action="/rules/suggest" {
                p { "Searches for the limit that warns best of the completed fault requests, and judges it on assets or a time that it did not search." }
                div.fields { (backtest::period_fields(visit)) (scope) }
                div.actions { button { "Suggest a rule" } }
                small { "It takes at least five failures. " a href="/start" { "Import old work orders" } " to have more." }
            }
        }))
        (card("From each asset's normal level", html! {
            form.stack method="post" action="/rules/suggest" {
                p { "Needs no failures. Each asset's first values are taken as healthy, and a rule fires when it strays from them." }
                div.fields {
                    label { "Learn from the first" input name="baseline" required autocapitalize="none" value=(visit.fields.get("baseline").unwrap_or("400 samples")); }
                    (scope)
                }
                div.actions { button { "Suggest rules" } span.muted { "A length of time, such as 14d, will do too." } }
            }
        }))
    };
    PageContent {
        summary: html! { "What limit should you set? Let this site's history say." },
        ..PageContent::new("Suggest a rule", body)
    }
}
