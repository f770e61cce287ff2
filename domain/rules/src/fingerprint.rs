//! A digest of what a rule declares, by which a changed rule is told from an unchanged one.
//!
//! It leaves out the scope and the wording of the request, since a change to those keeps the rule's state.

use std::collections::BTreeSet;
use std::fmt::Display;

use sha2::{Digest, Sha256};
use techlog_model::{Datum, Span};

use super::error::Checked;
use super::syntax::{self, Form, SyntaxNode};
use super::{Arithmetic, Comparison, Expression, Interval, Metric, Rule, RuleSet, Trigger, Wait};

pub fn stamp(set: &mut RuleSet) -> Checked<()> {
    let declarations: Vec<String> = set.metrics.iter().map(declaration).collect();
    for index in 0..set.rules.len() {
        let rule = &set.rules[index];
        let mut fingerprinter = Fingerprinter::default();
        fingerprinter.trigger(&rule.trigger, set)?;
        fingerprinter.rule(rule)?;
        fingerprinter.set("declared", rule.all_metrics().map(|slot| &declarations[slot]));
        set.rules[index].fingerprint = fingerprinter.digest();
    }
    Ok(())
}

fn declaration(metric: &Metric) -> String {
    let mut fingerprinter = Fingerprinter::default();
    fingerprinter.put("metric", &metric.name);
    fingerprinter.set("unit", &metric.unit);
    fingerprinter.set("min", metric.min.map(bits));
    fingerprinter.set("max", metric.max.map(bits));
    let missing = metric.missing.iter().map(|datum| match datum {
        Datum::Number(number) => format!("number {}", bits(*number)),
        Datum::Text(text) => format!("text {text}"),
        other => other.to_string(),
    });
    fingerprinter.set("missing", missing);
    fingerprinter.set("max_age", metric.max_age.map(Span::micros));
    fingerprinter.set("rolls_over_at", metric.rolls_over_at.map(bits));
    fingerprinter.set("on_change", metric.on_change.then_some(true));
    fingerprinter.digest()
}

/// Adding zero gives -0 the bits of 0.
fn bits(number: f64) -> u64 {
    (number + 0.0).to_bits()
}

#[derive(Default)]
struct Fingerprinter(Sha256);

impl Fingerprinter {
    /// The length is included so that users' text cannot be confused with the keys around it.
    fn put(&mut self, key: &str, value: impl Display) {
        let value = value.to_string();
        self.0.update(format!("{key} {} {value}\n", value.len()));
    }

    fn set(&mut self, key: &str, values: impl IntoIterator<Item = impl Display>) {
        for value in values.into_iter().map(|value| value.to_string()).collect::<BTreeSet<_>>() {
            self.put(key, value);
        }
    }

    fn digest(self) -> String {
        hex::encode(&self.0.finalize()[..16])
    }

    fn rule(&mut self, rule: &Rule) -> Checked<()> {
        self.put("id", &rule.id);
        self.set("state", &rule.state);
        self.put("verify_for", rule.verify_for.micros());
        if let Some(request) = &rule.request {
            self.put("request", true);
            self.set("group", &request.group);
        }
        self.expression("unless", rule.unless.as_ref())
    }

    fn trigger(&mut self, trigger: &Trigger, set: &RuleSet) -> Checked<()> {
        match trigger {
            Trigger::When(threshold) => {
                self.expression("when", Some(&threshold.when))?;
                self.wait("for", threshold.wait);
                self.expression("clear", threshold.clear.as_ref())?;
                self.wait("clear_for", threshold.clear_wait);
                self.set(
                    "full_windows",
                    threshold.windows.iter().any(|spec| spec.must_be_full).then_some(true),
                );
                // `baseline` is left out of the metric's declaration, so that adding one changes only the
                // rules that use it.
                let learnt = threshold.baselines.iter().map(|slot| &set.metrics[*slot]);
                self.set(
                    "learnt_from",
                    learnt.filter_map(|it| Some(format!("{} {}", it.name, it.baseline?))),
                );
            }
            Trigger::Report(report) => self.expression("report", Some(report))?,
            Trigger::Recurs(recurrence) => {
                self.put("recurs", recurrence.count);
                self.set("of", recurrence.of.map(|index| &set.rules[index].id));
                self.put("within", recurrence.within.micros());
                self.put("per", if recurrence.per_model { "model" } else { "asset" });
                self.put("assets", recurrence.assets);
            }
            Trigger::Silent { metric, limit } => {
                self.put("silent", limit.micros());
                self.set("metric", metric.map(|slot| &set.metrics[slot].name));
            }
            Trigger::EveryUse { metric, amount } => {
                self.put("amount", bits(*amount));
                self.put("metric", &set.metrics[*metric].name);
            }
            Trigger::EveryTime(schedule) => {
                match schedule.interval {
                    Interval::Fixed(span) => self.put("time", span.micros()),
                    Interval::Months(months) => self.put("months", months),
                }
                self.put("lead", schedule.lead.micros());
            }
        }
        Ok(())
    }

    fn wait(&mut self, key: &str, wait: Wait) {
        match wait {
            Wait::Time(span) => self.put(key, format_args!("{} us", span.micros())),
            Wait::Samples(count) => self.put(key, format_args!("{count} samples")),
        }
    }

    /// Takes the tree as written, since the checked one depends on the rest of the file and on this release.
    fn expression(&mut self, key: &str, expression: Option<&Expression>) -> Checked<()> {
        if let Some(expression) = expression {
            self.put("expression", key);
            self.node(&syntax::parse(&expression.text)?);
        }
        Ok(())
    }

    fn node(&mut self, node: &SyntaxNode) {
        match &node.form {
            Form::Number(number, unit) => {
                self.put("number", bits(*number));
                self.set("unit", unit);
            }
            Form::Text(text) => self.put("text", text),
            Form::Flag(flag) => self.put("flag", flag),
            Form::Name { name, quoted } => {
                let may_be_field = !quoted && matches!(name.as_str(), "name" | "description" | "class");
                self.put(if may_be_field { "field" } else { "name" }, name);
            }
            Form::Window(aggregate, metric, length) => {
                self.put("window", metric);
                self.wait(aggregate.function(), *length);
            }
            Form::Forecast(direction, metric, limit, length) => {
                self.put("window", metric);
                self.wait("line", *length);
                self.apply(direction.function(), [&**limit]);
            }
            Form::Duration(span) => self.put("duration", span.micros()),
            Form::Baseline(figure, metric) => self.put(figure.function(), metric),
            Form::Known(metric) => self.put("known", metric),
            Form::InState(asked) => {
                self.put(if asked.of_parents { "parent_in_state" } else { "in_state" }, &asked.state_type)
            }
            Form::Property(name) => self.put("property", name),
            Form::Negate(inner) => self.apply("negate", [&**inner]),
            Form::Abs(inner) => self.apply("abs", [&**inner]),
            Form::Arithmetic(operator, left, right) => self.apply(sign(*operator), [&**left, right]),
            Form::Compare(comparison, left, right) => self.apply(relation(*comparison), [&**left, right]),
            Form::In(subject, items) => self.apply("in", std::iter::once(&**subject).chain(items)),
            Form::Contains(subject, text) => {
                self.apply("contains", [&**subject]);
                self.put("part", text);
            }
            Form::Not(inner) => self.apply("not", [&**inner]),
            Form::All(parts) => self.apply("and", parts),
            Form::Any(parts) => self.apply("or", parts),
        }
    }

    fn apply<'a>(&mut self, operator: &str, operands: impl IntoIterator<Item = &'a SyntaxNode>) {
        self.put("begin", operator);
        for operand in operands {
            self.node(operand);
        }
        self.put("end", operator);
    }
}

fn sign(operator: Arithmetic) -> &'static str {
    match operator {
        Arithmetic::Add => "+",
        Arithmetic::Subtract => "-",
        Arithmetic::Multiply => "*",
        Arithmetic::Divide => "/",
    }
}

fn relation(comparison: Comparison) -> &'static str {
    match comparison {
        Comparison::Less => "<",
        Comparison::AtMost => "<=",
        Comparison::Greater => ">",
        Comparison::AtLeast => ">=",
        Comparison::Equal => "==",
        Comparison::NotEqual => "!=",
    }
}
