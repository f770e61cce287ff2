//! A small form that writes a threshold rule, adds it to the rules in force, and hands the file to the editor.

use std::fmt::Write;

use maud::{Markup, html};
use techlog_domain::query::Filter;
use techlog_domain::rules::{RuleSet, metric_in_expression, unused_id};
use techlog_domain::text::excerpt;
use techlog_domain::units::Unit;
use techlog_domain::{Code, Id, Refusal, limits};
use techlog_gateway::http::status_of;
use techlog_wire::answers::MetricInUse;

use crate::fields::FormFields;
use crate::layout::PageContent;
use crate::parts::choice;
use crate::{Answer, Visit, rules, typed_number};

/// A metric, with the unit in which its limit is given.
struct MetricChoice {
    metric: Id,
    unit: Option<String>,
    /// Whether the new rule must declare the unit. That is only done if the rules in force do not know the
    /// metric, so that it changes none of them.
    needs_declaring: bool,
    /// Whether the metric comes in several units that the rules would not convert.
    is_mixed: bool,
}

impl MetricChoice {
    fn label(&self) -> String {
        self.unit.as_ref().map_or(self.metric.to_string(), |unit| format!("{} ({unit})", self.metric))
    }

    /// Gives one choice for each unit that the metric is sent in, unless the rules declare its unit.
    fn of(MetricInUse { name, units, .. }: MetricInUse, rules: &RuleSet) -> Vec<MetricChoice> {
        let known = rules.metrics.iter().find(|metric| metric.name == name);
        let plain =
            |unit| MetricChoice { metric: name.clone(), unit, needs_declaring: false, is_mixed: false };
        let sent = |unit: &String| {
            let needs_declaring = known.is_none() && Unit::parse(unit).is_some();
            MetricChoice {
                needs_declaring,
                is_mixed: units.len() > 1 && !needs_declaring,
                ..plain(Some(unit.clone()))
            }
        };
        match known.and_then(|metric| metric.unit.as_ref()) {
            Some(declared) => vec![plain(Some(declared.to_string()))],
            None if units.is_empty() => vec![plain(None)],
            None => units.iter().map(sent).collect(),
        }
    }
}

/// The rule file in force, and what a rule can be added about.
struct RuleBasis {
    source: String,
    rules: RuleSet,
    measures: Vec<MetricChoice>,
    has_more_metrics: bool,
}

impl RuleBasis {
    async fn ask(visit: &Visit) -> Result<RuleBasis, Refusal> {
        let read = visit.ask(|reader| {
            reader.rule_file().map(|source| (RuleSet::parse(&source).unwrap_or_default(), source))
        });
        let (rules, source) = read.await?;
        let filter = Filter { limit: Some(limits::PAGE_RECORDS), ..Filter::default() };
        let sent = visit.http.engine.metrics_in_use(&filter, &visit.caller.origin()).await?;
        let measures = sent.items.into_iter().flat_map(|metric| MetricChoice::of(metric, &rules)).collect();
        Ok(RuleBasis { source, rules, measures, has_more_metrics: sent.next.is_some() })
    }

    fn measure(&self, fields: &FormFields) -> Result<&MetricChoice, Refusal> {
        let chosen = self.measures.iter().find(|it| fields.get("metric") == Some(&it.label()));
        match chosen.ok_or_else(|| Code::MissingField.because("choose one of the metrics that were sent"))? {
            MetricChoice { is_mixed: true, metric, .. } => Err(Code::InvalidValue.because(format!(
                "`{}` comes in several units, so one limit cannot fit; declare its unit on the Rules page first",
                excerpt(metric)
            ))),
            measure => Ok(measure),
        }
    }

    fn fresh_id(&self, metric: &str, side: &str) -> String {
        let id = format!("{}-{side}", metric.replace('_', "-"));
        unused_id(&id, |id| self.rules.rules.iter().any(|rule| rule.id.as_str() == id))
    }

    /// The whole file: that in force, word for word, and then the new rule.
    fn with_rule(&self, fields: &FormFields) -> Result<String, Refusal> {
        let MetricChoice { metric, unit, needs_declaring, .. } = self.measure(fields)?;
        let (sign, side) = match fields.get("side") {
            Some("above") => ('>', "high"),
            Some("below") => ('<', "low"),
            _ => return Err(Code::MissingField.because("choose above or below")),
        };
        let limit = typed_number::read("limit", fields.get("limit").unwrap_or_default())?;
        let title =
            fields.get("title").ok_or_else(|| Code::MissingField.because("say what is to be done"))?;
        let mut added = String::new();
        if let Some(unit) = unit.as_ref().filter(|_| *needs_declaring) {
            let _ = writeln!(added, "[metrics.{}]\nunit = {}\n", key(metric), quoted(unit));
        }
        let when = format!("{} {sign} {limit}", metric_in_expression(metric));
        let _ = writeln!(
            added,
            "[[rule]]\nid = {}\nwhen = {}",
            quoted(&self.fresh_id(metric, side)),
            quoted(&when)
        );
        if let Some(wait) = fields.get("wait") {
            let _ = writeln!(added, "for = {}", quoted(wait.trim()));
        }
        let _ = writeln!(added, "request = {{ title = {} }}", quoted(title.trim()));
        RuleSet::parse(&added).map_err(|error| Code::InvalidValue.because(error.message()))?;
        Ok(if self.source.trim().is_empty() {
            added
        } else {
            format!("{}\n\n{added}", self.source.trim_end())
        })
    }
}

fn quoted(text: &str) -> String {
    toml::Value::from(text).to_string()
}

/// A metric's name has only letters, digits and `_`, and TOML takes those of ASCII without quotes.
fn key(metric: &str) -> String {
    if metric.is_ascii() { metric.into() } else { quoted(metric) }
}

pub async fn write(visit: Visit) -> Answer {
    let written =
        RuleBasis::ask(&visit).await.and_then(|basis| Ok((basis.with_rule(&visit.fields)?, basis.source)));
    match written {
        Ok((edited, in_force)) => rules::backtest_edit(visit, &in_force, edited).await,
        Err(refusal) => {
            let body = html! { div.narrow { (card(&visit, Some(&refusal)).await) } };
            visit.show_with(status_of(refusal.code), |_, _| Ok(PageContent::new("Set up", body))).await
        }
    }
}

pub async fn card(visit: &Visit, refusal: Option<&Refusal>) -> Markup {
    let content = match RuleBasis::ask(visit).await {
        Err(refusal) => html! { p.muted.sentence { (refusal.message) } },
        Ok(basis) if basis.measures.is_empty() => html! {
            p.muted { "Once the site has readings, you can set a limit on one here, and see what work that would have raised." }
        },
        Ok(basis) => form(visit, &basis),
    };
    html! {
        section.card #first-rule { h2 { "Try a rule" } @if let Some(refusal) = refusal { (visit.alert(refusal)) } (content) }
    }
}

fn form(visit: &Visit, basis: &RuleBasis) -> Markup {
    let (kept, labels) =
        (|name| visit.fields.get(name), Vec::from_iter(basis.measures.iter().map(MetricChoice::label)));
    html! {
        form.stack method="post" action="/rules/first" {
            (choice(visit, "When the metric", "metric", None, labels.iter().map(String::as_str)))
            @if basis.has_more_metrics { small { "These are the first " (limits::PAGE_RECORDS) " metrics. The Rules page takes any." } }
            div.fields {
                (choice(visit, "Is", "side", None, ["above", "below"]))
                label { "Limit, in the metric's unit" input name="limit" required value=[kept("limit")]; }
            }
            label {
                span { "For at least " span.muted { "(optional, such as 10m or 3 samples)" } }
                input name="wait" autocapitalize="none" value=[kept("wait")];
            }
            label { "Raise a request with the title" input name="title" required value=(kept("title").unwrap_or("Check {asset}")); }
            div.actions { button.primary { "Try it on the history" } span.muted { "Nothing is put in force yet." } }
            small { "If you do not know what limit to set, " a href="/rules/suggest" { "have one suggested" } "." }
            small { "It is added to the rules in force. Once applied, it raises work from new readings, and none for the past." }
        }
    }
}
